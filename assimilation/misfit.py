"""How far an estimate is from what was measured, in the same terms for every method."""

import math

import numpy as np

from assimilation.arrays import Floats
from assimilation.estimate import Estimate
from assimilation.observation import Observation
from assimilation.tank import Tank


def height_residual(estimate: Estimate, observation: Observation, tank: Tank) -> float:
    """Root mean square of measured minus estimated height, in metres; NaN if none was measured."""
    residuals: list[Floats] = [np.empty(0, np.float32)]
    if observation.surface is not None:
        residuals.append((observation.surface.elevation - estimate.elevation).ravel())
    grid = tank.grid
    for point in observation.points:
        if point.measures in ("elevation", "depth"):
            row = min(int(point.y / grid.dy), grid.ny - 1)
            heights = estimate.elevation[row]
            if point.measures == "depth":
                heights = heights + (tank.still_depth - tank.bed[row])
            residuals.append(np.array([point.value - np.interp(point.x, grid.x, heights)]))
    known = np.concatenate(residuals)
    known = known[~np.isnan(known)]
    return math.sqrt(known @ known / known.size) if known.size else math.nan
