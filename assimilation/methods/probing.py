"""What point gauges would read in a modelled flow."""

from collections.abc import Sequence

import numpy as np

from assimilation.arrays import Floats, Indices
from assimilation.errors import InputError
from assimilation.models.base import State
from assimilation.observation import PointReading
from assimilation.tank import Tank


def stencil(tank: Tank, point: PointReading) -> tuple[Indices, Floats]:
    """The flat indices of the four cells round a gauge, and bilinear weights that skip solids."""
    grid = tank.grid
    columns, along = _neighbours(point.x / grid.dx, grid.nx)
    rows, across = _neighbours(point.y / grid.dy, grid.ny)
    cells = np.add.outer(rows * grid.nx, columns).ravel()
    weights = np.outer(across, along).ravel() * ~tank.solid.flat[cells]
    if not weights.sum() > 0:
        raise InputError(
            f"The gauge {point.name!r} stands inside an obstacle. Correct its x and y in the setup."
        )
    return cells, weights / weights.sum()


def _neighbours(position: float, cells: int) -> tuple[Indices, Floats]:
    before, share = divmod(min(max(position - 0.5, 0.0), cells - 1.0), 1.0)
    return np.array([before, min(before + 1, cells - 1)], int), np.array([1 - share, share])


def read_gauges(state: State, tank: Tank, points: Sequence[PointReading]) -> Floats:
    """The readings, as [member, gauge]."""
    u, v = state.centred_velocity()
    fields = {"elevation": state.elevation, "depth": state.elevation, "u": u, "v": v}
    readings = np.empty((len(state), len(points)))
    for n, point in enumerate(points):
        cells, weights = stencil(tank, point)
        readings[:, n] = fields[point.measures].reshape(len(state), -1)[:, cells] @ weights
        if point.measures == "depth":
            readings[:, n] += tank.still_depth - tank.bed.flat[cells] @ weights
    return readings
