"""The camera's matching window, which averages each reading over a square of pixels."""

import numpy as np

from assimilation.numerics.arrays import Floats, Indices, Mask
from assimilation.numerics.jit import kernel

Crop = tuple[slice, slice]


def bounding_crop(mask: Mask, margin: int = 0) -> Crop:
    """The smallest part of the image that holds all of `mask`, and `margin` pixels around it."""
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    down, across = (
        slice(max(0, int(held[0]) - margin), min(size, int(held[-1]) + 1 + margin))
        for held, size in zip((rows, columns), mask.shape, strict=True)
    )
    return down, across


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
def window_offsets(water: Mask, half: int) -> tuple[Floats, Floats]:
    """How many columns and rows from each pixel the lit `water` that it measures is centred.

    Beside a wall, a shadow or glare only a part of the window holds lit water, and the reading
    belongs to the middle of that part.
    """
    rows, columns = water.shape
    across, down = np.empty((rows, columns), np.float32), np.empty((rows, columns), np.float32)
    # In each column's part of the window: the lit pixels, and the sum of their rows.
    lit = np.zeros(columns + 2 * half + 1, np.int32)
    lit_rows = np.zeros(columns + 2 * half + 1, np.int32)
    for row in range(-half, rows):
        for other, sign in ((row + half, 1), (row - half - 1, -1)):
            if 0 <= other < rows:
                counts, moments = lit[half + 1 :], lit_rows[half + 1 :]
                for column in range(columns):
                    change = sign * water[other, column]
                    counts[column] += change
                    moments[column] += change * other
        if row >= 0:
            _slide(lit, lit_rows, row, across[row], down[row])
    return across, down


@kernel
def _slide(lit: Indices, lit_rows: Indices, row: int, across: Floats, down: Floats) -> None:
    """Move the window along a row, adding each column that enters and dropping that which left."""
    side = lit.size - across.size
    half = side // 2
    count, column_moment, row_moment = 0, 0, 0
    for index in range(side):
        count += lit[index]
        column_moment += lit[index] * (index - half)
        row_moment += lit_rows[index]
    entering, entering_rows = lit[side:], lit_rows[side:]
    for column in range(across.size):
        column_moment += (half + 1) * entering[column] + half * lit[column]
        count += entering[column] - lit[column]
        column_moment -= count
        row_moment += entering_rows[column] - lit_rows[column]
        share = np.float32(1) / np.float32(max(count, 1))
        across[column] = np.float32(column_moment) * share
        down[column] = np.float32(row_moment - count * row) * share
