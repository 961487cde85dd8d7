"""The filter's analysis of each kind of measurement: its model noise, localization and gain."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from assimilation.adaptation.signal_statistics import HeightSample, SignalStatistics
from assimilation.adaptation.spectrum import AdaptiveSpectrum, ModalInnovation
from assimilation.ensemble.gain import Gain, Localization
from assimilation.ensemble.noise import StatedNoise, draw_eddies, gaussian_spectrum, momentum_kicks
from assimilation.ensemble.parameters import Parameters
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.numerics.taper import taper_between
from assimilation.observations.data import PointReading, Surface
from assimilation.observations.gauges import compare_points, read_gauges
from assimilation.observations.operator import Innovations
from assimilation.observations.surface import Blocks, SurfaceOperator
from assimilation.settings import FilterSettings
from assimilation.waves.basis import Basis
from assimilation.waves.dispersion import long_wave_speed
from assimilation.waves.lattice import Lattice

# The analysis costs the cube of the nodes. A camera must be followed live; files can wait.
_CAMERA_NODES, _FINE_NODES = 480, 1600
_SPACING = 1.2  # correlation lengths; the sensor blurs away most of what is finer
_TAPER_NODES, _TAPER_TRAVELS, _STRIP_NODES = 6, 3, 3
# The tapered share of the covariance: small where cosines are the tank's own waves.
_LOCAL_SHARE_OF_RECTANGLE, _LOCAL_SHARE = 0.05, 0.5
_UNSEEN_HEIGHT = 0.05  # of the depth
_SETTLING_FRAMES = 15  # until then innovations tell of the first guess, not of model or sensor
_NOISE_SHARE = 0.003  # of the signal's variance in each radian, before the innovations trim it
_UNRESOLVED = 0.05  # of the signal: what a gauge sees and the grid cannot hold


@dataclass(frozen=True, eq=False)
class FilterContext:
    """`depth` is the water's typical depth, which sets the scales."""

    model: Model
    settings: FilterSettings
    basis: Basis
    parameters: Parameters[SignalStatistics]
    stated_noise: StatedNoise | None
    depth: float
    random: np.random.Generator

    @classmethod
    def create(
        cls,
        model: Model,
        settings: FilterSettings,
        surface: Surface | None,
        parameters: Parameters[SignalStatistics],
        depth: float,
        random: np.random.Generator,
    ) -> FilterContext:
        """The lattice is as fine as the observed surface's errors are independent."""
        physics, correlated = model.physics, surface.correlation_length if surface else 0.0
        nodes = _CAMERA_NODES if correlated > 0 else _FINE_NODES
        lattice = Lattice.covering(model.tank.grid, nodes, _SPACING * correlated)
        only_waves = surface is not None and model.tank.closed and not physics.has_body_forces
        irrotational = only_waves and settings.noise == "momentum"
        basis = Basis(lattice, physics, depth, model.staggered, irrotational)
        stated = None
        if StatedNoise.is_asked_for(settings):
            stated = StatedNoise(basis, settings, depth, physics.gravity)
        return cls(model, settings, basis, parameters, stated, depth, random)

    @property
    def celerity(self) -> float:
        return long_wave_speed(self.depth, self.model.physics.gravity)

    def draw_waves(self, variance: Floats) -> Floats:
        """Noise for every member, from its variances [elevation | quadrature, ky, kx]."""
        return self.basis.from_waves(draw_modes(self.random, self.settings.members, variance))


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


@dataclass(frozen=True, eq=False)
class Update:
    """A gain, and the model noise that it assumes the members have yet to be given."""

    innovations: Innovations
    gain: Gain
    noise: Floats | float = 0.0


class SurfaceAnalysis:
    def __init__(self, context: FilterContext, first: Surface) -> None:
        self._context, self._lattice = context, context.basis.lattice
        tank, positions = context.model.tank, self._lattice.positions
        self._sensor = SurfaceOperator(tank, context.basis, first)
        self._spectrum = AdaptiveSpectrum(context.basis, self._sensor.response, context.depth)
        self._clear = self._lattice.average(1.0 * tank.solid).reshape(self._lattice.shape) < 0.01
        self._strips = [
            taper_between(positions, places, _STRIP_NODES * self._lattice.nodes.dx).mean(axis=1)
            for places in context.parameters.places
        ]
        self._cutoff, self._frames, self._last_seen = 0.0, 0, 0.0

    @property
    def settled(self) -> bool:
        return self._frames > _SETTLING_FRAMES

    @property
    def speed(self) -> float:
        return self._spectrum.speed

    def noise(self, duration: float) -> Floats:
        """For an interval that ends with nothing seen. A blind start doubts every long wave."""
        if duration == 0:
            waves = gaussian_spectrum(self._lattice, self._lattice.grid.length / 4)
            return self._context.draw_waves(
                (_UNSEEN_HEIGHT * self._context.depth) ** 2 * np.stack([waves, waves])
            )
        return self._context.draw_waves(self._spectrum.steady(duration))

    def update(
        self, surface: Surface, forecast: Floats, modes: Floats, step: AnalysisStep
    ) -> Update | None:
        """`forecast` is the members' mean elevation. None if nothing was seen."""
        context, blocks = self._context, self._sensor.read(surface, forecast)
        if blocks is None:
            return None
        self._localize(step.duration)
        if context.stated_noise:
            noise = context.stated_noise.draw(context.random, len(modes), step.duration)
        else:
            noise = self._adapted_noise(blocks, modes, step)
        scale = self._spectrum.error_scale
        innovations = self._sensor.compare(blocks, modes + noise, scale, context.random)
        if step.first:
            if self.settled:
                self._sensor.learn_pattern(blocks, step.time - self._last_seen)
            self._sample_sides(blocks, modes, step.time)
            self._frames, self._last_seen = self._frames + 1, step.time
        gain = Gain(innovations, self._lattice, self._local, 1 / step.share)
        return Update(innovations, gain, noise)

    def _localize(self, duration: float) -> None:
        """The taper must reach as far as waves go between observations."""
        context, stated = self._context, self._context.settings.taper_length
        travel = context.celerity * duration
        cutoff = stated or max(_TAPER_NODES * self._lattice.nodes.dx, _TAPER_TRAVELS * travel)
        if 0.4 * self._cutoff < cutoff < 1.2 * self._cutoff:
            return
        self._cutoff, positions = cutoff, self._lattice.positions
        share = _LOCAL_SHARE_OF_RECTANGLE if context.model.tank.is_flat_rectangle else _LOCAL_SHARE
        self._local = Localization.around(
            positions, self._lattice, context.parameters, cutoff, 1.0 if stated else share
        )

    def _adapted_noise(self, blocks: Blocks, modes: Floats, step: AnalysisStep) -> Floats:
        context, spectrum, to_modes = self._context, self._spectrum, self._lattice.to_modes
        innovation = ModalInnovation(
            value=to_modes(blocks.seen * blocks.innovation).astype(float),
            spread=np.mean(to_modes(blocks.seen * self._sensor.predict(modes)) ** 2, axis=0),
            error=spectrum.error_scale * self._sensor.modal_error(blocks),
        )
        if self._frames == 0:
            lacking = spectrum.first_spread(innovation)
        elif step.first:
            elevation, unseen = modes[:, 0].mean(axis=0), step.time - self._last_seen
            lacking = spectrum.learn(innovation, elevation, unseen, self.settled)
        else:
            lacking = spectrum.surprise(innovation)
        noise = context.draw_waves(spectrum.steady(step.duration) + lacking)
        if context.basis.irrotational:
            noise += spectrum.fading(modes, step.duration)
        elif min(self._lattice.shape) > 2:
            # In a current, a surprise in the height may be an eddy as well as a wave.
            eddying = lacking * context.basis.speed_per_height**2 / 2
            noise[:, 1:] += draw_modes(context.random, len(modes), np.stack([eddying, eddying]))
            flow = modes[:, 1:]
            noise[:, 1:] += draw_eddies(
                context.random, self._lattice, flow, self._clear, step.duration
            )
        return noise

    def _sample_sides(self, blocks: Blocks, modes: Floats, time: float) -> None:
        """The strip of water along each open side serves as a gauge there."""
        for signal, strip in zip(self._context.parameters.signals, self._strips, strict=True):
            if (total := float(strip @ blocks.seen)) > 0.1 * strip.sum():
                shares = strip * blocks.seen / total
                sample = HeightSample(
                    observed=float(shares @ blocks.observed),
                    innovation=float(shares @ blocks.innovation),
                    forecast_variance=float(np.var(self._sensor.predict(modes) @ shares)),
                    error_variance=self._sensor.error_of_sum(blocks, shares),
                )
                signal.update(time, sample)


class GaugeAnalysis:
    """If gauges are `alone`, their records set the noise, inside and at the open sides."""

    def __init__(self, context: FilterContext, alone: bool) -> None:
        self._context, self._alone = context, alone
        self._seiche = math.pi * context.celerity / context.model.tank.grid.length
        self._signals: dict[str, SignalStatistics] = {}
        self._positions: dict[str, tuple[float, float]] = {}
        self._nearest_sides: list[str] = []
        self._cutoff = math.inf
        self.speed = 0.0

    def noise(self, duration: float) -> Floats:
        """Kicks as long as the waves that the gauges see, in proportion to their height."""
        context, basis = self._context, self._context.basis
        everyone = list(self._signals.values()) or [SignalStatistics(context.depth, self._seiche)]
        inside = [
            signal for name, signal in self._signals.items() if name not in self._nearest_sides
        ]
        factor = np.exp(np.mean([np.log(signal.factor) for signal in inside or everyone]))
        variance = np.mean([signal.height**2 for signal in everyone])
        frequency = np.sqrt(np.mean([(w.height * w.frequency) ** 2 for w in everyone]) / variance)
        length = min(context.celerity / frequency, self._cutoff / 3)
        spectrum = variance * gaussian_spectrum(
            basis.lattice, context.settings.noise_length or length
        )
        rate = _NOISE_SHARE * factor**2 * frequency * spectrum
        self.speed = float(np.sqrt(np.mean(rate * basis.speed_per_height**2)))
        if duration == 0:
            return context.draw_waves(np.stack([spectrum, spectrum]))
        return context.draw_waves(momentum_kicks(basis, rate * duration, duration))

    def update(self, points: tuple[PointReading, ...], state: State, step: AnalysisStep) -> Update:
        context = self._context
        if any(point.name not in self._signals for point in points):
            self._meet(points)
        # Velocities count as the height of the wave that carries them.
        as_height = context.depth / context.celerity
        scale = np.array([as_height if point.measures in ("u", "v") else 1.0 for point in points])
        members = scale * read_gauges(state, context.model.tank, points)
        readings = scale * [point.value for point in points]
        errors = scale**2 * [point.variance for point in points]
        signals = [self._signals[point.name] for point in points]
        if step.first:
            misfits, spreads = readings - members.mean(axis=0), members.var(axis=0)
            for signal, *values in zip(signals, readings, misfits, spreads, errors, strict=True):
                signal.update(step.time, HeightSample(*values))
        if not context.stated_noise:
            errors += [(_UNRESOLVED * signal.height) ** 2 for signal in signals]
        innovations = compare_points(readings, errors, members, context.random)
        rows = [list(self._positions).index(point.name) for point in points]
        gain = Gain(innovations, context.basis.lattice, self._local.select(rows), 1 / step.share)
        return Update(innovations, gain)

    def _meet(self, points: tuple[PointReading, ...]) -> None:
        """Take in gauges that are read for the first time."""
        context, lattice = self._context, self._context.basis.lattice
        for point in points:
            self._signals.setdefault(point.name, SignalStatistics(context.depth, self._seiche))
            self._positions[point.name] = (point.x, point.y)
        names, places = list(self._positions), np.array(list(self._positions.values()))
        settings = context.settings
        self._cutoff = settings.taper_length or taper_length(places, lattice, settings.members)
        self._local = Localization.around(places, lattice, context.parameters, self._cutoff)
        if self._alone:
            middles = [side.mean(axis=0) for side in context.parameters.places]
            self._nearest_sides = [names[np.argmin(np.hypot(*(places - at).T))] for at in middles]
            context.parameters.signals = [self._signals[name] for name in self._nearest_sides]


def taper_length(gauges: Floats, lattice: Lattice, members: int) -> float:
    """About as far as the next gauge, and further for an ensemble with less sampling noise."""
    places, nodes = np.unique(gauges, axis=0), lattice.nodes
    to_gauge = np.linalg.norm(lattice.positions[:, None] - places, axis=2).min(axis=1)
    apart = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * len(places))
    reach = min(4 * np.median(to_gauge), 2 * np.median(apart.min(axis=1)))
    reach = max(reach, 4 * nodes.dx, max(nodes.length, nodes.width) / 16)
    return float(reach * (members / 32) ** (1 / 3))
