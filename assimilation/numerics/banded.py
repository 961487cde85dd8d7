"""Symmetric banded matrices, kept as `band[n, d] = A[n + d, n]`, for sparse least squares."""

import numpy as np
from scipy import linalg, sparse

from assimilation.numerics.arrays import Floats, Indices
from assimilation.numerics.jit import kernel


def band_of(matrix: sparse.sparray, width: int) -> Floats:
    return np.column_stack([np.pad(matrix.diagonal(d), (0, d)) for d in range(width)])


def add_normal_matrix(band: Floats, rows: sparse.csr_array, weights: Floats) -> None:
    """band += rows.T @ diag(weights) @ rows. Each row's indices must ascend."""
    _add_outer_products(band, rows.data, rows.indices, rows.indptr, weights)


class Cholesky:
    def __init__(self, band: Floats) -> None:
        """Spoils `band`."""
        self._lower = linalg.cholesky_banded(band.T, True, lower=True, check_finite=False)

    def solve(self, values: Floats) -> Floats:
        return np.asarray(linalg.cho_solve_banded((self._lower, True), values, check_finite=False))

    def variances(self, rows: sparse.csr_array) -> Floats:
        """The diagonal of rows @ inverse @ rows.T, for rows no wider than the band."""
        inverse = _inverse_in_band(np.ascontiguousarray(self._lower.T))
        return _quadratic_forms(inverse, rows.data, rows.indices, rows.indptr)


@kernel
def _add_outer_products(
    band: Floats, data: Floats, indices: Indices, starts: Indices, weights: Floats
) -> None:
    for row in range(len(weights)):
        if weights[row] != 0:
            for a in range(starts[row], starts[row + 1]):
                line, weighted = band[np.uint32(indices[a])], weights[row] * data[a]
                for b in range(np.uint32(a), np.uint32(starts[row + 1])):
                    line[np.uint32(indices[b] - indices[a])] += weighted * data[b]


@kernel
def _quadratic_forms(band: Floats, data: Floats, indices: Indices, starts: Indices) -> Floats:
    forms = np.zeros(len(starts) - 1)
    for row in range(len(forms)):
        for a in range(starts[row], starts[row + 1]):
            line = band[np.uint32(indices[a])]
            total = -line[0] * data[a] / 2
            for b in range(np.uint32(a), np.uint32(starts[row + 1])):
                total += line[np.uint32(indices[b] - indices[a])] * data[b]
            forms[row] += 2 * data[a] * total
    return forms


@kernel
def _inverse_in_band(lower: Floats) -> Floats:
    """Takahashi's recurrence, S[i, n] = (delta / L[n, n] - sum_k S[i, k] L[k, n]) / L[n, n]."""
    size, width = lower.shape
    both_sides = np.zeros((size, 2 * width - 1))  # S[i, k] is at [i, k - i + width - 1]
    for n in range(size - 1, -1, -1):
        count = min(width, size - n)
        below = lower[n, 1:count]
        for d in range(count - 1, -1, -1):
            known, total = both_sides[n + d, width - d :], 0.0
            for k in range(len(below)):
                total += known[k] * below[k]
            value = ((d == 0) / lower[n, 0] - total) / lower[n, 0]
            both_sides[n, width - 1 + d] = both_sides[n + d, width - 1 - d] = value
    return both_sides[:, width - 1 :]
