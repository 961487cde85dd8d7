"""The filter's cycle: forecast, noise, Kalman proposal, weights, resampling."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.estimate import Estimate
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.context import Context, Update
from assimilation.methods.filter.ensemble import Ensemble, typical_depth
from assimilation.methods.filter.gauge_analysis import GaugeAnalysis
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.noise import StatedNoise
from assimilation.methods.filter.spectrum import P
from assimilation.methods.filter.surface_analysis import SurfaceAnalysis
from assimilation.methods.filter.tuning import Tuning
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.filter.weights import Weights
from assimilation.methods.settings import FilterSettings, Settings
from assimilation.models.base import Model, State
from assimilation.observation import Observation, Surface
from assimilation.workers import Workers

_CAMERA_NODES, _FINE_NODES = 480, P.get("fine", 1600)


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "EnsembleFilter":
    return EnsembleFilter(model, first_guess, settings.filter, workers)


class EnsembleFilter:
    def __init__(
        self, model: Model, first_guess: State, settings: FilterSettings, workers: Workers
    ) -> None:
        self._model, self._settings, self._workers = model, settings, workers
        self._random = np.random.Generator(np.random.SFC64(settings.seed))
        self._depth = typical_depth(model, first_guess)
        manning = settings.estimate_manning
        if manning is None:
            manning = any(side.kind == "inflow" for side in model.tank.boundaries)
        self._unknowns = Unknowns(model, settings.members, self._depth, manning, self._random)
        self._weights = Weights(settings.members, settings.weights == "tempered")
        self._diagnostics = {"innovation_rms": 0.0, "innovation_ratio": 1.0, "model_noise": 0.0}
        self._time: float | None = None
        self._first_guess = first_guess
        self._surface: SurfaceAnalysis | None = None

    def _lay_out(self, state: State, surface: Surface | None) -> None:
        """Choose the lattice, which depends on what is observed."""
        model, settings, grid = self._model, self._settings, self._model.tank.grid
        correlated = surface.correlation_length if surface else 0.0
        nodes = _CAMERA_NODES if correlated > 0 else _FINE_NODES
        lattice = Lattice.covering(grid, nodes, P["sp"] * correlated)
        rotating = model.physics.coriolis or model.physics.beta or any(model.physics.wind_stress)
        irrotational = bool(surface and model.tank.closed and settings.noise == "momentum" and not rotating)
        basis = Basis(model, lattice, self._depth, irrotational)
        stated = None
        if StatedNoise.is_asked_for(settings):
            stated = StatedNoise(basis, settings, self._depth, model.physics.gravity)
        self._context = Context(model, settings, basis, self._unknowns, stated, self._depth, self._random)
        self._ensemble = Ensemble(model, state, basis, self._workers)
        self._tuning = Tuning(model, basis, self._depth) if irrotational and model.physics.dispersion and P['tune'] else None
        self._surface = SurfaceAnalysis(self._context, surface) if surface else None
        self._gauges = GaugeAnalysis(self._context, alone=surface is None)

    def assimilate(self, observation: Observation) -> list[Estimate]:
        if self._time is None:
            self._lay_out(self._first_guess[np.zeros(self._settings.members, int)], observation.surface)
        elif observation.surface and not self._surface:
            self._lay_out(self._ensemble.state, observation.surface)
        start = observation.time if self._time is None else self._time
        self._resample_if_depleted()
        self._unknowns.evolve(observation.time - start)
        if self._settings.observations == 1:
            self._cycle(self._ensemble, observation, start, 1.0, True)
            self._time = observation.time
            return [self._estimate(self._time)]
        late = []
        if self._time is None:
            self._cycle(self._ensemble, observation, start, 1.0, True)
        else:
            self._cycle(self._ensemble.copy(), observation, start, 0.5, True)
            late.append(self._estimate(start))
            self._cycle(self._ensemble, observation, start, 0.5, False)
        self._time = observation.time
        return late

    def finish(self) -> list[Estimate]:
        if self._time is None or self._settings.observations == 1:
            return []
        return [self._estimate(self._time)]

    def _cycle(self, ahead: Ensemble, observation: Observation, start: float, share: float, learn: bool) -> None:
        self._duration = duration = observation.time - start

        def advance(state: State, group: slice) -> None:
            self._unknowns.advance(self._tuning.model if self._tuning else self._model, state, group, start, duration)

        modes = ahead.modes(advance)
        update = None
        if observation.surface and self._surface:
            clock = (observation.time, duration)
            update = self._surface.update(observation.surface, ahead, modes, clock, share, learn)
        if update:
            self._apply(update, ahead, modes, keep_ahead=bool(observation.points))
        else:
            ahead.add(self._unobserved_noise(duration))
        if observation.points:
            by_gauges = self._gauges.update(observation.points, ahead.state, observation.time, share, learn)
            self._apply(by_gauges, ahead, ahead.modes(), keep_ahead=False)
            update = update or (None if self._surface else by_gauges)
        if update and learn:
            self._diagnostics = update.diagnostics

    def _unobserved_noise(self, duration: float) -> Floats:
        if stated := self._context.stated_noise:
            return stated.draw(self._random, self._settings.members, duration)
        return self._surface.coasting_noise(duration) if self._surface else self._gauges.noise(duration)

    def _apply(self, update: Update, ahead: Ensemble, modes: Floats, keep_ahead: bool) -> None:
        gain, ensemble = update.gain, self._ensemble
        if ahead is ensemble or keep_ahead:
            increments = gain.increments(modes + update.noise)
            ahead.add(update.noise + increments)
            if self._tuning and self._surface._spectrum._age > P['wait'] / 30:
                self._tuning.learn(modes, increments, self._duration)
        if ahead is not ensemble:
            ensemble.add(gain.increments(ensemble.modes()))
        elif self._settings.method == "wenkf":
            self._weights.multiply(gain.log_likelihood)
        self._unknowns.values += gain.parameter_increments(self._unknowns.values, update.unknowns_taper)

    def _resample_if_depleted(self) -> None:
        if self._weights.depleted:
            parents = self._weights.resample(self._random)
            self._ensemble.inherit(parents)
            self._unknowns.values[:] = self._unknowns.values[parents]

    def _estimate(self, time: float) -> Estimate:
        weights, diagnostics = self._weights.values, dict(self._diagnostics)
        diagnostics["effective_members"] = self._weights.effective_members
        samples = {}
        if self._unknowns.estimates_manning:
            samples["manning"] = self._unknowns.manning()
        if not self._model.tank.closed:
            samples["discharge"] = self._ensemble.discharges()
        for name, values in samples.items():
            diagnostics[name] = mean = float(weights @ values)
            diagnostics[f"{name}_std"] = float(np.sqrt(weights @ (values - mean) ** 2))
        return self._ensemble.estimate(time, weights, diagnostics)
