"""Why a pixel was left out of an observation."""

from enum import IntEnum


class Rejection(IntEnum):
    """The values of `Observed.rejection`."""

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
