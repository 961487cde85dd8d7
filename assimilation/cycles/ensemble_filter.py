"""The ensemble filter's cycle: forecast, noise, Kalman proposal, weights, resampling.

Members are advanced on the tank's grid. Noise and increments are smooth, so they are worked out on
a coarse lattice, as `modes[member, field, y mode, x mode]`. docs/theory/filter.md has more.
"""

from __future__ import annotations

import numpy as np

from assimilation.adaptation.depth_and_drag import DepthAndDrag
from assimilation.adaptation.signal_statistics import SignalStatistics
from assimilation.cycles.analyses import (
    AnalysisStep,
    FilterContext,
    GaugeAnalysis,
    SurfaceAnalysis,
    Update,
)
from assimilation.ensemble.members import (
    Ensemble,
    UnresolvedVariance,
    flow_diagnostics,
    typical_depth,
)
from assimilation.ensemble.parameters import Parameters
from assimilation.ensemble.weights import Weights
from assimilation.estimate import Estimate
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats, Workers
from assimilation.observations.data import Observation, Surface
from assimilation.settings import FilterSettings


class EnsembleFilter:
    """`context` is laid out at the first observation. `last_noise` is what the latest one added."""

    def __init__(
        self, model: Model, first_guess: State, settings: FilterSettings, workers: Workers
    ) -> None:
        self._model, self._settings, self._workers = model, settings, workers
        self._first_guess, self._depth = first_guess, typical_depth(model, first_guess)
        self._random = np.random.Generator(np.random.SFC64(settings.seed))
        manning = settings.estimate_manning
        self._parameters = Parameters(
            model, settings.members, self._depth, manning, self._random, SignalStatistics
        )
        self._weights = Weights(settings.members, settings.weights == "tempered")
        self._fit = {"innovation_rms": 0.0, "innovation_ratio": 1.0}
        self._time: float | None = None
        self._surface: SurfaceAnalysis | None = None
        self._depth_and_drag: DepthAndDrag | None = None
        self.last_noise: Floats | float = 0.0

    def assimilate(self, observation: Observation) -> list[Estimate]:
        start, time, self._time = self._time, observation.time, observation.time
        if start is None:
            members = self._first_guess[np.zeros(self._settings.members, int)]
            self._lay_out(members, observation.surface)
        elif observation.surface and not self._surface:
            self._lay_out(self._ensemble.state, observation.surface)
        duration = 0.0 if start is None else time - start
        self._resample_if_depleted()
        self._parameters.evolve(duration)
        if self._settings.observations == 1 or start is None:
            self._cycle(self._ensemble, observation, AnalysisStep(time, duration))
            return [self._estimate(time)] if self._settings.observations == 1 else []
        # Equation 10: a trial forecast lets this observation correct the state before it, from
        # which the forecast is then made again.
        self._cycle(self._ensemble.copy(), observation, AnalysisStep(time, duration, 0.5))
        earlier = self._estimate(start)
        self._cycle(self._ensemble, observation, AnalysisStep(time, duration, 0.5, first=False))
        return [earlier]

    def finish(self) -> list[Estimate]:
        if self._time is None or self._settings.observations == 1:
            return []
        return [self._estimate(self._time)]

    def _lay_out(self, members: State, surface: Surface | None) -> None:
        model, depth = self._model, self._depth
        self.context = context = FilterContext.create(
            model, self._settings, surface, self._parameters, depth, self._random
        )
        self._ensemble = Ensemble(model, members, context.basis, self._workers)
        self._unresolved = UnresolvedVariance(model.tank, context.basis.lattice)
        self._surface = SurfaceAnalysis(context, surface) if surface else None
        self._gauges = GaugeAnalysis(context, alone=surface is None)
        if context.basis.irrotational and model.physics.dispersion and not context.stated_noise:
            self._depth_and_drag = DepthAndDrag(model, context.basis, depth)

    def _cycle(self, ahead: Ensemble, observation: Observation, step: AnalysisStep) -> None:
        """Advance `ahead`, which is the ensemble or a copy, and correct the ensemble by it."""
        model = self._depth_and_drag.model if self._depth_and_drag else self._model

        def advance(state: State, group: slice) -> None:
            self._parameters.advance(model, state, group, step.time - step.duration, step.duration)

        modes, update = ahead.modes(advance), None
        if observation.surface and self._surface:
            update = self._surface.update(observation.surface, ahead.mean_elevation, modes, step)
        self.last_noise = update.noise if update else self._unobserved_noise(step.duration)
        if update is None:
            ahead.add(np.asarray(self.last_noise))
        else:
            if ahead is self._ensemble or observation.points:
                self._correct_by_surface(ahead, modes, update, step)
            self._conclude(update, ahead, report=step.first)
        if observation.points:
            update = self._gauges.update(observation.points, ahead.state, step)
            if ahead is self._ensemble:
                ahead.add(update.gain.increments(ahead.modes()))
            self._conclude(update, ahead, report=step.first and not self._surface)

    def _unobserved_noise(self, duration: float) -> Floats:
        if stated := self.context.stated_noise:
            return stated.draw(self._random, self._settings.members, duration)
        return (self._surface or self._gauges).noise(duration)

    def _correct_by_surface(
        self, members: Ensemble, modes: Floats, update: Update, step: AnalysisStep
    ) -> None:
        increments = update.gain.increments(modes + update.noise)
        members.add(update.noise + increments)
        if self._depth_and_drag and self._surface and self._surface.settled:
            self._depth_and_drag.learn(modes, increments, step.share * step.duration)

    def _conclude(self, update: Update, ahead: Ensemble, report: bool) -> None:
        """Correct all that is not `ahead`: the earlier state or the weights, and the parameters."""
        gain, parameters, innovations = update.gain, self._parameters, update.innovations
        if ahead is not self._ensemble:
            self._ensemble.add(gain.increments(self._ensemble.modes()))
        elif self._settings.method == "wenkf":
            self._weights.multiply(gain.log_likelihood)
        if parameters.sides or parameters.estimates_manning:
            parameters.values += gain.parameter_increments(parameters.values)
        if report:
            self._fit = {
                "innovation_rms": innovations.rms(),
                "innovation_ratio": innovations.misfit(),
            }

    def _resample_if_depleted(self) -> None:
        if self._weights.depleted:
            parents = self._weights.resample(self._random)
            self._ensemble.inherit(parents)
            self._parameters.values[:] = self._parameters.values[parents]

    def _estimate(self, time: float) -> Estimate:
        weights, noise = self._weights.values, self.context.stated_noise
        diagnostics = {
            **self._fit,
            "effective_members": self._weights.effective_members,
            "model_noise": (noise or self._surface or self._gauges).speed,
        }
        if self._depth_and_drag:
            diagnostics["fitted_still_depth"] = self._depth_and_drag.model.tank.still_depth
        diagnostics |= flow_diagnostics(self._model.tank, self._ensemble, self._parameters, weights)
        estimate = self._ensemble.estimate(time, weights, diagnostics)
        return estimate if noise else self._unresolved.widen(estimate, self._workers)
