"""The tank's own linear waves, for any outline and bed.

Each is a shape psi of mean square 1 that oscillates on its own, with a height a and, a quarter of
a period later, a quadrature b:

    eta = sum of a psi        da/dt = omega b        db/dt = -omega a

The shapes are the eigenfunctions of G, which turns the potential at the surface into the surface's
rise: G psi = lift psi, and omega^2 = (g + sigma k^2) lift. Over a flat bed the lift is k tanh(kH).
The depth-averaged velocity is the gradient of chi, where -div(h grad(chi)) = d(eta)/dt.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from assimilation.numerics.arrays import Floats, Mask, packed, single
from assimilation.tank import Physics, Tank, on_slope
from assimilation.waves.dispersion import depth_average, depth_sensitivity
from assimilation.waves.faces import (
    Faces,
    Pair,
    add_gradient,
    between_cells,
    centred_gradient,
    convergence,
)
from assimilation.waves.shapes import Shapes

LEVEL = 1e-6  # of the greatest lift; a shape with less is the level of a pool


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
        return float(still_depths(self.tank)[self.water].mean())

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
    def per_lifts(self) -> Floats:
        """1 / lift and 1 / shallow_lift."""
        return single([reciprocal(self.lift), reciprocal(self.shallow_lift)])

    @cached_property
    def per_depth(self) -> Floats:
        """1 / h at each cell, but bounded towards a shore."""
        return single(1 / np.maximum(self.tank.rest_depth, self.depth / 4))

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
        depths = np.where(self.water, still_depths(self.tank), 0).astype(np.float32)
        x, y = (
            np.ascontiguousarray(on_slope(np.minimum(*self._either_side(depths, n)), slope))
            for n, slope in enumerate(self.tank.slope_depths)
        )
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
        ends = (-1, 0) if self.tank.wraps[axis] else (0, -1)
        lines = fields.mT if axis else fields
        padded = np.concatenate([lines[..., ends[0], None], lines, lines[..., ends[1], None]], -1)
        behind, ahead = padded[..., :-1], padded[..., 1:]
        return (behind.mT, ahead.mT) if axis else (behind, ahead)

    @cached_property
    def faces(self) -> Faces:
        per_dx, per_dy = single([1 / self.tank.grid.dx, 1 / self.tank.grid.dy])
        return Faces(self.open_faces, per_dx, per_dy, self.tank.wraps)

    def on_faces(self, u: Floats, v: Floats) -> Pair:
        """Velocities as they are if staggered, and else brought from the centres."""
        if u.shape[-1] > self.tank.grid.nx:
            return packed(u), packed(v)
        return between_cells(packed(u), packed(v), self.faces.wraps)

    def rise(self, u: Floats, v: Floats, through_depth: bool = True) -> Floats:
        """-div(h u) at the still depth, or else -div(u), for each member."""
        depths = self.sills if through_depth else self.open_faces
        return convergence(self.faces, depths, *self.on_faces(u, v))

    def add_slopes(
        self,
        flow: Sequence[Floats],
        fields: Floats,
        reach: Sequence[Floats],
        even: Floats | None = None,
    ) -> None:
        """Add `reach` times the gradient of each member's field, and its `even` u and v."""
        if flow[0].shape == fields.shape:
            for velocity, slope, share in zip(
                flow, self.centred_slopes(fields), reach, strict=True
            ):
                velocity += share * slope
            return
        even = np.zeros((len(fields), 2), np.float32) if even is None else even
        add_gradient(self.faces, (flow[0], flow[1]), fields, even, (reach[0], reach[1]))

    def centred_slopes(self, fields: Floats) -> Floats:
        """[x | y, member, y, x]"""
        return centred_gradient(self.faces, packed(fields))

    def through_flow(self, axis: int) -> ThroughFlow:
        """The steady curl-free flow when a current of 1 goes round this axis."""
        u, v = (each[None] * (n == axis) for n, each in enumerate(self.open_faces))
        potential = None
        if self.shapes.is_tabulated:
            gradient, sills, _ = face_gradient(self.tank, self.water)
            solver = shifted_solver(
                gradient.T @ sparse.diags_array(sills) @ gradient, LEVEL * self.lift[-1]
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
            single(each * depth / energy) for each, depth in zip(flow, sills, strict=True)
        ]

    def speed(self, flows: Sequence[Floats]) -> Floats:
        """How much of it is in each member's u and v. Waves have none."""
        return single(sum(np.einsum("myx,yx->m", flows[n], self.duals[n]) for n in self._parts))

    def times(self, flows: Sequence[Floats]) -> Floats:
        return single(sum(np.einsum("myx,yx->m", flows[n], self._flow[n]) for n in self._parts))


def reciprocal(values: Floats) -> Floats:
    """1 / values, but 0 for a level, which has no motion."""
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values > 0))


def with_like_waves(frequency: Floats, count: int) -> int:
    """That many of the slowest, and any as slow: a cosine round a ring needs its sine."""
    last = frequency[min(count, len(frequency)) - 1]
    return int(np.count_nonzero(frequency <= last * (1 + 1e-9)))


def still_depths(tank: Tank) -> Floats:
    """A tank that is dry at rest takes the waves of its still depth."""
    depths = np.where(tank.solid, 0, tank.rest_depth)
    return depths if depths.max() > 0 else ~tank.solid * tank.still_depth


def shifted_solver(operator: sparse.csr_array, shift: float) -> sparse.linalg.SuperLU:
    shifted = operator + shift * sparse.eye_array(operator.shape[0])
    return splu(shifted.tocsc(), permc_spec="MMD_AT_PLUS_A")


def face_gradient(tank: Tank, water: Mask) -> tuple[sparse.csr_array, Floats, int]:
    """Slopes on the faces between cells of water, the depths there, and how many are along x."""
    number, depths = np.where(water, np.cumsum(water).reshape(water.shape) - 1, -1), []
    cells, slopes = sparse.eye_array(int(water.sum())).tocsr(), []
    x_slopes, y_slopes = tank.slope_depths
    for axis, (behind, spacing) in enumerate(((number.T, tank.grid.dx), (number, tank.grid.dy))):
        ahead = np.roll(behind, -1, axis=0)
        joined = (behind >= 0) & (ahead >= 0)
        joined[-1] &= tank.wraps[axis]
        slopes.append((cells[ahead[joined]] - cells[behind[joined]]) / spacing)
        shallower = still_depths(tank)[water][[behind[joined], ahead[joined]]].min(axis=0)
        depths.append(on_slope(shallower, (x_slopes.T, y_slopes)[axis][1:][joined]))
    return sparse.vstack(slopes).tocsr(), np.concatenate(depths), len(depths[0])
