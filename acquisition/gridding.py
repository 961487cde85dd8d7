"""A frame's accepted heights as a surface on the tank's grid, with its error."""

import math

import numpy as np

from assimilation.arrays import Floats
from assimilation.observation import Surface
from assimilation.tank import Tank
from calibration.backprojection import BackProjection
from calibration.result import Calibration

_MIN_COVER = 0.3  # of a cell; less would put the value too far from the cell's centre


class Gridder:
    """Averages heights over the cells that they land in."""

    def __init__(self, calibration: Calibration, tank: Tank, projection: BackProjection) -> None:
        grid, noise = tank.grid, calibration.noise
        self._projection, self._shape = projection, grid.shape
        self.water = ~tank.solid & (tank.rest_depth > 0)
        # The reference has the same noise as a frame, less what its samples averaged away.
        samples = np.maximum(calibration.samples[projection.crop], 1).astype(float)
        variance = (noise.counts * projection.count_height) ** 2 * (1 + 1 / samples)
        self._columns = np.ones((variance.size, 3), np.float32)
        self._columns[:, 2] = variance.ravel()
        self._unseen_variance = float(variance.max())
        shared = noise.correlation_pixels * calibration.pixel_size
        self._patches = ((grid.dx / shared) ** 2, (grid.dy / shared) ** 2)
        self._length = math.sqrt(math.hypot(shared, grid.dx) * math.hypot(shared, grid.dy))
        window = calibration.camera.window * calibration.pixel_size
        self._footprint = math.hypot(window, projection.spread)

    def surface(self, heights: Floats, across: Floats, down: Floats) -> Surface:
        self._columns[:, 1] = heights.ravel()
        sums = self._projection.matrix(heights, across, down) @ self._columns
        cover, height, variance = sums.T.reshape(3, *self._shape)
        seen = (cover >= _MIN_COVER) & self.water
        cover = np.where(seen, cover, np.nan)
        # A cell's mean loses only the noise that its pixels do not share.
        averaged = np.sqrt((1 + cover * self._patches[0]) * (1 + cover * self._patches[1]))
        variance = np.where(seen, variance / (cover * averaged), self._unseen_variance)
        return Surface(height / cover, variance, self._length, self._footprint, True)
