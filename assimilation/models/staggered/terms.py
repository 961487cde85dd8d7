"""The terms of the equations, each one loop over the padded grid."""

import numpy as np

from assimilation.models.primitives import (
    DRY,
    HALF,
    ONE,
    OUTSIDE_SILL,
    SOLID_SILL,
    ZERO,
    Real,
    Stride,
    inverse_cube_root,
)
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel

# The pressure looks this share of a step ahead, which damps mainly waves a few cells long.
LOOK_AHEAD = Real(0.1)
# The flux takes a surface that is three eighths of a step late, in two steps a frame. The kinetic
# head takes a velocity as much past the step's middle, or waves that follow a current would grow.
KINETIC_LEAD = 7 / 8

Bed = tuple[Floats, Floats]  # each face's sill, and how much deeper it is on a slope


@kernel
def _upwind(u: Real, behind: Real, ahead: Real) -> Real:
    return behind if u > ZERO else ahead


@kernel
def _on_slope(depth: Real, midway: Real, slope_depth: Real) -> Real:
    """A face's depth, from the water's over its sill at one side, and `midway` between the two.

    The slope deepens it, though not past its cells' mean depth, as where a stream follows the bed.
    It at most doubles, so that it vanishes at a shore.
    """
    return Real(max(depth, min(min(depth, midway) + slope_depth, depth + depth)))


@kernel
def upwind_flux(flux: Floats, u: Floats, eta: Floats, bed: Bed, along: Stride) -> None:
    """q = h u, with the depth over the sill on the side that the water comes from."""
    sill, slope_depth = bed
    for c in range(along, np.uint64(flux.size)):
        depth = max(_upwind(u[c], eta[c - along], eta[c]) + sill[c], ZERO)
        midway = HALF * (eta[c - along] + eta[c]) + sill[c]
        flux[c] = u[c] * _on_slope(depth, midway, slope_depth[c])


@kernel
def continuity(
    eta: Floats, lead: Floats, qx: Floats, qy: Floats, row: Stride, dt_dx: Real, dt_dy: Real
) -> None:
    """eta -= dt div(q). `lead` gets the surface a little later still."""
    for c in range(row, np.uint64(eta.size) - row):
        rise = dt_dx * (qx[c] - qx[c + np.uint64(1)]) + dt_dy * (qy[c] - qy[c + row])
        eta[c] += rise
        lead[c] = eta[c] + LOOK_AHEAD * rise


@kernel
def momentum(
    new: Floats,
    u: Floats,
    fluxes: tuple[Floats, Floats],
    eta: Floats,
    head: Floats,
    face: tuple[Bed, Floats],
    strides: tuple[Stride, Stride],
    ratios: tuple[Real, Real],
    gravity: Real,
) -> None:
    """One step of a velocity component. `ratios` are dt over the spacings along and across it.

    Water that flows in from a neighbour mixes with the water on the face, which conserves momentum
    and so gives bores their true speed. `face` holds the bed, and the share that friction leaves.
    """
    (q_along, q_across), ((sill, slope_depth), retained), (along, across) = fluxes, face, strides
    half_along, half_across, slope = HALF * ratios[0], HALF * ratios[1], gravity * ratios[0]
    margin = max(along, across)
    for c in range(margin, np.uint64(u.size) - margin):
        back = c - along
        from_behind = half_along * max(q_along[back] + q_along[c], ZERO)
        from_ahead = half_along * max(-q_along[c] - q_along[c + along], ZERO)
        from_right = half_across * max(q_across[back] + q_across[c], ZERO)
        from_left = half_across * max(-q_across[back + across] - q_across[c + across], ZERO)
        brought = (
            from_behind * (u[back] - u[c])
            + from_ahead * (u[c + along] - u[c])
            + from_right * (u[c - across] - u[c])
            + from_left * (u[c + across] - u[c])
        )
        deepest = max(eta[back], eta[c]) + sill[c]
        midway = HALF * (eta[back] + eta[c]) + sill[c]
        depth = _on_slope(max(midway, HALF * deepest), midway, slope_depth[c])
        inflow = from_behind + from_ahead + from_right + from_left
        moved = u[c] + brought / max(max(depth, inflow), DRY) - slope * (head[c] - head[back])
        slowed = moved * retained[c]
        new[c] = slowed if deepest > DRY else ZERO


@kernel
def pushed(
    ahead: Floats, u: Floats, head: Floats, sill: Floats, along: Stride, slope: Real
) -> None:
    """u as the head alone would leave it."""
    for c in range(along, np.uint64(u.size)):
        ahead[c] = u[c] - slope * (head[c] - head[c - along]) if sill[c] > ZERO else ZERO


@kernel
def add_kinetic_head(head: Floats, u: Floats, v: Floats, row: Stride, gravity: Real) -> None:
    """head += |u|^2 / 2g, from the faces that the water comes in by."""
    scale = HALF / gravity
    for c in range(np.uint64(head.size) - row):
        west, east = max(u[c], ZERO), min(u[c + np.uint64(1)], ZERO)
        south, north = max(v[c], ZERO), min(v[c + row], ZERO)
        head[c] += scale * (west * west + east * east + south * south + north * north)


@kernel
def smooth_momentum(
    new: Floats,
    velocity: tuple[Floats, Floats],
    head: Floats,
    face: tuple[Floats, Floats],
    strides: tuple[Stride, Stride],
    ratios: tuple[Real, Real],
    gravity: Real,
) -> None:
    """The same step for no bores or shores, as du/dt = v curl - g d(head)/dx with the kinetic head.

    Flow without curl then gains none, even along a staircase of cells.
    """
    (u, v), (sill, retained), (along, across) = velocity, face, strides
    per_along, per_across, slope = ratios[0], ratios[1], gravity * ratios[0]
    margin = max(along, across)
    for c in range(margin, np.uint64(u.size) - margin):
        back, left = c - along, c + across
        right_curl = per_along * (v[c] - v[back]) - per_across * (u[c] - u[c - across])
        left_curl = per_along * (v[left] - v[left - along]) - per_across * (u[left] - u[c])
        from_right = max(v[back] + v[c], ZERO) if sill[c - across] > ZERO else ZERO
        from_left = min(v[left - along] + v[left], ZERO) if sill[left] > ZERO else ZERO
        moved = u[c] + HALF * (from_right * right_curl + from_left * left_curl)
        slowed = (moved - slope * (head[c] - head[back])) * retained[c]
        new[c] = slowed if sill[c] > ZERO else ZERO


@kernel
def friction(
    retained: Floats,
    velocity: tuple[Floats, Floats],
    eta: Floats,
    bed: Bed,
    strides: tuple[Stride, Stride],
    manning_dt: Real,
    drag_dt: Real,
) -> None:
    """The share of velocity left by an implicit step: 1 / (1 + dt (g n^2 |u| / h^(4/3) + drag))."""
    (u, v), (sill, slope_depth), (along, across) = velocity, bed, strides
    margin = max(along, across)
    for c in range(margin, np.uint64(u.size) - margin):
        back = c - along
        sideways = Real(0.25) * (v[back] + v[c] + v[back + across] + v[c + across])
        speed = np.sqrt(u[c] * u[c] + sideways * sideways)
        depth = max(max(eta[back], eta[c]) + sill[c], DRY)
        midway = HALF * (eta[back] + eta[c]) + sill[c]
        root = inverse_cube_root(_on_slope(depth, midway, slope_depth[c]))
        retained[c] = ONE / (ONE + manning_dt * speed * (root * root) * (root * root) + drag_dt)


@kernel
def body_forces(
    new: Floats,
    v: Floats,
    eta: Floats,
    face: tuple[Floats, Floats],
    forces: Floats,
    strides: tuple[Stride, Stride],
    dt: Real,
) -> None:
    """du/dt = f v + wind / h, where `forces` holds f, signed for this component, and the wind."""
    (sill, retained), (along, across) = face, strides
    coriolis, wind = forces[0], forces[1]
    margin = max(along, across)
    for c in range(margin, np.uint64(v.size) - margin):
        back = c - along
        sideways = Real(0.25) * (v[back] + v[c] + v[back + across] + v[c + across])
        depth = HALF * (eta[back] + eta[c]) + sill[c]
        push = dt * retained[c] * (coriolis[c] * sideways + wind[c] / max(depth, DRY))
        new[c] += push if depth > Real(100) * DRY else ZERO


@kernel
def viscous_force(
    new: Floats,
    u: Floats,
    sill: Floats,
    strides: tuple[Stride, Stride],
    rates: tuple[Real, Real],
    wall_grip: Real,
) -> None:
    """du/dt = nu laplacian(u). `rates` are nu dt / spacing^2; the grip is 2 for no slip, else 0."""
    along, across = strides
    margin = max(along, across)
    for c in range(margin, np.uint64(u.size) - margin):
        shear = ZERO
        for beside in (c - across, c + across):
            at_edge = -wall_grip * u[c] if sill[beside] == SOLID_SILL else ZERO
            difference = u[beside] - u[c]
            shear += difference if sill[beside] > OUTSIDE_SILL else at_edge
        change = rates[0] * (u[c - along] - u[c] + u[c + along] - u[c]) + rates[1] * shear
        new[c] += change if new[c] != ZERO else ZERO


@kernel
def depth_range(eta: Floats, rest_depth: Floats) -> tuple[Real, Real]:
    """The least and greatest depth over the cells that can hold water."""
    least, greatest = np.int32(0x7F000000), np.int32(0)
    for c in range(eta.size):
        bits = Real(max(eta[c] + rest_depth[c], DRY)).view(np.int32)
        greatest = max(greatest, bits)
        least = min(least, bits if rest_depth[c] > OUTSIDE_SILL else np.int32(0x7F000000))
    return Real(np.int32(least).view(np.float32)), Real(np.int32(greatest).view(np.float32))
