"""A fit to absurd observations can be finite and yet no water."""

import numpy as np

from assimilation.estimate import DivergenceError, Estimate
from assimilation.models.base import Model

_FASTEST = 10.0  # times the speed of long waves in the deepest still water


def checked(estimate: Estimate, model: Model) -> Estimate:
    depth = max(model.tank.still_depth, float(model.tank.rest_depth.max()))
    speed = np.hypot(estimate.u, estimate.v)[~model.tank.solid].max()
    if not speed < _FASTEST * np.sqrt(model.physics.gravity * depth):
        raise DivergenceError(f"The fit needs {speed:.3g} m/s at {estimate.time:.2f} s.")
    return estimate
