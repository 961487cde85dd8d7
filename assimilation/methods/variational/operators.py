"""Linear maps between modes, padded fields and observations, each with its transpose."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from assimilation.arrays import Floats
from assimilation.methods.covariance import whiten
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.surface import Blocks, SurfaceSensor
from assimilation.methods.probing import read_gauges, stencil
from assimilation.methods.reanalysis.scout import error_covariance, sensed_modes
from assimilation.methods.variational.linearised import padded_views
from assimilation.models.base import State
from assimilation.models.staggered.model import StaggeredModel
from assimilation.observation import Observation, PointReading
from assimilation.tank import Tank


class Spreading:
    """From a basis's modes, [field, ky, kx], to changes of the water."""

    def __init__(self, model: StaggeredModel, basis: Basis) -> None:
        self._shapes, self._grid_shape = basis.shapes, model.tank.grid.shape
        units = np.eye(basis.fields)[..., None, None] * np.ones(basis.lattice.shape)
        self._to_primitive = basis.to_primitive(units).astype(np.float32)
        is_wet = np.vstack([model.basin.rest_depth, model.basin.sills]) > 0
        self._wet = padded_views(is_wet.astype(np.float32), self._grid_shape)

    def add(self, modes: Floats, water: Sequence[Floats]) -> None:
        """`water` is the elevation, u and v."""
        primitive = np.einsum("fyx,fpyx->pyx", modes.astype(np.float32), self._to_primitive)
        for field, each, shapes, wet in zip(water, primitive, self._shapes, self._wet, strict=True):
            field += wet * (shapes.y_shapes @ each @ shapes.x_shapes)

    def transposed(self, water: Sequence[Floats]) -> Floats:
        primitive = [
            shapes.y_shapes.T @ (wet * field) @ shapes.x_shapes.T
            for field, shapes, wet in zip(water, self._shapes, self._wet, strict=True)
        ]
        return np.asarray(np.einsum("pyx,fpyx->fyx", primitive, self._to_primitive))


class SurfaceMisfit:
    """`misfit` is R^-1/2 (y - Hx). `tangent` applies R^-1/2 H to padded fields."""

    def __init__(self, basis: Basis, sensor: SurfaceSensor, blocks: Blocks) -> None:
        self._shapes, self._lattice = basis.shapes[0], basis.lattice
        columns = np.column_stack([sensed_modes(self._lattice, sensor), blocks.innovation])
        whitened = whiten(error_covariance(sensor, blocks).astype(float), columns)
        self._whitened, self.misfit = whitened[:, :-1], whitened[:, -1]

    def tangent(self, fields: Floats) -> Floats:
        eta = padded_views(fields, self._lattice.grid.shape)[0]
        return np.asarray(
            self._whitened @ (self._shapes.y_duals @ eta @ self._shapes.x_duals).ravel()
        )

    def add_adjoint(self, weights: Floats, fields: Floats) -> None:
        modes = (weights @ self._whitened).reshape(self._lattice.shape).astype(np.float32)
        eta = padded_views(fields, self._lattice.grid.shape)[0]
        eta += self._shapes.y_duals.T @ modes @ self._shapes.x_duals.T


class GaugeMisfit:
    """The same for gauges."""

    def __init__(self, tank: Tank, state: State, points: Sequence[PointReading]) -> None:
        size = (tank.grid.ny + 3) * (tank.grid.nx + 2)
        eta, u, v = padded_views(np.arange(3 * size, dtype=float).reshape(3, -1), tank.grid.shape)
        sides = {"u": (u[:, 1:], u[:, :-1]), "v": (v[1:], v[:-1])}
        errors = np.sqrt([point.variance for point in points])
        columns, slopes = [], []
        for point, error in zip(points, errors, strict=True):
            cells, weights = stencil(tank, point)
            columns += [side.flat[cells] for side in sides.get(point.measures, (eta, eta))]
            slopes += 2 * [weights / (2 * error)]
        rows = np.repeat(np.arange(len(points)), 2 * len(slopes[0]))
        places = (rows, np.concatenate(columns).astype(int))
        self._whitened = sparse.csr_array((np.concatenate(slopes), places), (len(points), 3 * size))
        readings = np.array([point.value for point in points])
        self.misfit: Floats = (readings - read_gauges(state, tank, points)[0]) / errors

    def tangent(self, fields: Floats) -> Floats:
        return np.asarray(self._whitened @ fields[:3].ravel())

    def add_adjoint(self, weights: Floats, fields: Floats) -> None:
        fields[:3] += (weights @ self._whitened).reshape(3, -1)


Misfit = SurfaceMisfit | GaugeMisfit


def misfits(
    observation: Observation, state: State, tank: Tank, basis: Basis, sensor: SurfaceSensor | None
) -> list[Misfit]:
    found: list[Misfit] = []
    surface = observation.surface
    if sensor and surface and (blocks := sensor.read(surface, state.elevation[0])):
        found.append(SurfaceMisfit(basis, sensor, blocks))
    if observation.points:
        found.append(GaugeMisfit(tank, state, observation.points))
    return found
