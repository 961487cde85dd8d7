"""The analysis of gauge readings, and the model noise when gauges are all there is."""

import math

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.context import Context, Update
from assimilation.methods.filter.gain import Gain, Localization
from assimilation.methods.filter.noise import draw_modes, gaussian_spectrum, momentum_kicks
from assimilation.methods.filter.points import compare_points, read_members
from assimilation.methods.filter.spectrum import P
from assimilation.methods.filter.taper import taper_between
from assimilation.methods.filter.watch import Sample, Watch
from assimilation.models.base import State
from assimilation.observation import PointReading

_NOISE_SHARE = P.get("gshare", 0.003)  # of the signal's variance in each radian, before the innovations trim it
_UNRESOLVED = P.get("unres", 0.05)  # of the signal: what a gauge sees and the grid cannot hold


class GaugeAnalysis:
    """If gauges are `alone`, their records set the noise, inside and at the open sides."""

    def __init__(self, context: Context, alone: bool) -> None:
        self._context, self._alone = context, alone
        self._seiche = math.pi * context.celerity / context.model.tank.grid.length
        self._watches: dict[str, Watch] = {}
        self._positions: dict[str, tuple[float, float]] = {}
        self._nearest_sides: list[str] = []
        self.speed = 0.0

    def _meet(self, points: tuple[PointReading, ...]) -> None:
        """Take in gauges that are read for the first time."""
        context, lattice = self._context, self._context.basis.lattice
        for point in points:
            self._watches.setdefault(point.name, Watch(context.depth, self._seiche))
            self._positions[point.name] = (point.x, point.y)
        names, positions = list(self._positions), np.array(list(self._positions.values()))
        cutoff = context.settings.taper_length or _taper_length(positions, lattice.positions)
        self._among = taper_between(positions, positions, cutoff)
        self._to_nodes = taper_between(positions, lattice.positions, cutoff)
        self._to_unknowns = context.unknowns.taper(positions, self._among.mean(axis=0), cutoff)
        if self._alone:
            middles = [places.mean(axis=0) for places in context.unknowns.places]
            self._nearest_sides = [names[np.argmin(np.hypot(*(positions - at).T))] for at in middles]
            context.unknowns.watches = [self._watches[name] for name in self._nearest_sides]

    def noise(self, duration: float) -> Floats:
        """Kicks as long as the waves that the gauges see, in proportion to their height."""
        context, basis = self._context, self._context.basis
        everyone = list(self._watches.values()) or [Watch(context.depth, self._seiche)]
        inside = [w for name, w in self._watches.items() if name not in self._nearest_sides]
        factor = np.exp(np.mean([np.log(watch.factor) for watch in inside or everyone]))
        variance = np.mean([watch.height**2 for watch in everyone])
        frequency = np.sqrt(np.mean([(w.height * w.frequency) ** 2 for w in everyone]) / variance)
        length = context.settings.noise_length or P.get("glen", 1.0) * context.celerity / frequency
        spectrum = variance * gaussian_spectrum(basis.lattice, length)
        rate = _NOISE_SHARE * factor**2 * frequency * spectrum
        self.speed = float(np.sqrt(np.mean(rate * basis.speed_per_height**2)))
        waves = momentum_kicks(basis, rate * duration, duration) if duration else np.stack([spectrum] * 2)
        return basis.from_waves(draw_modes(context.random, context.settings.members, waves))

    def update(
        self, points: tuple[PointReading, ...], state: State, time: float, share: float, learn: bool
    ) -> Update:
        context = self._context
        if any(point.name not in self._watches for point in points):
            self._meet(points)
        # Velocities count as the height of the wave that carries them.
        as_height = context.depth / context.celerity
        scale = np.array([as_height if point.measures in "uv" else 1 for point in points])
        members = scale * np.array([read_members(context.model, state, p) for p in points]).T
        readings = scale * [point.value for point in points]
        errors = scale**2 * [point.variance for point in points]
        watches = [self._watches[point.name] for point in points]
        if learn:
            innovations, spreads = readings - members.mean(axis=0), members.var(axis=0)
            for watch, *values in zip(watches, readings, innovations, spreads, errors, strict=True):
                watch.update(time, Sample(*values))
        if not context.stated_noise:
            errors += [(_UNRESOLVED * watch.height) ** 2 for watch in watches]
        comparison = compare_points(readings, errors, members, context.random)
        rows = [list(self._positions).index(point.name) for point in points]
        local = Localization(self._among[np.ix_(rows, rows)], self._to_nodes[rows], 1.0)
        diagnostics = {
            "innovation_rms": float(np.sqrt(np.mean(comparison.innovation**2))),
            "innovation_ratio": comparison.misfit(),
            "model_noise": (context.stated_noise or self).speed,
        }
        gain = Gain(comparison, context.basis.lattice, local, 1 / share)
        return Update(gain, 0.0, self._to_unknowns[rows], diagnostics)


def _taper_length(gauges: Floats, nodes: Floats) -> float:
    """Several times as far as most of the water is from its nearest gauge."""
    distances = np.linalg.norm(nodes[:, None] - gauges, axis=2).min(axis=1)
    return P.get("gtap", 8) * float(np.median(distances))
