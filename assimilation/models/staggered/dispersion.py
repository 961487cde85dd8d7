"""The operator L, which weakens the pressure of short waves to give them their true speed.

L eta = tail * eta + a smooth part. In a flat rectangle the smooth part is exact, mode by mode.
Elsewhere it is the Pade form (5/6) / (1 + 0.4 (kh)^2), as one tridiagonal solve for each direction.
"""

import math
from typing import NamedTuple

import numpy as np

from assimilation.models.pade import PADE_TAIL
from assimilation.models.primitives import Real
from assimilation.models.staggered.second_order import SecondOrder, plan_second_order
from assimilation.numerics.arrays import Floats
from assimilation.numerics.cosines import cosine_basis, wavenumbers
from assimilation.numerics.jit import kernel
from assimilation.tank import Grid, Physics, Tank
from assimilation.waves.dispersion import wave_frequency, wave_response

HYDROSTATIC, MODAL, FACTORED = range(3)
# Ripples shorter than both the depth and 24 mm die within centimetres, and no camera resolves
# them. Slowing them below their true speed is what allows long steps.
_SHORTEST_KH, _VISIBLE_WAVENUMBER, _VISIBLE_MODES = 5.0, 260.0, 600
_LARGEST_MODAL_TAIL = 0.01
_MAX_MODES = 96  # along one axis; beyond this the matrix products cost more than the rest


class Dispersion(NamedTuple):
    form: int
    tail: Real
    y_modes: Floats  # [mode, padded y]
    x_modes: Floats  # [mode, padded x]
    y_modes_t: Floats
    x_modes_t: Floats
    response: Floats  # [y mode, x mode]: L - tail
    stiffness: float  # the greatest k^2 L of any mode
    second_order: SecondOrder


def _visible(grid: Grid) -> float:
    """The greatest wavenumber that a camera over the whole tank resolves."""
    return min(_VISIBLE_WAVENUMBER, np.pi * math.sqrt(_VISIBLE_MODES / (grid.length * grid.width)))


def _cutoff(tank: Tank) -> float:
    return max(_SHORTEST_KH / float(tank.rest_depth.max()), _visible(tank.grid))


def _mode_count(tank: Tank, side: float) -> int:
    """More lengthwise, or the highest waves' harmonics pile up just past the last mode."""
    lengthwise = side == max(tank.grid.length, tank.grid.width)
    return math.ceil((1.4 if lengthwise else 1) * _cutoff(tank) * side / np.pi) + 1


def accurate_step(tank: Tank, physics: Physics) -> float:
    """The leapfrog's periods are then within 0.4 % up to kH = 3, and 1.2 % for all that is seen."""
    depth, k = float(tank.rest_depth.max()), np.array(_visible(tank.grid))
    fastest = wave_frequency(k, depth, physics)
    return min(0.17 * math.sqrt(depth / physics.gravity), 0.53 / float(fastest))


def plan_dispersion(tank: Tank, physics: Physics) -> Dispersion:
    grid, depth = tank.grid, float(tank.rest_depth.max())
    if physics.dispersion and tank.is_flat_rectangle:
        counts = [
            min(cells, _mode_count(tank, side))
            for cells, side in ((grid.ny, grid.width), (grid.nx, grid.length))
        ]
        if max(counts) <= _MAX_MODES:
            return _modal(tank, physics, depth, *counts)
    none = np.zeros((1, 1), np.float32)
    form, tail = (FACTORED, PADE_TAIL) if physics.dispersion else (HYDROSTATIC, 1.0)
    unused = plan_second_order(grid, tank.still_depth, physics.gravity, none)
    return Dispersion(form, Real(tail), none, none, none, none, none, 0.0, unused)


def _modal(tank: Tank, physics: Physics, depth: float, rows: int, columns: int) -> Dispersion:
    grid = tank.grid
    ky, kx = wavenumbers(rows, grid.width)[:, None], wavenumbers(columns, grid.length)
    exact = kx**2 + ky**2
    # Differences see a smaller wavenumber than the true one; L makes up for it.
    seen = (2 / grid.dx * np.sin(kx * grid.dx / 2)) ** 2
    seen = seen + (2 / grid.dy * np.sin(ky * grid.dy / 2)) ** 2
    response = wave_response(np.sqrt(exact), depth, physics)
    second_order = plan_second_order(grid, depth, physics.gravity, response)
    response *= np.divide(exact, seen, out=np.ones_like(exact), where=seen > 0)
    shortest = np.array(_cutoff(tank))
    stiffness = float(shortest**2 * wave_response(shortest, depth, physics))
    response = np.minimum(response, stiffness / np.maximum(seen, 1e-30))
    tail = min(stiffness / (5 / grid.dx**2 + 5 / grid.dy**2), _LARGEST_MODAL_TAIL)
    stiffness = min(stiffness, float(np.max(seen * response)))
    y_modes = np.pad(cosine_basis(grid.ny, rows), ((0, 0), (1, 2)))
    x_modes = np.pad(cosine_basis(grid.nx, columns), ((0, 0), (1, 1)))
    matrices = (y_modes, x_modes, y_modes.T, x_modes.T, response - tail)
    y, x, y_t, x_t, smooth = (np.ascontiguousarray(each, np.float32) for each in matrices)
    return Dispersion(MODAL, Real(tail), y, x, y_t, x_t, smooth, stiffness, second_order)


@kernel
def to_modes(modes: Floats, field: Floats, plan: Dispersion, rows: Floats) -> None:
    """Y field X', with `rows` as room to work in."""
    np.dot(plan.y_modes, field.reshape(plan.y_modes.shape[1], -1), rows)
    np.dot(rows, plan.x_modes_t, modes)


@kernel
def from_modes(field: Floats, modes: Floats, plan: Dispersion, rows: Floats) -> None:
    """Y' modes X."""
    np.dot(modes, plan.x_modes, rows)
    np.dot(plan.y_modes_t, rows, field.reshape(plan.y_modes.shape[1], -1))
