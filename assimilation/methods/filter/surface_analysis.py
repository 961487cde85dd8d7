"""The analysis of an observed surface."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.context import Context, Update, Visit
from assimilation.methods.filter.gain import Gain, Localization
from assimilation.methods.filter.noise import draw_eddies, draw_modes, gaussian_spectrum
from assimilation.methods.filter.spectrum import AdaptiveSpectrum, ModalInnovation
from assimilation.methods.filter.surface import Blocks, SurfaceSensor
from assimilation.methods.filter.taper import taper_between
from assimilation.methods.filter.watch import Sample
from assimilation.observation import Surface

_TAPER_NODES, _TAPER_TRAVELS, _STRIP_NODES = 6, 3, 3
# The tapered share of the covariance: small where cosines are the tank's own waves.
_LOCAL_SHARE_OF_RECTANGLE, _LOCAL_SHARE = 0.05, 0.5
_UNSEEN_HEIGHT = 0.05  # of the depth
_SETTLING_FRAMES = 15  # until then innovations tell of the first guess, not of model or sensor


class SurfaceAnalysis:
    def __init__(self, context: Context, first: Surface) -> None:
        self._context, self._lattice = context, context.basis.lattice
        tank, positions = context.model.tank, self._lattice.positions
        self._sensor = SurfaceSensor(tank, self._lattice, first)
        self._spectrum = AdaptiveSpectrum(context.basis, self._sensor.response, context.depth)
        self._clear = self._lattice.average(1.0 * tank.solid).reshape(self._lattice.shape) < 0.01
        self._strips = [
            taper_between(positions, places, _STRIP_NODES * self._lattice.nodes.dx).mean(axis=1)
            for places in context.unknowns.places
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
        self, surface: Surface, forecast: Floats, modes: Floats, visit: Visit
    ) -> Update | None:
        """`forecast` is the members' mean elevation. None if nothing was seen."""
        context, blocks = self._context, self._sensor.read(surface, forecast)
        if blocks is None:
            return None
        self._localize(visit.duration)
        if context.stated_noise:
            noise = context.stated_noise.draw(context.random, len(modes), visit.duration)
        else:
            noise = self._adapted_noise(blocks, modes, visit)
        scale = self._spectrum.error_scale
        comparison = self._sensor.compare(blocks, modes + noise, scale, context.random)
        if visit.first:
            if self.settled:
                self._sensor.learn_pattern(blocks, visit.time - self._last_seen)
            self._watch_sides(blocks, modes, visit.time)
            self._frames, self._last_seen = self._frames + 1, visit.time
        gain = Gain(comparison, self._lattice, self._local, 1 / visit.share)
        return Update(comparison, gain, self._unknowns_taper, noise)

    def _localize(self, duration: float) -> None:
        """The taper must reach as far as waves go between observations."""
        context, stated = self._context, self._context.settings.taper_length
        travel = context.celerity * duration
        cutoff = stated or max(_TAPER_NODES * self._lattice.nodes.dx, _TAPER_TRAVELS * travel)
        if 0.4 * self._cutoff < cutoff < 1.2 * self._cutoff:
            return
        self._cutoff, positions = cutoff, self._lattice.positions
        taper = taper_between(positions, positions, cutoff)
        share = _LOCAL_SHARE_OF_RECTANGLE if context.model.tank.is_flat_rectangle else _LOCAL_SHARE
        self._local = Localization(taper, taper, 1.0 if stated else share)
        self._unknowns_taper = context.unknowns.taper(positions, taper.mean(axis=0), cutoff)

    def _adapted_noise(self, blocks: Blocks, modes: Floats, visit: Visit) -> Floats:
        context, spectrum, to_modes = self._context, self._spectrum, self._lattice.to_modes
        innovation = ModalInnovation(
            value=to_modes(blocks.seen * blocks.innovation).astype(float),
            spread=np.mean(to_modes(blocks.seen * self._sensor.predict(modes)) ** 2, axis=0),
            error=spectrum.error_scale * self._sensor.modal_error(blocks),
        )
        if self._frames == 0:
            lacking = spectrum.first_spread(innovation)
        elif visit.first:
            elevation, unseen = modes[:, 0].mean(axis=0), visit.time - self._last_seen
            lacking = spectrum.learn(innovation, elevation, unseen, self.settled)
        else:
            lacking = spectrum.surprise(innovation)
        noise = context.draw_waves(spectrum.steady(visit.duration) + lacking)
        if context.basis.irrotational:
            noise += spectrum.fading(modes, visit.duration)
        elif min(self._lattice.shape) > 2:
            # In a current, a surprise in the height may be an eddy as well as a wave.
            eddying = lacking * context.basis.speed_per_height**2 / 2
            noise[:, 1:] += draw_modes(context.random, len(modes), np.stack([eddying, eddying]))
            flow = modes[:, 1:]
            noise[:, 1:] += draw_eddies(
                context.random, self._lattice, flow, self._clear, visit.duration
            )
        return noise

    def _watch_sides(self, blocks: Blocks, modes: Floats, time: float) -> None:
        """The strip of water along each open side serves as a gauge there."""
        for watch, strip in zip(self._context.unknowns.watches, self._strips, strict=True):
            if (total := float(strip @ blocks.seen)) > 0.1 * strip.sum():
                shares = strip * blocks.seen / total
                sample = Sample(
                    observed=float(shares @ blocks.observed),
                    innovation=float(shares @ blocks.innovation),
                    forecast_variance=float(np.var(self._sensor.predict(modes) @ shares)),
                    error_variance=self._sensor.error_of_sum(blocks, shares),
                )
                watch.update(time, sample)
