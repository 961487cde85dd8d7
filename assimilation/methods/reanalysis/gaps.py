"""Holes in a surface, filled from their rims with an error that grows with the distance."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from assimilation.observation import Observation
from assimilation.tank import Tank

# Metres of error for each metre from the nearest seen cell. It is steeper than any wave, because a
# filled value repeats its source's noise, and its own error lasts from frame to frame.
_ERROR_SLOPE = 1.0


def fill_gaps(observation: Observation, tank: Tank) -> Observation:
    """Yang and Mémin 2017, section 4.2. Ground that is dry at rest is left unknown."""
    surface = observation.surface
    if surface is None:
        return observation
    unseen = ~np.isfinite(surface.elevation + surface.variance) | tank.solid
    if unseen.all() or not unseen.any():
        return observation
    spacing = (tank.grid.dy, tank.grid.dx)
    distance, nearest = ndimage.distance_transform_edt(unseen, spacing, return_indices=True)
    elevation, variance = surface.elevation[tuple(nearest)], surface.variance[tuple(nearest)]
    elevation[unseen & (tank.solid | (tank.rest_depth <= 0))] = np.nan
    variance = (np.sqrt(variance) + _ERROR_SLOPE * distance) ** 2
    return replace(observation, surface=replace(surface, elevation=elevation, variance=variance))
