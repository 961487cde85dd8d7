"""The analysis of an observed surface."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.context import Context, Update
from assimilation.methods.filter.ensemble import Ensemble
from assimilation.methods.filter.gain import Gain, Localization
from assimilation.methods.filter.noise import draw_modes
from assimilation.methods.filter.spectrum import AdaptiveSpectrum, P
from assimilation.methods.filter.surface import Blocks, SurfaceSensor
from assimilation.methods.filter.taper import taper_between
from assimilation.methods.filter.watch import Sample
from assimilation.observation import Surface


class SurfaceAnalysis:
    def __init__(self, context: Context, first: Surface) -> None:
        self._context, self._lattice = context, context.basis.lattice
        self._sensor = SurfaceSensor(context.model.tank, self._lattice, first)
        self._spectrum = AdaptiveSpectrum(context.basis, self._sensor.response)
        self._cutoff = 0.0
        self._started = False

    def _localize(self, duration: float) -> None:
        """The taper must reach as far as waves go between observations."""
        context, nodes = self._context, self._lattice.nodes
        travel = context.celerity * duration
        cutoff = context.settings.taper_length or max(P["taper"] * nodes.dx, 3 * travel)
        if 0.5 * self._cutoff < cutoff < 1.5 * self._cutoff:
            return
        self._cutoff, positions = cutoff, self._lattice.positions
        taper = taper_between(positions, positions, cutoff)
        local_share = P["beta"] if context.model.tank.is_flat_rectangle else P.get("beta2", 0.75)
        self._local = Localization(taper, taper, 1.0 if context.settings.taper_length else local_share)
        self._unknowns_taper = context.unknowns.taper(positions, taper.mean(axis=0), cutoff)
        self._strips = [
            taper_between(positions, places, 3 * nodes.dx).mean(axis=1)
            for places in context.unknowns.places
        ]

    def update(
        self, surface: Surface, ensemble: Ensemble, modes: Floats, clock: tuple[float, float], share: float, learn: bool
    ) -> Update | None:
        context, (time, duration) = self._context, clock
        blocks = self._sensor.read(surface, ensemble.mean_elevation)
        if blocks is None:
            return None
        self._localize(duration)
        if context.stated_noise:
            noise, error_scale = context.stated_noise.draw(context.random, len(modes), duration), 1.0
        else:
            noise = self._adapted_noise(blocks, modes, duration if self._started else 0.0, learn)
            error_scale = self._spectrum.error_scale
        self._started = True
        comparison = self._sensor.compare(blocks, modes + noise, error_scale, context.random)
        if learn:
            self._spectrum._age > P['wait'] / 60 and self._sensor.learn_pattern(blocks, duration)
            self._watch_sides(blocks, modes, time)
        diagnostics = {
            "innovation_rms": float(np.sqrt(np.average(blocks.innovation**2, weights=blocks.seen))),
            "innovation_ratio": comparison.misfit(),
            "model_noise": (context.stated_noise or self._spectrum).speed,
        }
        gain = Gain(comparison, self._lattice, self._local, 1 / share)
        return Update(gain, noise, self._unknowns_taper, diagnostics)

    def coasting_noise(self, duration: float) -> Floats:
        z = np.zeros(self._lattice.shape)
        variance = self._spectrum.adapt(z, z, z + 1e-20, z, duration, False)
        return self._context.basis.from_waves(draw_modes(self._context.random, self._context.settings.members, variance))

    def _adapted_noise(self, blocks: Blocks, modes: Floats, duration: float, learn: bool) -> Floats:
        lattice, seen = self._lattice, blocks.seen
        spread = np.mean(lattice.to_modes(seen * self._sensor.predict(modes)) ** 2, axis=0)
        error = self._sensor._spectrum * np.mean((seen * blocks.error) ** 2) * self._spectrum.error_scale
        innovation = lattice.to_modes(seen * blocks.innovation)
        cover = np.mean(seen**2)
        variance = self._spectrum.adapt(innovation, spread, error, modes[:, 0].mean(axis=0), duration, learn)
        noise = self._context.basis.from_waves(draw_modes(self._context.random, len(modes), variance))
        if self._context.basis.irrotational:
            sp = self._spectrum
            power, unsure = (modes.mean(axis=0) ** 2).sum(axis=0), modes.var(axis=0).sum(axis=0) + 1e-30
            quiet = 1 / (1 + (0.5 * (power / unsure + sp._pooled(power / unsure)) / P["qt"]) ** 2)
            noise -= (np.minimum(P["decay"] * self._context.basis.frequency * duration, 0.5) * quiet).astype(np.float32) * modes
        return noise

    def _watch_sides(self, blocks: Blocks, modes: Floats, time: float) -> None:
        for watch, strip in zip(self._context.unknowns.watches, self._strips, strict=True):
            if (total := float(strip @ blocks.seen)) > 0.1 * strip.sum():
                shares = strip * blocks.seen / total
                scaled = shares * blocks.error
                sample = Sample(
                    observed=float(shares @ blocks.observed),
                    innovation=float(shares @ blocks.innovation),
                    forecast_variance=float(np.var(self._sensor.predict(modes) @ shares)),
                    error_variance=float(scaled @ self._sensor._correlation @ scaled),
                )
                watch.update(time, sample)
