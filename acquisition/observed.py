"""A frame after masking, and the protocol of what makes it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from acquisition.frames import Frame
from assimilation.observations.data import Observation


@dataclass(frozen=True)
class Alert:
    """Something that the operator should know. `message` gives the cause and the remedy."""

    code: str
    message: str


@dataclass(frozen=True, eq=False)
class Observed:
    """`alerts` repeat while they hold. `rejection` is the reason for each of a camera's pixels."""

    observation: Observation
    coverage: float  # the share of the water, or of the gauges, that was seen
    rejection: NDArray[np.uint8] | None = None
    alerts: tuple[Alert, ...] = ()


class Preprocessor(Protocol):
    """Turns one source's frames, in order, into observations."""

    def observe(self, frame: Frame) -> Observed: ...
