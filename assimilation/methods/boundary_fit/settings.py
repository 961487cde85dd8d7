"""The setup's [boundary_fit] section."""

import math
from dataclasses import dataclass, field

from assimilation.errors import InputError

MAX_ITERATIONS = 10_000


@dataclass(frozen=True)
class BoundaryFitSettings:
    """What is known of the boundary values, and when a fit stops.

    The spreads are the standard errors of the setup's own inflow velocity (m/s) and level (m):
    wide when absent, and zero to hold that value as it is. `nudging_rate` (1/s) and `period` (s)
    are the gain and the length of one pass of `bfn`; they follow from the flume when absent.
    """

    velocity_spread: float | None = None
    level_spread: float | None = field(default=None, metadata={"length": True})
    max_iterations: int = 200
    nudging_rate: float | None = None
    period: float | None = None

    @property
    def members(self) -> int:
        """The size of the ensemble of `ienks`: one more than the values to fit."""
        return 1 + (self.velocity_spread != 0) + (self.level_spread != 0)

    def __post_init__(self) -> None:
        for name in ("velocity_spread", "level_spread"):
            value = getattr(self, name)
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"boundary_fit.{name} must be zero or a positive number.")
        if self.velocity_spread == self.level_spread == 0:
            raise InputError(
                "boundary_fit has nothing to fit with both spreads at zero. Remove one."
            )
        for name in ("nudging_rate", "period"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"boundary_fit.{name} must be a positive number.")
        if not 1 <= self.max_iterations <= MAX_ITERATIONS:
            raise InputError(
                f"boundary_fit.max_iterations must be between 1 and {MAX_ITERATIONS:,}."
            )
