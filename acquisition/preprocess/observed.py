"""What all preprocessors share: their protocol, what they give, and which readings can be."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from acquisition.source import Frame
from assimilation.observations.data import Observation, Quantity
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import long_wave_speed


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


class Rejection(IntEnum):
    """Why a pixel was left out of an observation."""

    ACCEPTED = 0
    OUTSIDE = 1
    WALL = 2
    SHADOW = 3
    INVALID = 4
    REFLECTION = 5
    OUTLIER = 6
    OCCLUDED = 7

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = {
    Rejection.ACCEPTED: "Water",
    Rejection.OUTSIDE: "Outside the tank",
    Rejection.WALL: "Wall or obstacle",
    Rejection.SHADOW: "Shadow",
    Rejection.INVALID: "No reading",
    Rejection.REFLECTION: "Reflection",
    Rejection.OUTLIER: "Outlier",
    Rejection.OCCLUDED: "Something over the water",
}


class Preprocessor(Protocol):
    """Turns one source's frames, in order, into observations."""

    def observe(self, frame: Frame) -> Observed: ...


def plausible_range(tank: Tank, quantity: Quantity) -> tuple[float, float]:
    """Generous bounds, which readings in the wrong unit mostly fall outside."""
    deepest = max(float(tank.rest_depth.max()), tank.still_depth)
    highest = max(tank.grid.length, tank.grid.width, 10 * deepest)
    if quantity in ("u", "v"):
        fastest = 2 * long_wave_speed(highest, Physics.gravity)  # the front of a dam break
        return -fastest, fastest
    return -2 * deepest, highest
