"""The mean of a field over the water in a square round each cell."""

import math

import numpy as np

from assimilation.numerics.arrays import Cells, Floats, Mask, packed
from assimilation.numerics.jit import kernel

Window = tuple[Floats, Floats, Floats, Floats]  # the water, the taps along y and x, and a scale


class MovingAverage:
    def __init__(self, grid: Cells, water: Mask, side: float) -> None:
        (ny, nx), wet = grid.shape, packed(water)
        taps, ones = (_box(side / grid.dy, ny), _box(side / grid.dx, nx)), np.ones_like(wet)
        self.window = (wet, *taps, 1 / np.maximum(moving_average(ones, (wet, *taps, ones)), 1e-6))

    def __call__(self, field: Floats) -> Floats:
        return moving_average(packed(field), self.window)


def _box(width: float, cells: int) -> Floats:
    """The share of each cell that a centred box `width` cells wide covers."""
    reach = min(math.ceil(max(width, 1) / 2 - 0.5), cells - 1)
    apart = np.abs(np.arange(-reach, reach + 1))
    return np.asarray(np.clip(max(width, 1) / 2 + 0.5 - apart, 0, 1), np.float32)


@kernel
def moving_average(field: Floats, window: Window) -> Floats:
    """With zeros beyond the edges. Padding lets each tap be one pass over a flat array."""
    water, along_y, along_x, scale = window
    (ny, nx), up, left = field.shape, len(along_y) // 2, len(along_x) // 2
    row = nx + 2 * left
    padded = np.zeros((ny + 2 * up + 1) * row, np.float32)
    for j in range(ny):
        line = padded[(j + up) * row + left :]
        for i in range(nx):
            line[i] = field[j, i] * water[j, i]
    columns, sums = np.zeros((ny + 1) * row, np.float32), np.zeros(ny * row, np.float32)
    for n in range(len(along_y)):
        _add_shifted(columns, padded, n * row, along_y[n])
    for n in range(len(along_x)):
        _add_shifted(sums, columns, n, along_x[n])
    mean = np.empty((ny, nx), np.float32)
    for j in range(ny):
        line = sums[j * row :]
        for i in range(nx):
            mean[j, i] = line[i] * scale[j, i]
    return mean


@kernel
def _add_shifted(total: Floats, values: Floats, shift: int, weight: np.float32) -> None:
    for c in range(np.uint64(total.size)):
        total[c] += weight * values[c + np.uint64(shift)]
