"""Overlapping windows, each with the modal filter's forecast and covariance as its background."""

from dataclasses import replace
from typing import cast

import numpy as np

from assimilation.adaptation.noise_levels import Oscillators, as_covariance
from assimilation.cycles.modal_filter import Background, ModalFilter
from assimilation.cycles.window import WindowSpan, fill_gaps
from assimilation.errors import InputError
from assimilation.estimate import Estimate
from assimilation.methods.four_d_var.problem import Stage, WindowProblem
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.models.catalogue import scheme_name
from assimilation.models.staggered.linearised import tape_bytes
from assimilation.models.staggered.model import StaggeredModel
from assimilation.numerics.arrays import Floats, Workers
from assimilation.observations.data import Observation
from assimilation.settings import Settings
from assimilation.tank import Tank

_FINEST_FIT = 0.003  # the least error of a mode, over the surface's root mean square
_HIGHEST_WAVE = 0.25  # of the depth; a wilder frame is not excused as noisy
_WINDOW_PERIODS, _WINDOW_FRAMES, _PARTS = 0.5, 20, 2


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "FourDVar":
    tank = model.tank
    without_adjoint = {
        f"the {scheme_name(model)} scheme": not isinstance(model, StaggeredModel),
        "inflow, level or open sides": not tank.closed,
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
    return FourDVar(cast(StaggeredModel, model), first_guess, settings)


class FourDVar:
    def __init__(self, model: StaggeredModel, first_guess: State, settings: Settings) -> None:
        self._model, self._first_guess, self._settings = model, first_guess, settings
        self._modal: ModalFilter | None = None
        self._span: WindowSpan | None = None
        self._frames: list[Background] = []

    def assimilate(self, observation: Observation) -> list[Estimate]:
        if self._modal is None:
            if observation.surface is None:
                raise InputError("4dvar needs a measured surface. For gauges alone, use 4denvar.")
            self._modal = ModalFilter(
                self._model, self._first_guess, observation, self._settings.filter
            )
        tank = self._model.tank
        backgrounds = self._modal.add(fill_gaps(_within_reach(observation, tank), tank))
        return [estimate for frame in backgrounds for estimate in self._add(self._modal, frame)]

    def finish(self) -> list[Estimate]:
        if self._modal is None:
            return []
        ready = [each for frame in self._modal.finish() for each in self._add(self._modal, frame)]
        return ready + self._fit(self._modal, len(self._frames)) if self._frames else ready

    def _add(self, modal: ModalFilter, frame: Background) -> list[Estimate]:
        self._frames.append(frame)
        if not frame.duration:
            return []
        if self._span is None:
            seconds, memory = (
                _WINDOW_PERIODS * modal.waves.period,
                tape_bytes(self._model, frame.duration),
            )
            self._span = WindowSpan(
                self._settings.reanalysis, seconds, _WINDOW_FRAMES, _PARTS, memory
            )
        times = [each.observation.time for each in self._frames]
        self._span.check(times)
        ready = sum(self._span.is_window(n, times[-1] - time) for n, time in enumerate(times[::-1]))
        if not ready or not self._span.is_shift(
            ready, times[ready - 1] - times[0] + frame.duration
        ):
            return []
        return self._fit(modal, ready)

    def _fit(self, modal: ModalFilter, count: int) -> list[Estimate]:
        """Fit all the frames held, and give up the first `count`."""
        frames, self._frames = self._frames, self._frames[count:]
        roots = [
            _root(frames[0].covariance),
            *(np.sqrt(as_covariance(f.noise)) for f in frames[1:]),
        ]
        stages = [
            Stage(frame.observation, cast(StaggeredModel, frame.model), root)
            for frame, root in zip(frames, roots, strict=True)
        ]
        guess = _inverse_hessian_root(modal.waves, frames, roots)
        problem = WindowProblem(
            frames[0].forecast, stages, modal.waves.basis, modal.operators, guess
        )
        return problem.solve(self._settings.reanalysis)[:count]


def _within_reach(observation: Observation, tank: Tank) -> Observation:
    """A surface with next to no noise would make the cost too stiff to minimise."""
    surface = observation.surface
    if surface is None or not (seen := surface.elevation[np.isfinite(surface.elevation)]).size:
        return observation
    grid, height = tank.grid, min(np.sqrt(np.mean(seen**2)), _HIGHEST_WAVE * tank.still_depth)
    patches = grid.length * grid.width / max(surface.correlation_length**2, grid.dx * grid.dy)
    variance = np.maximum(surface.variance, patches * (_FINEST_FIT * height) ** 2)
    return replace(observation, surface=replace(surface, variance=variance))


def _root(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(variances.clip(0))[..., None, :])


def _inverse_hessian_root(
    waves: Oscillators, frames: list[Background], roots: list[Floats]
) -> Floats:
    """Exact if the modes were independent linear waves, which leaves L-BFGS little to do."""
    effect = np.zeros((*roots[0].shape[:-1], 2 * len(frames)))  # of each control on each field
    seen = []
    for n, (frame, root) in enumerate(zip(frames, roots, strict=True)):
        effect = waves.turn(frame.duration) @ effect
        effect[..., 2 * n : 2 * n + 2] = root
        seen.append(np.sqrt(frame.precision)[..., None] * effect[..., 0, :])
    whitened = np.stack(seen, axis=-2)
    hessian = np.eye(effect.shape[-1]) + whitened.mT @ whitened
    return np.asarray(np.linalg.inv(np.linalg.cholesky(hessian)).mT)
