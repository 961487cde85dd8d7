"""Chooses how the members are fitted, and over how long, from the first observation.

The live filter runs ahead of the window. Where it follows the covariance of the tank's own waves,
each member's fit is found exactly by the smoother. Elsewhere, or when a setting asks for it, the
members give the covariance too, and the filter only says what noise they need.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assimilation.adaptation.signal_statistics import SignalStatistics
from assimilation.cycles.ensemble_filter import EnsembleFilter
from assimilation.cycles.gauge_analysis import taper_length
from assimilation.cycles.smoother import Filtered, Prefilter, hindsight
from assimilation.cycles.window import WindowSpan, fill_gaps, full_basis
from assimilation.ensemble.members import Ensemble, Members, typical_depth
from assimilation.ensemble.parameters import Parameters
from assimilation.errors import InputError
from assimilation.estimate import Estimate, HeadBound
from assimilation.methods.four_d_envar.windows import SlidingWindows, WindowContext, draw_tensors
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats, Workers, serial
from assimilation.observations.catalogue import create_operators
from assimilation.observations.data import Observation
from assimilation.reporter import Reporter
from assimilation.settings import ReanalysisSettings, Settings
from assimilation.waves.lattice import Lattice

_MAX_MEMBERS = 400  # each node has a weight for every pair of members
_WINDOW_FRAMES, _WINDOW_PARTS = 40, 6
_CROSSINGS = 4  # of the tank, for which one of its own waves is heard
_TAPER_NODES = 12
_GAUGE_TAPER = 1.3  # times the live filter's, as waves have a whole window to travel in
_TAPERED_SHARE = 0.4  # of the covariance, where the modes are not a closed tank's own waves
_SUBGRID_SPEED = 0.01  # of the wave speed: the unresolved motion within a cell


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "FourDEnVar":
    if settings.filter.members > _MAX_MEMBERS:
        raise InputError(f"4denvar takes at most {_MAX_MEMBERS} members. Choose fewer.")
    return FourDEnVar(model, first_guess, settings, workers)


class FourDEnVar:
    def __init__(
        self, model: Model, first_guess: State, settings: Settings, workers: Workers
    ) -> None:
        self._settings, self._workers = settings, workers
        self._ahead = Prefilter(model, first_guess, settings.filter, workers)
        self._bound = HeadBound(model, first_guess)
        self._fit: _Smoothed | _Sampled | None = None

    def assimilate(self, observation: Observation) -> list[Estimate]:
        return [each for step in self._ahead.add(observation) for each in self._follow(*step)]

    def finish(self) -> list[Estimate]:
        ready = [each for step in self._ahead.finish() for each in self._follow(*step)]
        return ready + list(map(self._bound.checked, self._fit.finish() if self._fit else ()))

    def _follow(self, observation: Observation, model: Model) -> list[Estimate]:
        if self._fit is None:
            live = self._ahead.live
            if live.errors and not _needs_the_members(self._settings.reanalysis):
                self._fit = _Smoothed(live, self._settings.reanalysis)
            else:
                self._fit = _Sampled(live, observation, self._settings, self._workers)
        return list(map(self._bound.checked, self._fit.add(observation, model)))


def _needs_the_members(settings: ReanalysisSettings) -> bool:
    plain = settings.update != "transform" and settings.subgrid == "none"
    return not plain or bool(settings.taper_length or settings.relaxation or settings.inflation > 1)


def _span(live: EnsembleFilter, settings: ReanalysisSettings, reach: float) -> WindowSpan:
    """An estimate is heard until waves have gone as far as `reach`."""
    frame_bytes = sum(array.nbytes for array in live.ensemble.state.arrays())
    frame_bytes += 2 * live.errors.covariance.matrix.nbytes if live.errors else 0
    seconds = reach / live.context.celerity
    return WindowSpan(settings, seconds, _WINDOW_FRAMES, _WINDOW_PARTS, frame_bytes)


def _extent(lattice: Lattice) -> float:
    return max(lattice.grid.length, lattice.grid.width)


class _Smoothed:
    """Holds the filter's members until the frames after them have been heard."""

    def __init__(self, live: EnsembleFilter, settings: ReanalysisSettings) -> None:
        self._filter = live
        self._span = _span(live, settings, _CROSSINGS * _extent(live.context.basis.lattice))
        self._frames: list[Filtered] = []
        self._analyses: list[tuple[Members, dict[str, float]]] = []

    def add(self, observation: Observation, model: Model) -> list[Estimate]:
        live, frame = self._filter, Filtered.record(self._filter, observation, model)
        seen = live.last_seen
        cost = np.sum(frame.residuals.mean(axis=0) ** 2) / seen if seen else 1.0
        self._frames.append(frame)
        self._analyses.append((live.ensemble.copy(), live.diagnostics() | {"cost": float(cost)}))
        return self._report(self._span.ready([each.observation.time for each in self._frames]))

    def finish(self) -> list[Estimate]:
        return self._report(len(self._frames))

    def _report(self, count: int) -> list[Estimate]:
        estimates = []
        for change in hindsight(self._frames, count) if count else ():
            time, (members, diagnostics) = (
                self._frames.pop(0).observation.time,
                self._analyses.pop(0),
            )
            members.add(change)
            del diagnostics["effective_members"]
            weights = np.full(len(change), 1 / len(change))
            estimates.append(self._filter.describe(members, time, weights, diagnostics))
        return estimates


class _Sampled:
    """Members of its own, with the filter's noise inside and at the sides."""

    def __init__(
        self, live: EnsembleFilter, first: Observation, settings: Settings, workers: Workers
    ) -> None:
        self._filter, layout, chosen = live, live.layout, settings.reanalysis
        model, basis, members = layout.model, layout.basis, settings.filter.members
        random = np.random.default_rng([settings.filter.seed, 1])
        self._parameters = Parameters(
            model, members, layout.depth, settings.filter.estimate_manning, random, SignalStatistics
        )
        cutoff = chosen.taper_length or _cutoff(basis.lattice, first, members)
        share = 0.0 if live.errors and not basis.domain.has_margins else _TAPERED_SHARE
        if chosen.taper_length or chosen.update == "transform":
            share = 1.0
        extent = _extent(basis.lattice)
        span = _span(live, chosen, min(cutoff, extent) if share else _CROSSINGS * extent)
        tensor = None
        if chosen.subgrid == "uncertainty":
            size = _SUBGRID_SPEED * live.context.celerity * model.tank.grid.dx
            tensor = draw_tensors(random, members, basis, size)
        operators = create_operators(basis.domain.tank, basis, first)
        context = WindowContext(
            basis, self._parameters, operators, span, random, tensor, cutoff, layout.reporter, share
        )
        start = Ensemble(model, layout.start.copy(), basis, workers)
        self._windows = SlidingWindows(model, start, first.time, context, chosen)

    def add(self, observation: Observation, model: Model) -> list[Estimate]:
        live = self._filter
        self._parameters.signals = live.context.parameters.signals
        observation = fill_gaps(observation, live.layout.basis.domain.tank)
        noise = live.last_noise - live.last_noise.mean(axis=0)
        interval = live.errors.interval if live.errors else None
        return [live.widen(each) for each in self._windows.add(observation, model, noise, interval)]

    def finish(self) -> list[Estimate]:
        return [self._filter.widen(each) for each in self._windows.finish()]


def _cutoff(lattice: Lattice, first: Observation, members: int) -> float:
    if first.surface:
        return _TAPER_NODES * lattice.nodes.dx
    if not first.points:
        return lattice.grid.length
    gauges = np.array([(point.x, point.y) for point in first.points])
    return _GAUGE_TAPER * taper_length(gauges, lattice, members)


@dataclass(frozen=True, eq=False)
class GivenEnsemble:
    """The members at `time`, and the modes of each one's variance tensor if they have one."""

    state: State
    time: float
    tensor: Floats | None = None


def fit_given_ensemble(
    model: Model,
    given: GivenEnsemble,
    observations: Sequence[Observation],
    settings: ReanalysisSettings,
    workers: Workers = serial,
) -> list[Estimate]:
    """4DEnVar as it was published: from a given ensemble, on the model's grid, with no added noise.

    Unless the settings say otherwise, there is one window and no taper.
    """
    basis, random = full_basis(model), np.random.default_rng(0)
    parameters = Parameters(
        model, len(given.state), typical_depth(model, given.state), False, random, SignalStatistics
    )
    operators = create_operators(model.tank, basis, observations[0])
    cutoff = settings.taper_length or np.inf
    frame_bytes = sum(array.nbytes for array in given.state.arrays())
    span = WindowSpan(settings, np.inf, len(observations), 1, frame_bytes)
    members = Ensemble(model, given.state.copy(), basis, workers)
    reporter = Reporter(basis.domain, None)
    context = WindowContext(
        basis, parameters, operators, span, random, given.tensor, cutoff, reporter
    )
    windows = SlidingWindows(model, members, given.time, context, settings)
    return [
        each for seen in observations for each in windows.add(seen, model, 0)
    ] + windows.finish()
