"""Which readings a tank could give at all. Readings in the wrong unit mostly fall outside."""

import math

from assimilation.observations.data import Quantity
from assimilation.tank import Tank

_GRAVITY = 9.81


def plausible_range(tank: Tank, quantity: Quantity) -> tuple[float, float]:
    """Generous bounds: well under the bed, and as high as the tank is long."""
    deepest = max(float(tank.rest_depth.max()), tank.still_depth)
    highest = max(tank.grid.length, tank.grid.width, 10 * deepest)
    if quantity in ("u", "v"):
        fastest = 2 * math.sqrt(_GRAVITY * highest)  # the front of a dam break
        return -fastest, fastest
    return -2 * deepest, highest
