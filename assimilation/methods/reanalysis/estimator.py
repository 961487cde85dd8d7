"""`4denvar`: chooses the guide, the localization and the window from the first observation."""

import math
from dataclasses import replace

import numpy as np

from assimilation.errors import InputError
from assimilation.estimate import Estimate
from assimilation.methods.filter.ensemble import Ensemble, typical_depth
from assimilation.methods.filter.estimator import EnsembleFilter
from assimilation.methods.filter.gauge_analysis import taper_length
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.noise import StatedNoise
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.filter.unresolved import Unresolved
from assimilation.methods.reanalysis.gaps import fill_gaps
from assimilation.methods.reanalysis.guides import FilterGuide, ScoutGuide, Step
from assimilation.methods.reanalysis.senses import GaugeSense, Reach, SurfaceSense
from assimilation.methods.reanalysis.span import Span
from assimilation.methods.reanalysis.tensors import draw_tensors
from assimilation.methods.reanalysis.windows import Sense, Setting, Windows
from assimilation.methods.settings import Settings
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.observation import Observation
from assimilation.workers import Workers

MAX_MEMBERS = 400  # each node has a weight for every pair of members
_WINDOW_FRAMES, _WINDOW_PARTS = 40, 6
_TAPER_NODES, _FRONT_NODES = 12, 800
_GAUGE_REACH = 1.3  # times the live filter's, as waves have a whole window to travel in
_TAPERED_SHARE = 0.4  # of the covariance, where cosines are not the tank's own waves
_SUBGRID_SPEED = 0.01  # of the wave speed: the unresolved motion within a cell

Guide = ScoutGuide | FilterGuide


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "FourDEnVar":
    if settings.filter.members > MAX_MEMBERS:
        raise InputError(f"4denvar takes at most {MAX_MEMBERS} members. Choose fewer.")
    return FourDEnVar(model, first_guess, settings, workers)


class FourDEnVar:
    def __init__(
        self, model: Model, first_guess: State, settings: Settings, workers: Workers
    ) -> None:
        self._model, self._first_guess, self._workers = model, first_guess, workers
        self._filter, self._settings = settings.filter, settings.reanalysis
        self._random = np.random.default_rng([self._filter.seed, 1])
        depth, manning = typical_depth(model, first_guess), self._filter.estimate_manning
        self._celerity = math.sqrt(model.physics.gravity * depth)
        self._unknowns = Unknowns(model, self._filter.members, depth, manning, self._random)
        self._is_laid_out = False

    def assimilate(self, observation: Observation) -> list[Estimate]:
        observation = fill_gaps(observation, self._model.tank)
        if not self._is_laid_out:
            self._guide = self._choose_guide(observation)
            self._windows = self._lay_out(self._guide, observation)
            self._unresolved = self._doubt_of_fronts(self._guide)
            self._is_laid_out = True
        return self._widened(self._follow(self._guide.add(observation)))

    def finish(self) -> list[Estimate]:
        if not self._is_laid_out:
            return []
        return self._widened(self._follow(self._guide.finish()) + self._windows.finish())

    def _follow(self, steps: list[Step]) -> list[Estimate]:
        return [estimate for step in steps for estimate in self._windows.add(*step)]

    def _widened(self, estimates: list[Estimate]) -> list[Estimate]:
        if StatedNoise.is_asked_for(self._filter):
            return estimates
        return [self._unresolved.widen(estimate) for estimate in estimates]

    def _doubt_of_fronts(self, guide: Guide) -> Unresolved:
        tank, lattice = self._model.tank, guide.basis.lattice
        if isinstance(guide, ScoutGuide):  # its lattice is so coarse that waves would count too
            lattice = Lattice.covering(tank.grid, max(3 * lattice.size, _FRONT_NODES))
        return Unresolved(tank, lattice)

    def _choose_guide(self, first: Observation) -> Guide:
        model, tank, physics = self._model, self._model.tank, self._model.physics
        depths = (self._first_guess.elevation[0] + tank.rest_depth)[~tank.solid]
        sloshes = tank.closed and depths.min() > DRY_DEPTH and not physics.has_body_forces
        if first.surface and sloshes and self._filter.noise == "momentum":
            return ScoutGuide(model, self._first_guess, first.surface, self._filter)
        live = EnsembleFilter(
            model, self._first_guess, replace(self._filter, observations=1), self._workers
        )
        return FilterGuide(model, live, first, self._unknowns)

    def _lay_out(self, guide: Guide, first: Observation) -> Windows:
        model, settings, basis = self._model, self._settings, guide.basis
        state = self._first_guess[np.zeros(self._filter.members, int)]
        reach = Reach(basis.lattice, self._unknowns, self._cutoff(basis.lattice, first))
        is_tapered = bool(settings.taper_length) or settings.update == "transform"
        by_modes = isinstance(guide, ScoutGuide) and not is_tapered
        share = 1.0 if is_tapered else _TAPERED_SHARE
        if by_modes and model.tank.is_flat_rectangle:
            share = 0.0
        senses: list[Sense] = [SurfaceSense(guide.sensor, reach, share)] if guide.sensor else []
        senses.append(GaugeSense(model, reach))
        # A standing wave is heard for a seiche period; anything else until it has left the taper.
        extent = max(model.tank.grid.length, model.tank.grid.width)
        seconds = (2 * extent if by_modes else min(reach.cutoff, extent)) / self._celerity
        frame_bytes = sum(array.nbytes for array in state.arrays())
        span = Span(settings, seconds, _WINDOW_FRAMES, _WINDOW_PARTS, frame_bytes)
        tensor = None
        if settings.subgrid == "uncertainty":
            size = _SUBGRID_SPEED * self._celerity * model.tank.grid.dx
            tensor = draw_tensors(self._random, len(state), basis.lattice, size)
        setting = Setting(basis, self._unknowns, senses, span, self._random, tensor)
        members = Ensemble(model, state, basis, self._workers)
        return Windows(model, members, first.time, setting, settings)

    def _cutoff(self, lattice: Lattice, first: Observation) -> float:
        if self._settings.taper_length:
            return self._settings.taper_length
        if first.surface:
            return _TAPER_NODES * lattice.nodes.dx
        if not first.points:
            return lattice.grid.length
        gauges = np.array([(point.x, point.y) for point in first.points])
        return _GAUGE_REACH * taper_length(gauges, lattice, self._filter.members)
