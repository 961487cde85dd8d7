"""The mean of a field over the water in a square round each cell."""

import math

import numpy as np

from assimilation.numerics.arrays import Cells, Floats, Mask
from assimilation.numerics.jit import kernel


class MovingAverage:
    def __init__(self, grid: Cells, water: Mask, side: float) -> None:
        (ny, nx), self._water = grid.shape, water.astype(np.float32)
        self._taps = _box(side / grid.dy, ny), _box(side / grid.dx, nx)
        self._per_cell = 1 / np.maximum(_convolve(self._water, *self._taps), 1e-6)

    def __call__(self, field: Floats) -> Floats:
        water = np.multiply(field, self._water, dtype=np.float32)
        return _convolve(water, *self._taps) * self._per_cell


def _box(width: float, cells: int) -> Floats:
    """The share of each cell that a centred box `width` cells wide covers."""
    reach = min(math.ceil(max(width, 1) / 2 - 0.5), cells - 1)
    apart = np.abs(np.arange(-reach, reach + 1))
    return np.asarray(np.clip(max(width, 1) / 2 + 0.5 - apart, 0, 1), np.float32)


@kernel
def _convolve(field: Floats, along_y: Floats, along_x: Floats) -> Floats:
    """With zeros beyond the edges. Padding lets each tap be one pass over a flat array."""
    (ny, nx), up, left = field.shape, len(along_y) // 2, len(along_x) // 2
    row = nx + 2 * left
    padded = np.zeros((ny + 2 * up + 1, row), np.float32)
    for j in range(ny):
        _add_shifted(padded[j + up, left : left + nx], field[j], 0, np.float32(1))
    columns, sums = np.zeros((ny + 1) * row, np.float32), np.zeros(ny * row, np.float32)
    for n in range(len(along_y)):
        _add_shifted(columns, padded.ravel(), n * row, along_y[n])
    for n in range(len(along_x)):
        _add_shifted(sums, columns, n, along_x[n])
    return sums.reshape(ny, row)[:, :nx]


@kernel
def _add_shifted(total: Floats, values: Floats, shift: int, weight: np.float32) -> None:
    for c in range(np.uint64(total.size)):
        total[c] += weight * values[c + np.uint64(shift)]
