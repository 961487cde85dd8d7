"""Point gauges as corrections: each pulls the water near it towards its own reading."""

import math
from collections.abc import Sequence

import numpy as np

from assimilation.arrays import Floats
from assimilation.observation import PointReading
from assimilation.tank import Grid

_KERNELS_BETWEEN_GAUGES = 4


def gauge_reach(grid: Grid, points: Sequence[PointReading]) -> float:
    """The width of each gauge's kernel: a fraction of the distance between evenly spread gauges."""
    places = len({(point.x, point.y) for point in points})
    in_a_row = max(grid.length, grid.width) / places
    spacing = max(in_a_row, math.sqrt(grid.length * grid.width / places))
    return max(spacing / _KERNELS_BETWEEN_GAUGES, grid.dx, grid.dy if grid.ny > 1 else 0.0)


def spread_misfits(
    grid: Grid, points: Sequence[PointReading], misfits: Floats, reach: float
) -> Floats:
    """Fields of misfit, as [elevation | u | v, y, x]. Gauges that overlap share their pull.

    A velocity's kernel varies only along that velocity, or its curl would leave lasting eddies.
    """
    total, cover = np.zeros((2, 3, *grid.shape), np.float32)
    for point, misfit in zip(points, misfits, strict=True):
        along = np.exp(-0.5 * ((grid.x - point.x) / reach) ** 2)
        across = np.exp(-0.5 * ((grid.y[:, None] - point.y) / reach) ** 2) if grid.ny > 1 else 1.0
        field = {"u": 1, "v": 2}.get(point.measures, 0)
        kernel = (along * across, along, across)[field]
        total[field] += misfit * kernel
        cover[field] += kernel
    return np.asarray(total / np.maximum(cover, 1))
