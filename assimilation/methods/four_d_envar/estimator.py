"""Chooses the prefilter, the localization and the window from the first observation.

A prefilter runs ahead of the window, and says what noise its members need.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from assimilation.adaptation.signal_statistics import SignalStatistics
from assimilation.cycles.analyses import taper_length
from assimilation.cycles.ensemble_filter import EnsembleFilter
from assimilation.cycles.modal_filter import Background, ModalFilter
from assimilation.cycles.window import WindowSpan, fill_gaps, full_basis
from assimilation.ensemble.members import Ensemble, UnresolvedVariance, typical_depth
from assimilation.ensemble.noise import StatedNoise
from assimilation.ensemble.parameters import Parameters
from assimilation.errors import InputError
from assimilation.estimate import Estimate
from assimilation.methods.four_d_envar.windows import SlidingWindows, WindowContext, draw_tensors
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.numerics.arrays import Floats, Workers, serial
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.observations.catalogue import create_operators
from assimilation.observations.data import Observation
from assimilation.settings import FilterSettings, ReanalysisSettings, Settings
from assimilation.waves.dispersion import long_wave_speed
from assimilation.waves.lattice import Lattice

_MAX_MEMBERS = 400  # each node has a weight for every pair of members
_WINDOW_FRAMES, _WINDOW_PARTS = 40, 6
_TAPER_NODES, _FRONT_NODES = 12, 800
_GAUGE_TAPER = 1.3  # times the live filter's, as waves have a whole window to travel in
_TAPERED_SHARE = 0.4  # of the covariance, where cosines are not the tank's own waves
_SUBGRID_SPEED = 0.01  # of the wave speed: the unresolved motion within a cell


class _Forcing(NamedTuple):
    """`model` leads up to the observation, and each member then gets its modes of `noise`."""

    observation: Observation
    model: Model
    noise: Floats


class _ModalPrefilter:
    """For a surface in a closed tank, whose errors are standing waves."""

    def __init__(
        self, model: Model, first_guess: State, first: Observation, settings: FilterSettings
    ) -> None:
        self._modal = ModalFilter(model, first_guess, first, settings)
        self._members = settings.members
        self._random = np.random.default_rng(settings.seed)
        self.basis, self.operators = self._modal.waves.basis, self._modal.operators

    def add(self, observation: Observation) -> list[_Forcing]:
        return self._drawn(self._modal.add(observation))

    def finish(self) -> list[_Forcing]:
        return self._drawn(self._modal.finish())

    def _drawn(self, frames: list[Background]) -> list[_Forcing]:
        return [
            _Forcing(
                each.observation, each.model, draw_modes(self._random, self._members, each.noise)
            )
            for each in frames
        ]


class _EnsemblePrefilter:
    """For any tank and any observations: the live filter's noise, inside and at the sides."""

    def __init__(
        self,
        model: Model,
        live: EnsembleFilter,
        first: Observation,
        parameters: Parameters[SignalStatistics],
    ) -> None:
        self._model, self._filter, self._first, self._parameters = model, live, first, parameters
        live.assimilate(first)
        self.basis = live.context.basis
        self.operators = create_operators(model.tank, self.basis, first)

    def add(self, observation: Observation) -> list[_Forcing]:
        if observation is not self._first:
            self._filter.assimilate(observation)
        self._parameters.signals = self._filter.context.parameters.signals
        noise = np.asarray(self._filter.last_noise)
        return [_Forcing(observation, self._model, noise - noise.mean(axis=0))]

    def finish(self) -> list[_Forcing]:
        return []


_Prefilter = _ModalPrefilter | _EnsemblePrefilter


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "FourDEnVar":
    if settings.filter.members > _MAX_MEMBERS:
        raise InputError(f"4denvar takes at most {_MAX_MEMBERS} members. Choose fewer.")
    return FourDEnVar(model, first_guess, settings, workers)


class FourDEnVar:
    def __init__(
        self, model: Model, first_guess: State, settings: Settings, workers: Workers
    ) -> None:
        self._model, self._first_guess, self._workers = model, first_guess, workers
        self._filter, self._settings = settings.filter, settings.reanalysis
        self._random = np.random.default_rng([self._filter.seed, 1])
        depth, manning = typical_depth(model, first_guess), self._filter.estimate_manning
        self._celerity = long_wave_speed(depth, model.physics.gravity)
        self._parameters = Parameters(
            model, self._filter.members, depth, manning, self._random, SignalStatistics
        )
        self._is_laid_out = False

    def assimilate(self, observation: Observation) -> list[Estimate]:
        observation = fill_gaps(observation, self._model.tank)
        if not self._is_laid_out:
            self._prefilter = self._choose_prefilter(observation)
            self._windows = self._lay_out(self._prefilter, observation)
            self._unresolved = self._doubt_of_fronts(self._prefilter)
            self._is_laid_out = True
        return self._widened(self._follow(self._prefilter.add(observation)))

    def finish(self) -> list[Estimate]:
        if not self._is_laid_out:
            return []
        return self._widened(self._follow(self._prefilter.finish()) + self._windows.finish())

    def _follow(self, steps: list[_Forcing]) -> list[Estimate]:
        return [estimate for step in steps for estimate in self._windows.add(*step)]

    def _widened(self, estimates: list[Estimate]) -> list[Estimate]:
        if StatedNoise.is_asked_for(self._filter):
            return estimates
        return [self._unresolved.widen(estimate) for estimate in estimates]

    def _doubt_of_fronts(self, prefilter: _Prefilter) -> UnresolvedVariance:
        tank, lattice = self._model.tank, prefilter.basis.lattice
        if isinstance(prefilter, _ModalPrefilter):  # so coarse that waves would count too
            lattice = Lattice.covering(tank.grid, max(3 * lattice.size, _FRONT_NODES))
        return UnresolvedVariance(tank, lattice)

    def _choose_prefilter(self, first: Observation) -> _Prefilter:
        model, tank, physics = self._model, self._model.tank, self._model.physics
        depths = (self._first_guess.elevation[0] + tank.rest_depth)[~tank.solid]
        sloshes = tank.closed and depths.min() > DRY_DEPTH and not physics.has_body_forces
        if first.surface and sloshes and self._filter.noise == "momentum":
            return _ModalPrefilter(model, self._first_guess, first, self._filter)
        live = EnsembleFilter(
            model, self._first_guess, replace(self._filter, observations=1), self._workers
        )
        return _EnsemblePrefilter(model, live, first, self._parameters)

    def _lay_out(self, prefilter: _Prefilter, first: Observation) -> SlidingWindows:
        model, settings, basis = self._model, self._settings, prefilter.basis
        state = self._first_guess[np.zeros(self._filter.members, int)]
        cutoff = self._cutoff(basis.lattice, first)
        is_tapered = bool(settings.taper_length) or settings.update == "transform"
        by_modes = isinstance(prefilter, _ModalPrefilter) and not is_tapered
        share = 1.0 if is_tapered else _TAPERED_SHARE
        if by_modes and model.tank.is_flat_rectangle:
            share = 0.0
        # A standing wave is heard for a seiche period; anything else until it has left the taper.
        extent = max(model.tank.grid.length, model.tank.grid.width)
        seconds = (2 * extent if by_modes else min(cutoff, extent)) / self._celerity
        frame_bytes = sum(array.nbytes for array in state.arrays())
        span = WindowSpan(settings, seconds, _WINDOW_FRAMES, _WINDOW_PARTS, frame_bytes)
        tensor = None
        if settings.subgrid == "uncertainty":
            size = _SUBGRID_SPEED * self._celerity * model.tank.grid.dx
            tensor = draw_tensors(self._random, len(state), basis.lattice, size)
        context = WindowContext(
            basis, self._parameters, prefilter.operators, span, self._random, tensor, cutoff, share
        )
        members = Ensemble(model, state, basis, self._workers)
        return SlidingWindows(model, members, first.time, context, settings)

    def _cutoff(self, lattice: Lattice, first: Observation) -> float:
        if self._settings.taper_length:
            return self._settings.taper_length
        if first.surface:
            return _TAPER_NODES * lattice.nodes.dx
        if not first.points:
            return lattice.grid.length
        gauges = np.array([(point.x, point.y) for point in first.points])
        return _GAUGE_TAPER * taper_length(gauges, lattice, self._filter.members)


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
    context = WindowContext(basis, parameters, operators, span, random, given.tensor, cutoff)
    windows = SlidingWindows(model, members, given.time, context, settings)
    return [
        each for seen in observations for each in windows.add(seen, model, 0)
    ] + windows.finish()
