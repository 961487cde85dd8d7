"""Steady subcritical flow along a straight channel: Bernoulli's equation (2), with friction.

    d/dx (z + h + q^2 / (2 g h^2)) = -n^2 q^2 / h^(10/3)

The water flows towards the last cell. Depths are NaN where the flow would not stay subcritical.
"""

from dataclasses import dataclass

import numpy as np

from assimilation.arrays import Floats
from assimilation.jit import kernel

_BISECTIONS = 48
_MAX_PASSES = 100


@dataclass(frozen=True, eq=False)
class Channel:
    """`bed` is each cell's level, on the same datum as the outlet's."""

    bed: Floats
    spacing: float
    manning: float
    gravity: float

    def depths(self, flux: float, outlet_level: float) -> Floats:
        """For a discharge of `flux` per unit width."""
        bed = np.ascontiguousarray(self.bed, np.float64)
        numbers = (flux, outlet_level, self.spacing, self.manning, self.gravity)
        return _march_upstream(bed, *map(float, numbers))

    def flux(self, inlet_velocity: float, outlet_level: float) -> float:
        """The q with q = u h at the inlet, where h itself rises with q; NaN if there is none."""
        flux = inlet_velocity * (outlet_level - float(self.bed[-1])) / 2
        for _ in range(_MAX_PASSES):
            previous, flux = flux, inlet_velocity * float(self.depths(flux, outlet_level)[0])
            if not abs(flux - previous) > 1e-10 * flux:
                return flux
        return np.nan


@kernel
def _march_upstream(bed: Floats, q: float, level: float, dx: float, n: float, g: float) -> Floats:
    """The standard step method: trapezoids of the friction slope, from the outlet's face."""
    depths = np.full(bed.size, np.nan)
    kinetic, friction, critical = q * q / (2 * g), (n * q) ** 2, max(np.cbrt(q * q / g), 1e-9)
    h, half_step = level - bed[-1], dx / 4
    if not h > critical:
        return depths
    head = level + kinetic / h**2
    for i in range(bed.size - 1, -1, -1):
        target = head + half_step * friction / h ** (10 / 3) - bed[i]
        low, high = critical, target + half_step * friction / critical ** (10 / 3)
        for _ in range(_BISECTIONS):
            h = (low + high) / 2
            if h + kinetic / h**2 - half_step * friction / h ** (10 / 3) > target:
                high = h
            else:
                low = h
        if not low > critical:
            return depths
        depths[i], head, half_step = h, bed[i] + h + kinetic / h**2, dx / 2
    return depths
