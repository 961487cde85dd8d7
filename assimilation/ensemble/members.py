"""The members on the grid: their modes, increments, mean and spread.

They are worked on in fixed groups, so that threads cannot change the result.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from assimilation.ensemble.parameters import Parameters
from assimilation.estimate import Estimate
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.numerics.arrays import DivergenceError, Floats, Indices, Workers, serial
from assimilation.numerics.jit import kernel
from assimilation.numerics.moving_average import MovingAverage
from assimilation.tank import Tank
from assimilation.waves.basis import Basis, Shapes
from assimilation.waves.lattice import Lattice

_GROUP_CELLS = 100_000  # enough work to outweigh a task's time in Python
_PIECE_CELLS = 7000
_THIN = 0.25  # of the typical depth; increments fade in thinner water, so that shores stay sharp

# Advances some members: (their state, which ones they are).
_Advance = Callable[[State, slice], None]


class Ensemble:
    def __init__(self, model: Model, state: State, basis: Basis, workers: Workers) -> None:
        self.state, self._model, self._basis, self._workers = state, model, basis, workers
        tank, members = model.tank, len(state)
        size = max(1, min(_GROUP_CELLS // tank.bed.size, members // 8))
        self._groups = [slice(start, start + size) for start in range(0, members, size)]
        self._rest_depth = np.where(tank.solid, 0, tank.rest_depth).astype(np.float32)
        self._thin = _THIN * typical_depth(model, state)
        self._floors = (
            -self._rest_depth,
            *(np.full(each.shape[1:], -np.inf, np.float32) for each in (state.u, state.v)),
        )
        self._full_reach = self._reach(~tank.solid * np.float32(1))
        self.mean_elevation: Floats = state.elevation[0].copy()

    def copy(self) -> "Ensemble":
        other = copy.copy(self)
        other.state = self.state.copy()
        return other

    def _fields(self) -> tuple[Floats, Floats, Floats]:
        return self.state.elevation, self.state.u, self.state.v

    def modes(self, advance: _Advance | None = None) -> Floats:
        """The members' modes, after `advance` if given. A few that blew up are replaced."""
        modes = np.empty((3, len(self.state), *self._basis.lattice.shape), np.float32)

        def task(index: int) -> None:
            group = self._groups[index]
            if advance:
                advance(self.state[group], group)
            for result, field, shapes in zip(
                modes, self._fields(), self._basis.shapes, strict=True
            ):
                _project(result[group], field[group], shapes)

        self._workers(task, len(self._groups))
        sound = np.isfinite(modes.sum(axis=(0, 2, 3)))
        if 2 * sound.sum() <= len(sound):
            raise DivergenceError("Most of the ensemble's members blew up.")
        if not sound.all():
            parents = np.arange(len(sound))
            parents[~sound] = np.flatnonzero(sound)[: np.sum(~sound)]
            self.inherit(parents)
            modes = modes[:, parents]
        even = np.full(len(sound), 1 / len(sound), np.float32)
        surfaces = self.state.elevation.reshape(len(sound), -1)
        self.mean_elevation = (even @ surfaces).reshape(self._rest_depth.shape)
        return self._basis.from_primitive(modes.swapaxes(0, 1))

    def add(self, modes: Floats) -> None:
        changes = np.ascontiguousarray(self._basis.to_primitive(modes).swapaxes(0, 1), np.float32)
        wetness = np.clip((self.mean_elevation + self._rest_depth) / self._thin, 0, 1)
        deep = np.array_equal(wetness, self._full_reach[0])
        reach = self._full_reach if deep else self._reach(wetness)

        def task(index: int) -> None:
            group = self._groups[index]
            for n, field in enumerate(self._fields()):
                shapes = self._basis.shapes[n]
                _add_modes(field[group], changes[n, group], shapes, reach[n], self._floors[n])

        self._workers(task, len(self._groups))

    def _reach(self, wetness: Floats) -> tuple[Floats, Floats, Floats]:
        """The share of an increment that each cell and face takes."""
        if not self._model.staggered:
            return wetness, wetness, wetness * (len(wetness) > 1)
        west, east, south, north = (side.kind != "wall" for side in self._model.tank.boundaries)
        x = np.hstack([wetness[:, :1] * west, wetness, wetness[:, -1:] * east])
        y = np.vstack([wetness[:1] * south, wetness, wetness[-1:] * north])
        return wetness, np.minimum(x[:, 1:], x[:, :-1]), np.minimum(y[1:], y[:-1])

    def inherit(self, parents: Indices) -> None:
        """Make each member a copy of its parent, which must be its own parent too."""
        for child in np.flatnonzero(parents != np.arange(len(parents))):
            for array in self.state.arrays():
                array[child] = array[parents[child]]

    def discharges(self) -> Floats:
        """Each member's discharge along x, averaged over the length."""
        grid = self._model.tank.grid
        depth, u = self.state.elevation + self._rest_depth, self.state.centred_velocity()[0]
        return np.asarray(np.einsum("myx,myx->m", depth, u) * grid.dy / grid.nx)

    def estimate(self, time: float, weights: Floats, diagnostics: Mapping[str, float]) -> Estimate:
        tank, fields, shares = self._model.tank, self._fields(), weights.astype(np.float32)
        ny, nx = tank.grid.shape
        shifts = (0, 1, nx) if self._model.staggered else (0, 0, 0)
        # Bessel's correction for weights, bounded for those that have collapsed.
        unbiased = 1 / max(1 - float(np.sum(weights**2)), 0.5)
        moments = [np.zeros((2, field[0].size), np.float32) for field in fields]
        pieces = [
            (n, first)
            for n in range(3)
            for first in range(0, fields[n][0].size - shifts[n], _PIECE_CELLS)
        ]

        def task(index: int) -> None:
            n, first = pieces[index]
            flat, cells = fields[n].reshape(len(shares), -1), (first, first + _PIECE_CELLS)
            weighted_moments(moments[n], flat, shares, shifts[n], cells)

        self._workers(task, len(pieces))
        centred = [
            each.reshape(2, *field.shape[1:])[:, :ny, :nx]
            for each, field in zip(moments, fields, strict=True)
        ]
        elevation, u, v = (mean.copy() for mean, _ in centred)
        elevation_std, u_std, v_std = (np.sqrt(unbiased * variance) for _, variance in centred)
        dry = elevation + self._rest_depth <= DRY_DEPTH
        if dry.any():
            elevation[dry], u[dry], v[dry] = -self._rest_depth[dry], 0, 0
            for field in (elevation, u, v, elevation_std, u_std, v_std):
                field[tank.solid] = np.nan
        return Estimate(time, elevation, u, v, elevation_std, u_std, v_std, diagnostics)


def typical_depth(model: Model, state: State) -> float:
    """The mean depth of the first member's water, or the still depth if it has none."""
    depth = (state.elevation[0] + model.tank.rest_depth)[~model.tank.solid]
    wet = depth[depth > DRY_DEPTH]
    return float(wet.mean()) if wet.size else model.tank.still_depth


def flow_diagnostics(
    tank: Tank, members: Ensemble, parameters: Parameters[Any], weights: Floats
) -> dict[str, float]:
    """Manning's n if it is estimated and the discharge of an open tank, with standard errors."""
    samples, diagnostics = {}, {}
    if parameters.estimates_manning:
        samples["manning"] = parameters.manning()
    if not tank.closed:
        samples["discharge"] = members.discharges()
    for name, values in samples.items():
        diagnostics[name] = mean = float(weights @ values)
        diagnostics[f"{name}_std"] = float(np.sqrt(weights @ (values - mean) ** 2))
    return diagnostics


class UnresolvedVariance:
    """The doubt about fronts and shear layers that are too sharp for the lattice.

    No observation corrects them and all members share them, so the spread knows nothing of their
    error. It is taken to be as large as they are.
    """

    def __init__(self, tank: Tank, lattice: Lattice) -> None:
        self._solid = tank.solid
        self._smooth = MovingAverage(tank.grid, ~tank.solid, 1.5 * lattice.nodes.dx)

    def widen(self, estimate: Estimate, workers: Workers = serial) -> Estimate:
        means = (estimate.elevation, estimate.u, estimate.v)
        spreads = [estimate.elevation_std, estimate.u_std, estimate.v_std]

        def task(n: int) -> None:
            sharp: Floats = np.where(self._solid, 0, means[n])
            for _ in range(2):  # twice, so that a smooth wave leaves next to nothing
                sharp -= self._smooth(sharp)
            spreads[n] = np.sqrt(np.asarray(spreads[n]) ** 2 + self._smooth(sharp**2))

        workers(task, len(means))
        return replace(estimate, elevation_std=spreads[0], u_std=spreads[1], v_std=spreads[2])


@kernel
def _project(modes: Floats, fields: Floats, shapes: Shapes) -> None:
    """Each member's modes of one field."""
    rows = np.empty((shapes.y_duals.shape[0], fields.shape[2]), np.float32)
    for m in range(len(fields)):
        np.dot(shapes.y_duals, fields[m], rows)
        np.dot(rows, shapes.x_duals, modes[m])


@kernel
def _add_modes(fields: Floats, modes: Floats, shapes: Shapes, reach: Floats, floor: Floats) -> None:
    """field = max(field + reach * its modes' sum, floor), for each member."""
    rows = np.empty((shapes.y_shapes.shape[1], fields.shape[2]), np.float32)
    change = np.empty(fields.shape[1:], np.float32)
    step, share, least = change.ravel(), reach.ravel(), floor.ravel()
    for m in range(len(fields)):
        np.dot(modes[m], shapes.x_shapes, rows)
        np.dot(shapes.y_shapes, rows, change)
        values = fields[m].ravel()
        for c in range(values.size):
            values[c] = max(values[c] + share[c] * step[c], least[c])


@kernel
def weighted_moments(
    moments: Floats, fields: Floats, weights: Floats, shift: int, cells: tuple[int, int]
) -> None:
    """The mean and variance over members of (field[c] + field[c + shift]) / 2, for some cells.

    Sums are taken about the first member, or float32 would lose a small spread in a large mean.
    """
    (first, end), half = cells, np.float32(0.5)
    mean, variance = moments[0, first:], moments[1, first:]
    size, ahead = np.uint64(min(end, fields.shape[1] - shift) - first), np.uint64(shift)
    origin, values = np.empty(size, np.float32), fields[0, first:]
    for c in range(size):
        origin[c] = half * (values[c] + values[c + ahead])
        mean[c] = variance[c] = 0
    for m in range(1, len(fields)):
        values, weight = fields[m, first:], weights[m]
        for c in range(size):
            anomaly = half * (values[c] + values[c + ahead]) - origin[c]
            mean[c] += weight * anomaly
            variance[c] += weight * anomaly * anomaly
    for c in range(size):
        variance[c] = max(variance[c] - mean[c] * mean[c], np.float32(0))
        mean[c] += origin[c]
