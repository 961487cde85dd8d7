"""Back and forth nudging of the boundary values (section 2.3).

The backward pass is a forward one with the velocity reversed and the two ends exchanged. It takes
its inflow and level from the flow that the forward pass left there (equations 6 and 7).

Friction and upwind differences do not run backward, so even a flow that fits would come back
changed. Each iteration therefore goes there and back twice from the steady flow, with and without
nudging, and moves the boundary values by the difference.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from assimilation.errors import InputError
from assimilation.methods.boundary_fit.flume import INFLOW, LEVEL, Flume
from assimilation.methods.boundary_fit.least_squares import Fit
from assimilation.models.base import State
from assimilation.numerics.arrays import Floats
from assimilation.observations.data import PointReading
from assimilation.observations.gauges import read_gauges, stencil
from assimilation.settings import BoundaryFitSettings
from assimilation.tank import Boundary, Series

_TOLERANCE = 5e-4  # of the inflow, and of a tenth of the depth, for _CALM_ITERATIONS in a row
_CALM_ITERATIONS = 5
_RELAXATION = 0.5  # a wave doubles at the end that it reaches
_MAX_STEPS = 20_000  # in one pass
_OTHER_METHODS = "Use --method ienks or 3dvar."

# Called after each step, with the state and the direction of time.
_AfterStep = Callable[[State, int], None]


def require_straight(flume: Flume) -> None:
    if not flume.straight:
        raise InputError(
            "bfn needs a flume that runs along x and is the same across its width, with no "
            f"obstacles and no force but friction. {_OTHER_METHODS}"
        )


def fit_bfn(flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings) -> Fit:
    prior = flume.prior(settings)
    gauges = [gauge for gauge in gauges if gauge.measures != "v"]
    measured = {gauge.measures for gauge in gauges}
    free = (prior.spread > 0) & ["u" in measured, bool(measured - {"u"})]
    if not free[INFLOW if prior.spread[INFLOW] else LEVEL]:
        raise InputError(
            "bfn fits the inflow only to a gauge of u, and the level only to one of elevation or "
            f"depth. {_OTHER_METHODS}"
        )
    if prior.spread[LEVEL] and not free[LEVEL]:
        logging.getLogger("tankscope").warning("With no level gauge, bfn keeps the setup's level.")
    passes = _Passes(flume, gauges, settings)
    controls, calm = np.where(free, prior.start, prior.mean), 0
    for iteration in range(1, settings.max_iterations + 1):
        change = _RELAXATION * free * passes.correction(controls)
        if not np.isfinite(change).all():
            raise InputError(f"bfn found no steady flow to fit the gauges. {_OTHER_METHODS}")
        controls = prior.confine(controls + change)
        scale = np.array([abs(controls[INFLOW]), flume.depth / 10])
        calm = calm + 1 if (abs(change) <= _TOLERANCE * scale).all() else 0
        if calm == _CALM_ITERATIONS:
            return Fit(controls, None, iteration, True)
    return Fit(controls, None, settings.max_iterations, False)


class _Passes:
    """One row of water, run in both directions of time."""

    def __init__(
        self, flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings
    ) -> None:
        self._flume, self._gauges = flume, gauges
        grid = flume.tank.grid
        period = settings.period or grid.length / flume.speed
        self._steps = math.ceil(period * flume.speed / grid.dx)
        if settings.period and self._steps > _MAX_STEPS:
            raise InputError("boundary_fit.period is far too long for this flume. Leave it out.")
        self._dt = period / self._steps
        self._of_u = np.array([gauge.measures == "u" for gauge in gauges])
        cells = np.zeros((len(gauges), grid.nx))
        for row, gauge in zip(cells, gauges, strict=True):
            np.add.at(row, *stencil(flume.tank, gauge))
        faces = (np.pad(cells, ((0, 0), (0, 1))) + np.pad(cells, ((0, 0), (1, 0)))) / 2
        self._read_level = cells * ~self._of_u[:, None]
        self._read_u = (faces if flume.staggered else cells) * self._of_u[:, None]
        share = -math.expm1(-(settings.nudging_rate or flume.speed / grid.dx) * self._dt)
        self._level_gain, self._u_gain = share * self._read_level.T, share * self._read_u.T

    def correction(self, controls: Floats) -> Floats:
        """What nudging adds to the controls in one iteration."""
        flow = self._flume.steady(controls[None])
        observed = np.array([gauge.value for gauge in self._gauges])
        misfit = observed - read_gauges(flow, self._flume.tank, self._gauges)[0]
        free_readings: list[Floats] = []

        def record(state: State, direction: int) -> None:
            free_readings.append(self._read(state))

        free = self._there_and_back(controls, flow.copy(), record)
        targets = iter(free_readings)

        def nudge(state: State, direction: int) -> None:
            gap = next(targets) + np.where(self._of_u, direction, 1) * misfit - self._read(state)
            state.elevation[0, 0] += self._level_gain @ gap
            state.u[0, 0] += self._u_gain @ gap

        return self._there_and_back(controls, flow.copy(), nudge) - free

    def _read(self, state: State) -> Floats:
        return np.asarray(self._read_level @ state.elevation[0, 0] + self._read_u @ state.u[0, 0])

    def _there_and_back(self, controls: Floats, state: State, after_step: _AfterStep) -> Floats:
        """The controls that the two passes leave at the ends."""
        flume = self._flume
        ends = flume.inflow(controls, state)[0], float(controls[LEVEL])
        velocity, level = self._run(state, -1, self._run(state, 1, ends, after_step), after_step)
        depth = (state.elevation[0, 0] + flume.tank.rest_depth[0])[-flume.inlet]
        return flume.controls(velocity, velocity * depth * flume.tank.grid.width, level)

    def _run(
        self, state: State, direction: int, ends: tuple[float, float], after_step: _AfterStep
    ) -> tuple[float, float]:
        """One pass. It reverses the flow, and returns the next pass's inflow velocity and level."""
        inflow = Boundary("inflow", velocity=Series.steady(ends[0]))
        outlet = Boundary("level", elevation=Series.steady(ends[1]))
        eastward = (self._flume.inlet == 0) == (direction > 0)
        west, east = (inflow, outlet) if eastward else (outlet, inflow)
        tank = replace(self._flume.tank, boundaries=(west, east, Boundary(), Boundary()))
        model = self._flume.create_model(tank)
        for _ in range(self._steps):
            model.advance(state, 0.0, self._dt)
            after_step(state, direction)
        elevation, u = state.elevation[0, 0], state.u[0, 0]
        u *= -1
        if eastward:
            return -float(u[-1]), float(elevation[0])
        return float(u[0]), float(elevation[-1])
