"""The main kernels' arithmetic, and what the processor can do at best."""

import math
import timeit

import numpy as np

from assimilation.models.staggered.model import StaggeredModel
from assimilation.models.staggered.stepping import stable_step
from benchmarks.stages import Run

# Operations on a cell in gentle waves, minima and maxima included. Two fluxes and continuity; the
# head with its kinetic part, and two momenta.
_DRIFT, _KICK, _FRICTION = 2 * 11 + 8, 21 + 2 * 23, 2 * 34
_SECOND_ORDER = 15  # fields that pass between the waves and the points
FRAME = 1 / 30


def peak_flops() -> float:
    """Of a large float32 matrix product on one core."""
    matrix = np.ones((1536, 1536), np.float32)
    return 2 * len(matrix) ** 3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=8))


def _forecast(run: Run) -> float:
    model, state = run.model, run.state
    assert isinstance(model, StaggeredModel)
    tank, transform = model.tank, _transform(model)
    speeds = (float(np.abs(each).max()) for each in (state.u, state.v))
    step = stable_step(model.basin, tank.still_depth, *speeds)
    steps = math.ceil(FRAME / min(step, model.basin.longest_step))
    per_cell = steps * (_DRIFT + _KICK + 2 * transform) + _DRIFT + _FRICTION + transform
    points = model.modal.terms.second_order.points.values.size if model.modal else 0
    return run.advanced * (tank.bed.size * per_cell + steps * 2 * _SECOND_ORDER * points)


def _gain(run: Run) -> float:
    """H P, its product with H', a Cholesky factor, and the triangular solves."""
    nodes, waves, members = run.lattice.size, run.tracked, len(run.state)
    return nodes * (2 * waves**2 + nodes * (3 * waves + nodes / 3 + 4 * members))


def _covariance(run: Run) -> float:
    return run.lattice.size * (2 * run.tracked) ** 2


FLOPS = {"forecast": _forecast, "gain": _gain, "covariance": _covariance}  # in a frame


def _transform(model: StaggeredModel) -> float:
    """Operations on a cell, between a field and its waves."""
    if model.waves is None:
        return 0.0
    if not (shapes := model.waves.shapes).is_tabulated:
        return 2 * len(shapes.y_duals) * (1 + len(shapes.x_shapes) / model.tank.grid.ny)
    return 2 * len(model.waves)
