"""A Kalman filter mode by mode, which runs ahead of a window to learn how far to trust the model.

It advances one state of a closed tank with the full model, and its errors as independent standing
waves.
"""

from dataclasses import dataclass

import numpy as np

from assimilation.adaptation.depth_and_drag import DepthAndDrag
from assimilation.adaptation.noise_levels import NoiseLevels, Oscillators, as_covariance
from assimilation.ensemble.members import Ensemble, typical_depth
from assimilation.ensemble.noise import StatedNoise
from assimilation.estimate import HeadBound, snapshot
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats, serial
from assimilation.numerics.linear_algebra import JITTER, whiten
from assimilation.observations.catalogue import create_operators
from assimilation.observations.data import Observation
from assimilation.observations.surface import Blocks, SurfaceOperator
from assimilation.settings import FilterSettings
from assimilation.waves.basis import Basis
from assimilation.waves.lattice import Lattice

_MAX_NODES = 400
_FINEST_SPACING = 0.6  # of the depth; shorter waves barely move the water under them
_OPENING_PERIODS, _MAX_OPENING_FRAMES = 2.5, 90
_SETTLING_FRAMES = 12  # until then, corrections tell of the first guess and not of the model
_VAGUE = 0.03  # of the depth: the height of each long wave before any is seen
_FROM_NEIGHBOURS, _FROM_DOUBT = 0.2, 0.05  # energy that a mode may hide, as shares of these


@dataclass(frozen=True, eq=False)
class Background:
    """One frame: `model` and the `noise` variance lead up to it, over `duration`.

    `forecast` and its `covariance` know only the earlier frames. `precision` is what this frame
    tells of each mode's elevation, as an inverse variance.
    """

    observation: Observation
    duration: float
    model: Model
    noise: Floats
    forecast: State
    covariance: Floats
    precision: Floats


class ModalFilter:
    """Goes over the opening twice, the second time knowing the tank and which waves it holds.

    The `first` observation must have a surface. Its operator, among the `operators`, learns the
    sensor's steady error.
    """

    def __init__(
        self, model: Model, first_guess: State, first: Observation, settings: FilterSettings
    ) -> None:
        self._model, self._first_guess = model, first_guess
        depth, physics = typical_depth(model, first_guess), model.physics
        correlated = first.surface.correlation_length if first.surface else 0.0
        spacing = max(correlated, _FINEST_SPACING * depth * physics.dispersion)
        lattice = Lattice.covering(model.tank.grid, _MAX_NODES, spacing)
        self._basis = basis = Basis(lattice, physics, depth, model.staggered, irrotational=True)
        self.waves = Oscillators(basis, depth)
        self.operators = create_operators(model.tank, basis, first)
        [self._sensor] = (each for each in self.operators if isinstance(each, SurfaceOperator))
        self._bound = HeadBound(model, first_guess)
        self._levels = NoiseLevels(self.waves)
        self._stated = self._depth_and_drag = None
        if StatedNoise.is_asked_for(settings):
            self._stated = StatedNoise(basis, settings, depth, physics.gravity)
        elif physics.dispersion:
            self._depth_and_drag = DepthAndDrag(model, basis, depth)
        self._opening: list[Observation] | None = []
        self._found: Floats | None = None
        vague = lattice.size * (_VAGUE * depth / (1 + (lattice.k * depth) ** 2)) ** 2
        self._start(np.stack([vague, vague]))

    def _start(self, variance: Floats) -> None:
        self._first_variance = variance
        self._water = Ensemble(self._model, self._first_guess.copy(), self._basis, serial)
        self._covariance = np.zeros((*self._basis.lattice.shape, 2, 2))
        self._levels.restart(as_covariance(variance))
        self._time, self._frames = 0.0, 0

    def add(self, observation: Observation) -> list[Background]:
        background = self._step(observation)
        if self._opening is None:
            return [background]
        self._opening.append(observation)
        periods = (observation.time - self._opening[0].time) / self.waves.period
        if periods <= 1 or self._frames <= _SETTLING_FRAMES:
            self._found = self._first_guess_error()
        is_over = periods >= _OPENING_PERIODS and self._frames >= 2 * _SETTLING_FRAMES
        return self.finish() if is_over or self._frames >= _MAX_OPENING_FRAMES else []

    def finish(self) -> list[Background]:
        if not self._opening or self._found is None:
            return []
        opening, self._opening = self._opening, None
        self._start(self._found)
        return [self._step(observation) for observation in opening]

    def _first_guess_error(self) -> Floats:
        """As large as the waves that were found and those that were guessed, together."""
        found = self._water.modes()[0] ** 2
        guessed = Ensemble(self._model, self._first_guess, self._basis, serial).modes()[0] ** 2
        doubt = np.trace(self._covariance, axis1=-2, axis2=-1)
        energy = np.maximum(found.sum(axis=0) - doubt, 0) + guessed.sum(axis=0)
        near = self.waves.neighbours(np.sqrt(energy)) / self.waves.neighbours(np.ones_like(energy))
        variance = (energy + _FROM_NEIGHBOURS * near**2 + _FROM_DOUBT * doubt) / 2
        return np.stack([variance, variance])

    def _step(self, observation: Observation) -> Background:
        start = self._time if self._frames else observation.time
        duration, self._time = observation.time - start, observation.time
        model = self._depth_and_drag.model if self._depth_and_drag else self._model
        modes = self._water.modes(lambda state, _: model.advance(state, start, duration))
        forecast, turn = self._water.state.copy(), self.waves.turn(duration)
        self._covariance = turn @ self._covariance @ turn.mT
        self._levels.forecast(duration)
        blocks = self._sensor.read(observation.surface, forecast.elevation[0])
        precision = self._rank_levels(blocks, duration) if blocks else 0 * self._basis.frequency
        noise = self._noise(duration)
        self._covariance = covariance = self._covariance + as_covariance(noise)
        if blocks:
            self._correct(blocks, modes, duration)
        self._frames += 1
        self._bound.checked(snapshot(self._water.state, model.tank, observation.time, {}))
        return Background(observation, duration, model, noise, forecast, covariance, precision)

    def _noise(self, duration: float) -> Floats:
        if self._stated:
            return self._stated.variance(duration)
        return self._levels.variance(duration) if self._frames else self._first_variance

    def _rank_levels(self, blocks: Blocks, duration: float) -> Floats:
        """Each mode is observed with the sensor's error and with what the other modes may be."""
        forecast_variance = self._covariance[..., 0, 0] + self._noise(duration)[0]
        pull, weight = self._weigh(blocks, forecast_variance)
        error = np.maximum(1 / weight - forecast_variance, JITTER / weight)
        self._levels.observe(pull / weight, error)
        return np.asarray(1 / error)

    def _weigh(self, blocks: Blocks, variance: Floats) -> tuple[Floats, Floats]:
        """H' S^-1 d and the diagonal of H' S^-1 H, for S = H P H' + R and these modes' heights."""
        sensed = self._sensor.matrix
        total = self._sensor.error_covariance(blocks) + sensed * variance.ravel() @ sensed.T
        whitened = whiten(total, np.column_stack([sensed, blocks.innovation]))
        pull, weight = whitened[:, -1] @ whitened[:, :-1], np.sum(whitened[:, :-1] ** 2, axis=0)
        return pull.reshape(variance.shape), weight.reshape(variance.shape) + 1e-30

    def _correct(self, blocks: Blocks, modes: Floats, duration: float) -> None:
        pull, weight = self._weigh(blocks, self._covariance[..., 0, 0])
        links = self._covariance[..., 0]
        correction, explained = links * pull[..., None], links * np.sqrt(weight)[..., None]
        self._covariance = self._covariance - explained[..., None] * explained[..., None, :]
        self._levels.follow(correction)
        correction, explained = np.moveaxis(np.array([correction, explained]), -1, 1)
        self._water.add(correction[None])
        if self._frames >= _SETTLING_FRAMES:
            self._sensor.learn_pattern(blocks, duration)
            if self._depth_and_drag:  # two members stand for the correction and its expected size
                self._depth_and_drag.learn(
                    modes, np.stack([correction + explained, correction - explained]), duration
                )
