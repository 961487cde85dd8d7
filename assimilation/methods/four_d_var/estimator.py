"""Overlapping windows, each with the live filter's forecast and covariance as its background.

The smoother of the tank's linear waves gives the first guess, and solves nearly the same problem
as the inner loop, which makes it the preconditioner.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from assimilation.cycles.smoother import Filtered, Prefilter, innovations_of, pulls
from assimilation.cycles.window import WindowSpan
from assimilation.errors import InputError
from assimilation.estimate import Estimate, HeadBound
from assimilation.methods.four_d_var.problem import Root, Stage, WindowProblem
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.models.catalogue import scheme_name
from assimilation.models.staggered.linearised import tape_bytes
from assimilation.models.staggered.model import StaggeredModel
from assimilation.numerics.arrays import Floats, Workers
from assimilation.observations.catalogue import create_operators
from assimilation.observations.data import Observation
from assimilation.observations.operator import Operator
from assimilation.settings import Settings
from assimilation.tank import Tank
from assimilation.waves.margins import Domain

_FINEST_FIT = 0.003  # the least error of a mode, over the surface's root mean square
_HIGHEST_WAVE = 0.25  # of the depth; a wilder frame is not excused as noisy
_CROSSINGS, _WINDOW_FRAMES, _PARTS = 2, 30, 1
_MEMBERS_AHEAD = 16  # the filter's, which only tell the noise
_MARGIN = 1e-4  # of the smoother's part is left out, so that rounding leaves the rest positive


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "FourDVar":
    tank = model.tank
    without_adjoint = {
        f"the {scheme_name(model)} scheme": not isinstance(model, StaggeredModel),
        "sides with a stated inflow or level": not (tank.closed or Domain.suits(tank.boundaries)),
        "a bed that is dry in places": (tank.rest_depth[~tank.solid] <= DRY_DEPTH).any(),
        "a subgrid model": settings.reanalysis.subgrid != "none",
    }
    for option, is_chosen in without_adjoint.items():
        if is_chosen:
            raise InputError(f"4dvar has no adjoint for {option}. Use --method 4denvar.")
    if settings.filter.noise == "all":
        raise InputError(
            '4dvar\'s noise has no curl. Set filter.noise = "momentum", or use 4denvar.'
        )
    return FourDVar(model, first_guess, settings, workers)


class FourDVar:
    def __init__(
        self, model: Model, first_guess: State, settings: Settings, workers: Workers
    ) -> None:
        self._tank, self._settings = model.tank, settings.reanalysis
        ahead = replace(settings.filter, members=_MEMBERS_AHEAD)
        self._ahead = Prefilter(model, first_guess, ahead, workers, with_eddies=False)
        self._has_begun = False
        self._bound = HeadBound(model, first_guess)
        self._span: WindowSpan | None = None
        self._frames: list[Filtered] = []
        self._physics: list[dict[str, float]] = []
        self._operators: list[Operator] = []

    def assimilate(self, observation: Observation) -> list[Estimate]:
        if not self._has_begun and observation.surface is None:
            raise InputError("4dvar needs a measured surface. For gauges alone, use 4denvar.")
        self._has_begun, steps = True, self._ahead.add(_within_reach(observation, self._tank))
        return [each for step in steps for each in self._follow(*step)]

    def finish(self) -> list[Estimate]:
        ready = [each for step in self._ahead.finish() for each in self._follow(*step)]
        return ready + self._fit(len(self._frames))

    def _follow(self, observation: Observation, model: Model) -> list[Estimate]:
        live = self._ahead.live
        assert live.surface and live.errors
        if not self._operators:
            operators = create_operators(self._tank, live.layout.basis, observation)
            self._operators = [live.surface.operator, *operators[1:]]  # it knows the steady error
        self._frames.append(Filtered.record(live, observation, model))
        self._physics.append(live.errors.physics.diagnostics())
        times = [each.observation.time for each in self._frames]
        if self._span is None and len(times) > 1:
            grid = self._tank.grid
            seconds = _CROSSINGS * max(grid.length, grid.width) / live.context.celerity
            memory = tape_bytes(cast(StaggeredModel, live.model), times[-1] - times[-2])
            self._span = WindowSpan(self._settings, seconds, _WINDOW_FRAMES, _PARTS, memory)
        return self._fit(self._span.ready(times) if self._span else 0)

    def _fit(self, count: int) -> list[Estimate]:
        """Fit all the frames held, and give up the first `count`."""
        if not count:
            return []
        frames, self._frames = self._frames, self._frames[count:]
        physics, self._physics = self._physics[:count], self._physics[count:]
        roots = [_root(frames[0].covariance.matrix), *map(_noise_root, frames[1:])]
        stages = [
            Stage(frame.observation, cast(StaggeredModel, frame.model), root, frame.interval)
            for frame, root in zip(frames, roots, strict=True)
        ]
        layout, smoother = self._ahead.live.layout, _LinearFit(frames, roots)
        problem = WindowProblem(frames[0].forecast, stages, layout.basis, self._operators)
        states, cost = problem.solve(self._settings, smoother.controls(), smoother.inverse_hessian)
        return [
            self._bound.checked(
                layout.reporter.estimate(state, frame.observation.time, found | {"cost": cost})
            )
            for frame, state, found in zip(frames, states, physics, strict=False)
        ]


class _LinearFit:
    """The window's problem for linear waves. Controls are [stage, control]."""

    def __init__(self, frames: Sequence[Filtered], roots: Sequence[Root]) -> None:
        self._frames, self._roots = frames, roots

    def controls(self) -> Floats:
        return self._explaining([each.residuals.mean(axis=0)[None] for each in self._frames])

    def inverse_hessian(self, slopes: Floats) -> Floats:
        """(I + Z'Z)^-1 = I - Z' (I + Z Z')^-1 Z, whose last term is a filter and a smoother."""
        pairs = zip(self._roots, slopes.astype(np.float32), strict=True)
        changes = [(root @ slope).reshape(1, 2, -1) for root, slope in pairs]
        return slopes - (1 - _MARGIN) * self._explaining(innovations_of(self._frames, changes))

    def _explaining(self, residuals: Sequence[Floats]) -> Floats:
        pairs = zip(self._roots, pulls(self._frames, residuals), strict=True)
        return np.array([root.T @ pull.ravel() for root, pull in pairs], float)


def _noise_root(frame: Filtered) -> Root:
    variance, renewal = frame.interval.variance.ravel(), frame.interval.renewal
    if renewal is None:
        return sparse.diags_array(np.sqrt(variance, dtype=np.float32))
    return _root(renewal + np.diag(variance))


def _root(covariance: Floats) -> Floats:
    """Rounding may leave it short of positive, and a level has no quadrature at all."""
    variances, axes = np.linalg.eigh(covariance.astype(float))
    return np.asarray(axes * np.sqrt(variances.clip(0)), np.float32)


def _within_reach(observation: Observation, tank: Tank) -> Observation:
    """A surface with next to no noise would make the cost too stiff to minimise."""
    surface = observation.surface
    if surface is None or not (seen := surface.elevation[np.isfinite(surface.elevation)]).size:
        return observation
    grid, height = tank.grid, min(np.sqrt(np.mean(seen**2)), _HIGHEST_WAVE * tank.still_depth)
    patches = grid.length * grid.width / max(surface.correlation_length**2, grid.dx * grid.dy)
    variance = np.maximum(surface.variance, patches * (_FINEST_FIT * height) ** 2)
    return replace(observation, surface=replace(surface, variance=variance))
