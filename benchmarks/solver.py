"""The staggered solver's arithmetic, and what the processor can do at best."""

import math
import timeit

import numpy as np

from assimilation.models.base import Model, State
from assimilation.models.staggered.model import StaggeredModel
from assimilation.models.staggered.stepping import stable_step

# Operations on a cell, minima and maxima included: two fluxes and continuity; two momenta.
_DRIFT, _KICK, _FRICTION = 2 * 9 + 8, 2 * 42 + 2, 2 * 34
FRAME = 1 / 30


def peak_flops() -> float:
    """Of a large float32 matrix product on one core."""
    matrix = np.ones((1536, 1536), np.float32)
    return 2 * len(matrix) ** 3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=8))


def flops_per_frame(model: Model, state: State) -> float:
    assert isinstance(model, StaggeredModel)
    tank, (rows, columns) = model.tank, model.plan.response.shape
    speeds = (float(np.abs(each).max()) for each in (state.u, state.v))
    step = stable_step(model.basin, model.plan, tank.still_depth, *speeds)
    steps = math.ceil(FRAME / min(step, model.basin.longest_step))
    transform = 2 * rows * (1 + columns / tank.grid.ny)
    per_cell = steps * (_DRIFT + _KICK + 2 * transform) + _DRIFT + _FRICTION + transform
    return len(state) * tank.bed.size * per_cell
