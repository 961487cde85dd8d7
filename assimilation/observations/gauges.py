"""Point gauges: what they would read in a modelled flow, and their innovations."""

from collections.abc import Sequence

import numpy as np

from assimilation.errors import InputError
from assimilation.models.base import State
from assimilation.numerics.arrays import Floats, Indices
from assimilation.numerics.interpolation import Interpolator
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.observations.data import PointReading
from assimilation.observations.operator import Innovations
from assimilation.tank import Tank

_LARGEST_SURPRISE = 3.0  # standard deviations; a reading further off counts for less


def stencil(tank: Tank, point: PointReading) -> tuple[Indices, Floats]:
    """The flat indices of the four cells round a gauge, and bilinear weights that skip solids."""
    around = Interpolator(tank.grid, point.x, point.y)
    cells, weights = around.cells, around.weights * ~tank.solid.flat[around.cells]
    if not weights.sum() > 0:
        raise InputError(
            f"The gauge {point.name!r} stands inside an obstacle. Correct its x and y in the setup."
        )
    return cells, weights / weights.sum()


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


def compare_points(
    readings: Floats, variances: Floats, members: Floats, random: np.random.Generator
) -> Innovations:
    """`members[member, gauge]` against the readings."""
    innovation, predicted = readings - members.mean(axis=0), members - members.mean(axis=0)
    needed = (innovation / _LARGEST_SURPRISE) ** 2 - members.var(axis=0, ddof=1)
    variances = np.maximum(variances, needed).astype(np.float32)
    return Innovations(
        innovation.astype(np.float32),
        predicted.astype(np.float32),
        draw_modes(random, len(members), variances),
        np.diag(variances),
        np.ones(len(readings)),
    )
