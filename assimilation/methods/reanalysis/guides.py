"""Filters that run ahead of the window, and say what noise its members need."""

from typing import NamedTuple

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.estimator import EnsembleFilter
from assimilation.methods.filter.noise import draw_modes
from assimilation.methods.filter.surface import SurfaceSensor
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.reanalysis.scout import Scout, Scouted
from assimilation.methods.settings import FilterSettings
from assimilation.models.base import Model, State
from assimilation.observation import Observation, Surface


class Step(NamedTuple):
    """`model` leads up to the observation, and each member then gets its modes of `noise`."""

    observation: Observation
    model: Model
    noise: Floats


class ScoutGuide:
    """For a surface in a closed tank, whose errors are standing waves."""

    def __init__(
        self, model: Model, first_guess: State, surface: Surface, settings: FilterSettings
    ) -> None:
        self._scout, self._members = Scout(model, first_guess, surface, settings), settings.members
        self._random = np.random.default_rng(settings.seed)
        self.basis, self.sensor = self._scout.waves.basis, self._scout.sensor

    def add(self, observation: Observation) -> list[Step]:
        return self._drawn(self._scout.add(observation))

    def finish(self) -> list[Step]:
        return self._drawn(self._scout.finish())

    def _drawn(self, frames: list[Scouted]) -> list[Step]:
        return [
            Step(each.observation, each.model, draw_modes(self._random, self._members, each.noise))
            for each in frames
        ]


class FilterGuide:
    """For any tank and any observations: the live filter's noise, inside and at the sides."""

    def __init__(
        self, model: Model, live: EnsembleFilter, first: Observation, unknowns: Unknowns
    ) -> None:
        self._model, self._filter, self._first, self._unknowns = model, live, first, unknowns
        live.assimilate(first)
        self.basis, surface = live.context.basis, first.surface
        self.sensor = SurfaceSensor(model.tank, self.basis.lattice, surface) if surface else None

    def add(self, observation: Observation) -> list[Step]:
        if observation is not self._first:
            self._filter.assimilate(observation)
        self._unknowns.watches = self._filter.context.unknowns.watches
        noise = np.asarray(self._filter.last_noise)
        return [Step(observation, self._model, noise - noise.mean(axis=0))]

    def finish(self) -> list[Step]:
        return []
