"""What a method works on: the tank with its margins, its waves, and a basis to correct in."""

from __future__ import annotations

import math
from dataclasses import dataclass

from assimilation.ensemble.members import typical_depth
from assimilation.models.base import Model, State, WaveModel, rebuild
from assimilation.observations.data import Surface
from assimilation.reporter import Reporter
from assimilation.waves.basis import Basis, FlowBasis, WaveBasis
from assimilation.waves.finding import count_waves, find_waves
from assimilation.waves.lattice import Lattice
from assimilation.waves.margins import Domain
from assimilation.waves.modes import Waves

# The analysis costs the cube of the nodes. A camera must be followed live, and 300 make it no more
# than 5 % better; files can wait.
_CAMERA_NODES, _FINE_NODES = 240, 1600
_SPACING = 1.2  # correlation lengths; the sensor blurs away most of what is finer
_BLOCKS_A_WAVE = 3.3  # more add nothing; with 2 a basin's error in height is a seventh greater
_SHEARED_KH = 5.0  # shorter waves are left out of the surface velocity, which would amplify noise


@dataclass(frozen=True, eq=False)
class Layout:
    """`model` and `start` cover the margins too. `depth` is the water's typical one."""

    model: Model
    start: State
    basis: Basis
    reporter: Reporter
    depth: float

    @classmethod
    def create(
        cls, model: Model, start: State, surface: Surface | None, with_eddies: bool
    ) -> Layout:
        """Under an observed surface the basis is the tank's own waves, unless a flow is driven."""
        tank, physics, depth = model.tank, model.physics, typical_depth(model, start)
        correlated = surface.correlation_length if surface else 0.0
        nodes = _CAMERA_NODES if correlated > 0 else _FINE_NODES
        lattice = Lattice.covering(tank.grid, nodes, _SPACING * correlated)
        only_waves = surface is not None and not with_eddies
        domain = Domain.bare(tank)
        if only_waves and isinstance(model, WaveModel) and Domain.suits(tank.boundaries):
            domain = Domain.with_margins(tank, physics.gravity)
            model = rebuild(model, domain.whole, physics)
            start = _with_margins(start, model, domain)
        waves = model.waves if isinstance(model, WaveModel) else None
        if only_waves and domain.whole.closed:
            count = lattice.size * domain.whole.bed.size // tank.bed.size
            waves = waves or find_waves(domain.whole, physics, count)
            shortest = 2 * math.pi / max(float(waves.k.max()), 1 / tank.grid.length)
            spacing = max(_SPACING * correlated, shortest / _BLOCKS_A_WAVE)
            basis: Basis = WaveBasis(domain, waves, Lattice.covering(tank.grid, nodes, spacing))
        else:
            basis = FlowBasis(tank, lattice, physics, depth, model.staggered)
        reporter = Reporter(domain, _sheared(model, waves, depth), model.staggered)
        return cls(model, start, basis, reporter, depth)


def _with_margins(state: State, model: Model, domain: Domain) -> State:
    fields = (state.elevation, *state.centred_velocity())
    members = [
        State.create(model, 1, *map(domain.extend, each)) for each in zip(*fields, strict=True)
    ]
    return State.join(members)


def _sheared(model: Model, waves: Waves | None, depth: float) -> Waves | None:
    if not model.physics.dispersion:
        return None
    tank = model.tank
    return waves or find_waves(tank, model.physics, count_waves(tank, _SHEARED_KH / depth))
