"""A fit to absurd observations can be finite and yet no water."""

import numpy as np

from assimilation.estimate import DivergenceError, Estimate
from assimilation.models.base import DRY_DEPTH, Model, State

# Times the deepest water at the start. An inflow may bring far more than the tank then holds.
_HIGHEST_HEAD_IF_CLOSED, _HIGHEST_HEAD = 30.0, 300.0


class Sanity:
    """Bounds the energy head, eta + u^2 / 2g."""

    def __init__(self, model: Model, start: State) -> None:
        self._tank, self._gravity, tank = model.tank, model.physics.gravity, model.tank
        deepest = max(tank.still_depth, float(np.max(start.elevation[0] + tank.rest_depth)))
        self._limit = deepest * (_HIGHEST_HEAD_IF_CLOSED if tank.closed else _HIGHEST_HEAD)

    def checked(self, estimate: Estimate) -> Estimate:
        head = estimate.elevation + (estimate.u**2 + estimate.v**2) / (2 * self._gravity)
        wet = estimate.elevation + self._tank.rest_depth > 2 * DRY_DEPTH
        if np.any(head[wet] > self._limit):
            raise DivergenceError(f"The fit at {estimate.time:.2f} s is no flow of this tank.")
        return estimate
