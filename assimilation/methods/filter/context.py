"""What the analyses of surfaces and of gauges share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.gain import Comparison, Gain
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.noise import StatedNoise, draw_modes
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.settings import FilterSettings
from assimilation.models.base import Model
from assimilation.observation import Surface

# The analysis costs the cube of the nodes. A camera must be followed live; files can wait.
_CAMERA_NODES, _FINE_NODES = 480, 1600
_SPACING = 1.2  # correlation lengths; the sensor blurs away most of what is finer


@dataclass(frozen=True, eq=False)
class Context:
    """`depth` is the water's typical depth, which sets the scales."""

    model: Model
    settings: FilterSettings
    basis: Basis
    unknowns: Unknowns
    stated_noise: StatedNoise | None
    depth: float
    random: np.random.Generator

    @classmethod
    def create(
        cls,
        model: Model,
        settings: FilterSettings,
        surface: Surface | None,
        unknowns: Unknowns,
        depth: float,
        random: np.random.Generator,
    ) -> Context:
        """The lattice is as fine as the observed surface's errors are independent."""
        physics, correlated = model.physics, surface.correlation_length if surface else 0.0
        nodes = _CAMERA_NODES if correlated > 0 else _FINE_NODES
        lattice = Lattice.covering(model.tank.grid, nodes, _SPACING * correlated)
        only_waves = surface is not None and model.tank.closed and not physics.has_body_forces
        basis = Basis(model, lattice, depth, only_waves and settings.noise == "momentum")
        stated = None
        if StatedNoise.is_asked_for(settings):
            stated = StatedNoise(basis, settings, depth, physics.gravity)
        return cls(model, settings, basis, unknowns, stated, depth, random)

    @property
    def celerity(self) -> float:
        return math.sqrt(self.model.physics.gravity * self.depth)

    def draw_waves(self, variance: Floats) -> Floats:
        """Noise for every member, from its variances [elevation | quadrature, ky, kx]."""
        return self.basis.from_waves(draw_modes(self.random, self.settings.members, variance))


@dataclass(frozen=True)
class Visit:
    """One use of an observation, `duration` after the one before.

    An observation that is used twice counts for a `share` of a half each time, and teaches the
    noise only on the `first`.
    """

    time: float
    duration: float
    share: float = 1.0
    first: bool = True


@dataclass(frozen=True, eq=False)
class Update:
    """A gain, and the model noise that it assumes the members have yet to be given."""

    comparison: Comparison
    gain: Gain
    unknowns_taper: Floats
    noise: Floats | float = 0.0
