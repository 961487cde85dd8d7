"""The tank's sides as plain arrays, and the water just outside them, for any scheme's kernels."""

import math
from typing import NamedTuple

import numpy as np

from assimilation.models.base import DRY_DEPTH
from assimilation.numerics.arrays import Floats, Indices
from assimilation.numerics.jit import kernel
from assimilation.tank import SIDES, Grid, Series, Tank

WALL, INFLOW, LEVEL, OPEN = range(4)
DISCHARGE, VELOCITY, ELEVATION = range(3)
_KINDS = {"wall": WALL, "inflow": INFLOW, "level": LEVEL, "open": OPEN}
_MAX_SAMPLES = 4096


class SideTable(NamedTuple):
    """What the setup prescribes over one stretch of time."""

    kinds: Indices  # [side]
    profiles: Floats  # [side, cell]: mean 1 over the side's open cells, 0 on the others
    values: Floats  # [side, DISCHARGE | VELOCITY | ELEVATION, sample]: even in time, NaN if absent


def along_side(field: np.ndarray, side: int) -> np.ndarray:
    """The cells of `field[..., y, x]` that touch a side."""
    return (field[..., 0], field[..., -1], field[..., 0, :], field[..., -1, :])[side]


def inlet_profile(tank: Tank, side: int) -> Floats:
    """The shape of the velocity along a side."""
    is_open = ~along_side(tank.solid, side)
    if not is_open.any():
        return np.zeros(len(is_open))
    first, last = np.flatnonzero(is_open)[[0, -1]]
    position = (np.arange(len(is_open)) - first + 0.5) / (last - first + 1)
    shape = {
        "uniform": np.ones_like(position),
        "parabolic": position * (1 - position),
        "half_bell": np.cos(np.pi * position / 2) ** 2,
    }[tank.boundaries[side].profile] * is_open
    return np.asarray(shape / shape[is_open].mean())


class Sides:
    """Samples the boundaries' series for each stretch of time that a model crosses."""

    def __init__(self, tank: Tank) -> None:
        self._kinds = np.array([_KINDS[side.kind] for side in tank.boundaries], np.int64)
        self._profiles = np.zeros((len(SIDES), max(tank.grid.shape)), np.float32)
        self._series: dict[tuple[int, int], Series] = {}
        for side, boundary in enumerate(tank.boundaries):
            profile = inlet_profile(tank, side)
            self._profiles[side, : len(profile)] = profile
            given = (boundary.discharge, boundary.velocity, boundary.elevation)
            for quantity, series in enumerate(given):
                if series is not None:
                    self._series[side, quantity] = series
        spacings = [np.median(np.diff(s.times)) for s in self._series.values() if len(s.times) > 1]
        self._spacing = float(min(spacings, default=math.inf))
        self._steady = None if spacings else self._sample(0.0, 1.0)

    def table(self, time: float, duration: float) -> SideTable:
        return self._steady or self._sample(time, duration)

    def _sample(self, time: float, duration: float) -> SideTable:
        samples = min(2 + math.ceil(32 * duration / self._spacing), _MAX_SAMPLES)
        values = np.full((len(SIDES), 3, samples), np.nan, np.float32)
        for place, series in self._series.items():
            times = np.linspace(time, time + duration, samples)
            values[place] = np.interp(times, series.times, series.values)
        return SideTable(self._kinds, self._profiles, values)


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
