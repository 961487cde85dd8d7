"""Which way the waves travel, from the order in which they reach the gauges."""

import math

import numpy as np

from assimilation.numerics.arrays import Floats
from assimilation.tank import Tank

_INWARD = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])  # in the order of SIDES
_HEADINGS = 24
_SHARPNESS = 10.0  # half the independent misfits that are remembered, as in a likelihood


class Arrivals:
    """Shares the waves among `headings[heading, x | y]`, those that the open sides let in.

    A long crest repeats at each gauge what it showed at the first in its way, after the time that
    it takes between them. A heading's share falls with the misfit of that prediction.
    `through[heading, side]` is the part of its waves that comes through each side.
    """

    def __init__(self, tank: Tank, places: Floats, memory: float) -> None:
        angles = 2 * np.pi * np.arange(_HEADINGS) / _HEADINGS
        headings = np.stack([np.cos(angles), np.sin(angles)], axis=1).round(12)
        walls = [side.kind == "wall" for side in tank.boundaries]
        self.headings = headings[(headings @ _INWARD[walls].T <= 0).all(axis=1)]
        self.through = np.maximum(self.headings @ _INWARD.T, 0) ** 2
        along = self.headings @ places.T
        self.leaders, self.fronts = along.argmin(axis=1), along.min(axis=1)
        self._behind, self._memory = along - self.fronts[:, None], memory
        self._misfits = np.full(len(self.headings), 1e-30)
        self._times: Floats = np.empty(0)
        self._heights: Floats = np.empty((0, len(places)))

    @property
    def shares(self) -> Floats:
        odds = (self._misfits.min(initial=math.inf) / self._misfits) ** _SHARPNESS
        return np.asarray(odds / odds.sum())

    def update(self, time: float, heights: Floats, variance: float, speed: float) -> None:
        """`heights` are NaN where unread. `variance` is their errors', `speed` the crests'."""
        turn = (time - self._times[-1]) / self._memory if len(self._times) else 0.0
        recent = self._times > time - self._memory
        held = np.where(np.isnan(heights), self._heights[-1:].sum(axis=0), heights)
        self._times = np.append(self._times[recent], time)
        self._heights = np.vstack([self._heights[recent], held])
        for n, (leader, behind) in enumerate(zip(self.leaders, self._behind, strict=True)):
            expected = np.interp(time - behind / speed, self._times, self._heights[:, leader])
            misfit = np.nansum((heights - expected) ** 2) + variance
            self._misfits[n] += min(turn, 1) * (misfit - self._misfits[n])
