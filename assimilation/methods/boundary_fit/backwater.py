"""Steady flow along a straight channel: Bernoulli's equation (2), with friction.

    d/dx (z + h + q^2 / (2 g h^2)) = -n^2 q^2 / h^(10/3)

The water flows towards the last cell. It passes through critical depth at a crest that it could
not otherwise climb, and stays supercritical until the slow flow has the greater momentum: a jump.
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
        return _standard_step(bed, *map(float, numbers))

    def flux(self, inlet_velocity: float, outlet_level: float) -> float:
        """The q with q = u h at the inlet, where h itself rises with q, but more slowly."""
        flux = inlet_velocity**3 / self.gravity  # critical: the least that this velocity brings
        for _ in range(_MAX_PASSES):
            previous, flux = flux, inlet_velocity * float(self.depths(flux, outlet_level)[0])
            if not abs(flux - previous) > 1e-10 * flux:
                break
        return flux


@kernel
def _solve(target: float, kinetic: float, friction: float, near: float, far: float) -> float:
    """The h from critical depth `near` to `far` at which the head reaches `target`.

    Where even critical flow needs more head than that, the flow is critical.
    """
    for _ in range(_BISECTIONS):
        h = (near + far) / 2
        if h + kinetic / h**2 + friction / h ** (10 / 3) > target:
            far = h
        else:
            near = h
    return near


@kernel
def _standard_step(bed: Floats, q: float, level: float, dx: float, n: float, g: float) -> Floats:
    """Trapezoids of the friction slope: upstream from the outlet, then down from each control."""
    depths = np.empty(bed.size)
    kinetic, loss, critical = q * q / (2 * g), (n * q) ** 2 * dx / 2, max(np.cbrt(q * q / g), 1e-9)
    h, below, step_loss = max(level - bed[-1], critical), bed[-1], loss / 2  # the outlet's face
    for i in range(bed.size - 1, -1, -1):
        target = below - bed[i] + h + kinetic / h**2 + step_loss / h ** (10 / 3)
        deepest = max(target + step_loss / critical ** (10 / 3), critical)
        h = _solve(target, kinetic, -step_loss, critical, deepest)
        depths[i], below, step_loss = h, bed[i], loss
    for i in range(1, bed.size):
        h, slow = depths[i - 1], depths[i]
        if h <= critical:
            target = bed[i - 1] - bed[i] + h + kinetic / h**2 - loss / h ** (10 / 3)
            fast = _solve(target, kinetic, loss, critical, 0.0)
            if 2 * kinetic / fast + fast**2 / 2 > 2 * kinetic / slow + slow**2 / 2:
                depths[i] = fast
    return depths
