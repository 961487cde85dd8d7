"""Gauges: what each member would read, and the noise that their records call for."""

import math

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.gain import Comparison
from assimilation.methods.filter.noise import draw_modes
from assimilation.models.base import Model, State
from assimilation.observation import PointReading

_LARGEST_SURPRISE = 3.0  # standard deviations; a reading further off counts for less


def read_members(model: Model, state: State, point: PointReading) -> Floats:
    """Bilinear between the nearest cells that are not solid."""
    tank, grid = model.tank, model.tank.grid
    rows, row_shares = _neighbours(point.y / grid.dy, grid.ny)
    columns, column_shares = _neighbours(point.x / grid.dx, grid.nx)
    j, i = rows[:, None], columns
    shares = np.outer(row_shares, column_shares) * np.where(tank.solid[j, i], 1e-9, 1)
    if point.measures == "u":
        values = (state.u[:, j, i] + state.u[:, j, i + model.staggered]) / 2
    elif point.measures == "v":
        values = (state.v[:, j, i] + state.v[:, j + model.staggered, i]) / 2
    else:
        values = state.elevation[:, j, i] + (point.measures == "depth") * tank.rest_depth[j, i]
    return np.asarray(np.sum(values * shares, axis=(1, 2)) / shares.sum())


def _neighbours(position: float, cells: int) -> tuple[np.ndarray, Floats]:
    centre = min(max(position - 0.5, 0), cells - 1)
    low = math.floor(centre)
    return np.array([low, min(low + 1, cells - 1)]), np.array([1 - centre + low, centre - low])


def compare_points(
    readings: Floats, variances: Floats, members: Floats, random: np.random.Generator
) -> Comparison:
    """`members[member, gauge]` against the readings."""
    innovation, predicted = readings - members.mean(axis=0), members - members.mean(axis=0)
    needed = (innovation / _LARGEST_SURPRISE) ** 2 - members.var(axis=0, ddof=1)
    variances = np.maximum(variances, needed).astype(np.float32)
    return Comparison(
        innovation.astype(np.float32),
        predicted.astype(np.float32),
        draw_modes(random, len(members), variances),
        np.diag(variances),
        np.ones(len(readings)),
    )
