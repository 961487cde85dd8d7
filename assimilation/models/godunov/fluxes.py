"""From cell means to the fluxes through the faces of one direction."""

import numpy as np

from assimilation.models.primitives import HALF, ONE, ZERO, Real, Stride
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel

# Elevation, depth, and the velocity along and across the direction.
Fields = tuple[Floats, Floats, Floats, Floats]
Point = tuple[Real, Real]  # depth and velocity
# Rows of the flux array. The momentum along the direction is less the pressure on that side.
MASS, MOMENTUM_LEFT, MOMENTUM_RIGHT, MOMENTUM_ACROSS = range(4)

# The limiter's theta: 1 is minmod, 2 the monotonised centre. Steeper, steady flows keep rippling.
_STEEPEST = Real(1.3)
_BLOCKED = Real(0.25)  # of the depth at a face
_TINY = Real(1e-12)


@kernel
def _half_slope(behind: Real, ahead: Real) -> Real:
    """Half the central difference, cut so that it makes no new extremum."""
    least = HALF * _STEEPEST * min(max(behind, ahead), ZERO)
    most = HALF * _STEEPEST * max(min(behind, ahead), ZERO)
    return Real(min(max(Real(0.25) * (behind + ahead), least), most))


@kernel
def half_slopes(half: Floats, field: Floats, water: Floats, along: Stride, mirror: Real) -> None:
    """The change from each centre to its faces.

    The field is zero in a wall, and counts there as `mirror` times the water's beside it.
    """
    for c in range(along, np.uint64(field.size) - along):
        here = field[c]
        behind, ahead = here - field[c - along], field[c + along] - here
        behind += (water[c - along] - ONE) * mirror * here
        ahead += (ONE - water[c + along]) * mirror * here
        half[c] = _half_slope(behind, ahead)


@kernel
def _hll(left: Point, right: Point, rise: Real, g: Real) -> tuple[Real, Real, Real]:
    """The flux of mass, and of momentum less each side's pressure. `rise` is the step in depth."""
    (h_l, u_l), (h_r, u_r) = left, right
    c_l, c_r = np.sqrt(g * h_l), np.sqrt(g * h_r)
    slow, fast = min(min(u_l - c_l, u_r - c_r), ZERO), max(max(u_l + c_l, u_r + c_r), ZERO)
    q_l, q_r, pressure_rise = h_l * u_l, h_r * u_r, HALF * g * (h_l + h_r) * rise
    per_fan = ONE / max(fast - slow, _TINY)
    mass = (fast * q_l - slow * q_r + slow * fast * rise) * per_fan
    momentum = fast * q_l * u_l - slow * (q_r * u_r + pressure_rise) + slow * fast * (q_r - q_l)
    return mass, momentum * per_fan, momentum * per_fan - pressure_rise


@kernel
def _borne(h: Real, fall: Real, at_face: Real, over_sill: Real, g: Real) -> Real:
    """The push of a surface that falls towards a face, if a step in the bed there blocks the flow.

    The step bears that push. Otherwise a puddle that cannot leave would speed up for ever.
    """
    push = (g + g) * h * max(fall, ZERO)
    return Real(push if over_sill < _BLOCKED * at_face else ZERO)


@kernel
def riemann_fluxes(
    flux: Floats, fields: Fields, halves: Floats, water: Floats, along: Stride, g: Real
) -> None:
    """The fluxes through every face, over the higher of its two beds."""
    eta, h, u, v = fields
    d_eta, d_h, d_u, d_v = halves[0], halves[1], halves[2], halves[3]
    mass, push_left, push_right, carried = flux[0], flux[1], flux[2], flux[3]
    for c in range(along, np.uint64(eta.size)):
        b = c - along
        eta_l, h_l, u_l, v_l = eta[b] + d_eta[b], h[b] + d_h[b], u[b] + d_u[b], v[b] + d_v[b]
        eta_r, h_r, u_r, v_r = eta[c] - d_eta[c], h[c] - d_h[c], u[c] - d_u[c], v[c] - d_v[c]
        if water[b] == ZERO:  # at a wall the water meets its mirror image
            eta_l, h_l, u_l = eta_r, h_r, -u_r
        if water[c] == ZERO:
            eta_r, h_r, u_r = eta_l, h_l, -u_l
        sill = min(h_l - eta_l, h_r - eta_r)
        eta_l, eta_r = max(eta_l, -sill), max(eta_r, -sill)
        q, left, right = _hll((eta_l + sill, u_l), (eta_r + sill, u_r), eta_r - eta_l, g)
        push_left[c] = left + _borne(h[b], -d_eta[b], h_l, eta_l + sill, g)
        push_right[c] = right + _borne(h[c], d_eta[c], h_r, eta_r + sill, g)
        mass[c] = q = q * water[b] * water[c]
        carried[c] = q * (v_l if q > ZERO else v_r)  # from upwind, which keeps shear layers sharp


@kernel
def add_balance(
    rates: tuple[Floats, Floats, Floats],
    flux: Floats,
    h: Floats,
    half_rise: Floats,
    along: Stride,
    per_spacing: Real,
    g: Real,
) -> None:
    """Add what the two faces bring to each cell, and the push of its own surface's slope."""
    (volume, momentum, momentum_across), mass, carried = rates, flux[MASS], flux[MOMENTUM_ACROSS]
    left, right = flux[MOMENTUM_LEFT], flux[MOMENTUM_RIGHT]
    for c in range(np.uint64(h.size) - along):
        volume[c] += per_spacing * (mass[c] - mass[c + along])
        momentum[c] += per_spacing * (right[c] - left[c + along] - (g + g) * h[c] * half_rise[c])
        momentum_across[c] += per_spacing * (carried[c] - carried[c + along])
