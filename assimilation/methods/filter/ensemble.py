"""The members on the grid, worked on in fixed groups so that threads cannot change the result."""

import copy
from collections.abc import Callable, Mapping

import numpy as np

from assimilation.arrays import Floats, Indices
from assimilation.estimate import DivergenceError, Estimate
from assimilation.methods.filter import kernels
from assimilation.methods.filter.basis import Basis
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.workers import Workers

_GROUP_CELLS = 100_000  # enough work to outweigh a task's time in Python
_PIECE_CELLS = 7000
_THIN = 0.25  # of the typical depth; increments fade in thinner water, so that shores stay sharp

# Advances some members: (their state, which ones they are).
Advance = Callable[[State, slice], None]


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

    def modes(self, advance: Advance | None = None) -> Floats:
        """The members' modes, after `advance` if given. A few that blew up are replaced."""
        modes = np.empty((3, len(self.state), *self._basis.lattice.shape), np.float32)

        def task(index: int) -> None:
            group = self._groups[index]
            if advance:
                advance(self.state[group], group)
            for result, field, shapes in zip(
                modes, self._fields(), self._basis.shapes, strict=True
            ):
                kernels.project(result[group], field[group], shapes)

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
                kernels.add_modes(
                    field[group], changes[n, group], shapes, reach[n], self._floors[n]
                )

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
            kernels.weighted_moments(moments[n], flat, shares, shifts[n], cells)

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
