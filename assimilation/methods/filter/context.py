"""What the analyses of surfaces and of gauges share."""

from dataclasses import dataclass

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.gain import Gain
from assimilation.methods.filter.noise import StatedNoise
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.settings import FilterSettings
from assimilation.models.base import Model


@dataclass(frozen=True, eq=False)
class Context:
    model: Model
    settings: FilterSettings
    basis: Basis
    unknowns: Unknowns
    stated_noise: StatedNoise | None
    depth: float
    random: np.random.Generator

    @property
    def celerity(self) -> float:
        return float(np.sqrt(self.model.physics.gravity * self.depth))


@dataclass(frozen=True, eq=False)
class Update:
    """A gain, and the model noise that it assumes the members have yet to be given."""

    gain: Gain
    noise: Floats | float
    unknowns_taper: Floats
    diagnostics: dict[str, float]
