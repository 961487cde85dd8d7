"""The tank's own linear waves, for any outline and bed.

Each is a shape psi of mean square 1 that oscillates on its own, with a height a and, a quarter of
a period later, a quadrature b:

    eta = sum of a psi        da/dt = omega b        db/dt = -omega a

The shapes are the eigenfunctions of G, which turns the potential at the surface into the surface's
rise: G psi = lift psi, and omega^2 = (g + sigma k^2) lift. Over a flat bed the lift is k tanh(kH).
The depth-averaged velocity is the gradient of chi, where -div(h grad(chi)) = d(eta)/dt.

In a flat rectangle the shapes are cosines, and sines too along an axis that wraps. Elsewhere they
are computed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from assimilation.numerics.arrays import Floats, Indices, Mask
from assimilation.numerics.jit import kernel
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import depth_average, depth_sensitivity

_SHORE = 0.02  # of the greatest depth; thinner water carries no wave of its own
_SPARE = 1.3  # trial shapes for each one that is kept, which lets the last ones converge too
_LEVEL = 1e-6  # of the greatest lift; a shape with less is the level of a pool
# Beyond these the transforms cost more than the rest of a step.
_MAX_SINUSOIDS, _MAX_COMPUTED = 6000, 250
_MAX_TABLE = 30_000_000  # cells times computed shapes


class Shapes(Protocol):
    """Maps between `fields[member, y, x]` and `amplitudes[member, wave]`, in single precision."""

    def analyse(self, fields: Floats) -> Floats: ...

    def surfaces(self, heights: Floats) -> Floats: ...

    def potentials(self, amplitudes: Floats) -> Floats:
        """The sum of each shape's chi, scaled to be psi itself over a flat bed."""

    def potentials_transposed(self, fields: Floats) -> Floats: ...

    def padded(self, rows: Indices, columns: Indices, inside: tuple[slice, slice]) -> Shapes:
        """For larger arrays that hold these rows and columns of the grid, with all of it `inside`."""


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """Products of a function of y and one of x. `kept` are their flat indices, longest first."""

    y_shapes: Floats  # [y, function]
    x_shapes: Floats  # [function, x]
    y_duals: Floats  # [function, y]
    x_duals: Floats  # [x, function]
    kept: Indices

    def analyse(self, fields: Floats) -> Floats:
        return self._between(self.y_duals, fields, self.x_duals)

    def potentials_transposed(self, fields: Floats) -> Floats:
        return self._between(self.y_shapes.T, fields, self.x_shapes.T)

    def _between(self, along_y: Floats, fields: Floats, along_x: Floats) -> Floats:
        lines = fields.reshape(-1, fields.shape[2]) @ along_x
        products = along_y @ lines.reshape(*fields.shape[:2], -1)
        return np.asarray(products.reshape(len(fields), -1)[:, self.kept], np.float32)

    def surfaces(self, heights: Floats) -> Floats:
        rows, (columns, nx) = self.y_shapes.shape[1], self.x_shapes.shape
        products = np.zeros((len(heights), rows * columns), np.float32)
        products[:, self.kept[: heights.shape[1]]] = heights
        lines = self.y_shapes @ products.reshape(-1, rows, columns)
        return (lines.reshape(-1, columns) @ self.x_shapes).reshape(len(heights), -1, nx)

    def potentials(self, amplitudes: Floats) -> Floats:
        return self.surfaces(amplitudes)

    def padded(self, rows: Indices, columns: Indices, inside: tuple[slice, slice]) -> Sinusoids:
        y_duals = np.zeros((len(self.y_duals), len(rows)), np.float32)
        x_duals = np.zeros((len(columns), self.x_duals.shape[1]), np.float32)
        y_duals[:, inside[0]], x_duals[inside[1]] = self.y_duals, self.x_duals
        y_shapes, x_shapes = self.y_shapes[rows], self.x_shapes.take(columns, axis=1)
        return Sinusoids(y_shapes, x_shapes, y_duals, x_duals, self.kept)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Shapes given cell by cell, as [wave, y, x]."""

    psi: Floats
    chi: Floats
    weights: Floats  # [y, x]: each cell's share of the water's area

    def analyse(self, fields: Floats) -> Floats:
        weighted = np.multiply(fields, self.weights, dtype=np.float32).reshape(len(fields), -1)
        return (self.psi.reshape(len(self.psi), -1) @ weighted.T).T

    def surfaces(self, heights: Floats) -> Floats:
        return np.tensordot(heights.astype(np.float32), self.psi[: heights.shape[1]], 1)

    def potentials(self, amplitudes: Floats) -> Floats:
        return np.tensordot(amplitudes.astype(np.float32), self.chi[: amplitudes.shape[1]], 1)

    def potentials_transposed(self, fields: Floats) -> Floats:
        return np.tensordot(fields, self.chi, ((1, 2), (1, 2)))

    def padded(self, rows: Indices, columns: Indices, inside: tuple[slice, slice]) -> Tabulated:
        weights = np.zeros((len(rows), len(columns)), np.float32)
        weights[inside] = self.weights
        psi, chi = (each.take(rows, axis=1).take(columns, axis=2) for each in (self.psi, self.chi))
        return Tabulated(psi, chi, weights)


@dataclass(frozen=True, eq=False)
class Waves:
    """The longest waves of a tank, slowest first. The first is the mean level."""

    tank: Tank
    physics: Physics
    shapes: Shapes
    water: Mask
    wavenumbers: Floats  # [x | y, wave], as root mean squares
    lift: Floats
    shallow_lift: Floats  # what -div(h grad) makes of each shape, on the grid

    def __len__(self) -> int:
        return len(self.lift)

    @cached_property
    def k(self) -> Floats:
        return np.asarray(np.hypot(*self.wavenumbers))

    @cached_property
    def depth(self) -> float:
        return float(_still_depths(self.tank)[self.water].mean())

    @cached_property
    def restoring(self) -> Floats:
        """Gravity, with surface tension."""
        tension = self.physics.surface_tension * self.physics.dispersion
        return np.asarray(self.physics.gravity + tension * self.k**2)

    @cached_property
    def frequency(self) -> Floats:
        """omega, in radians a second."""
        return np.asarray(np.sqrt(self.restoring * self.lift))

    @cached_property
    def speed_per_height(self) -> Floats:
        """The root mean square of the depth-averaged velocity, for a quadrature of 1."""
        return self.frequency * reciprocal(np.sqrt(self.shallow_lift * self.depth))

    @cached_property
    def frequency_per_depth(self) -> Floats:
        """How omega changes when the still level rises."""
        k = self.k * self.physics.dispersion
        return self.frequency * depth_sensitivity(k, self.depth)

    @cached_property
    def sills(self) -> tuple[Floats, Floats]:
        """The still depth on the x faces and on the y faces, or 0 where no water crosses."""
        depths = np.where(self.water, _still_depths(self.tank), 0).astype(np.float32)
        x, y = (np.ascontiguousarray(np.minimum(*self._either_side(depths, n))) for n in range(2))
        sides = (x[:, 0], x[:, -1], y[0], y[-1])
        for side, passable in zip(sides, self.tank.passable, strict=True):
            side *= passable
        return x, y

    @cached_property
    def open_faces(self) -> tuple[Floats, Floats]:
        x, y = ((each > 0).astype(np.float32) for each in self.sills)
        return x, y

    def _either_side(self, fields: Floats, axis: int) -> tuple[Floats, Floats]:
        """The cells behind and ahead of each face along x or y."""
        cells = np.arange(fields.shape[-1 - axis])
        cells = np.pad(cells, 1, "wrap" if self.tank.wraps[axis] else "edge")
        return fields.take(cells[:-1], -1 - axis), fields.take(cells[1:], -1 - axis)

    def on_faces(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Velocities as they are if staggered, and else brought from the centres."""
        if u.shape[-1] > self.tank.grid.nx:
            return u, v
        return np.add(*self._either_side(u, 0)) / 2, np.add(*self._either_side(v, 1)) / 2

    def rise(self, u: Floats, v: Floats, through_depth: bool = True) -> Floats:
        """-div(h u) at the still depth, or else -div(u), for each member."""
        grid, rise = self.tank.grid, np.empty((len(u), *self.tank.grid.shape), np.float32)
        sills = self.sills if through_depth else self.open_faces
        _converge(
            rise, *self.on_faces(u, v), *sills, np.float32(1 / grid.dx), np.float32(1 / grid.dy)
        )
        return rise

    def add_slopes(
        self,
        flow: Sequence[Floats],
        fields: Floats,
        reach: Sequence[Floats],
        even: Floats | None = None,
    ) -> None:
        """Add `reach` times the gradient of each member's field, and its `even` u and v, to its flow."""
        if flow[0].shape == fields.shape:
            for velocity, slope, share in zip(
                flow, self.centred_slopes(fields), reach, strict=True
            ):
                velocity += share * slope
            return
        grid, (x_open, y_open) = self.tank.grid, self.open_faces
        shares = reach[0] * x_open / grid.dx, reach[1] * y_open / grid.dy
        steps = (
            np.zeros((len(fields), 2), np.float32)
            if even is None
            else even * np.float32([grid.dx, grid.dy])
        )
        _add_differences(flow[0], flow[1], fields, steps, shares, self.tank.wraps)

    def centred_slopes(self, fields: Floats) -> tuple[Floats, Floats]:
        x, y = (np.zeros((len(fields), *each.shape), np.float32) for each in self.sills)
        self.add_slopes((x, y), fields, self.open_faces)
        return (x[..., 1:] + x[..., :-1]) / 2, (y[:, 1:] + y[:, :-1]) / 2

    def through_flow(self, axis: int) -> ThroughFlow:
        """The steady curl-free flow when a current of 1 goes round this axis."""
        u, v = (each[None] * (n == axis) for n, each in enumerate(self.open_faces))
        potential = None
        if isinstance(self.shapes, Tabulated):
            gradient, sills, _ = _gradient(self.tank, self.water)
            solver = _solver(
                gradient.T @ sparse.diags_array(sills) @ gradient, _LEVEL * self.lift[-1]
            )
            potential = np.zeros(self.water.shape, np.float32)
            potential[self.water] = -solver.solve(self.rise(u, v)[0, self.water].astype(float))
            self.add_slopes((u, v), potential[None], self.open_faces)
        u[..., -1], v[:, -1] = 0, 0  # round a ring the last face repeats the first
        return ThroughFlow(potential, (u[0], v[0]), self.sills)

    def deepened(self, change: float) -> Waves:
        """The same shapes in water that is a little deeper."""
        k, old, new = self.k * self.physics.dispersion, self.depth, self.depth + change
        lift = self.lift * new / old * depth_average(k, new) / depth_average(k, old)
        tank = replace(self.tank, still_depth=self.tank.still_depth + change)
        return replace(self, tank=tank, lift=lift, shallow_lift=self.shallow_lift * new / old)


class ThroughFlow:
    """An even current, plus the gradient of `potential` where a bed or an obstacle bends it."""

    def __init__(
        self, potential: Floats | None, flow: Sequence[Floats], sills: Sequence[Floats]
    ) -> None:
        self.potential, self._parts = potential, [n for n in range(2) if flow[n].any()]
        energy = sum(
            np.sum(each**2 * depth, dtype=float) for each, depth in zip(flow, sills, strict=True)
        )
        self._flow = flow
        self.duals = [
            np.float32(each * depth / energy) for each, depth in zip(flow, sills, strict=True)
        ]

    def speed(self, flows: Sequence[Floats]) -> Floats:
        """How much of it is in each member's u and v. Waves have none."""
        return np.sum(
            [np.einsum("myx,yx->m", flows[n], self.duals[n]) for n in self._parts], axis=0
        )

    def times(self, flows: Sequence[Floats]) -> Floats:
        return np.sum([np.tensordot(flows[n], self._flow[n], 2) for n in self._parts], axis=0)


def reciprocal(values: Floats) -> Floats:
    """1 / values, but 0 for a level, which has no motion."""
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values > 0))


def find_waves(tank: Tank, physics: Physics, count: int) -> Waves:
    """About this many, or as many as can be had. Sides that do not wrap count as walls."""
    depths, count = _still_depths(tank), min(count, most_waves(tank))
    if _is_flat(depths):
        return _in_rectangle(tank, physics, float(depths.mean()), count)
    return _in_any_tank(tank, physics, depths > _SHORE * depths.max(), count)


def most_waves(tank: Tank) -> int:
    depths = _still_depths(tank)
    if _is_flat(depths):
        return min(_MAX_SINUSOIDS, depths.size)
    cells = int(np.count_nonzero(depths > _SHORE * depths.max()))
    return min(_MAX_COMPUTED, cells, _MAX_TABLE // depths.size)


def count_waves(tank: Tank, k: float) -> int:
    """About how many of the waves that the grid holds have a wavenumber under `k`."""
    grid = tank.grid
    kx, ky = _axis(grid.nx, grid.length, tank.wraps[0]), _axis(grid.ny, grid.width, tank.wraps[1])
    in_rectangle = np.count_nonzero(np.hypot(kx[kx < k], ky[ky < k][:, None]) < k)
    return max(int(in_rectangle * np.mean(~tank.solid)), 2)


def _is_flat(depths: Floats) -> bool:
    return bool(np.ptp(depths) <= 1e-3 * depths.max())


def _still_depths(tank: Tank) -> Floats:
    """A tank that is dry at rest takes the waves of its still depth."""
    depths = np.where(tank.solid, 0, tank.rest_depth)
    return depths if depths.max() > 0 else ~tank.solid * tank.still_depth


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
    matrices = (y_shapes.T, x_shapes, y_shapes / grid.ny, x_shapes.T / grid.nx)
    y, x, y_duals, x_duals = (np.ascontiguousarray(each, np.float32) for each in matrices)
    shapes = Sinusoids(y, x, y_duals, x_duals, kept)
    return Waves(tank, physics, shapes, np.ones(grid.shape, bool), wavenumbers, lift, shallow_lift)


def _axis(cells: int, length: float, wraps: bool) -> Floats:
    """Wavenumbers. Between walls half waves fit; round a ring, a cosine and a sine of whole ones."""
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
    depths = _still_depths(tank)[water]
    gradient, sills, x_faces = _gradient(tank, water)
    k, flat = _flat_bed_shapes(tank, physics, water, gradient, count)
    kh = np.outer(sills, k * physics.dispersion)
    slopes = np.sqrt(sills[:, None] * depth_average(kh, 1.0)) * (gradient @ flat)
    lift, mixtures = linalg.eigh(slopes.T @ slopes / len(depths))
    count = min(count, len(lift))
    psi = flat @ mixtures[:, :count]
    moves = lift[:count] > _LEVEL * lift[count - 1] + 1e-12
    slopes = (gradient @ psi) ** 2 * moves / len(depths)
    wavenumbers = np.sqrt([each.sum(axis=0) for each in np.split(slopes, [x_faces])])
    shallow = gradient.T @ sparse.diags_array(sills) @ gradient
    chi = _solver(shallow, _LEVEL * lift[count - 1] + 1e-12).solve(psi * moves)
    chi -= psi[:, ~moves] @ (psi[:, ~moves].T @ chi) / len(depths)
    tables = np.zeros((2, count, *water.shape), np.float32)
    shallow_lift = reciprocal(np.mean(psi * chi, axis=0) * moves)
    tables[:, :, water] = psi.T, (chi * shallow_lift).T
    shapes = Tabulated(tables[0], tables[1], (water / len(depths)).astype(np.float32))
    return Waves(tank, physics, shapes, water, wavenumbers, lift[:count] * moves, shallow_lift)


def _flat_bed_shapes(
    tank: Tank, physics: Physics, water: Mask, gradient: sparse.csr_array, count: int
) -> tuple[Floats, Floats]:
    """Wavenumbers and [cell, shape], by inverse iteration from the rectangle's sinusoids."""
    cells = int(water.sum())
    rectangle = _in_rectangle(tank, physics, 1.0, math.ceil(_SPARE * count * water.size / cells))
    shapes = rectangle.shapes.surfaces(np.eye(len(rectangle), dtype=np.float32))[:, water].T
    solver = _solver(gradient.T @ gradient, float(rectangle.k[-1] ** 2 / 4))
    for _ in range(2):
        shapes = solver.solve(shapes.astype(float))
    sizes, axes = linalg.eigh(shapes.T @ shapes / cells)
    independent = sizes > 1e-13 * sizes[-1]
    shapes = shapes @ (axes[:, independent] / np.sqrt(sizes[independent]))
    slopes = gradient @ shapes
    squares, mixtures = linalg.eigh(slopes.T @ slopes / cells)
    return np.sqrt(squares.clip(0)), shapes @ mixtures


def _solver(operator: sparse.csr_array, shift: float) -> sparse.linalg.SuperLU:
    shifted = operator + shift * sparse.eye_array(operator.shape[0])
    return splu(shifted.tocsc(), permc_spec="MMD_AT_PLUS_A")


def _gradient(tank: Tank, water: Mask) -> tuple[sparse.csr_array, Floats, int]:
    """Slopes on the faces between cells of water, the depths there, and how many are along x."""
    number, depths = np.where(water, np.cumsum(water).reshape(water.shape) - 1, -1), []
    cells, slopes = sparse.eye_array(int(water.sum())).tocsr(), []
    for axis, (behind, spacing) in enumerate(((number.T, tank.grid.dx), (number, tank.grid.dy))):
        ahead = np.roll(behind, -1, axis=0)
        joined = (behind >= 0) & (ahead >= 0)
        joined[-1] &= tank.wraps[axis]
        slopes.append((cells[ahead[joined]] - cells[behind[joined]]) / spacing)
        depths.append(_still_depths(tank)[water][[behind[joined], ahead[joined]]].min(axis=0))
    return sparse.vstack(slopes).tocsr(), np.concatenate(depths), len(depths[0])


@kernel
def _converge(
    rise: Floats,
    u: Floats,
    v: Floats,
    x_sills: Floats,
    y_sills: Floats,
    per_dx: np.float32,
    per_dy: np.float32,
) -> None:
    for m in range(len(rise)):
        for j in range(rise.shape[1]):
            line, along, sill = rise[m, j], u[m, j], x_sills[j]
            south, north, south_sill, north_sill = v[m, j], v[m, j + 1], y_sills[j], y_sills[j + 1]
            for i in range(line.size):
                lengthwise = sill[i] * along[i] - sill[i + 1] * along[i + 1]
                sideways = south_sill[i] * south[i] - north_sill[i] * north[i]
                line[i] = per_dx * lengthwise + per_dy * sideways


@kernel
def _add_differences(
    u: Floats,
    v: Floats,
    fields: Floats,
    steps: Floats,
    shares: tuple[Floats, Floats],
    wraps: tuple[bool, bool],
) -> None:
    (members, ny, nx), (x_shares, y_shares) = fields.shape, shares
    for m in range(members):
        x_step, y_step = steps[m]
        for j in range(ny):
            line, along, share = fields[m, j], u[m, j], x_shares[j]
            for i in range(nx - 1):
                along[i + 1] += share[i + 1] * (line[i + 1] - line[i] + x_step)
            if wraps[0]:
                along[0] += share[0] * (line[0] - line[-1] + x_step)
                along[nx] = along[0]
        for j in range(0 if wraps[1] else 1, ny + 1 if wraps[1] else ny):
            behind, ahead, across, share = fields[m, j - 1], fields[m, j % ny], v[m, j], y_shares[j]
            for i in range(nx):
                across[i] += share[i] * (ahead[i] - behind[i] + y_step)
