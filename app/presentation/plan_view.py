"""Specks that drift with the estimated flow."""

import numpy as np

from assimilation.derived import drift, water_depth
from assimilation.estimate import Estimate
from assimilation.models.base import DRY_DEPTH
from assimilation.numerics.arrays import Floats
from assimilation.numerics.interpolation import Interpolator
from assimilation.tank import Tank

COUNT = 160
_TRAIL = 5  # positions remembered
_LIFETIME = 12.0  # seconds, on average; renewal keeps the specks evenly spread
_LONGEST_STEP = 0.5  # seconds; after a longer one the velocity says nothing about the path


class Tracers:
    """`trails[age, axis, speck]` in metres, newest first. A speck out of the water is NaN."""

    def __init__(self, tank: Tank) -> None:
        self.tank = tank
        self.trails: Floats = np.full((_TRAIL, 2, COUNT), np.nan)
        self._size = np.array([[tank.grid.length], [tank.grid.width]])
        self._random = np.random.default_rng(0)
        self._time = -np.inf

    def advance(self, estimate: Estimate) -> None:
        duration, self._time = estimate.time - self._time, estimate.time
        if duration == 0:
            return
        renewed = np.ones(COUNT, bool)
        if 0 < duration <= _LONGEST_STEP:
            moved = drift(estimate, self.tank.grid, self.trails[0], duration)
            self.trails = np.concatenate([moved[None], self.trails[:-1]])
            inside = ((moved >= 0) & (moved <= self._size)).all(axis=0)
            renewed = ~inside | (self._random.random(COUNT) < duration / _LIFETIME)
        self.trails[..., renewed] = self._random.random((2, renewed.sum())) * self._size
        if not self.tank.is_flat_rectangle:
            depth = Interpolator(self.tank.grid, *self.trails[0])(water_depth(estimate, self.tank))
            self.trails[..., depth <= DRY_DEPTH] = np.nan
