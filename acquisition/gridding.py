"""A frame's accepted heights as a surface on the tank's grid, with its error."""

import math

import numpy as np

from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Surface
from assimilation.tank import Grid, Tank
from calibration.backprojection import BackProjection, weighted_sums
from calibration.result import ROUNDING, Calibration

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
        self._variance = variance.astype(np.float32).ravel()
        self._unseen_variance = float(variance.max())
        shared = noise.correlation_pixels * calibration.pixel_size
        left = _left_by_averaging(calibration, grid, projection.spread)
        self._length = shared / math.sqrt(left)
        # A cell that is partly seen averages less; one seen by a single pixel, not at all.
        self._gain = np.float32(1 / left - 1)
        window = calibration.camera.window * calibration.pixel_size
        self._footprint = math.hypot(window, projection.spread)

    def surface(self, heights: Floats, across: Floats, down: Floats) -> Surface:
        matrix = self._projection.matrix(heights, across, down)
        sums = np.zeros((self.water.size, 3), np.float32)
        values = (heights.ravel(), self._variance)
        weighted_sums(matrix.data, matrix.indices, matrix.indptr, values, sums)
        cover, height, variance = sums.T.reshape(3, *self._shape)
        seen = (cover >= _MIN_COVER) & self.water
        cover = np.where(seen, cover, np.nan)
        averaged = 1 + self._gain * np.minimum(cover, 1)
        variance = np.where(seen, variance / (cover * averaged), self._unseen_variance)
        return Surface(height / cover, variance, self._length, self._footprint, True)


def _left_by_averaging(calibration: Calibration, grid: Grid, spread: float) -> float:
    """The share of a pixel's variance that a whole cell's mean has.

    Rounding errors are each pixel's own and average away quickly. The rest is shared over a patch.
    """
    noise, pixel = calibration.noise, calibration.pixel_size
    own = min(0.5, (ROUNDING / noise.counts) ** 2)
    patch = pixel * math.sqrt(max(1.0, (noise.correlation_pixels**2 - own) / (1 - own)))
    sides = [math.hypot(side, spread) for side in (grid.dx, grid.dy)]
    # An error shared by a moving average over `patch` has a triangular correlation.
    shared = math.prod(
        1 - side / (3 * patch) if side < patch else patch / side * (1 - patch / (3 * side))
        for side in sides
    )
    return (1 - own) * shared + own * pixel**2 / math.prod(sides)
