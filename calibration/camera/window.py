"""The camera's matching window, which averages each reading over a square of pixels."""

import numpy as np

from assimilation.numerics.arrays import Floats, Mask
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
    # In each column's part of the window: the lit pixels, and the sum of their offsets down.
    lit = np.zeros(columns + 2 * half, np.float32)
    lit_down = np.zeros(columns + 2 * half, np.float32)
    count = np.empty(columns, np.float32)
    for row in range(-half, rows):
        counts, moments = lit[half:], lit_down[half:]
        for column in range(columns):
            moments[column] -= counts[column]
        for other, sign in ((row + half, 1), (row - half - 1, -1)):
            if 0 <= other < rows:
                step, offset = np.float32(sign), np.float32(other - row)
                for column in range(columns):
                    change = step if water[other, column] else np.float32(0)
                    counts[column] += change
                    moments[column] += change * offset
        if row >= 0:
            _centre(lit, lit_down, count, across[row], down[row])
    return across, down


@kernel
def _centre(lit: Floats, lit_down: Floats, count: Floats, across: Floats, down: Floats) -> None:
    """Sum the columns of each window along a row."""
    half = (lit.size - count.size) // 2
    counts, moments = lit[half:], lit_down[half:]
    for column in range(count.size):
        count[column], across[column], down[column] = counts[column], 0, moments[column]
    for shift in range(1, half + 1):
        left, right, offset = lit[half - shift :], lit[half + shift :], np.float32(shift)
        left_down, right_down = lit_down[half - shift :], lit_down[half + shift :]
        for column in range(count.size):
            on_left, on_right = left[column], right[column]
            count[column] += on_left + on_right
            across[column] += offset * (on_right - on_left)
            down[column] += left_down[column] + right_down[column]
    for column in range(count.size):
        share = np.float32(1) / max(count[column], np.float32(1))
        across[column] *= share
        down[column] *= share
