"""Back and forth nudging of the boundary values (section 2.3).

The backward pass is a forward one with the velocity reversed and the two ends exchanged. Each pass
takes its inflow and level from the flow that the last one left there (equations 6 and 7).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.errors import InputError
from assimilation.methods.boundary_fit.flume import INFLOW, LEVEL, Flume
from assimilation.methods.boundary_fit.problem import Fit
from assimilation.methods.boundary_fit.settings import BoundaryFitSettings
from assimilation.methods.probing import stencil
from assimilation.models.base import DRY_DEPTH, State
from assimilation.observation import PointReading
from assimilation.tank import Boundary, Series

_TOLERANCE = 5e-4  # of the velocity and of the depth, for _CALM_ITERATIONS in a row
_CALM_ITERATIONS = 5
_MAX_STEPS = 100_000  # in one pass
_OTHER_METHODS = "Use --method ienks or 3dvar."


def require_straight(flume: Flume) -> None:
    if not flume.straight:
        raise InputError(
            "bfn needs a flume that runs along x and is the same across its width, with no "
            f"obstacles and no force but friction. {_OTHER_METHODS}"
        )


def fit_bfn(flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings) -> Fit:
    prior = flume.prior(settings)
    measured = {gauge.measures for gauge in gauges}
    if "u" not in measured and prior.spread[INFLOW] > 0:
        raise InputError(f"bfn needs a gauge of the velocity u to fit the inflow. {_OTHER_METHODS}")
    free = (prior.spread > 0) & [True, bool(measured & {"elevation", "depth"})]
    controls = prior.confine(prior.mean)
    passes = _Passes(flume, flume.steady(controls[None]).copy(), gauges, settings)
    calm = 0
    for iteration in range(1, settings.max_iterations + 1):
        previous, controls = controls, np.where(free, passes.back_and_forth(controls), controls)
        if not np.isfinite(controls).all():
            raise InputError(f"bfn found no subcritical flow that fits the gauges. {_OTHER_METHODS}")
        scale = np.array([max(abs(controls[INFLOW]), prior.lower[INFLOW]), flume.depth / 10])
        calm = calm + 1 if (abs(controls - previous) < _TOLERANCE * scale).all() else 0
        if calm == _CALM_ITERATIONS:
            return Fit(prior.confine(controls), None, iteration, True)
    return Fit(prior.confine(controls), None, settings.max_iterations, False)


class _Passes:
    """One row of water, nudged towards the gauges in either direction of time."""

    def __init__(
        self,
        flume: Flume,
        state: State,
        gauges: Sequence[PointReading],
        settings: BoundaryFitSettings,
    ) -> None:
        self._flume, self._state = flume, state
        self._elevation, self._u = state.elevation[0, 0], state.u[0, 0]
        self._rest_depth = flume.tank.rest_depth[0]
        self._staggered = self._u.size > self._elevation.size
        state.manning[:] = 0  # friction must change sign with time, so it is applied here
        grid = flume.tank.grid
        rate = settings.nudging_rate or flume.speed / grid.dx
        period = settings.period or self._time_to_reach_ends(gauges)
        self._steps = math.ceil(period * flume.speed / grid.dx)
        if self._steps > _MAX_STEPS:
            raise InputError("boundary_fit.period is far too long for this flume. Leave it out.")
        self._dt = period / self._steps
        self._share = -math.expm1(-rate * self._dt)
        self._levels = self._operator([g for g in gauges if g.measures in ("elevation", "depth")])
        self._velocities = self._operator([g for g in gauges if g.measures == "u"])

    def _time_to_reach_ends(self, gauges: Sequence[PointReading]) -> float:
        """For a wave that runs against the current, from the gauge nearest to each end."""
        length, places = self._flume.tank.grid.length, [gauge.x for gauge in gauges]
        distance = max(min(places), length - max(places), length / 4)
        current = min(float(np.abs(self._u).mean()), self._flume.speed / 2)
        return distance / (self._flume.speed - current)

    def _operator(self, gauges: Sequence[PointReading]) -> tuple[Floats, Floats, Floats]:
        """H, its pseudo-inverse and y, for gauges of the elevation or of the velocity."""
        rows, values = np.zeros((len(gauges), self._elevation.size)), np.zeros(len(gauges))
        for n, gauge in enumerate(gauges):
            np.add.at(rows[n], *stencil(self._flume.tank, gauge))
            values[n] = gauge.value - (gauge.measures == "depth") * (rows[n] @ self._rest_depth)
        if self._staggered and gauges and gauges[0].measures == "u":
            rows = (np.pad(rows, ((0, 0), (0, 1))) + np.pad(rows, ((0, 0), (1, 0)))) / 2
        return rows, np.linalg.pinv(rows, rtol=0.1), values

    def back_and_forth(self, controls: Floats) -> Floats:
        """One iteration, and the controls that it leaves."""
        flume = self._flume
        velocity, _ = flume.inflow(controls, self._state)
        self._integrate(flume.inlet, velocity, float(controls[LEVEL]), +1)
        self._integrate(flume.outlet, *self._ends(flume.outlet), -1)
        velocity, level = self._ends(flume.inlet)
        depth = (self._elevation + self._rest_depth)[-flume.inlet]
        return flume.controls(velocity, velocity * depth * flume.tank.grid.width, level)

    def _ends(self, inlet: int) -> tuple[float, float]:
        """The velocity into the side `inlet`, and the level at the other end."""
        u, elevation = (self._u, self._elevation) if inlet == 0 else (-self._u[::-1], self._elevation[::-1])
        return float(u[0]), float(1.5 * elevation[-1] - 0.5 * elevation[-2])

    def _integrate(self, inlet: int, velocity: float, level: float, direction: int) -> None:
        """One pass, after which the flow is reversed for the next."""
        ends = [
            Boundary("inflow", velocity=Series.steady(velocity)),
            Boundary("level", elevation=Series.steady(level)),
        ]
        sides = (ends[inlet], ends[1 - inlet], Boundary(), Boundary())
        model = self._flume.create_model(replace(self._flume.tank, boundaries=sides))
        for _ in range(self._steps):
            self._rub(direction * self._dt / 2)
            model.advance(self._state, 0.0, self._dt)
            self._rub(direction * self._dt / 2)
            rows, inverse, values = self._levels
            self._elevation += self._share * inverse @ (values - rows @ self._elevation)
            rows, inverse, values = self._velocities
            self._u += self._share * inverse @ (direction * values - rows @ self._u)
        self._u *= -1

    def _rub(self, dt: float) -> None:
        """Manning's friction, which speeds the flow up when time runs backward."""
        flume = self._flume
        if not flume.tank.manning:
            return
        depth = np.maximum(self._elevation + self._rest_depth, DRY_DEPTH)
        if self._staggered:
            depth = np.r_[depth[0], (depth[1:] + depth[:-1]) / 2, depth[-1]]
        rate = flume.physics.gravity * flume.tank.manning**2 * np.abs(self._u) / depth ** (4 / 3)
        self._u *= np.exp(np.minimum(-rate * dt, 1))
