"""What unresolved motion does to the resolved flow (Yang and Mémin 2017).

Under location uncertainty, with the variance tensor a and the drift w = u - div(a) / 2, their
equations 15 are, for the depth and the velocity,

    dh/dt + div(h w) = div(a grad(eta)) / 2
    du/dt + (w . grad) u + g grad(eta) = div(a grad(u)) / 2

The terms in a are added between the steps of any model. A tensor is `[member, xx | xy | yy, y, x]`,
in m^2/s at the cell centres.
"""

import math

import numpy as np

from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.numerics.arrays import Floats, Mask
from assimilation.tank import Grid, Tank
from assimilation.waves.dispersion import long_wave_speed

SMAGORINSKY = 0.2  # the constant C of equation 13
_CELLS_BETWEEN_SPLITS = 3  # that a wave crosses before the terms in a act again
_DIFFUSION_NUMBER = 0.4  # explicit steps are stable to 0.5
_MAX_STEPS = 2000  # a member that needs more has blown up
_OVERLAP = 3  # cells that one step of mixing reaches across the seam of a ring
_X, _Y = -1, -2


class SubgridModel:
    """A model under location uncertainty with these members' `tensor`.

    Without one it has Smagorinsky's eddy viscosity, which acts on the momentum alone.
    """

    def __init__(self, resolved: Model, tensor: Floats | None = None) -> None:
        self.tank, self.physics, self.staggered = (
            resolved.tank,
            resolved.physics,
            resolved.staggered,
        )
        self._resolved, self._tensor = resolved, tensor

    def advance(self, state: State, time: float, duration: float) -> None:
        count = _splits(self, duration)
        for split in range(count):
            self._resolved.advance(state, time + split * duration / count, duration / count)
            drifts = self._tensor is not None
            tensor = self._tensor
            if tensor is None:
                eta, u, v = (_unrolled(each, self.tank) for each in state.water)
                unrolled = State(eta, u, v, state.manning, state.boundary)
                tensor = _rolled(smagorinsky_tensor(unrolled, self.tank.grid), self.tank)
            _mix(self, state, tensor, duration / count, drifts)


def smagorinsky_tensor(state: State, grid: Grid) -> Floats:
    """a = 2 nu I, with nu from the rate of strain (equations 12 and 13)."""
    (ux, uy), (vx, vy) = (_gradient(each, grid) for each in state.centred_velocity())
    area = grid.dx * (grid.dy if grid.ny > 1 else grid.dx)
    viscosity = SMAGORINSKY * area * np.sqrt(ux**2 + vy**2 + (uy + vx) ** 2 / 2)
    return np.stack([2 * viscosity, 0 * viscosity, 2 * viscosity], axis=1)


def positive_tensor(tensor: Floats) -> Floats:
    """Clipped so that no eigenvalue is negative."""
    xx, yy = np.maximum(tensor[:, 0], 0), np.maximum(tensor[:, 2], 0)
    bound = np.sqrt(xx * yy)
    return np.stack([xx, np.clip(tensor[:, 1], -bound, bound), yy], axis=1)


def _splits(model: Model, duration: float) -> int:
    grid, depth = model.tank.grid, max(float(model.tank.rest_depth.max()), model.tank.still_depth)
    cells = duration * long_wave_speed(depth, model.physics.gravity) / _finest_spacing(grid)
    return math.ceil(cells / _CELLS_BETWEEN_SPLITS)


def _finest_spacing(grid: Grid) -> float:
    return min(grid.dx, grid.dy) if grid.ny > 1 else grid.dx


def _mix(model: Model, state: State, tensor: Floats, duration: float, drifts: bool) -> None:
    tank, grid = model.tank, model.tank.grid
    tensor, solid = _unrolled(tensor, tank), _unrolled(tank.solid, tank)
    rest_depth = _unrolled(tank.rest_depth.astype(np.float32), tank)
    xx, xy, yy = tensor.swapaxes(0, 1)
    (xx_x, _), (xy_x, xy_y), (_, yy_y) = (_gradient(each, grid) for each in (xx, xy, yy))
    divergence: Floats = np.stack([xx_x + xy_y, xy_x + yy_y], axis=1) * drifts
    rates = np.max(xx + yy * (grid.ny > 1), axis=(1, 2)) / 2 / _finest_spacing(grid) ** 2
    needed = rates * duration / _DIFFUSION_NUMBER
    is_sound = needed <= _MAX_STEPS
    state.elevation[~is_sound] = np.nan
    steps = math.ceil(needed[is_sound].max(initial=0))
    for _ in range(steps):
        eta, u, v = water = [_unrolled(each, tank) for each in state.water]
        dt, depth = duration / steps, eta + rest_depth
        wet = (depth > DRY_DEPTH) & ~solid
        for velocity, axis in ((u, _X), (v, _Y)):
            a, drift, moving = tensor, divergence, wet
            if model.staggered:
                a, drift = (_between(_extended(each, axis), axis) for each in (a, drift))
                moving = _padded(_both(wet, axis), axis)
            along_x, along_y = _gradient(velocity, grid)
            carried = drift[:, 0] * along_x + drift[:, 1] * along_y
            velocity += dt / 2 * moving * (_diffusion(velocity, a, grid) + carried)
        if drifts:
            flow = depth[:, None] * divergence
            eta += dt / 2 * _diffusion(eta, tensor, grid, flow, wet)
        for field, mixed in zip(state.water, water, strict=True):
            field[:] = _rolled(mixed, tank)


def _unrolled(field: np.ndarray, tank: Tank) -> np.ndarray:
    """Cells or faces, carried on a little way past both ends of each axis that wraps."""
    for axis, cells, wraps in zip((_X, _Y), (tank.grid.nx, tank.grid.ny), tank.wraps, strict=True):
        if wraps:
            field = field.take(np.arange(-_OVERLAP, field.shape[axis] + _OVERLAP) % cells, axis)
    return field


def _rolled(field: Floats, tank: Tank) -> Floats:
    x, y = (slice(_OVERLAP, -_OVERLAP) if wraps else slice(None) for wraps in tank.wraps)
    return field[..., y, x]


def _diffusion(
    field: Floats, tensor: Floats, grid: Grid, flow: Floats | None = None, wet: Mask | None = None
) -> Floats:
    """div(a grad(field) + flow), with nothing crossing the array's edges or leaving `wet`."""
    slopes, total = _gradient(field, grid), np.zeros_like(field)
    for n, (axis, spacing) in enumerate(((_X, grid.dx), (_Y, grid.dy))):
        flux = _between(tensor[:, 2 * n], axis) * np.diff(field, axis=axis) / spacing
        flux += _between(tensor[:, 1] * slopes[1 - n] + (0 if flow is None else flow[:, n]), axis)
        if wet is not None:
            flux *= _both(wet, axis)
        total += np.diff(_padded(flux, axis), axis=axis) / spacing
    return total


def _gradient(field: Floats, grid: Grid) -> tuple[Floats, Floats]:
    along_y = np.gradient(field, grid.dy, axis=_Y) if grid.ny > 1 else np.zeros_like(field)
    return np.gradient(field, grid.dx, axis=_X), along_y


def _pairs(field: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    if axis == _X:
        return field[..., 1:], field[..., :-1]
    return field[..., 1:, :], field[..., :-1, :]


def _between(field: Floats, axis: int) -> Floats:
    return np.asarray(np.add(*_pairs(field, axis)) / 2)


def _both(mask: Mask, axis: int) -> Mask:
    return np.asarray(np.logical_and(*_pairs(mask, axis)))


def _padded(field: np.ndarray, axis: int) -> np.ndarray:
    edge = np.zeros_like(field, shape=(*field.shape[:axis], 1, *field.shape[axis:][1:]))
    return np.concatenate([edge, field, edge], axis)


def _extended(field: Floats, axis: int) -> Floats:
    return np.concatenate([field.take([0], axis), field, field.take([-1], axis)], axis)
