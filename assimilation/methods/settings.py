"""The setup's sections that choose and adjust an estimator."""

import math
from dataclasses import dataclass, field
from typing import Literal

from assimilation.errors import InputError
from assimilation.methods.boundary_fit.settings import BoundaryFitSettings
from assimilation.methods.observer.settings import ObserverSettings
from assimilation.methods.reanalysis.settings import ReanalysisSettings

MAX_MEMBERS = 2000


@dataclass(frozen=True)
class FilterSettings:
    """The setup's [filter] section. What is absent follows from the tank and the observations.

    Noise levels are the standard deviations that one second adds; a stated one is not adapted.
    `noise = "all"` is the paper's: independent fields on the elevation and on both velocities.
    """

    method: str = "wenkf"
    members: int = 32
    observations: int = 1
    seed: int = 0
    weights: Literal["tempered", "global"] = "tempered"
    noise: Literal["momentum", "all"] = "momentum"
    velocity_noise: float | None = None
    elevation_noise: float | None = field(default=None, metadata={"length": True})
    noise_length: float | None = field(default=None, metadata={"length": True})
    taper_length: float | None = field(default=None, metadata={"length": True})
    estimate_manning: bool | None = None

    def __post_init__(self) -> None:
        if not 2 <= self.members <= MAX_MEMBERS:
            raise InputError(f"filter.members must be between 2 and {MAX_MEMBERS:,}.")
        if self.observations not in (1, 2):
            raise InputError("filter.observations must be 1 or 2.")
        if not 0 <= self.seed < 2**63:
            raise InputError("filter.seed must be a whole number from 0 up to 2^63 - 1.")
        if self.weights not in ("tempered", "global"):
            raise InputError('filter.weights must be "tempered" or "global".')
        if self.noise not in ("momentum", "all"):
            raise InputError('filter.noise must be "momentum" or "all".')
        for name in ("velocity_noise", "elevation_noise"):
            value = getattr(self, name)
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"filter.{name} must be zero or a positive number.")
        for name in ("noise_length", "taper_length"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"filter.{name} must be a positive length.")


@dataclass(frozen=True)
class Settings:
    """Each field is the setup's section of that name."""

    filter: FilterSettings = field(default_factory=FilterSettings)
    observer: ObserverSettings = field(default_factory=ObserverSettings)
    reanalysis: ReanalysisSettings = field(default_factory=ReanalysisSettings)
    boundary_fit: BoundaryFitSettings = field(default_factory=BoundaryFitSettings)
