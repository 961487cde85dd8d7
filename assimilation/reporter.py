"""From a model's state to an estimate: at the centres of the tank's cells, and at the surface."""

from collections.abc import Mapping

import numpy as np

from assimilation.estimate import Estimate
from assimilation.models.base import DRY_DEPTH, State
from assimilation.numerics.arrays import DivergenceError, Floats, Water, packed
from assimilation.numerics.jit import kernel
from assimilation.numerics.staircase import Staircase
from assimilation.tank import Tank
from assimilation.waves.margins import Domain
from assimilation.waves.modes import Waves
from assimilation.waves.second_order import velocity_profile

_STEP_DOUBT = 0.35  # the error that is left beside a wall's steps, over what evening takes away
_ZERO, _HALF = np.float32(0), np.float32(0.5)


def snapshot(state: State, tank: Tank, time: float, diagnostics: Mapping[str, float]) -> Estimate:
    """A copy of the first member, at cell centres."""
    return Reporter(Domain.bare(tank), None).estimate(state, time, diagnostics)


def shore_level(tank: Tank) -> Floats:
    """The elevation above which a cell is wet, and NaN where it is solid."""
    return packed(np.where(tank.solid, np.nan, DRY_DEPTH - tank.rest_depth))


class Reporter:
    """Makes estimates of the tank from states that have its margins too."""

    def __init__(self, domain: Domain, waves: Waves | None, staggered: bool = True) -> None:
        """Without `waves` the velocity is the same at every depth, and the model's own."""
        (rows, columns), tank = domain.inside, domain.tank
        self._waves, self._shore = waves, shore_level(tank)
        self._corner = rows.start, columns.start
        self._staircase = Staircase(tank.solid, tank.water, staggered) if waves else None

    def estimate(self, state: State, time: float, diagnostics: Mapping[str, float]) -> Estimate:
        """Of the first member."""
        return self.with_doubt(state, time, diagnostics)[0]

    def with_doubt(
        self, state: State, time: float, diagnostics: Mapping[str, float]
    ) -> tuple[Estimate, Floats | float]:
        """And the variance of each component of its velocity that a wall's steps leave."""
        water = packed(state.elevation[:1]), packed(state.u[:1]), packed(state.v[:1])
        fields = np.empty((5 if self._waves else 3, *self._shore.shape), np.float32)
        if not _at_centres(fields, water, self._corner, self._shore):
            raise DivergenceError(f"The water model blew up at {time:.2f} s.")
        shear = None
        doubt: Floats | float = 0.0
        if self._waves:
            _add_profile(fields, *velocity_profile(self._waves, water), self._corner, self._shore)
            shear = fields[3], fields[4]
            if self._staircase and self._staircase.has_steps:
                doubt = _STEP_DOUBT**2 / 2 * self._staircase.even(fields, self._shore)
        elevation, u, v = fields[:3]
        return Estimate(time, elevation, u, v, diagnostics=diagnostics, shear=shear), doubt


@kernel
def _at_centres(fields: Floats, water: Water, corner: tuple[int, int], shore: Floats) -> bool:
    """The elevation, u and v from `corner` on. Says whether the model's are all finite there."""
    (top, left), (ny, nx), faults = corner, shore.shape, 0
    on = water[1].shape[2] - water[0].shape[2]  # 1 on a staggered grid
    for j in range(ny):
        eta, level = water[0][0, top + j, left:], shore[j]
        west, east = water[1][0, top + j, left:], water[1][0, top + j, left + on :]
        south, north = water[2][0, top + j, left:], water[2][0, top + j + on, left:]
        for i in range(nx):
            u, v = _HALF * (west[i] + east[i]), _HALF * (south[i] + north[i])
            faults += not abs(eta[i] + u + v) < np.inf
            fields[0, j, i] = level[i] if np.isnan(level[i]) else eta[i]
            at_rest = level[i] if np.isnan(level[i]) else _ZERO
            fields[1, j, i] = u if eta[i] > level[i] else at_rest
            fields[2, j, i] = v if eta[i] > level[i] else at_rest
    return not faults


@kernel
def _add_profile(
    fields: Floats, to_mean: Floats, to_surface: Floats, corner: tuple[int, int], shore: Floats
) -> None:
    """Make u and v the depth average, and put what the surface has over that after them."""
    for axis in range(2):
        for j in range(len(shore)):
            eta, level = fields[0, j], shore[j]
            flow, shear = fields[1 + axis, j], fields[3 + axis, j]
            mean = to_mean[axis, corner[0] + j, corner[1] :]
            surface = to_surface[axis, corner[0] + j, corner[1] :]
            for i in range(len(level)):
                shear[i] = surface[i] - mean[i] if eta[i] > level[i] else flow[i]
                flow[i] += mean[i] if eta[i] > level[i] else _ZERO
