"""The velocity on the faces of an inflow, level or open side."""

import numpy as np

from assimilation.models.base import DRY_DEPTH
from assimilation.models.boundaries import (
    ELEVATION,
    INFLOW,
    LEVEL,
    Edges,
    SideTable,
    prescribed,
)
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel


@kernel
def set_side_velocity(
    velocity: tuple[Floats, Floats],
    surface: tuple[Floats, Floats, Floats],
    table: SideTable,
    edges: Edges,
    side: int,
    mean_inflow: float,
    unknown_wave: Floats,
    clock: tuple[float, float],
    g: float,
) -> None:
    """Set the new velocity on one side's faces, given the old one. `clock` is (progress, dt)."""
    (new, old), (eta, head, rest_depth), (at, dt) = velocity, surface, clock
    inward = edges.inward[side]
    sign = 1.0 if inward > 0 else -1.0
    level = prescribed(table, side, ELEVATION, at)
    level = 0.0 if np.isnan(level) else level
    for n in range(edges.cells[side]):
        c = edges.first[side] + n * edges.step[side]
        face = c if inward > 0 else c - inward
        depth = max(eta[c] + rest_depth[c], 0.0)
        if table.profiles[side, n] == 0 or max(depth, eta[c - inward] + rest_depth[c]) < DRY_DEPTH:
            new[face] = 0.0
            continue
        celerity = np.sqrt(g * max(depth, DRY_DEPTH))
        outside = np.sqrt(g * max(rest_depth[c] + level, 0.0))
        wave = g * unknown_wave[n] / max(celerity, outside)
        entering, next_in = sign * old[face], sign * old[face + inward]
        # A level above the conjugate depth pushes a jump into supercritical outflow.
        held = outside**2 / g if table.kinds[side] == LEVEL else 0.0
        drowned = g * held * (held + depth) > 2 * depth * next_in**2
        if table.kinds[side] == INFLOW:
            entering = mean_inflow * table.profiles[side, n] + wave
        elif -next_in > celerity and not drowned:  # nothing is heard from outside
            entering = next_in
        elif table.kinds[side] == LEVEL:
            push = 2 * g * (level + unknown_wave[n] - head[c])
            entering += (
                dt / edges.spacing[side] * (push - min(entering, 0.0) * (next_in - entering))
            )
        else:  # the incoming Riemann invariant, u + 2c, is that of the water outside
            inside = np.sqrt(g * max(head[c] + rest_depth[c], 0.0))
            incoming = mean_inflow + 2 * (outside + wave)
            entering = max(min(incoming - 2 * inside, incoming / 3), -celerity)
        new[face] = sign * entering
