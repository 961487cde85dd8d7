"""Positive matrices over a table of unknowns, each coupled to those within three rows and columns.

They are kept as `couplings[i, a, j, b] = A[(i, j), (i + a, j + b - 3)]`, in which a Kronecker
product is an outer product. Counted along the table's short side, such a matrix is banded.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from assimilation.numerics.arrays import Floats, Indices
from assimilation.numerics.jit import kernel

REACH = 3
_SPARE = 4  # rows before a band and columns after it, since the kernels take four rows at a time


def pairs(rows: Floats, offsets: range) -> Floats:
    """rows[point, i] rows[point, i + offset], as [point, (i, offset)]."""
    padded, count = np.pad(rows, ((0, 0), (REACH, REACH))), rows.shape[1]
    products = [rows * padded[:, REACH + each :][:, :count] for each in offsets]
    return np.stack(products, axis=-1).reshape(len(rows), -1)


class Cholesky:
    def __init__(self, couplings: Floats) -> None:
        rows, _, columns, _ = couplings.shape
        self._numbers, self._places, width = _layout(rows, columns)
        self._lower = np.zeros((_SPARE + rows * columns, width + _SPARE))
        self._lower.ravel()[self._places] = couplings
        if not _factorise(self._lower):
            raise np.linalg.LinAlgError("The matrix is not positive.")

    def solve(self, table: Floats) -> Floats:
        values = np.empty(table.size)
        values[self._numbers] = table
        solution, _ = lapack.dpbtrs(self._lower[_SPARE:].T, values, lower=True, overwrite_b=True)
        return np.asarray(solution.take(self._numbers))

    def inverse(self) -> Floats:
        """Its couplings alone."""
        inverse, (size, length) = np.zeros(self._lower.shape), self._lower.shape
        _invert(self._lower, np.zeros((size + length) * (2 * length + 1)), inverse)
        return np.asarray(inverse.take(self._places))


@lru_cache(maxsize=4)
def _layout(rows: int, columns: int) -> tuple[Indices, Indices, int]:
    """Each unknown's number, each coupling's flat place in the band, and the band's width.

    `band[_SPARE + n, d] = A[n + d, n]`. Couplings that lead off the table go to a spare place.
    """
    numbers = np.arange(rows * columns).reshape(
        rows, columns, order="C" if columns <= rows else "F"
    )
    width = REACH * (min(rows, columns) + 1) + 1
    i, a, j, b = np.ogrid[:rows, : REACH + 1, :columns, : 2 * REACH + 1]
    own, other = numbers[i, j], np.pad(numbers, REACH, constant_values=-1)[i + a + REACH, j + b]
    places = (_SPARE + np.minimum(own, other)) * (width + _SPARE) + np.abs(own - other)
    return numbers.copy(), np.where(other < 0, 0, places).copy(), width  # in C's order


@kernel
def _factorise(band: Floats) -> bool:
    """L[i, n] = (A[i, n] - sum_k L[i, k] L[n, k]) / L[n, n], in half LAPACK's time."""
    flat, step, width = band.reshape(band.size), band.shape[1] - 1, band.shape[1] - _SPARE
    column = np.empty(width)
    for n in range(_SPARE, len(band)):
        for d in range(width):
            column[d] = band[n, d]
        for back in range(1, min(width, n - _SPARE + 1), 4):
            at = (n - back) * step + n
            a, b = np.uint64(at), np.uint64(at - step)
            c, e = np.uint64(at - 2 * step), np.uint64(at - 3 * step)
            p, q, r, s = flat[a], flat[b], flat[c], flat[e]
            for i in range(np.uint64(width - back)):
                column[i] -= p * flat[a + i] + q * flat[b + i] + r * flat[c + i] + s * flat[e + i]
        if not 0 < column[0] < math.inf:
            return False
        scale = 1 / math.sqrt(column[0])
        for d in range(width):
            band[n, d] = scale * column[d]
    return True


@kernel
def _invert(lower: Floats, flat: Floats, inverse: Floats) -> None:
    """Takahashi's recurrence, S[i, n] = (delta / L[n, n] - sum_k S[i, k] L[k, n]) / L[n, n].

    `flat` is room for both sides of the diagonal, with S[i, k] at i * step + k.
    """
    step, width = 2 * lower.shape[1], lower.shape[1] - _SPARE
    for n in range(len(lower) - 1, _SPARE - 1, -1):
        column, scale = inverse[n, 1:width], 1 / lower[n, 0]
        for k in range(1, width, 4):
            at = (n + k) * step + n + 1
            a, b = np.uint64(at), np.uint64(at + step)
            c, e = np.uint64(at + 2 * step), np.uint64(at + 3 * step)
            p, q, r, s = lower[n, k], lower[n, k + 1], lower[n, k + 2], lower[n, k + 3]
            for i in range(np.uint64(width - 1)):
                column[i] -= p * flat[a + i] + q * flat[b + i] + r * flat[c + i] + s * flat[e + i]
        diagonal = scale
        for d in range(1, width):
            value = scale * inverse[n, d]
            inverse[n, d] = flat[n * step + n + d] = flat[(n + d) * step + n] = value
            diagonal -= value * lower[n, d]
        inverse[n, 0] = flat[n * step + n] = scale * diagonal
