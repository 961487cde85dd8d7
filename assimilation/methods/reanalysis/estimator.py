"""`4denvar`: chooses the guide, the localization and the window from the first observation."""

import math

import numpy as np

from assimilation.arrays import Floats
from assimilation.errors import InputError
from assimilation.estimate import Estimate
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.ensemble import Ensemble, typical_depth
from assimilation.methods.filter.noise import draw_modes, gaussian_spectrum
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.reanalysis.gaps import fill_gaps
from assimilation.methods.reanalysis.guides import FilterGuide, ScoutGuide
from assimilation.methods.reanalysis.senses import GaugeSense, Reach, SurfaceSense
from assimilation.methods.reanalysis.span import Span
from assimilation.methods.reanalysis.windows import Sense, Setting, Windows
from assimilation.methods.settings import Settings
from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.observation import Observation
from assimilation.workers import Workers

MAX_MEMBERS = 400  # each node has a weight for every pair of members
_WINDOW_FRAMES, _WINDOW_PARTS = 40, 6
_TAPER_NODES = 8
_TAPERED_SHARE = 0.3  # where a bed or an obstacle couples the modes of a closed tank
_TAPERED_WINDOW = 1.0  # of the time that a wave takes to leave the taper
_SUBGRID_SPEED = 0.01  # of the wave speed: unresolved motion, which lasts as it crosses a cell


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "FourDEnVar":
    if settings.filter.members > MAX_MEMBERS:
        raise InputError(f"4denvar takes at most {MAX_MEMBERS} members. Choose fewer.")
    return FourDEnVar(model, first_guess, settings, workers)


class FourDEnVar:
    def __init__(
        self, model: Model, first_guess: State, settings: Settings, workers: Workers
    ) -> None:
        self._model, self._first_guess, self._settings, self._workers = (
            model,
            first_guess,
            settings,
            workers,
        )
        self._random = np.random.default_rng([settings.filter.seed, 1])
        self._depth = typical_depth(model, first_guess)
        self._celerity = math.sqrt(model.physics.gravity * self._depth)
        manning = settings.filter.estimate_manning
        if manning is None:
            manning = any(side.kind == "inflow" for side in model.tank.boundaries)
        self._unknowns = Unknowns(
            model, settings.filter.members, self._depth, manning, self._random
        )
        self._parts: tuple[ScoutGuide | FilterGuide, Windows] | None = None

    def assimilate(self, observation: Observation) -> list[Estimate]:
        observation = fill_gaps(observation, self._model.tank)
        guide, windows = self._parts = self._parts or self._lay_out(observation)
        steps = guide.add(observation, self._unknowns)
        return [estimate for step in steps for estimate in windows.add(*step)]

    def finish(self) -> list[Estimate]:
        if self._parts is None:
            return []
        guide, windows = self._parts
        return [each for step in guide.finish() for each in windows.add(*step)] + windows.finish()

    def _lay_out(self, first: Observation) -> tuple[ScoutGuide | FilterGuide, Windows]:
        model, settings, tank = self._model, self._settings.reanalysis, self._model.tank
        state = self._first_guess[np.zeros(self._settings.filter.members, int)]
        guide: ScoutGuide | FilterGuide
        if first.surface and self._holds_standing_waves():
            guide = ScoutGuide(model, self._first_guess, first.surface, self._settings.filter)
            share = 0.0 if tank.is_flat_rectangle else _TAPERED_SHARE
        else:
            guide = FilterGuide(
                model, self._first_guess, first, self._settings.filter, self._workers
            )
            share = 1.0
        if settings.taper_length or settings.update == "transform":
            share = 1.0
        lattice, extent = guide.basis.lattice, max(tank.grid.length, tank.grid.width)
        reach = self._reach(
            guide.basis, _TAPER_NODES * lattice.nodes.dx if first.surface else 2 * extent
        )
        senses: list[Sense] = [SurfaceSense(guide.sensor, reach, share)] if guide.sensor else []
        senses.append(GaugeSense(model, reach))
        path = 2 * extent if share < 1 else _TAPERED_WINDOW * min(reach.cutoff, extent)
        frame_bytes = sum(array.nbytes for array in state.arrays())
        span = Span(settings, path / self._celerity, _WINDOW_FRAMES, _WINDOW_PARTS, frame_bytes)
        tensor = self._first_tensor(guide.basis) if settings.subgrid == "uncertainty" else None
        setting = Setting(guide.basis, self._unknowns, senses, span, self._random, tensor)
        members = Ensemble(model, state, guide.basis, self._workers)
        return guide, Windows(model, members, first.time, setting, settings)

    def _holds_standing_waves(self) -> bool:
        tank, physics = self._model.tank, self._model.physics
        has_curl = physics.coriolis or physics.beta or any(physics.wind_stress)
        is_wet = ((self._first_guess.elevation[0] + tank.rest_depth)[~tank.solid] > DRY_DEPTH).all()
        return bool(
            tank.closed and is_wet and not has_curl and self._settings.filter.noise != "all"
        )

    def _reach(self, basis: Basis, cutoff: float) -> Reach:
        return Reach(
            basis.lattice, self._unknowns, self._settings.reanalysis.taper_length or cutoff
        )

    def _first_tensor(self, basis: Basis) -> Floats:
        """A variance of velocity times a short time (equation 42), as uncertain as it is large."""
        lattice, speed = basis.lattice, _SUBGRID_SPEED * self._celerity
        size = speed * lattice.grid.dx
        spectrum = gaussian_spectrum(lattice, _TAPER_NODES / 2 * lattice.nodes.dx)
        variance = np.multiply.outer(np.array([0.25, 0.05, 0.25]) * size**2, spectrum)
        tensor = draw_modes(self._random, self._settings.filter.members, variance)
        tensor[:, ::2, 0, 0] += size * math.sqrt(lattice.size)
        return tensor
