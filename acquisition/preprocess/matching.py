"""Where a small window of one image lies in the next, to a hundredth of a pixel, and how surely.

This is Lucas and Kanade's least squares. OpenCV's interpolates bilinearly between bytes, which
pulls a dot towards whole pixels, and gives no error.
"""

import math
from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats, Indices, single
from assimilation.numerics.jit import kernel

REACH = 4  # pixels from a window's centre to its edge
_SIDE = 2 * REACH + 1
_ITERATIONS, _CONVERGED = 6, 0.01  # pixels
# Pixels that share an error, after a blur of 0.8: 4 pi sigma^2, halved by the gradient's weighting.
_SHARED = 4.0
_LOCKING = 0.005  # pixels: the bias that cubic interpolation leaves on a blurred dot

# A patch is a window and the two pixels around it that slopes and cubics need. Both are flat, with
# the patch's rows, so that one loop runs through them. `_WITHIN` is zero where the window is not.
_WIDE = _SIDE + 4
_SIZE = 16 * math.ceil(_SIDE * _WIDE / 16)  # whole vectors
_PATCH, _CORNER = _SIZE + 5 * _WIDE, 2 * _WIDE + 2
_DOWN, _ACROSS = (single(each - REACH) for each in np.divmod(np.arange(_SIZE), _WIDE))
_WITHIN = single(np.maximum(_DOWN, _ACROSS) <= REACH)


class Matches(NamedTuple):
    """`centres` and `moves` are [column | row, window]. A lost window has no `correlation`."""

    centres: Floats  # of the window's gradients, which is where its move holds
    moves: Floats
    variance: Floats  # of each component of the move
    correlation: Floats
    with_background: Floats  # the correlation of the same window there


def match_windows(
    before: Floats,
    after: Floats,
    background: Floats,
    rows: Indices,
    columns: Indices,
    guesses: Floats,
) -> Matches:
    """`guesses` are [window, column | row], and must be right to about a pixel."""
    found = np.zeros((len(rows), 7))
    _match(before, after, background, rows, columns, guesses, found)
    return Matches(found.T[:2] + np.array([columns, rows]), found.T[2:4], *found.T[4:])


@kernel
def _match(
    before: Floats,
    after: Floats,
    background: Floats,
    rows: Indices,
    columns: Indices,
    guesses: Floats,
    found: Floats,
) -> None:
    window, patch = np.empty((4, _SIZE), np.float32), np.zeros(_PATCH, np.float32)
    template, slope_x, slope_y, moved = window[0], window[1], window[2], window[3]
    scratch = np.empty(_SIZE + 3 * _WIDE, np.float32)
    for n in range(len(rows)):
        _cut(before, rows[n], columns[n], patch)
        centre_x = centre_y = np.float32(0)
        for k in range(_SIZE):
            at = k + _CORNER
            template[k] = _WITHIN[k] * patch[at]
            slope_x[k] = _WITHIN[k] * _slope(
                patch[at - 2], patch[at - 1], patch[at + 1], patch[at + 2]
            )
            slope_y[k] = _WITHIN[k] * _slope(
                patch[at - 2 * _WIDE], patch[at - _WIDE], patch[at + _WIDE], patch[at + 2 * _WIDE]
            )
        for k in range(_SIZE):
            weight = slope_x[k] * slope_x[k] + slope_y[k] * slope_y[k]
            centre_x, centre_y = centre_x + weight * _ACROSS[k], centre_y + weight * _DOWN[k]
        _cut(background, rows[n], columns[n], patch)
        for k in range(_SIZE):
            moved[k] = _WITHIN[k] * patch[k + _CORNER]
        with_background = _correlation(template, moved)
        xx, xy, yy = _dot(slope_x, slope_x), _dot(slope_x, slope_y), _dot(slope_y, slope_y)
        determinant = xx * yy - xy * xy
        own_x, own_y = _dot(slope_x, template), _dot(slope_y, template)
        move_x, move_y = float(guesses[n, 0]), float(guesses[n, 1])
        cut_at = (-2, -2)
        for _ in range(_ITERATIONS):
            y, x = rows[n] + move_y, columns[n] + move_x
            if not (-1 <= y < after.shape[0] and -1 <= x < after.shape[1]):
                break
            row, column = math.floor(y), math.floor(x)
            if cut_at != (row, column):
                _cut(after, row, column, patch)
                cut_at = (row, column)
            _sample(patch, y - row, x - column, scratch, moved)
            pull_x, pull_y = own_x - _dot(slope_x, moved), own_y - _dot(slope_y, moved)
            step_x = (yy * pull_x - xy * pull_y) / determinant
            step_y = (xx * pull_y - xy * pull_x) / determinant
            move_x, move_y = move_x + step_x, move_y + step_y
            if step_x**2 + step_y**2 < _CONVERGED**2:
                squares = _dot(template, template) - 2 * _dot(template, moved) + _dot(moved, moved)
                noise = _SHARED * max(squares, 0.0) / _SIDE**2
                found[n, 0], found[n, 1] = centre_x / (xx + yy), centre_y / (xx + yy)
                found[n, 2], found[n, 3] = move_x, move_y
                found[n, 4] = noise * (xx + yy) / (2 * determinant) + _LOCKING**2
                found[n, 5], found[n, 6] = _correlation(template, moved), with_background
                break


@kernel
def _cut(image: Floats, row: int, column: int, patch: Floats) -> None:
    """The square around a pixel, row after row, with zeros beyond the image."""
    for j in range(_WIDE):
        y = np.uint64(row + j - _WIDE // 2)
        for i in range(_WIDE):
            x = np.uint64(column + i - _WIDE // 2)
            inside = (y < np.uint64(image.shape[0])) & (x < np.uint64(image.shape[1]))
            patch[j * _WIDE + i] = image[y, x] if inside else np.float32(0)


@kernel
def _sample(patch: Floats, down: float, across: float, scratch: Floats, window: Floats) -> None:
    """The window that lies these parts of a pixel from the patch's middle."""
    a, b, c, d = _cubic(across)
    for k in range(_SIZE + 3 * _WIDE):
        at = k + _CORNER - _WIDE
        scratch[k] = a * patch[at - 1] + b * patch[at] + c * patch[at + 1] + d * patch[at + 2]
    a, b, c, d = _cubic(down)
    for k in range(_SIZE):
        upper = a * scratch[k] + b * scratch[k + _WIDE]
        window[k] = _WITHIN[k] * (upper + c * scratch[k + 2 * _WIDE] + d * scratch[k + 3 * _WIDE])


@kernel
def _cubic(t: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Lagrange's weights for the pixels at -1, 0, 1 and 2."""
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return (
        np.float32(outer * (2 - t)),
        np.float32(inner * (t - 1)),
        np.float32(-inner * t),
        np.float32(outer * (t + 1)),
    )


@kernel
def _slope(far_back: float, back: float, ahead: float, far_ahead: float) -> np.float32:
    return (np.float32(8) * (ahead - back) - (far_ahead - far_back)) / np.float32(12)


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return float(total)


@kernel
def _correlation(a: Floats, b: Floats) -> float:
    return _dot(a, b) / math.sqrt(_dot(a, a) * _dot(b, b) + 1e-9)
