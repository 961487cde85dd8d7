"""One member's water as an `Estimate`."""

from collections.abc import Mapping

import numpy as np

from assimilation.estimate import DivergenceError, Estimate
from assimilation.models.base import DRY_DEPTH, State
from assimilation.tank import Tank


def snapshot(state: State, tank: Tank, time: float, diagnostics: Mapping[str, float]) -> Estimate:
    """A copy of the first member, at cell centres."""
    elevation = state.elevation[0]
    u, v = (component[0] for component in state.centred_velocity())
    if not np.isfinite(elevation.sum() + u.sum() + v.sum()):
        raise DivergenceError(f"The water model blew up at {time:.2f} s.")
    wet = elevation + tank.rest_depth > DRY_DEPTH
    fields = (np.where(tank.solid, np.nan, each) for each in (elevation, u * wet, v * wet))
    elevation, u, v = fields
    return Estimate(time, elevation, u, v, diagnostics=diagnostics)
