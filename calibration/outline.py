"""The water to study, seen from above: its shape, its size, and which of its sides are walls."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from assimilation.numerics.arrays import Floats
from calibration.camera.model import clearances, rectangle

Shape = Literal["rectangle", "round", "flume", "patch"]
SHAPES: tuple[Shape, ...] = get_args(Shape)

# Sides 0 to 3 are west, east, south and north.
CIRCLE = 4  # the one side of a round tank
SIDE_CORNERS = ((0, 3), (1, 2), (0, 1), (3, 2))
_OUTWARD = ((-1, 0), (1, 0), (0, -1), (0, 1))
_WALLED = {"rectangle": (0, 1, 2, 3), "round": (CIRCLE,), "flume": (2, 3), "patch": ()}


@dataclass(frozen=True)
class Outline:
    """A round tank fills a square. A flume is open at both ends, and a patch all round."""

    shape: Shape
    length: float
    width: float

    @classmethod
    def of(cls, shape: Shape, size: Floats) -> "Outline":
        length, width = map(float, np.full(2, size.mean()) if shape == "round" else size)
        return cls(shape, length, width)

    @property
    def size(self) -> Floats:
        return np.array([self.length, self.width])

    @property
    def area(self) -> float:
        return self.length * self.width * (math.pi / 4 if self.shape == "round" else 1)

    @property
    def centre(self) -> Floats:
        return np.array([self.length / 2, self.width / 2, 0.0])

    @property
    def corners(self) -> Floats:
        return rectangle(self.length, self.width)

    @property
    def sides(self) -> tuple[int, ...]:
        return (CIRCLE,) if self.shape == "round" else (0, 1, 2, 3)

    @property
    def walled(self) -> tuple[int, ...]:
        return _WALLED[self.shape]

    @property
    def is_closed(self) -> bool:
        return self.walled == self.sides

    def clearance(self, spots: Floats, side: int) -> Floats:
        """How far each (x, y) is inside one side."""
        if side != CIRCLE:
            return np.asarray(clearances(spots, self.length, self.width)[side])
        radius = self.length / 2
        return np.asarray(radius - np.hypot(spots[..., 0] - radius, spots[..., 1] - radius))

    def margin(self, spots: Floats, sides: tuple[int, ...] | None = None) -> Floats:
        """How far each (x, y) is inside the nearest of `sides`, or of them all."""
        least = np.full(spots.shape[:-1], np.inf)
        for side in self.sides if sides is None else sides:
            least = np.minimum(least, self.clearance(spots, side))
        return least

    def along(self, side: int, shares: Floats) -> tuple[Floats, Floats]:
        """The (x, y) at shares, 0 to 1, of a side's length, and the outward normals there."""
        if side == CIRCLE:
            outward = np.column_stack([np.cos(math.tau * shares), np.sin(math.tau * shares)])
            return self.length / 2 * (1 + outward), outward
        first, last = self.corners[list(SIDE_CORNERS[side]), :2]
        spots = first + shares[:, None] * (last - first)
        return spots, np.broadcast_to(np.array(_OUTWARD[side], float), spots.shape)
