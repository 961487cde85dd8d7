"""Bilinear interpolation from the centres of cells to points."""

import numpy as np
from numpy.typing import ArrayLike

from assimilation.numerics.arrays import Cells, Floats, Indices


class Interpolator:
    """To fixed points. `cells` are the flat indices of the four round each, as [corner, point]."""

    def __init__(self, grid: Cells, x: ArrayLike, y: ArrayLike) -> None:
        ny, nx = grid.shape
        west, east, along = _bracket(np.asarray(x) / grid.dx - 0.5, nx)
        south, north, across = _bracket(np.asarray(y) / grid.dy - 0.5, ny)
        self.cells = np.array([j * nx + i for j in (south, north) for i in (west, east)])
        self.weights = np.array([b * a for b in (1 - across, across) for a in (1 - along, along)])

    def __call__(self, field: Floats) -> Floats:
        """NaN cells are left out, and a point that lies mostly among them is NaN.

        Of several fields, [field, y, x], it gives [field, point].
        """
        axis = max(field.ndim - 2, 0)
        corners = field.reshape(*field.shape[:axis], -1).take(self.cells, axis)
        weights, unknown = self.weights.astype(np.float32), np.isnan(corners)
        if not unknown.any():
            return np.asarray((weights * corners).sum(axis))
        weights = np.where(unknown, 0, weights)
        known = weights.sum(axis)
        total = (weights * np.where(unknown, 0, corners)).sum(axis)
        return np.asarray(total / np.where(known >= 0.5, known, np.nan))


def _bracket(position: Floats, count: int) -> tuple[Indices, Indices, Floats]:
    position = np.minimum(np.maximum(position, 0), count - 1)
    low = position.astype(np.intp)
    return low, np.minimum(low + 1, count - 1), position - low
