"""Fields at points that move each frame, where a table of weights would cost more than its use.

Places and vectors are [x | y, point]. A table of cubic B-splines' coefficients is [y, x], and
`sides` are a span's or a cell's (dx, dy). A place beyond the tank counts as the nearest within it.
"""

import math

import numpy as np

from assimilation.numerics.arrays import Cells, Floats, packed
from assimilation.numerics.banded import REACH
from assimilation.numerics.jit import kernel

_Sides = tuple[float, float]
_Cells = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_Four = tuple[float, float, float, float]


def sample(fields: Floats, grid: Cells, places: Floats) -> Floats:
    """[field, y, x] to [field, point], as an `Interpolator` does it."""
    values = np.empty((len(fields), places.shape[1]))
    flat = packed(fields).reshape(len(fields), -1)
    _sample(flat, grid.shape[1], (grid.dx, grid.dy), np.ascontiguousarray(places, float), values)
    return values


def spread(values: Floats, grid: Cells, places: Floats) -> Floats:
    """The transpose: each point's values are shared among the cells round it."""
    fields = np.zeros((len(values), *grid.shape))
    _spread(values, grid.shape[1], (grid.dx, grid.dy), places, fields.reshape(len(values), -1))
    return fields


@kernel
def _corners(x: float, y: float, nx: int, ny: int) -> tuple[_Cells, _Four]:
    """The flat indices of the four cells round a place, counted in cells, and their shares."""
    x = min(x - 0.5, nx - 1.0) if x > 0.5 else 0.0
    y = min(y - 0.5, ny - 1.0) if y > 0.5 else 0.0
    s, t, first = x - int(x), y - int(y), np.uint64(int(y) * nx + int(x))
    east, north = np.uint64(s > 0), np.uint64(nx * (t > 0))
    cells = first, first + east, first + north, first + north + east
    return cells, ((1 - t) * (1 - s), (1 - t) * s, t * (1 - s), t * s)


@kernel
def _sample(fields: Floats, nx: int, sides: _Sides, places: Floats, values: Floats) -> None:
    ny = fields.shape[1] // nx
    for n in range(places.shape[1]):
        cells, shares = _corners(places[0, n] / sides[0], places[1, n] / sides[1], nx, ny)
        for f in range(len(fields)):
            total = 0.0
            for k in range(4):
                total += shares[k] * fields[f, cells[k]]
            if math.isnan(total):
                total = known = 0.0
                for k in range(4):
                    if not math.isnan(fields[f, cells[k]]):
                        total += shares[k] * fields[f, cells[k]]
                        known += shares[k]
                total = total / known if known >= 0.5 else math.nan
            values[f, n] = total


@kernel
def _spread(values: Floats, nx: int, sides: _Sides, places: Floats, fields: Floats) -> None:
    ny = fields.shape[1] // nx
    for n in range(places.shape[1]):
        cells, shares = _corners(places[0, n] / sides[0], places[1, n] / sides[1], nx, ny)
        for f in range(len(fields)):
            for k in range(4):
                fields[f, cells[k]] += shares[k] * values[f, n]


@kernel
def _splines(place: float, side: float, count: int) -> tuple[int, _Four, _Four]:
    """The first of the four splines that reach a place, of `count`, and their values and slopes."""
    at = min(place / side, count - REACH - 1e-9) if place > 0 else 0.0
    t, half = at - int(at), 0.5 / side
    s = 1 - t  # they mirror each other
    inner = (1 + 3 * s * (1 + s * t)) / 6, (1 + 3 * t * (1 + s * t)) / 6
    values = s * s * s / 6, inner[0], inner[1], t * t * t / 6
    slopes = -half * s * s, -half * t * (1 + 3 * s), half * s * (1 + 3 * t), half * t * t
    return int(at), values, slopes


@kernel
def curl(table: Floats, sides: _Sides, places: Floats, vectors: Floats) -> None:
    """vectors = (psi_y, -psi_x)"""
    for n in range(places.shape[1]):
        left, x, dx = _splines(places[0, n], sides[0], table.shape[1])
        low, y, dy = _splines(places[1, n], sides[1], table.shape[0])
        u = v = 0.0
        for i in range(4):
            value = slope = 0.0
            for j in range(4):
                psi = table[np.uint64(low + i), np.uint64(left + j)]
                value += x[j] * psi
                slope += dx[j] * psi
            u += dy[i] * value
            v -= y[i] * slope
        vectors[0, n], vectors[1, n] = u, v


@kernel
def add_transposed_curl(table: Floats, sides: _Sides, places: Floats, vectors: Floats) -> None:
    """table += curl' vectors"""
    for n in range(places.shape[1]):
        left, x, dx = _splines(places[0, n], sides[0], table.shape[1])
        low, y, dy = _splines(places[1, n], sides[1], table.shape[0])
        u, v = vectors[0, n], vectors[1, n]
        for i in range(4):
            for j in range(4):
                table[np.uint64(low + i), np.uint64(left + j)] += (
                    u * dy[i] * x[j] - v * y[i] * dx[j]
                )


@kernel
def add_squared_curl(
    couplings: Floats, sides: _Sides, places: Floats, directions: Floats, weights: Floats
) -> None:
    """couplings += r' weights r, where each place's row is r = direction . curl."""
    row = np.empty((4, 4))
    for n in range(places.shape[1]):
        if weights[n] == 0:
            continue
        left, x, dx = _splines(places[0, n], sides[0], couplings.shape[2])
        low, y, dy = _splines(places[1, n], sides[1], couplings.shape[0])
        for i in range(4):
            for j in range(4):
                row[i, j] = directions[0, n] * dy[i] * x[j] - directions[1, n] * y[i] * dx[j]
        for i in range(4):
            for a in range(4 - i):
                other = row[i + a, 0], row[i + a, 1], row[i + a, 2], row[i + a, 3]
                for j in range(4):
                    own, at = weights[n] * row[i, j], (np.uint64(low + i), np.uint64(left + j))
                    for k in range(4):
                        couplings[at[0], a, at[1], REACH + k - j] += own * other[k]
