"""The analysis of gauge readings, and the model noise when gauges are all there is."""

import math

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.context import Context, Update, Visit
from assimilation.methods.filter.gain import Gain, Localization
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.noise import gaussian_spectrum, momentum_kicks
from assimilation.methods.filter.points import compare_points
from assimilation.methods.filter.taper import taper_between
from assimilation.methods.filter.watch import Sample, Watch
from assimilation.methods.probing import read_gauges
from assimilation.models.base import State
from assimilation.observation import PointReading

_NOISE_SHARE = 0.003  # of the signal's variance in each radian, before the innovations trim it
_UNRESOLVED = 0.05  # of the signal: what a gauge sees and the grid cannot hold


class GaugeAnalysis:
    """If gauges are `alone`, their records set the noise, inside and at the open sides."""

    def __init__(self, context: Context, alone: bool) -> None:
        self._context, self._alone = context, alone
        self._seiche = math.pi * context.celerity / context.model.tank.grid.length
        self._watches: dict[str, Watch] = {}
        self._positions: dict[str, tuple[float, float]] = {}
        self._nearest_sides: list[str] = []
        self._cutoff = math.inf
        self.speed = 0.0

    def noise(self, duration: float) -> Floats:
        """Kicks as long as the waves that the gauges see, in proportion to their height."""
        context, basis = self._context, self._context.basis
        everyone = list(self._watches.values()) or [Watch(context.depth, self._seiche)]
        inside = [watch for name, watch in self._watches.items() if name not in self._nearest_sides]
        factor = np.exp(np.mean([np.log(watch.factor) for watch in inside or everyone]))
        variance = np.mean([watch.height**2 for watch in everyone])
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

    def update(self, points: tuple[PointReading, ...], state: State, visit: Visit) -> Update:
        context = self._context
        if any(point.name not in self._watches for point in points):
            self._meet(points)
        # Velocities count as the height of the wave that carries them.
        as_height = context.depth / context.celerity
        scale = np.array([as_height if point.measures in ("u", "v") else 1.0 for point in points])
        members = scale * read_gauges(state, context.model.tank, points)
        readings = scale * [point.value for point in points]
        errors = scale**2 * [point.variance for point in points]
        watches = [self._watches[point.name] for point in points]
        if visit.first:
            innovations, spreads = readings - members.mean(axis=0), members.var(axis=0)
            for watch, *values in zip(watches, readings, innovations, spreads, errors, strict=True):
                watch.update(visit.time, Sample(*values))
        if not context.stated_noise:
            errors += [(_UNRESOLVED * watch.height) ** 2 for watch in watches]
        comparison = compare_points(readings, errors, members, context.random)
        rows = [list(self._positions).index(point.name) for point in points]
        local = Localization(self._among[np.ix_(rows, rows)], self._to_nodes[rows], 1.0)
        gain = Gain(comparison, context.basis.lattice, local, 1 / visit.share)
        return Update(comparison, gain, self._to_unknowns[rows])

    def _meet(self, points: tuple[PointReading, ...]) -> None:
        """Take in gauges that are read for the first time."""
        context, lattice = self._context, self._context.basis.lattice
        for point in points:
            self._watches.setdefault(point.name, Watch(context.depth, self._seiche))
            self._positions[point.name] = (point.x, point.y)
        names, places = list(self._positions), np.array(list(self._positions.values()))
        settings = context.settings
        self._cutoff = settings.taper_length or taper_length(places, lattice, settings.members)
        self._among = taper_between(places, places, self._cutoff)
        self._to_nodes = taper_between(places, lattice.positions, self._cutoff)
        self._to_unknowns = context.unknowns.taper(places, self._among.mean(axis=0), self._cutoff)
        if self._alone:
            middles = [side.mean(axis=0) for side in context.unknowns.places]
            self._nearest_sides = [names[np.argmin(np.hypot(*(places - at).T))] for at in middles]
            context.unknowns.watches = [self._watches[name] for name in self._nearest_sides]


def taper_length(gauges: Floats, lattice: Lattice, members: int) -> float:
    """About as far as the next gauge, and further for an ensemble with less sampling noise."""
    places, nodes = np.unique(gauges, axis=0), lattice.nodes
    to_gauge = np.linalg.norm(lattice.positions[:, None] - places, axis=2).min(axis=1)
    apart = np.linalg.norm(places[:, None] - places, axis=2) + np.diag([np.inf] * len(places))
    reach = min(4 * np.median(to_gauge), 2 * np.median(apart.min(axis=1)))
    reach = max(reach, 4 * nodes.dx, max(nodes.length, nodes.width) / 16)
    return float(reach * (members / 32) ** (1 / 3))
