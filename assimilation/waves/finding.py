"""Finding a tank's own waves: sinusoids in a flat rectangle, and computed shapes elsewhere."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from assimilation.numerics.arrays import Floats, Mask
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import depth_average
from assimilation.waves.modes import (
    LEVEL,
    Waves,
    face_gradient,
    reciprocal,
    shifted_solver,
    still_depths,
)
from assimilation.waves.shapes import Shapes

_SHORE = 0.02  # of the greatest depth; thinner water carries no wave of its own
_SPARE = 1.3  # trial shapes for each one that is kept, which lets the last ones converge too
# Beyond these the transforms cost more than the rest of a step.
_MAX_SINUSOIDS, _MAX_COMPUTED = 6000, 240
_MAX_COMPUTED_CELLS = 60_000  # finding the shapes then takes about 2 GB and half a minute


def find_waves(tank: Tank, physics: Physics, count: int) -> Waves:
    """About this many, or as many as can be had. Sides that do not wrap count as walls."""
    depths, most = still_depths(tank), most_waves(tank)
    water = depths > _SHORE * depths.max()
    if most and not _is_flat(depths):
        return _in_any_tank(tank, physics, water, min(count, most))
    # On a grid too fine for its own, the waves of the rectangle round a tank stand in.
    waves = _in_rectangle(tank, physics, float(depths[water].mean()), min(count, _MAX_SINUSOIDS))
    return replace(waves, water=water)


def most_waves(tank: Tank) -> int:
    """How many of its own waves can be had."""
    depths = still_depths(tank)
    if _is_flat(depths):
        return min(_MAX_SINUSOIDS, depths.size)
    cells = int(np.count_nonzero(depths > _SHORE * depths.max()))
    return min(_MAX_COMPUTED, cells) if depths.size <= _MAX_COMPUTED_CELLS else 0


def count_waves(tank: Tank, k: float) -> int:
    """About how many of the waves that the grid holds have a wavenumber under `k`."""
    grid = tank.grid
    kx, ky = _axis(grid.nx, grid.length, tank.wraps[0]), _axis(grid.ny, grid.width, tank.wraps[1])
    in_rectangle = np.count_nonzero(np.hypot(kx[kx < k], ky[ky < k][:, None]) < k)
    return max(int(in_rectangle * np.mean(~tank.solid)), 2)


def _is_flat(depths: Floats) -> bool:
    return bool(np.ptp(depths) <= 1e-3 * depths.max())


def _in_rectangle(tank: Tank, physics: Physics, depth: float, count: int) -> Waves:
    grid = tank.grid
    kx, ky = _axis(grid.nx, grid.length, tank.wraps[0]), _axis(grid.ny, grid.width, tank.wraps[1])
    kx, ky = kx[: count + 1], ky[: count + 1, None]
    k = np.hypot(kx, ky)
    limit = np.sort(k, axis=None)[min(count, k.size) - 1] * (1 + 1e-9)  # keeps like waves together
    kx, ky = kx[kx <= limit], ky[ky <= limit][:, None]
    k = np.hypot(kx, ky).ravel()
    kept = np.argsort(k, kind="stable")[: np.count_nonzero(k <= limit)]
    wavenumbers = np.reshape(np.broadcast_arrays(kx, ky), (2, -1))[:, kept]
    spacings = np.array([[grid.dx], [grid.dy]])
    # Differences see a smaller wavenumber than the true one.
    shallow_lift = depth * np.sum((2 / spacings * np.sin(wavenumbers * spacings / 2)) ** 2, axis=0)
    lift = depth * k[kept] ** 2 * depth_average(k[kept] * physics.dispersion, depth)
    x_shapes = _sinusoids(kx, grid.x, tank.wraps[0])
    y_shapes = _sinusoids(ky[:, 0], grid.y, tank.wraps[1])
    shapes = Shapes.sinusoids(y_shapes, x_shapes, kept)
    return Waves(tank, physics, shapes, np.ones(grid.shape, bool), wavenumbers, lift, shallow_lift)


def _axis(cells: int, length: float, wraps: bool) -> Floats:
    """Wavenumbers: of half waves between walls, and of a cosine and a sine round a ring."""
    if wraps:
        return 2 * np.pi * (np.arange(1, cells + cells % 2) // 2) / length
    return np.pi * np.arange(cells) / length


def _sinusoids(k: Floats, positions: Floats, wraps: bool) -> Floats:
    number = np.arange(len(k))
    phase = np.pi / 2 * (wraps & (number > 0) & (number % 2 == 0))
    shapes = np.cos(np.outer(k, positions) - phase[:, None])
    return np.asarray(shapes * np.where(k > 0, math.sqrt(2), 1)[:, None])


def _in_any_tank(tank: Tank, physics: Physics, water: Mask, count: int) -> Waves:
    """Galerkin's method on the outline's flat-bed shapes, each of which has one wavenumber k.

    With s^2 = tanh(k h) / k at the local depth h, G between two of them is the mean of
    (s grad(psi)) . (s' grad(psi')). That is exact over a flat bed, and in shallow water over any.
    """
    depths = still_depths(tank)[water]
    gradient, sills, x_faces = face_gradient(tank, water)
    k, flat = _flat_bed_shapes(tank, physics, water, gradient, count)
    kh = np.outer(sills, k * physics.dispersion)
    slopes = np.sqrt(sills[:, None] * depth_average(kh, 1.0)) * (gradient @ flat)
    lift, mixtures = linalg.eigh(slopes.T @ slopes / len(depths))
    count = min(count, len(lift))
    psi = flat @ mixtures[:, :count]
    moves = lift[:count] > LEVEL * lift[count - 1] + 1e-12
    slopes = (gradient @ psi) ** 2 * moves / len(depths)
    wavenumbers = np.sqrt([each.sum(axis=0) for each in np.split(slopes, [x_faces])])
    shallow = gradient.T @ sparse.diags_array(sills) @ gradient
    chi = shifted_solver(shallow, LEVEL * lift[count - 1] + 1e-12).solve(psi * moves)
    chi -= psi[:, ~moves] @ (psi[:, ~moves].T @ chi) / len(depths)
    shallow_lift = reciprocal(np.mean(psi * chi, axis=0) * moves)
    shapes = Shapes.tabulated(psi.T, (chi * shallow_lift).T, water)
    return Waves(tank, physics, shapes, water, wavenumbers, lift[:count] * moves, shallow_lift)


def _flat_bed_shapes(
    tank: Tank, physics: Physics, water: Mask, gradient: sparse.csr_array, count: int
) -> tuple[Floats, Floats]:
    """Wavenumbers and [cell, shape], by inverse iteration from the rectangle's sinusoids."""
    cells = int(water.sum())
    rectangle = _in_rectangle(tank, physics, 1.0, math.ceil(_SPARE * count * water.size / cells))
    shapes = rectangle.shapes.surfaces(np.eye(len(rectangle), dtype=np.float32))[:, water].T
    solver = shifted_solver(gradient.T @ gradient, float(rectangle.k[-1] ** 2 / 4))
    for _ in range(2):
        shapes = solver.solve(shapes.astype(float))
    sizes, axes = linalg.eigh(shapes.T @ shapes / cells)
    independent = sizes > 1e-13 * sizes[-1]
    shapes = shapes @ (axes[:, independent] / np.sqrt(sizes[independent]))
    slopes = gradient @ shapes
    squares, mixtures = linalg.eigh(slopes.T @ slopes / cells)
    return np.sqrt(squares.clip(0)), shapes @ mixtures
