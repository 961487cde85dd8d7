"""The forces besides the hydrostatic pressure, as rates of change of the discharge h u."""

import numpy as np

from assimilation.models.primitives import (
    DRY,
    HALF,
    ONE,
    ZERO,
    Real,
    Stride,
    inverse_cube_root,
)
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel


@kernel
def friction(resistance: Floats, h: Floats, u: Floats, v: Floats, g_n2: Real, drag: Real) -> None:
    """The rate at which the flow decays: g n^2 |u| / h^(4/3) + drag."""
    for c in range(h.size):
        root = inverse_cube_root(max(h[c], DRY))
        speed = np.sqrt(u[c] * u[c] + v[c] * v[c])
        resistance[c] = g_n2 * speed * (root * root) * (root * root) + drag


@kernel
def add_body_forces(rate: Floats, h: Floats, v: Floats, coriolis: Floats, wind: Floats) -> None:
    """rate += f h v + wind, with f signed for this component."""
    for c in range(h.size):
        push = coriolis[c] * h[c] * v[c] + wind[c]
        rate[c] += push if h[c] > Real(100) * DRY else ZERO


@kernel
def add_viscous_force(
    rate: Floats, u: Floats, h: Floats, water: Floats, along: Stride, diffusion: Real, grip: Real
) -> None:
    """rate += d/ds (nu h du/ds). `grip` is 2 where u vanishes on a wall, and 0 where it slips."""
    for c in range(along, np.uint64(u.size) - along):
        stress = ZERO
        for beside in (c - along, c + along):
            shear = min(h[c], h[beside]) * (u[beside] - u[c])
            stress += shear if water[beside] > ZERO else -grip * h[c] * u[c]
        rate[c] += diffusion * stress


@kernel
def add_dispersive_force(
    rate: Floats, excess: Floats, eta: Floats, sill: Floats, along: Stride, g_per_spacing: Real
) -> None:
    """rate -= g h d(excess)/ds, where the pressure head is eta + excess."""
    for c in range(along, np.uint64(eta.size) - along):
        back, on = c - along, c + along
        behind = max(min(eta[back], eta[c]) + sill[c], ZERO) * (excess[c] - excess[back])
        ahead = max(min(eta[c], eta[on]) + sill[on], ZERO) * (excess[on] - excess[c])
        rate[c] -= HALF * g_per_spacing * (behind + ahead)


@kernel
def euler_stage(
    new: Floats, fields: tuple[Floats, Floats, Floats], resistance: Floats, dt: Real, share: Real
) -> None:
    """Move `new` a `share` of the way to an Euler step from `old`.

    Where friction is too fast for the step, the flow only goes halfway to its balance.
    """
    old, rate, inside = fields
    for c in range(new.size):
        step = dt / max(ONE, (dt + dt) * resistance[c])
        stepped = old[c] + step * (rate[c] - resistance[c] * old[c])
        new[c] = inside[c] * ((ONE - share) * new[c] + share * stepped)
