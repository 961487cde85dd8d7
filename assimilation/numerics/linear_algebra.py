"""Draws with a covariance, and Cholesky solves with one that rounding left short of positive."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from assimilation.numerics.arrays import DivergenceError, Floats

JITTER = 2e-5  # of the diagonal; covers float32's rounding in a covariance of low rank
_NOT_POSITIVE = "A covariance is not finite and positive."


def solve(covariance: Floats, rows: Floats, from_lower: bool = False) -> Floats:
    """rows covariance^-1, in single precision. Reads, and spoils, the upper or lower triangle."""
    covariance.flat[:: len(covariance) + 1] *= 1 + JITTER
    by_columns = covariance.T  # as LAPACK stores it, which exchanges the triangles
    _, solution, failed = lapack.sposv(by_columns, rows.T, lower=not from_lower, overwrite_a=True)
    if failed or not np.isfinite(solution).all():
        raise DivergenceError(_NOT_POSITIVE)
    return np.asarray(solution.T)


def cholesky(covariance: Floats) -> Floats:
    """The lower root, in the place of `covariance`."""
    covariance.flat[:: len(covariance) + 1] *= 1 + JITTER
    try:
        return np.asarray(linalg.cholesky(covariance.T, lower=True, overwrite_a=True))
    except ValueError as error:
        raise DivergenceError(_NOT_POSITIVE) from error


def divide(root: Floats, rows: Floats, transposed: bool = False) -> Floats:
    """rows root'^-1, which whitens them, or rows root^-1."""
    solved = linalg.solve_triangular(root, rows.T, int(transposed), lower=True, check_finite=False)
    return np.asarray(solved.T)


def whiten(covariance: Floats, columns: Floats) -> Floats:
    """covariance^-1/2 columns."""
    return divide(cholesky(covariance.copy()), columns.T).T


def draw_modes(random: np.random.Generator, members: int, variance: Floats) -> Floats:
    """Independent draws with no mean, so that the ensemble's mean does not move."""
    draws = random.standard_normal((members, *variance.shape), np.float32)
    draws -= draws.mean(axis=0)
    draws *= np.sqrt(variance, dtype=np.float32)
    return draws
