"""The setup's [reanalysis] section."""

import math
from dataclasses import dataclass, field
from typing import Literal

from assimilation.errors import InputError

MAX_OUTER_LOOPS = 20
MAX_ITERATIONS = 1000
UPDATES = ("deterministic", "perturbed", "transform")
SUBGRIDS = ("none", "uncertainty", "smagorinsky")


@dataclass(frozen=True)
class ReanalysisSettings:
    """For `4denvar` and `4dvar`. What is absent follows from the tank and the observations.

    Each estimate hears at least the `window` seconds after it, and the window moves on by `shift`
    seconds. `iterations` is for `4dvar` alone, and all that follows it for `4denvar`. `relaxation`
    is the share of their spread that the members keep through a fit, and `damping` the share of its
    correction that the variance tensor takes.
    """

    window: float | None = None
    shift: float | None = None
    outer_loops: int = 2
    iterations: int = 30
    update: Literal["deterministic", "perturbed", "transform"] = "deterministic"
    taper_length: float | None = field(default=None, metadata={"length": True})
    inflation: float = 1.0
    relaxation: float = 0.0
    subgrid: Literal["none", "uncertainty", "smagorinsky"] = "none"
    damping: float = 0.3

    def __post_init__(self) -> None:
        if self.window is not None and not 0 <= self.window < math.inf:
            raise InputError("reanalysis.window must be zero or a positive number of seconds.")
        for name in ("shift", "taper_length"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"reanalysis.{name} must be a positive number.")
        ranges = {
            "outer_loops": (1, MAX_OUTER_LOOPS),
            "iterations": (1, MAX_ITERATIONS),
            "inflation": (1, 2),
            "relaxation": (0, 1),
            "damping": (0, 1),
        }
        for name, (least, most) in ranges.items():
            if not least <= getattr(self, name) <= most:
                raise InputError(f"reanalysis.{name} must be between {least} and {most:,}.")
        for name, choices in (("update", UPDATES), ("subgrid", SUBGRIDS)):
            if getattr(self, name) not in choices:
                raise InputError(f"reanalysis.{name} must be one of {', '.join(choices)}.")
