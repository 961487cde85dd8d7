"""4DEnVar as it was published: from a given ensemble, on the model's grid, with no added noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assimilation.arrays import Floats
from assimilation.estimate import Estimate
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.ensemble import Ensemble, typical_depth
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.surface import SurfaceSensor
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.reanalysis.senses import GaugeSense, Reach, SurfaceSense
from assimilation.methods.reanalysis.settings import ReanalysisSettings
from assimilation.methods.reanalysis.span import Span
from assimilation.methods.reanalysis.windows import Sense, Setting, Windows
from assimilation.models.base import Model, State
from assimilation.observation import Observation
from assimilation.workers import Workers, serial


@dataclass(frozen=True, eq=False)
class GivenEnsemble:
    """The members at `time`, and the modes of each one's variance tensor if they have one."""

    state: State
    time: float
    tensor: Floats | None = None


def full_basis(model: Model) -> Basis:
    """Every mode that the grid holds, of the elevation and of both velocities."""
    grid, depth = model.tank.grid, typical_depth(model, State.create(model))
    return Basis(model, Lattice(grid, grid.nx, grid.ny), depth, irrotational=False)


def fit_given_ensemble(
    model: Model,
    given: GivenEnsemble,
    observations: Sequence[Observation],
    settings: ReanalysisSettings,
    workers: Workers = serial,
) -> list[Estimate]:
    """Unless the settings say otherwise, there is one window and no taper."""
    basis, random = full_basis(model), np.random.default_rng(0)
    unknowns = Unknowns(model, len(given.state), typical_depth(model, given.state), False, random)
    reach = Reach(basis.lattice, unknowns, settings.taper_length or np.inf)
    senses: list[Sense] = [GaugeSense(model, reach)]
    if surface := observations[0].surface:
        senses.insert(
            0, SurfaceSense(SurfaceSensor(model.tank, basis.lattice, surface), reach, 1.0)
        )
    frame_bytes = sum(array.nbytes for array in given.state.arrays())
    span = Span(settings, np.inf, len(observations), 1, frame_bytes)
    members = Ensemble(model, given.state.copy(), basis, workers)
    setting = Setting(basis, unknowns, senses, span, random, given.tensor)
    windows = Windows(model, members, given.time, setting, settings)
    return [
        each for seen in observations for each in windows.add(seen, model, 0)
    ] + windows.finish()
