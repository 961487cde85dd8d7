"""The staggered solver's arithmetic, and what the processor can do at best."""

import math
import timeit

import numpy as np

from assimilation.models.base import Model, State
from assimilation.models.staggered.model import StaggeredModel
from assimilation.models.staggered.stepping import stable_step
from assimilation.waves.shapes import Sinusoids

# Operations on a cell, minima and maxima included: two fluxes and continuity; two momenta.
_DRIFT, _KICK, _FRICTION = 2 * 9 + 8, 2 * 42 + 2, 2 * 34
FRAME = 1 / 30


def peak_flops() -> float:
    """Of a large float32 matrix product on one core."""
    matrix = np.ones((1536, 1536), np.float32)
    return 2 * len(matrix) ** 3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=8))


def flops_per_frame(model: Model, state: State) -> float:
    """Of the cells' terms and the waves' transforms. The second order's products are left out."""
    assert isinstance(model, StaggeredModel)
    tank, transform = model.tank, _transform(model)
    speeds = (float(np.abs(each).max()) for each in (state.u, state.v))
    step = stable_step(model.basin, tank.still_depth, *speeds)
    steps = math.ceil(FRAME / min(step, model.basin.longest_step))
    per_cell = steps * (_DRIFT + _KICK + 2 * transform) + _DRIFT + _FRICTION + transform
    return len(state) * tank.bed.size * per_cell


def _transform(model: StaggeredModel) -> float:
    """Operations on a cell, between a field and its waves."""
    if model.waves is None:
        return 0.0
    if isinstance(shapes := model.waves.shapes, Sinusoids):
        return 2 * len(shapes.x_shapes) * (1 + len(shapes.y_duals) / model.tank.grid.nx)
    return 2 * len(model.waves)
