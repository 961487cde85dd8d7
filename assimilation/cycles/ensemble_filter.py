"""The ensemble filter's cycle: forecast, noise, Kalman proposal, weights, resampling.

Members are advanced on the tank's grid. Noise and increments are smooth, so they are worked out on
a coarse lattice, as `modes[member, field, mode]`. docs/theory/filter.md has more.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from assimilation.adaptation.signal_statistics import SignalStatistics
from assimilation.cycles.analyses import (
    AnalysisStep,
    FilterContext,
    OperatorAnalysis,
    SurfaceAnalysis,
    Update,
)
from assimilation.cycles.gauge_analysis import GaugeAnalysis
from assimilation.cycles.layout import Layout
from assimilation.cycles.wave_errors import WaveErrors
from assimilation.ensemble.departures import WaveEnsemble
from assimilation.ensemble.members import (
    Advance,
    Ensemble,
    Members,
    UnresolvedVariance,
    flow_diagnostics,
)
from assimilation.ensemble.noise import StatedNoise
from assimilation.ensemble.parameters import Parameters
from assimilation.ensemble.weights import Weights, local_weights
from assimilation.estimate import Estimate
from assimilation.models.base import Model, State, WaveModel
from assimilation.numerics.arrays import Floats, Workers, beside
from assimilation.observations.catalogue import OPERATORS
from assimilation.observations.data import Observation
from assimilation.observations.operator import Forecast
from assimilation.settings import FilterSettings
from assimilation.waves.basis import WaveBasis

_LOCAL_SHARE = 0.05  # of the covariance: what linear waves leave to the members, under a taper
_FEWEST_MEMBERS = 8  # of a lightened filter
_ADAPTING = ("surface", "gauges")  # the kinds of measurement that have analyses of their own


class EnsembleFilter:
    """All but the settings is laid out at the first observation, and again at the first surface.

    Of the latest cycle it keeps the mean forecast, the random noise, and the surface's gain
    and number of observations.
    """

    def __init__(
        self,
        model: Model,
        first_guess: State,
        settings: FilterSettings,
        workers: Workers,
        tapered: bool = True,
        with_eddies: bool | None = None,
    ) -> None:
        self._model, self._settings, self._workers = model, settings, workers
        self._first_guess, self._local_share = first_guess, tapered * _LOCAL_SHARE
        if with_eddies is None:  # rotation, wind and the paper's noise all make them
            with_eddies = settings.noise == "all" or model.physics.has_body_forces
        self._with_eddies = with_eddies
        self._random = np.random.Generator(np.random.SFC64(settings.seed))
        self._weights = Weights(settings.members, settings.weights == "tempered")
        self._fit = {"innovation_rms": 0.0, "innovation_ratio": 1.0}
        self._local_members = float(settings.members)
        self._member_share = 1.0
        self._time: float | None = None
        self.surface: SurfaceAnalysis | None = None

    def assimilate(self, observation: Observation) -> list[Estimate]:
        start, time = self._time, observation.time
        if self._settings.observations == 1:
            step = AnalysisStep(time, self._begin(observation))
            return self._cycle(self.ensemble, observation, step, reports=True)
        if start is None:
            self.analyse(observation)
            return []
        # Equation 10: a trial forecast lets this observation correct the state before it, from
        # which the forecast is then made again.
        duration = self._begin(observation)
        self._cycle(self.ensemble.copy(), observation, AnalysisStep(time, duration, 0.5))
        earlier = self.estimate(start)
        self._cycle(self.ensemble, observation, AnalysisStep(time, duration, 0.5, first=False))
        return [earlier]

    def finish(self) -> list[Estimate]:
        if self._time is None or self._settings.observations == 1:
            return []
        return [self.estimate(self._time)]

    def lighten(self, share: float) -> None:
        self._member_share = share

    def analyse(self, observation: Observation) -> None:
        """One cycle, with the whole of the observation."""
        duration = self._begin(observation)
        self._cycle(self.ensemble, observation, AnalysisStep(observation.time, duration))

    def rewind(self, first: Observation) -> None:
        """Go back to the first guess, but keep what has been learnt under a surface."""
        assert self.surface
        self.surface.forget()
        self._time, self.ensemble = first.time, self._first_members()
        self._lay_out_others(first)

    @property
    def model(self) -> Model:
        """With the depth and drag that have been fitted."""
        return self.errors.physics.model if self.errors else self.layout.model

    @property
    def errors(self) -> WaveErrors | None:
        return self.surface.errors if self.surface else None

    def _begin(self, observation: Observation) -> float:
        start, self._time = self._time, observation.time
        if start is None:
            self._lay_out(self._first_guess[np.zeros(self._settings.members, int)], observation)
        elif observation.surface and not self.surface:
            self._resize(1.0)  # waves cost too little to do without, and cannot be added later
            self._lay_out(self.ensemble.state, observation)
        duration = 0.0 if start is None else observation.time - start
        if self._weights.depleted:
            parents = self._weights.resample(self._random)
            self.ensemble.inherit(parents)
            self.context.parameters.values[:] = self.context.parameters.values[parents]
        self._resize(self._member_share)
        self.context.parameters.evolve(duration)
        return duration

    def _lay_out(self, members: State, observation: Observation) -> None:
        settings, surface, random = self._settings, observation.surface, self._random
        self.layout = layout = Layout.create(self._model, members, surface, self._with_eddies)
        model, basis, depth = layout.model, layout.basis, layout.depth
        parameters = Parameters(
            model, len(members), depth, settings.estimate_manning, random, SignalStatistics
        )
        stated = None
        if StatedNoise.is_asked_for(settings):
            stated = StatedNoise(basis, settings, depth, model.physics.gravity)
        differ_more = stated or parameters.estimates_manning or settings.advance == "members"
        is_modal = isinstance(model, WaveModel) and model.waves and isinstance(basis, WaveBasis)
        self._on_grid = bool(differ_more or not is_modal)
        share = self._on_grid * self._local_share  # linear members know no more than P does
        self.context = FilterContext(
            model, settings, basis, parameters, stated, depth, random, share, self._workers
        )
        self._unresolved = UnresolvedVariance(basis.domain.tank, basis.lattice)
        self.surface = SurfaceAnalysis(self.context, surface) if surface else None
        self.ensemble = self._first_members()
        self._lay_out_others(observation)

    def _first_members(self) -> Members:
        model, start, basis = self.layout.model, self.layout.start.copy(), self.layout.basis
        if self._on_grid:
            return Ensemble(model, start, basis, self._workers)
        assert self.errors and isinstance(basis, WaveBasis)
        return WaveEnsemble(model, start, basis, self._workers, self.errors.carried)

    def _resize(self, share: float) -> None:
        """Only members on the grid cost enough to be worth doing without."""
        members, now = self._settings.members, len(self.ensemble)
        wanted = max(round(share * members), min(members, _FEWEST_MEMBERS))
        if wanted == now or not isinstance(self.ensemble, Ensemble):
            return
        parents, parameters = np.arange(wanted) % now, self.context.parameters
        self.ensemble = self.ensemble.recentred(parents)
        values = parameters.values[parents]
        parameters.values = values - values.mean(axis=0) + parameters.values.mean(axis=0)
        self._weights = Weights(wanted, self._settings.weights == "tempered")
        if self.errors:
            self.errors.resize(parents)

    def _lay_out_others(self, observation: Observation) -> None:
        basis = self.context.basis
        self._gauges = GaugeAnalysis(self.context, alone=self.surface is None)
        self._others: list[GaugeAnalysis | OperatorAnalysis] = [self._gauges]
        for kind, create in OPERATORS.items():
            if kind not in _ADAPTING and (
                operator := create(basis.domain.tank, basis, observation)
            ):
                self._others.append(OperatorAnalysis(self.context, operator))

    def _cycle(
        self, ahead: Members, observation: Observation, step: AnalysisStep, reports: bool = False
    ) -> list[Estimate]:
        """Advance `ahead`, the ensemble or a trial copy of it, and correct the ensemble by that."""
        errors, start = self.errors, step.time - step.duration
        modes = ahead.advance(self._advancing(start, step.duration), (start, step.time))
        earlier = errors.covariance if errors else None
        noise, update = self._perturb(ahead.forecast(observation, modes), step)
        self.last_forecast = ahead.mean
        self.last_noise = self.surface.drawn if self.surface else noise
        self.last_gain = gain = update.gain if update else None
        self.last_seen = np.count_nonzero(update.innovations.seen) if update else 0
        others = [each for each in self._others if each.sees(observation)]

        def correct() -> list[Estimate]:
            if others or not step.is_trial:
                ahead.add(self._corrected(modes, noise, update, step))
            back = errors.look_back(gain, earlier) if errors and earlier and step.is_trial else None
            if update:
                self._conclude(update, step, step.first, back)
            for analysis in others:
                self._correct_by(analysis, ahead, observation, step)
            if not reports:
                return []
            onward = partial(ahead.anticipate, self._advancing(step.time, step.duration))
            return [beside(self._workers, partial(self.estimate, step.time), onward)]

        if errors and gain and not step.is_trial:
            return beside(self._workers, correct, partial(errors.settle, gain))
        return correct()

    def _advancing(self, start: float, duration: float) -> Advance:
        model, parameters = self.model, self.context.parameters
        return lambda state, group: parameters.advance(model, state, group, start, duration)

    def _correct_by(
        self,
        analysis: GaugeAnalysis | OperatorAnalysis,
        ahead: Members,
        observation: Observation,
        step: AnalysisStep,
    ) -> None:
        modes = ahead.modes()
        if update := analysis.update(ahead.forecast(observation, modes), step):
            if not step.is_trial:
                ahead.add(self._increments(update, modes, step))
            self._conclude(update, step, step.first and not self.surface)

    def _perturb(self, forecast: Forecast, step: AnalysisStep) -> tuple[Floats, Update | None]:
        """The members' noise, and the update by the surface, which assumes it."""
        if self.surface:
            return self.surface.update(forecast, step)
        if stated := self.context.stated_noise:
            return stated.draw(self._random, len(forecast.modes), step.duration), None
        return self._gauges.noise(forecast, step.duration), None

    def _corrected(
        self, modes: Floats, noise: Floats, update: Update | None, step: AnalysisStep
    ) -> Floats:
        """The noise, with all that the surface then adds."""
        if update is None or self.surface is None:
            return noise
        change = noise + self._increments(update, modes + noise, step)
        if (errors := self.errors) and not step.is_trial:
            steady = self.surface.steady
            change += errors.conclude(update.gain, modes + change, step.duration, steady)
        return change

    def _increments(self, update: Update, modes: Floats, step: AnalysisStep) -> Floats:
        """The Kalman proposal, and the shift to the weighted mean where weights are local."""
        change, basis, settings = update.gain.increments(modes), self.context.basis, self._settings
        self._local_members = float(len(modes))
        if settings.method != "wenkf" or step.is_trial:
            return change
        if settings.weights != "local":
            self._weights.multiply(-np.sum(update.gain.misfits**2, axis=1) / 2)
        elif (weights := local_weights(update.gain.misfits, update.local.to_nodes)) is not None:
            self._local_members = float(np.mean(1 / np.sum(weights**2, axis=0)))
            at_nodes = basis.to_nodes(modes + change)
            change += basis.from_nodes(np.einsum("mn,mfn->fn", weights - 1 / len(modes), at_nodes))
        return change

    def _conclude(
        self, update: Update, step: AnalysisStep, report: bool, tracked: Floats | None = None
    ) -> None:
        """Correct all else: the state before a trial, and the parameters."""
        gain, parameters, innovations = update.gain, self.context.parameters, update.innovations
        if step.is_trial:
            self.ensemble.add(gain.increments(self.ensemble.modes(), tracked))
        if parameters.sides or parameters.estimates_manning:
            parameters.values += gain.parameter_increments(parameters.values)
        if report:
            self._fit = {
                "innovation_rms": innovations.rms(),
                "innovation_ratio": innovations.misfit(),
            }

    def diagnostics(self) -> dict[str, float]:
        context, surface = self.context, self.surface
        found = {
            **self._fit,
            "effective_members": min(self._weights.effective_members, self._local_members),
            "model_noise": (context.stated_noise or surface or self._gauges).speed,
        }
        return found | (self.errors.physics.diagnostics() if self.errors else {})

    def estimate(self, time: float) -> Estimate:
        return self.describe(self.ensemble, time, self._weights.values, self.diagnostics())

    def describe(
        self, members: Members, time: float, weights: Floats, diagnostics: dict[str, float]
    ) -> Estimate:
        tank, context = self._model.tank, self.context
        diagnostics |= flow_diagnostics(tank, members, context.parameters, weights)
        return self.widen(members.estimate(self.layout.reporter, time, weights, diagnostics))

    def widen(self, estimate: Estimate) -> Estimate:
        """Unless the noise is stated, the doubt of what is too sharp to correct is added."""
        if self.context.stated_noise:
            return estimate
        return self._unresolved.widen(estimate)
