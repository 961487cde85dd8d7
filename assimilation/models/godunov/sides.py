"""The fluxes through an inflow, level or open side.

Velocities count into the tank. The invariant u - 2c reaches the side from within; the setup gives
the one further condition that subcritical flow needs.
"""

import numpy as np

from assimilation.models.base import DRY_DEPTH
from assimilation.models.boundaries import (
    ELEVATION,
    INFLOW,
    LEVEL,
    WALL,
    Edges,
    SideTable,
    prescribed,
)
from assimilation.models.godunov.fluxes import MASS, MOMENTUM_ACROSS, MOMENTUM_LEFT, MOMENTUM_RIGHT
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel

Flow = tuple[float, float]  # depth and velocity


@kernel
def extrapolate(cells: Floats, inside: Floats, table: SideTable, edges: Edges) -> None:
    """Continue each field into the ghost cells, so that a side's own cells keep their slopes."""
    for side in range(4):
        inward = edges.inward[side]
        for n in range(edges.cells[side] if table.kinds[side] != WALL else 0):
            c = edges.first[side] + n * edges.step[side]
            has_room = inside[c + inward] > 0 and inside[c + 2 * inward] > 0
            for field in range(len(cells)):
                slope = 0.0
                if has_room:
                    near = cells[field, c + inward] - cells[field, c]
                    far = cells[field, c + 2 * inward] - cells[field, c + inward]
                    slope = min(max(near, min(far, 0.0)), max(far, 0.0))
                cells[field, c - inward] = cells[field, c] - slope
            cells[1, c - inward] = max(cells[1, c - inward], 0.0)


@kernel
def _inflow(within: Flow, outside: Flow, holds_level: bool, g: float) -> Flow:
    """The state that carries the outside's discharge, no shallower than the critical depth."""
    (h, u), (h_out, u_out) = within, outside
    if holds_level and u_out > np.sqrt(g * h_out):
        return outside
    c = np.sqrt(g * h)
    discharge = max(h_out * u_out, -h * c)
    critical = max(np.cbrt(discharge**2 / g), DRY_DEPTH)
    c += (discharge / max(h, critical) - u) / 2
    depth = max(max(c, 0.0) ** 2 / g, critical)
    return depth, discharge / depth


@kernel
def _level(within: Flow, h_out: float, g: float) -> Flow:
    h, u = within
    c, c_out = np.sqrt(g * h), np.sqrt(g * h_out)
    if u < -c:  # supercritical outflow hears only a level above its conjugate depth
        drowned = h_out * (h_out + h) > 2 * h * u * u / g
        return (h_out, h * u / h_out) if drowned else within
    outgoing = u - 2 * c
    c_out = max(c_out, -outgoing / 3)  # a low level leaves a free overfall
    return c_out**2 / g, min(outgoing + 2 * c_out, c_out)


@kernel
def _open(within: Flow, incoming: float, g: float) -> Flow:
    """`incoming` is the invariant u + 2c of the water outside."""
    h, u = within
    c = np.sqrt(g * h)
    if u < -c:
        return within
    outgoing = min(u - 2 * c, -incoming / 3)  # neither way can the flow be more than critical
    incoming = max(incoming, -outgoing / 3)
    return (incoming - outgoing) ** 2 / (16 * g), (incoming + outgoing) / 2


@kernel
def set_side_fluxes(
    flux: Floats,
    reconstruction: tuple[Floats, Floats, Floats],
    ghosts: tuple[Floats, Floats],
    table: SideTable,
    edges: Edges,
    side: int,
    forcing: tuple[float, Floats, float],
    g: float,
) -> float:
    """Replace the fluxes through one side, and return the fastest signal there.

    `reconstruction` is the cells' fields, their half slopes and the dispersion's excess head.
    `ghosts` is the elevation with the setup's ghost cells, and the depth at rest. `forcing` is the
    mean inflow, the unknown wave and the progress through the table.
    """
    (cells, halves, excess), (eta, rest_depth), (mean, unknown, at) = (
        reconstruction,
        ghosts,
        forcing,
    )
    inward, kind, axis, fastest = edges.inward[side], table.kinds[side], side // 2, 0.0
    sign = 1.0 if inward > 0 else -1.0
    level = prescribed(table, side, ELEVATION, at)
    holds_level, level = not np.isnan(level), 0.0 if np.isnan(level) else level
    for n in range(edges.cells[side]):
        if table.profiles[side, n] == 0:
            continue
        c = edges.first[side] + n * edges.step[side]
        h = cells[1, c] - sign * halves[1, c]
        rest = h - (cells[0, c] - sign * halves[0, c])
        h = max(h + excess[c], 0.0)
        within = (h, sign * cells[2 + axis, c] - halves[2, c])
        c_out = np.sqrt(g * max(rest + level, 0.0))
        wave = g * unknown[n] / max(np.sqrt(g * max(h, DRY_DEPTH)), c_out)
        if kind == INFLOW:
            h_out = max(float(eta[c - inward] + rest_depth[c]), 0.0)
            outside = (h_out, mean * table.profiles[side, n] + wave)
            depth, speed = _inflow(within, outside, holds_level, g)
        elif kind == LEVEL:
            depth, speed = _level(within, max(rest + level + unknown[n], 0.0), g)
        else:
            depth, speed = _open(within, mean + 2 * c_out + 2 * wave, g)
        face, discharge = c if inward > 0 else c - inward, depth * speed
        push = discharge * speed + g / 2 * (depth + h) * (depth - h)
        flux[MASS, face] = sign * discharge
        flux[MOMENTUM_LEFT, face] = flux[MOMENTUM_RIGHT, face] = push
        flux[MOMENTUM_ACROSS, face] = sign * min(discharge, 0.0) * cells[3 - axis, c]
        fastest = max(fastest, abs(speed) + np.sqrt(g * depth))
    return fastest
