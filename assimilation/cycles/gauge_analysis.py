"""The analysis of gauge readings, and the model noise when gauges are all there is."""

from __future__ import annotations

import math

import numpy as np

from assimilation.adaptation.signal_statistics import HeightSample, SignalStatistics
from assimilation.cycles.analyses import AnalysisStep, FilterContext, Update
from assimilation.ensemble.gain import Gain, Localization
from assimilation.ensemble.noise import gaussian_spectrum, momentum_kicks
from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Observation, PointReading
from assimilation.observations.gauges import compare_points, read_gauges
from assimilation.observations.operator import Forecast
from assimilation.waves.lattice import Lattice

_NOISE_SHARE = 0.003  # of the signal's variance in each radian, before the innovations trim it
_UNRESOLVED = 0.05  # of the signal: what a gauge sees and the grid cannot hold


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
        spectrum = variance * gaussian_spectrum(basis.k, context.settings.noise_length or length)
        rate = _NOISE_SHARE * factor**2 * frequency * spectrum
        self.speed = float(np.sqrt(np.sum(rate * basis.speed_per_height**2)))
        if duration == 0:
            return context.draw_waves(np.stack([spectrum, spectrum]))
        return context.draw_waves(momentum_kicks(basis, rate * duration, duration))

    def sees(self, observation: Observation) -> bool:
        return bool(observation.points)

    def update(self, forecast: Forecast, step: AnalysisStep) -> Update:
        context, points, state = self._context, forecast.observation.points, forecast.state
        if any(point.name not in self._signals for point in points):
            self._meet(points)
        # Velocities count as the height of the wave that carries them.
        as_height = context.depth / context.celerity
        scale = np.array([as_height if point.measures in ("u", "v") else 1.0 for point in points])
        members = scale * read_gauges(state, context.basis.domain.tank, points)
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
        local = self._local.select(rows)
        return Update(innovations, Gain(innovations, context.basis, local, 1 / step.share), local)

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
