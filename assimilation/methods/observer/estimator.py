"""A copy of the model, corrected by the smoothed misfit of the surface (equations 10 and 11).

    d(eta)/dt = model + phi_h * (observed - eta)
    du/dt     = model + phi_v * grad(observed - eta)

The corrections of each interval are applied at its end, and integrated so that none overshoots.
"""

import math
from collections.abc import Sequence

import numpy as np

from assimilation.arrays import Floats, Mask
from assimilation.estimate import Estimate
from assimilation.methods.observer.gains import Gains, wave_speed
from assimilation.methods.observer.gauges import gauge_reach, spread_misfits
from assimilation.methods.observer.smoothing import (
    GaussianKernel,
    scale_modes,
    squared_wavenumbers,
)
from assimilation.methods.probing import read_gauges
from assimilation.methods.settings import Settings
from assimilation.methods.snapshot import snapshot
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.observation import Observation, PointReading, Surface
from assimilation.workers import Workers

_SURELY_WET = 3.0  # standard errors of observed depth, before dry ground is taken to be flooded


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "Observer":
    plain = settings.filter.method == "nudging"
    return Observer(model, first_guess, Gains.choose(model, settings.observer, plain))


class Observer:
    """With `adopt_first`, the first observation is taken in full instead of being approached."""

    def __init__(
        self, model: Model, first_guess: State, gains: Gains, adopt_first: bool = True
    ) -> None:
        self._model, self._tank, self._gains = model, model.tank, gains
        self._state = first_guess.copy()
        self._time: float | None = None
        self._first_interval = math.inf if adopt_first else 0.0
        self._last_seen: dict[str, float] = {}
        self._bed_level = -self._tank.rest_depth.astype(np.float32)
        self._speed = wave_speed(model)
        grid = self._tank.grid
        self._kernel = GaussianKernel(grid, gains.length)
        # Equation 40, scaled to the longest wave. The mean level is corrected as that wave is.
        longest = (math.pi / max(grid.length, grid.width)) ** 2
        self._laplacian = np.maximum(squared_wavenumbers(grid) / longest, 1)

    def assimilate(self, observation: Observation) -> list[Estimate]:
        time = observation.time
        if self._time is not None:
            self._model.advance(self._state, self._time, time - self._time)
        self._time = time
        misfit = math.nan
        if observation.points:
            misfit = self._follow_gauges(observation.points, self._interval("gauges", time))
        if observation.surface is not None:
            misfit = self._follow_surface(observation.surface, self._interval("surface", time))
        return [snapshot(self._state, self._tank, time, {"innovation_rms": misfit})]

    def finish(self) -> list[Estimate]:
        return []

    def _interval(self, instrument: str, time: float) -> float:
        last = self._last_seen.get(instrument)
        self._last_seen[instrument] = time
        return self._first_interval if last is None else time - last

    def _follow_surface(self, surface: Surface, interval: float) -> float:
        """Correct the state, and return the root mean square of the misfit."""
        misfit = surface.elevation - self._state.elevation[0]
        flooded = surface.elevation - self._bed_level > _SURELY_WET * np.sqrt(surface.variance)
        water = self._wet() | (flooded & ~self._tank.solid)
        seen = water & np.isfinite(misfit) & np.isfinite(surface.variance)
        if not seen.any():
            return math.nan
        typical = float(surface.variance[seen].mean()) + DRY_DEPTH**2
        weights = np.where(seen, typical / np.maximum(surface.variance, typical), 0)
        smooth = self._kernel.average(np.where(seen, misfit, 0), weights)
        decay = self._gains.height * interval
        if self._gains.laplacian:
            self._raise(scale_modes(smooth, -np.expm1(-decay * self._laplacian)), water)
        else:
            self._raise(-math.expm1(-decay) * smooth, water)
        if self._gains.velocity and math.isfinite(interval):
            self._push_uphill(smooth, interval)
        return float(np.sqrt(np.mean(misfit[seen] ** 2)))

    def _follow_gauges(self, points: Sequence[PointReading], interval: float) -> float:
        """A wave is within a gauge's reach only briefly, so the gain is that of this crossing."""
        grid = self._tank.grid
        values = np.array([point.value for point in points])
        misfits = values - read_gauges(self._state, self._tank, points)[0]
        reach = gauge_reach(grid, points)
        rate = self._gains.height * max(grid.length, grid.width) / (2 * math.pi * reach)
        rise, u, v = -math.expm1(-rate * interval) * spread_misfits(grid, points, misfits, reach)
        self._raise(rise, self._wet())
        if self._model.staggered:
            u, v = (u[:, 1:] + u[:, :-1]) / 2, (v[1:] + v[:-1]) / 2
            self._push_faces(u, v)
        else:
            self._state.u[0] += u * self._wet()
            self._state.v[0] += v * self._wet()
        heights = misfits[[point.measures in ("elevation", "depth") for point in points]]
        return float(np.sqrt(np.mean(heights**2))) if heights.size else math.nan

    def _wet(self) -> Mask:
        depth = self._state.elevation[0] - self._bed_level
        return np.asarray((depth > DRY_DEPTH) & ~self._tank.solid)

    def _raise(self, rise: Floats, water: Mask) -> None:
        elevation = self._state.elevation[0]
        np.copyto(elevation, np.maximum(elevation + rise, self._bed_level), where=water)

    def _push_uphill(self, misfit: Floats, interval: float) -> None:
        """A slope says nothing of the push once a wave has crossed it, so that bounds the time."""
        grid = self._tank.grid
        crossing = max(self._gains.length, min(grid.dx, grid.dy)) / self._speed
        impulse = self._gains.velocity * min(interval, crossing)
        u, v = np.diff(misfit, axis=1) / grid.dx, np.diff(misfit, axis=0) / grid.dy
        self._push_faces(impulse * u, impulse * v)

    def _push_faces(self, u: Floats, v: Floats) -> None:
        """Add velocities given on the inner faces, wherever there is water on both sides."""
        wet, state = self._wet(), self._state
        for velocity, push, is_wet in ((state.u[0], u, wet), (state.v[0].T, v.T, wet.T)):
            push = push * (is_wet[:, 1:] & is_wet[:, :-1])
            if self._model.staggered:
                velocity[:, 1:-1] += push
            else:
                velocity[:, 1:] += push / 2
                velocity[:, :-1] += push / 2
