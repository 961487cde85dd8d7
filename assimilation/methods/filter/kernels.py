"""The filter's loops over whole fields on the grid."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.jit import kernel
from assimilation.methods.filter.basis import Shapes


@kernel
def project(modes: Floats, fields: Floats, shapes: Shapes) -> None:
    """Each member's modes of one field."""
    rows = np.empty((shapes.y_duals.shape[0], fields.shape[2]), np.float32)
    for m in range(len(fields)):
        np.dot(shapes.y_duals, fields[m], rows)
        np.dot(rows, shapes.x_duals, modes[m])


@kernel
def add_modes(fields: Floats, modes: Floats, shapes: Shapes, reach: Floats, floor: Floats) -> None:
    """field = max(field + reach * its modes' sum, floor), for each member."""
    rows = np.empty((shapes.y_shapes.shape[1], fields.shape[2]), np.float32)
    change = np.empty(fields.shape[1:], np.float32)
    step, share, least = change.ravel(), reach.ravel(), floor.ravel()
    for m in range(len(fields)):
        np.dot(modes[m], shapes.x_shapes, rows)
        np.dot(shapes.y_shapes, rows, change)
        values = fields[m].ravel()
        for c in range(values.size):
            values[c] = max(values[c] + share[c] * step[c], least[c])


@kernel
def weighted_moments(
    moments: Floats, fields: Floats, weights: Floats, shift: int, cells: tuple[int, int]
) -> None:
    """The mean and variance over members of (field[c] + field[c + shift]) / 2, for some cells.

    Sums are taken about the first member, or float32 would lose a small spread in a large mean.
    """
    (first, end), half = cells, np.float32(0.5)
    mean, variance = moments[0, first:], moments[1, first:]
    size, ahead = np.uint64(min(end, fields.shape[1] - shift) - first), np.uint64(shift)
    origin, values = np.empty(size, np.float32), fields[0, first:]
    for c in range(size):
        origin[c] = half * (values[c] + values[c + ahead])
        mean[c] = variance[c] = 0
    for m in range(1, len(fields)):
        values, weight = fields[m, first:], weights[m]
        for c in range(size):
            anomaly = half * (values[c] + values[c + ahead]) - origin[c]
            mean[c] += weight * anomaly
            variance[c] += weight * anomaly * anomaly
    for c in range(size):
        variance[c] = max(variance[c] - mean[c] * mean[c], np.float32(0))
        mean[c] += origin[c]
