"""The setup's [observer] section."""

import math
from dataclasses import dataclass, field
from typing import Literal

from assimilation.errors import InputError


@dataclass(frozen=True)
class ObserverSettings:
    """How the estimate's error should behave; the gains follow from these and the tank.

    `damping` is the damping ratio of the error in the tank's longest wave. `length` is the standard
    deviation of the Gaussian kernel, chosen from the tank when absent. `stiffness` is the velocity
    gain as a fraction of gravity. The `laplacian` variant damps short waves faster than long ones.
    """

    damping: float = 0.7
    length: float | None = field(default=None, metadata={"length": True})
    stiffness: float = 0.01
    variant: Literal["gaussian", "laplacian"] = "gaussian"

    def __post_init__(self) -> None:
        if not 0 < self.damping <= 100:
            raise InputError("observer.damping must be above 0 and at most 100.")
        if self.length is not None and not 0 <= self.length < math.inf:
            raise InputError("observer.length must be zero or a positive length.")
        if not 0 <= self.stiffness <= 10:
            raise InputError("observer.stiffness must be between 0 and 10.")
        if self.variant not in ("gaussian", "laplacian"):
            raise InputError('observer.variant must be "gaussian" or "laplacian".')
