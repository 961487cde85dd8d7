"""Products, draws with a covariance, and solves with one that rounding left short of positive."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import lapack

from assimilation.numerics.arrays import DivergenceError, Floats, packed, single
from assimilation.numerics.jit import kernel

_FEW_ROWS = 12  # BLAS first copies the table, and so is quicker only for more rows than this
JITTER = 2e-5  # of the diagonal; covers float32's rounding in a covariance of low rank
_NOT_POSITIVE = "A covariance is not finite and positive."


def times(rows: Floats, table: Floats) -> Floats:
    """rows[..., n] table[n, m], of the table's first lines, in the way that is quickest."""
    flat = single(rows).reshape(-1, rows.shape[-1])
    is_few = len(flat) <= _FEW_ROWS and table.flags.c_contiguous
    product = sums(packed(flat), single(table)) if is_few else flat @ table[: flat.shape[1]]
    return product.reshape(*rows.shape[:-1], table.shape[1])


@kernel
def sums(rows: Floats, table: Floats) -> Floats:
    """rows table, of the table's first lines. For few rows they are read once, four at a time."""
    count, total = rows.shape[1], np.zeros((len(rows), table.shape[1]), np.float32)
    if len(rows) > _FEW_ROWS:
        np.dot(rows, table[:count], total)
        return total
    for n in range(count - count % 4, count):
        for m in range(len(rows)):
            for i in range(table.shape[1]):
                total[m, i] += rows[m, n] * table[n, i]
    for n in range(0, count - 3, 4):
        p, q, r, s = table[n], table[n + 1], table[n + 2], table[n + 3]
        for m in range(len(rows)):
            line, a, b, c, d = total[m], rows[m, n], rows[m, n + 1], rows[m, n + 2], rows[m, n + 3]
            for i in range(len(line)):
                line[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
    return total


@kernel
def dots(rows: Floats, table: Floats) -> Floats:
    """rows table', likewise."""
    last, products = len(table) - 1, np.empty((len(rows), len(table)), np.float32)
    if len(rows) > _FEW_ROWS:
        np.dot(rows, table.T, products)
        return products
    for n in range(0, len(table), 4):
        j, k, n_last = min(n + 1, last), min(n + 2, last), min(n + 3, last)
        p, q, r, s = table[n], table[j], table[k], table[n_last]
        for m in range(len(rows)):
            line = rows[m]
            a = b = c = d = np.float32(0)
            for i in range(len(line)):
                a, b = a + line[i] * p[i], b + line[i] * q[i]
                c, d = c + line[i] * r[i], d + line[i] * s[i]
            products[m, n], products[m, j], products[m, k], products[m, n_last] = a, b, c, d
    return products


def member_mean(values: Floats) -> Floats:
    """Over the first axis, in half the time that `mean` takes to begin."""
    return np.asarray(np.add.reduce(values) / len(values))


@kernel
def small_inverse(matrix: Floats) -> Floats:
    """Of a positive matrix, by Gauss and Jordan. LAPACK would take ten times as long to begin."""
    inverse = matrix.copy()
    for n in range(len(inverse)):
        pivot, inverse[n, n] = inverse[n, n], 1
        for j in range(len(inverse)):
            inverse[n, j] /= pivot
        for i in range(len(inverse)):
            if i != n:
                factor, inverse[i, n] = inverse[i, n], 0
                for j in range(len(inverse)):
                    inverse[i, j] -= factor * inverse[n, j]
    return inverse


def solve(covariance: Floats, rows: Floats, from_lower: bool = False) -> Floats:
    """rows covariance^-1, in single precision. Reads, and spoils, the upper or lower triangle."""
    covariance.flat[:: len(covariance) + 1] *= 1 + JITTER
    by_columns = covariance.T  # as LAPACK stores it, which exchanges the triangles
    _, solution, failed = lapack.sposv(by_columns, rows.T, lower=not from_lower, overwrite_a=True)
    if failed or not np.isfinite(solution).all():
        raise DivergenceError(_NOT_POSITIVE)
    return np.asarray(solution.T)


def cholesky(covariance: Floats) -> Floats:
    """The root, in the place of the lower triangle if it is single precision. The rest stays."""
    root, failed = packed(covariance), np.zeros(1, np.intc)
    root.ravel()[:: len(root) + 1] *= 1 + JITTER
    _call("lapack", "spotrf", b"U", len(root), root, len(root), failed)
    if failed[0] or not np.isfinite(root.trace()):
        raise DivergenceError(_NOT_POSITIVE)
    return root


def divide(root: Floats, rows: Floats, transposed: bool = False) -> Floats:
    """rows root'^-1, which whitens them, or rows root^-1."""
    solved, size = np.array(rows, np.float32, order="C"), len(root)
    options = (b"L", b"U", b"N" if transposed else b"T", b"N")
    _call("blas", "strsm", *options, size, len(solved), 1.0, root, size, solved, size)
    return solved


def less_squares(matrix: Floats, rows: Floats) -> Floats:
    """matrix - rows' rows, from the lower triangle, and symmetric to the last bit."""
    result, size = np.array(matrix, np.float32, order="C"), len(matrix)
    rows = packed(rows)
    _call("blas", "ssyrk", b"U", b"N", size, len(rows), -1.0, rows, size, 1.0, result, size)
    _mirror(result)
    return result


def whiten(root: Floats, columns: Floats) -> Floats:
    """root^-1 columns."""
    solved = np.array(columns, np.float32, order="C")
    size, count = solved.shape
    _call("blas", "strsm", b"R", b"U", b"N", b"N", count, size, 1.0, root, size, solved, count)
    return solved


def draw_modes(random: np.random.Generator, members: int, variance: Floats) -> Floats:
    """Independent draws with no mean, so that the ensemble's mean does not move."""
    draws = random.standard_normal((members, *variance.shape), np.float32)
    draws -= draws.mean(axis=0)
    draws *= np.sqrt(variance, dtype=np.float32)
    return draws


def draw_many_modes(random: np.random.Generator, members: int, variance: Floats) -> Floats:
    """The same from a uniform law, at a fifth of the cost. A sum of many is Gaussian still."""
    draws = random.random((members, *variance.shape), np.float32)
    _centre(draws.reshape(members, -1), np.sqrt(12 * variance.ravel(), dtype=np.float32))
    return draws


def _call(library: str, name: str, *arguments: bytes | int | float | np.ndarray) -> None:
    """SciPy's own wrappers hold the GIL, and copy. Fortran sees each array transposed."""
    _routine(library, name, len(arguments))(*map(_reference, arguments))


@cache
def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _reference(value: bytes | int | float | np.ndarray) -> object:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, bytes):
        return value
    return ctypes.byref(ctypes.c_float(value) if isinstance(value, float) else ctypes.c_int(value))


@kernel
def _mirror(matrix: Floats) -> None:
    """Copy the lower triangle to the upper, in strips that stay in the cache."""
    size = len(matrix)
    for first in range(0, size, 16):
        for i in range(min(first + 16, size)):
            for j in range(max(first, i + 1), min(first + 16, size)):
                matrix[i, j] = matrix[j, i]


@kernel
def _centre(rows: Floats, scales: Floats) -> None:
    """Take each column's mean from it, and scale it."""
    mean, share = np.zeros(len(scales), np.float32), np.float32(1 / len(rows))
    for m in range(len(rows)):
        for n in range(len(mean)):
            mean[n] += share * rows[m, n]
    for m in range(len(rows)):
        for n in range(len(mean)):
            rows[m, n] = scales[n] * (rows[m, n] - mean[n])
