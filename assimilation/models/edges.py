"""The water just outside an inflow, level or open side, on any scheme's padded grid."""

from typing import NamedTuple

import numpy as np

from assimilation.arrays import Floats, Indices
from assimilation.jit import kernel
from assimilation.models.base import DRY_DEPTH
from assimilation.models.boundaries import (
    DISCHARGE,
    ELEVATION,
    INFLOW,
    LEVEL,
    OPEN,
    VELOCITY,
    WALL,
    SideTable,
)
from assimilation.tank import Grid


class Edges(NamedTuple):
    """Where each side's cells lie in a padded array."""

    first: Indices
    step: Indices  # from one of the side's cells to the next
    cells: Indices
    inward: Indices  # from one of its cells to the next one in
    spacing: Floats  # of cells, inward
    breadth: Floats  # of a cell, along the side


def locate_edges(grid: Grid) -> Edges:
    row = grid.nx + 2
    return Edges(
        first=np.array([row + 1, row + grid.nx, row + 1, row * grid.ny + 1]),
        step=np.array([row, row, 1, 1]),
        cells=np.array([grid.ny, grid.ny, grid.nx, grid.nx]),
        inward=np.array([1, -1, row, -row]),
        spacing=np.array([grid.dx, grid.dx, grid.dy, grid.dy]),
        breadth=np.array([grid.dy, grid.dy, grid.dx, grid.dx]),
    )


@kernel
def prescribed(table: SideTable, side: int, quantity: int, progress: float) -> float:
    """The setup's value, `progress` of the way through the table's stretch of time."""
    samples = table.values[side, quantity]
    position = min(progress, 1.0) * (samples.size - 1)
    before = min(int(position), samples.size - 2)
    return float(samples[before] + (position - before) * (samples[before + 1] - samples[before]))


@kernel
def _outside_depth(
    table: SideTable, edges: Edges, side: int, inside: float, rest: float, at: float, g: float
) -> float:
    """The depth of the water that comes in through a side."""
    level = prescribed(table, side, ELEVATION, at)
    still = max(rest + (0.0 if np.isnan(level) else level), 0.0)
    if table.kinds[side] == OPEN:  # onto a dry bed, 4/9 of the depth enters, as at a dam
        return max(inside, 4 / 9 * still)
    if table.kinds[side] == LEVEL or not np.isnan(level):
        return still
    discharge = prescribed(table, side, DISCHARGE, at)
    if not discharge > 0:
        return inside
    # A discharge onto a dry bed enters at the critical depth.
    per_width = discharge / (edges.cells[side] * edges.breadth[side])
    return max(inside, float(np.cbrt(per_width**2 / g)))


@kernel
def fill_ghosts(
    eta: Floats, rest_depth: Floats, table: SideTable, edges: Edges, at: float, g: float
) -> None:
    for side in range(4):
        for n in range(edges.cells[side] if table.kinds[side] != WALL else 0):
            c = edges.first[side] + n * edges.step[side]
            if table.profiles[side, n] > 0:
                inside, rest = max(float(eta[c] + rest_depth[c]), 0.0), float(rest_depth[c])
                outside = _outside_depth(table, edges, side, inside, rest, at, g)
                eta[c - edges.inward[side]] = outside - rest


@kernel
def _section(
    eta: Floats, rest_depth: Floats, table: SideTable, edges: Edges, side: int, at: float
) -> float:
    """The wet area just outside a side, weighted by its profile. An open side's ignores waves."""
    area, level = 0.0, prescribed(table, side, ELEVATION, at)
    level = 0.0 if np.isnan(level) else level
    for n in range(edges.cells[side]):
        c = edges.first[side] + n * edges.step[side]
        surface = level if table.kinds[side] == OPEN else eta[c - edges.inward[side]]
        depth = max(surface + rest_depth[c], 0.0)
        area += table.profiles[side, n] * depth * edges.breadth[side]
    return max(area, DRY_DEPTH * float(edges.breadth[side]))


@kernel
def mean_inflows(
    speeds: Floats, eta: Floats, rest_depth: Floats, table: SideTable, edges: Edges, at: float
) -> None:
    """The mean velocity into the tank at each side. Open sides carry off what the inflows bring."""
    brought, outlet = 0.0, 0.0
    for side in range(4):
        area = _section(eta, rest_depth, table, edges, side, at)
        if table.kinds[side] == INFLOW:
            discharge = prescribed(table, side, DISCHARGE, at)
            velocity = prescribed(table, side, VELOCITY, at)
            speeds[side] = velocity if np.isnan(discharge) else discharge / area
            brought += speeds[side] * area
        elif table.kinds[side] != WALL:
            outlet += area
    for side in range(4):
        if table.kinds[side] == OPEN:
            speeds[side] = -brought / outlet
