"""The filter's analysis of a measurement: its model noise, localization and gain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from assimilation.adaptation.signal_statistics import HeightSample, SignalStatistics
from assimilation.adaptation.spectrum import AdaptiveSpectrum, ModalInnovation
from assimilation.cycles.wave_errors import WaveErrors
from assimilation.ensemble.gain import Gain, Localization
from assimilation.ensemble.noise import StatedNoise, draw_eddies, gaussian_spectrum
from assimilation.ensemble.parameters import Parameters
from assimilation.models.base import Model
from assimilation.numerics.arrays import Floats, Workers
from assimilation.numerics.linear_algebra import draw_many_modes, draw_modes, member_mean
from assimilation.numerics.taper import taper_between
from assimilation.observations.data import Observation, Surface
from assimilation.observations.operator import Forecast, Innovations, Operator
from assimilation.observations.surface import Blocks, SurfaceOperator
from assimilation.settings import FilterSettings
from assimilation.waves.basis import Basis, WaveBasis
from assimilation.waves.dispersion import long_wave_speed

_TAPER_NODES, _TAPER_TRAVELS, _STRIP_NODES = 6, 3, 3
_LOCAL_SHARE = 0.5  # of the covariance is tapered, where the modes are not the tank's own waves
_UNSEEN_HEIGHT = 0.05  # of the depth
_SETTLING_FRAMES = 15  # until then innovations tell of the first guess, not of model or sensor
_BLIND_FRAMES = 3  # before which the velocity is unknown, so that no mode can be told to be empty
_UPSET = 0.01  # of the waves' energy; after a greater surprise the filter settles anew


@dataclass(frozen=True, eq=False)
class FilterContext:
    """`depth` is the water's typical depth, which sets the scales.

    `local_share` of the covariance is tapered, where the modes are the tank's own waves.
    """

    model: Model
    settings: FilterSettings
    basis: Basis
    parameters: Parameters[SignalStatistics]
    stated_noise: StatedNoise | None
    depth: float
    random: np.random.Generator
    local_share: float
    workers: Workers

    @property
    def members(self) -> int:
        return len(self.parameters.values)

    @property
    def celerity(self) -> float:
        return long_wave_speed(self.depth, self.model.physics.gravity)

    def cutoff(self, usual: float) -> float:
        """Of the taper round a point: among waves, wide enough to keep a whole tank's."""
        grid, is_of_waves = self.basis.lattice.grid, isinstance(self.basis, WaveBasis)
        return self.settings.taper_length or max(
            usual, 4 * is_of_waves * max(grid.length, grid.width)
        )

    def draw_waves(self, variance: Floats) -> Floats:
        """Noise for every member, from its variances [height | quadrature, mode]."""
        return self.basis.from_waves(draw_many_modes(self.random, self.members, variance))


@dataclass(frozen=True)
class AnalysisStep:
    """One use of an observation, `duration` after the one before.

    An observation that is used twice counts for a `share` of a half each time, and teaches the
    noise only on the `first`.
    """

    time: float
    duration: float
    share: float = 1.0
    first: bool = True

    @property
    def is_trial(self) -> bool:
        return self.first and self.share < 1


@dataclass(frozen=True, eq=False)
class Update:
    """The members against one kind of measurement."""

    innovations: Innovations
    gain: Gain
    local: Localization


class SurfaceAnalysis:
    """`errors` follows the tank's own waves, where those are the basis.

    `drawn` is the random part of the latest noise.
    """

    def __init__(self, context: FilterContext, first: Surface) -> None:
        basis, model = context.basis, context.model
        self._context, self._lattice = context, basis.lattice
        tank, positions = basis.domain.tank, self._lattice.positions
        self.operator = SurfaceOperator(tank, basis, first)
        self._spectrum = AdaptiveSpectrum(basis, self.operator.response, context.depth)
        self._clear = self._lattice.average(1.0 * tank.solid).reshape(self._lattice.shape) < 0.01
        self._strips = [
            taper_between(positions, places, _STRIP_NODES * self._lattice.nodes.dx).mean(axis=1)
            for places in context.parameters.places
        ]
        self._cutoff, self._frames, self._last_seen = 0.0, 0, 0.0
        self.drawn: Floats = np.empty(0)
        self.errors, self._upset, self._usual_lack = None, 0, 0.0
        if isinstance(basis, WaveBasis):
            learns = model.physics.dispersion and not context.stated_noise
            self.errors = WaveErrors(
                model, basis, context.members, context.random, learns, context.workers
            )

    @property
    def settled(self) -> bool:
        return self._frames > _SETTLING_FRAMES

    @property
    def steady(self) -> bool:
        """Whether it has also settled since the last great surprise."""
        return self._frames > self._upset + _SETTLING_FRAMES

    @property
    def speed(self) -> float:
        return self._spectrum.speed

    def forget(self) -> None:
        """Start again at an earlier time, still knowing the sensor, the tank and its waves."""
        self._frames = self._upset = 0
        if self.errors:
            self.errors.forget()

    def update(self, forecast: Forecast, step: AnalysisStep) -> tuple[Floats, Update | None]:
        """The members' noise, and the update that assumes it. None if nothing was seen."""
        context, modes = self._context, forecast.modes
        if self.errors and context.basis.domain.has_margins:
            self.operator.allow_for(self.errors.physics.misreading)
        blocks = self.operator.read(forecast.observation.surface, forecast.mean)
        predicted = self.operator.predict(modes)
        noise = self._noise(blocks, modes, predicted, step)
        if blocks is None:
            return noise, None
        self._localize(step.duration)
        scale = self._spectrum.error_scale
        innovations = self.operator.compare(blocks, modes + noise, scale, context.random)
        if step.first:
            if self.settled:
                self.operator.learn_pattern(blocks, step.time - self._last_seen)
            self._sample_sides(blocks, predicted, step.time)
            self._frames, self._last_seen = self._frames + 1, step.time
        tracked = self.errors.covariance if self.errors else None
        gain = Gain(innovations, context.basis, self._local, 1 / step.share, tracked)
        return noise, Update(innovations, gain, self._local)

    def _localize(self, duration: float) -> None:
        """The taper must reach as far as waves go between observations."""
        context, stated = self._context, self._context.settings.taper_length
        travel = context.celerity * duration
        cutoff = stated or max(_TAPER_NODES * self._lattice.nodes.dx, _TAPER_TRAVELS * travel)
        if 0.4 * self._cutoff < cutoff < 1.2 * self._cutoff:
            return
        self._cutoff, positions = cutoff, self._lattice.positions
        share = context.local_share if self.errors else _LOCAL_SHARE
        self._local = Localization.around(
            positions, self._lattice, context.parameters, cutoff, 1.0 if stated else share
        )

    def _noise(
        self, blocks: Blocks | None, modes: Floats, predicted: Floats, step: AnalysisStep
    ) -> Floats:
        context, spectrum, stated = self._context, self._spectrum, self._context.stated_noise
        lacking = lost = np.zeros(modes.shape[2], np.float32)
        if stated:
            variance = stated.variance(step.duration)
            noise = stated.draw(context.random, len(modes), step.duration)
        else:
            known = spectrum.restart() if step.duration == 0 else lost
            if blocks:
                heights = member_mean(modes[:, 0])
                lacking = self._lacking(blocks, heights, predicted, step, known)
                self._note_surprise(float(lacking.sum()), float(heights @ heights))
            elif step.duration == 0:  # a blind start doubts every long wave
                waves = gaussian_spectrum(context.basis.k, self._lattice.grid.length / 4)
                lacking = (_UNSEEN_HEIGHT * context.depth) ** 2 * waves
            variance = spectrum.steady(step.duration) + known + lacking
            noise = context.draw_waves(variance)
        if self.errors:
            if blocks and not stated and self._frames > _BLIND_FRAMES:
                lost = spectrum.fading(modes, step.duration)
            span = (step.time - step.duration, step.time)
            change, incoming = self.errors.forecast(modes, span, lost, variance, not step.is_trial)
            self.drawn = noise + incoming
            return change + self.drawn
        if blocks and not stated and min(self._lattice.shape) > 2:
            noise[:, 1:] += self._eddies(modes[:, 1:], lacking, step.duration)
        self.drawn = noise
        return noise

    def _note_surprise(self, lacking: float, energy: float) -> None:
        """One that goes on is no event, but evidence of wrong physics."""
        if lacking > max(_UPSET * energy, _SETTLING_FRAMES / 2 * self._usual_lack):
            self._upset = self._frames
        self._usual_lack += (lacking - self._usual_lack) / _SETTLING_FRAMES

    def _lacking(
        self, blocks: Blocks, heights: Floats, predicted: Floats, step: AnalysisStep, known: Floats
    ) -> Floats:
        spectrum, from_nodes = self._spectrum, self._context.basis.from_nodes
        seen = blocks.seen * np.concatenate([blocks.innovation[None], predicted])
        projected = from_nodes(seen).astype(float)
        error = spectrum.error_scale * self.operator.modal_error(blocks)
        innovation = ModalInnovation(projected[0], member_mean(projected[1:] ** 2), error)
        if self._frames == 0:
            return spectrum.first_spread(innovation, known)
        if step.first:
            return spectrum.learn(innovation, heights, step.time - self._last_seen, self.settled)
        return spectrum.surprise(innovation)

    def _eddies(self, flow: Floats, lacking: Floats, duration: float) -> Floats:
        """Where the flow is sheared. In a current a surprise may also be an eddy, or a wave."""
        context = self._context
        eddying = lacking * context.basis.speed_per_height**2 / 2
        noise = draw_modes(context.random, len(flow), np.stack([eddying, eddying]))
        return noise + draw_eddies(context.random, context.basis, flow, self._clear, duration)

    def _sample_sides(self, blocks: Blocks, predicted: Floats, time: float) -> None:
        """The strip of water along each open side serves as a gauge there."""
        for signal, strip in zip(self._context.parameters.signals, self._strips, strict=True):
            if (total := float(strip @ blocks.seen)) > 0.1 * strip.sum():
                shares = strip * blocks.seen / total
                sample = HeightSample(
                    observed=float(shares @ blocks.observed),
                    innovation=float(shares @ blocks.innovation),
                    forecast_variance=float(np.var(predicted @ shares)),
                    error_variance=self.operator.error_of_sum(blocks, shares),
                )
                signal.update(time, sample)


class OperatorAnalysis:
    """Any other kind of measurement, through the tapered covariance of the members."""

    def __init__(self, context: FilterContext, operator: Operator) -> None:
        self._context, self._operator = context, operator

    def sees(self, observation: Observation) -> bool:
        return len(self._operator.places(observation)) > 0

    def update(self, forecast: Forecast, step: AnalysisStep) -> Update | None:
        context, lattice = self._context, self._context.basis.lattice
        if not (found := self._operator.innovations([forecast], context.random)):
            return None
        cutoff = context.cutoff(_TAPER_NODES * lattice.nodes.dx)
        places = self._operator.places(forecast.observation)
        local = Localization.around(places, lattice, context.parameters, cutoff)
        return Update(found[0], Gain(found[0], context.basis, local, 1 / step.share), local)
