"""A tank seen from above."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

BEYOND = 0.4  # how far the water of a flume or a patch goes on past the studied part, m


@dataclass(frozen=True)
class Outline:
    """`shape` is rectangle, round, flume (open at both ends) or patch (open all round).

    A pier is (x, y, radius).
    """

    shape: str
    length: float
    width: float
    piers: tuple[tuple[float, float, float], ...] = ()

    @property
    def beyond(self) -> tuple[float, float]:
        return BEYOND * (self.shape in ("flume", "patch")), BEYOND * (self.shape == "patch")

    def from_walls(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Distance inside the walls, negative outside."""
        if self.shape == "round":
            return self.length / 2 - np.hypot(x - self.length / 2, y - self.length / 2)
        along, across = np.minimum(x, self.length - x), np.minimum(y, self.width - y)
        return np.minimum(along + self.beyond[0], across + self.beyond[1])

    def margin(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Distance from the nearest wall or pier, negative where there is no water."""
        return np.minimum.reduce(
            [self.from_walls(x, y), *(np.hypot(x - a, y - b) - r for a, b, r in self.piers)]
        )

    def shore(self, spacing: float) -> np.ndarray:
        """Points along every wall and pier of a closed tank."""
        rings = list(self.piers)
        points = []
        if self.shape == "round":
            rings.append((self.length / 2,) * 3)
        else:
            corners = np.array(
                [[0, 0], [self.length, 0], [self.length, self.width], [0, self.width], [0, 0]]
            )
            for a, b in pairwise(corners):
                points.append(
                    np.linspace(a, b, round(np.linalg.norm(b - a) / spacing), endpoint=False)
                )
        for x, y, radius in rings:
            angle = np.linspace(
                0, 2 * np.pi, max(32, round(2 * np.pi * radius / spacing)), endpoint=False
            )
            points.append(np.c_[x + radius * np.cos(angle), y + radius * np.sin(angle)])
        return np.concatenate(points)
