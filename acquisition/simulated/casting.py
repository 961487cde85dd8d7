"""Where rays meet a water surface that is given on equal cells over the tank."""

from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats, Mask
from assimilation.numerics.jit import kernel

_ITERATIONS = 2  # each cuts the error by the product of the surface's slope and the ray's


class Rays(NamedTuple):
    """An image of rays, each passing (x0, y0) at the still level with slopes dx/dz and dy/dz."""

    x0: Floats
    y0: Floats
    x_slope: Floats
    y_slope: Floats
    descent: Floats  # fall in z for a metre of depth

    def within(self, window: tuple[slice, slice]) -> "Rays":
        return Rays(*(np.ascontiguousarray(each[window]) for each in self))

    def at(self, z: Floats | float) -> tuple[Floats, Floats]:
        return self.x0 + z * self.x_slope, self.y0 + z * self.y_slope


@kernel
def _surface(elevation: Floats, column: float, row: float) -> tuple[float, float, float]:
    """The bilinear surface at a place counted in cells, and its rise a column and a row."""
    rows, columns = elevation.shape
    column, row = min(max(column - 0.5, 0.0), columns - 1), min(max(row - 0.5, 0.0), rows - 1)
    i, j = int(column), int(row)
    east, north = min(i + 1, columns - 1), min(j + 1, rows - 1)
    rise = elevation[j, east] - elevation[j, i]
    rise_north = elevation[north, east] - elevation[north, i]
    near = elevation[j, i] + (column - i) * rise
    far = elevation[north, i] + (column - i) * rise_north
    return near + (row - j) * (far - near), rise + (row - j) * (rise_north - rise), far - near


@kernel
def meet_water(
    rays: Rays,
    ground: Floats,
    elevation: Floats,
    size: tuple[float, float],
    mirror: Floats,
    glint_slope: float,
) -> tuple[Floats, Mask, Mask]:
    """The z that each ray meets, whether that is water, and whether its gradient is `mirror`'s."""
    seen, wet, glint = ground.copy(), ground > np.inf, ground > np.inf
    per_x, per_y = elevation.shape[1] / size[0], elevation.shape[0] / size[1]
    x0, y0, x_slope, y_slope, _ = rays
    for row in range(ground.shape[0]):
        for column in range(ground.shape[1]):
            p, z = (row, column), 0.0
            for _iteration in range(_ITERATIONS):
                x, y = x0[p] + z * x_slope[p], y0[p] + z * y_slope[p]
                z, x_rise, y_rise = _surface(elevation, x * per_x, y * per_y)
            if z > ground[p] and 0 <= x <= size[0] and 0 <= y <= size[1]:
                x_miss = x_rise * per_x - mirror[row, column, 0]
                y_miss = y_rise * per_y - mirror[row, column, 1]
                seen[p], wet[p], glint[p] = z, True, x_miss**2 + y_miss**2 < glint_slope**2
    return seen, wet, glint
