"""The camera's matching window, which averages each reading over a square of pixels."""

import numpy as np

from assimilation.arrays import Floats, Mask
from assimilation.jit import kernel


@kernel
def box_sum(values: Floats, half: int) -> Floats:
    """Each pixel's sum over the square that reaches `half` pixels from it."""
    rows, columns = values.shape
    total = np.zeros((rows, columns), np.float32)
    strip = np.zeros(columns + 2 * half, np.float32)
    inner = strip[half:]
    for row in range(rows):
        for column in range(columns):
            inner[column] = 0
        for other in range(max(0, row - half), min(rows, row + half + 1)):
            for column in range(columns):
                inner[column] += values[other, column]
        for shift in range(2 * half + 1):
            shifted = strip[shift:]
            for column in range(columns):
                total[row, column] += shifted[column]
    return total


@kernel
def window_offsets(disparity: Floats, water: Mask, half: int) -> tuple[Floats, Floats]:
    """How many columns and rows from each pixel the water that it measures is centred.

    Beside a wall, a shadow or glare only a part of the window holds lit water, and the reading
    belongs to the middle of that part.
    """
    rows, columns = water.shape
    lit = np.empty((rows, columns), np.float32)
    across = np.empty((rows, columns), np.float32)
    down = np.empty((rows, columns), np.float32)
    for row in range(rows):
        for column in range(columns):
            seen = np.float32(water[row, column] & (disparity[row, column] > 0))
            lit[row, column] = seen
            across[row, column] = seen * np.float32(column)
            down[row, column] = seen * np.float32(row)
    lit, across, down = box_sum(lit, half), box_sum(across, half), box_sum(down, half)
    for row in range(rows):
        for column in range(columns):
            share = np.float32(1) / max(lit[row, column], np.float32(1))
            across[row, column] = across[row, column] * share - np.float32(column)
            down[row, column] = down[row, column] * share - np.float32(row)
    return across, down
