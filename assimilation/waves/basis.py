"""What estimators correct, as `modes[member, field, mode]`, and how that lies on the grid.

Every mode has a mean square of 1, so amplitudes are in metres, or metres a second.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from assimilation.numerics.arrays import Floats, Water, packed, single
from assimilation.numerics.jit import kernel
from assimilation.numerics.linear_algebra import dots, times
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import long_wave_speed, wave_frequency, wave_response
from assimilation.waves.lattice import Lattice
from assimilation.waves.margins import Domain
from assimilation.waves.modes import Waves, reciprocal

_SHAPES_AT_ONCE = 64
_TICKS = 10.0


class Basis(Protocol):
    """The first field is the elevation. The lattice covers the tank, but not its margins."""

    domain: Domain
    lattice: Lattice
    fields: int
    level: int  # the mode that is the same everywhere
    wavenumbers: Floats  # [x | y, mode]
    k: Floats
    frequency: Floats
    speed_per_height: Floats
    block_response: Floats  # a mode's mean over a node's block, over what `to_nodes` gives

    def project(self, water: Water) -> Floats: ...

    def add(self, water: Water, modes: Floats, reach: Water, floor: Floats) -> None:
        """Each cell and face takes its `reach` of the change. The surface stays over `floor`."""

    def transposed(self, water: Water) -> Floats:
        """The transpose of `add`, with a reach of 1."""

    def surfaces(self, amplitudes: Floats) -> Floats:
        """[..., y, x] on the grid, from [..., mode]."""

    def to_nodes(self, modes: Floats) -> Floats: ...

    def from_nodes(self, values: Floats) -> Floats: ...

    def from_waves(self, waves: Floats) -> Floats:
        """From each mode's height and quadrature."""


class WaveBasis:
    """The height and quadrature of the tank's own waves.

    Height cannot see weak vortices, so increments with curl would leave lasting eddies.

    The modes before `level` are the flow round each of the `axes` that wrap. They have only a
    quadrature: the height of a long wave that is as fast.
    """

    fields = 2

    def __init__(self, domain: Domain, waves: Waves, lattice: Lattice) -> None:
        self.domain, self.waves, self.lattice = domain, waves, lattice
        self.axes = [axis for axis in range(2) if domain.whole.wraps[axis]]
        self.level = first = len(self.axes)
        self.wavenumbers = np.pad(waves.wavenumbers, ((0, 0), (first, 0)))
        self.k, self.frequency = np.pad(waves.k, (first, 0)), np.pad(waves.frequency, (first, 0))
        self._flow_speed = long_wave_speed(waves.depth, waves.physics.gravity) / waves.depth
        self.speed_per_height = np.r_[[self._flow_speed] * first, waves.speed_per_height]
        self.block_response: Floats = np.ones(len(self.k))
        self._per_frequency = reciprocal(waves.frequency).astype(np.float32)
        self._to_potential = single(waves.frequency * reciprocal(waves.shallow_lift))
        self._flows = [waves.through_flow(axis) for axis in self.axes]

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats]:
        """Each mode's mean over the water of each block, and each block's share of all water."""
        units, inside = np.eye(len(self.k), dtype=np.float32), self.domain.inside
        wet = self.lattice.average(self.waves.water[inside].astype(np.float32))
        sums = [
            self.lattice.average(self.surfaces(units[n : n + _SHAPES_AT_ONCE])[:, *inside])
            for n in range(0, len(units), _SHAPES_AT_ONCE)
        ]
        cells = self.domain.tank.bed.size / self.lattice.size
        shapes = packed(np.vstack(sums) / np.maximum(wet, 1e-6))
        return shapes, wet * (cells / int(self.waves.water.sum()))

    def project(self, water: Water) -> Floats:
        shapes, modes = self.waves.shapes, np.zeros((len(water[0]), 2, len(self.k)), np.float32)
        both = np.concatenate([water[0], self.waves.rise(*water[1:])])
        heights, rises = shapes.analyse(both).reshape(2, len(modes), -1)
        modes[:, 0, self.level :], modes[:, 1, self.level :] = heights, self._per_frequency * rises
        for n, flow in enumerate(self._flows):
            modes[:, 1, n] = flow.speed(water[1:]) / self._flow_speed
        return modes

    def add(self, water: Water, modes: Floats, reach: Water, floor: Floats) -> None:
        heights = self.waves.shapes.surfaces(modes[:, 0, self.level :])
        _add_above(water[0], heights, reach[0], floor)
        self.add_motion(water[1:], modes[:, 1], reach[1:])

    def add_motion(
        self, flow: Sequence[Floats], quadratures: Floats, reach: Sequence[Floats]
    ) -> None:
        amplitudes, speeds = (
            quadratures[:, self.level :],
            np.zeros((len(quadratures), 2), np.float32),
        )
        potentials = self.waves.shapes.potentials(
            amplitudes * self._to_potential[: amplitudes.shape[1]]
        )
        for n, (axis, through) in enumerate(zip(self.axes, self._flows, strict=True)):
            speeds[:, axis] = quadratures[:, n] * self._flow_speed
            if through.potential is not None:
                potentials += np.multiply.outer(speeds[:, axis], through.potential)
        self.waves.add_slopes(flow, potentials, reach, speeds)

    def transposed(self, water: Water) -> Floats:
        """The transpose of `add`, with a reach of 1 in all the water."""
        waves, modes = self.waves, np.zeros((len(water[0]), 2, len(self.k)), np.float32)
        modes[:, 0, self.level :] = waves.shapes.analyse(water[0]) * int(waves.water.sum())
        u, v = (each.copy() for each in water[1:])
        for axis in self.axes:  # the first face and the last are one
            lines = (u, v.mT)[axis]
            lines[..., 0] = lines[..., -1] = lines[..., 0] + lines[..., -1]
        pull = waves.rise(u, v, through_depth=False)  # -div is the gradient's transpose
        modes[:, 1, self.level :] = waves.shapes.potentials_transposed(pull) * self._to_potential
        for n, flow in enumerate(self._flows):
            modes[:, 1, n] = self._flow_speed * flow.times((u, v))
        return modes

    def surfaces(self, amplitudes: Floats) -> Floats:
        rows = amplitudes.reshape(-1, amplitudes.shape[-1])[:, self.level :]
        return self.waves.shapes.surfaces(rows).reshape(
            *amplitudes.shape[:-1], *self.waves.water.shape
        )

    def add_projection_transposed(self, water: Water, modes: Floats) -> None:
        waves, cells = self.waves, int(self.waves.water.sum())
        water[0][:] += self.surfaces(modes[:, 0]) / cells
        pulls = modes[:, 1, self.level :] * self._per_frequency[: modes.shape[2] - self.level]
        slopes = [np.zeros_like(each) for each in water[1:]]
        waves.add_slopes(slopes, waves.shapes.surfaces(pulls / cells), waves.sills)
        slopes[0][..., -1], slopes[1][:, -1] = 0, 0  # round a ring the last face repeats the first
        for n, field in enumerate(water[1:]):
            field += slopes[n]
            for mode, flow in enumerate(self._flows):
                field += np.multiply.outer(modes[:, 1, mode] / self._flow_speed, flow.duals[n])

    def at_rest(self, count: int) -> Floats:
        """The first modes of water with no waves, on the tank's stated current."""
        modes, current = np.zeros((2, count), np.float32), self.domain.tank.current or (0, 0)
        modes[1, : self.level] = [current[axis] / self._flow_speed for axis in self.axes]
        return modes

    def velocities(self, quadratures: Floats) -> tuple[Floats, Floats]:
        """On the faces."""
        u, v = (np.zeros((len(quadratures), *each.shape), np.float32) for each in self.waves.sills)
        self.add_motion((u, v), quadratures, self.waves.open_faces)
        return u, v

    @cached_property
    def discharges(self) -> Floats:
        """Along x and averaged over the tank's length, for a unit of each quadrature."""
        (rows, columns), grid = self.domain.inside, self.domain.tank.grid
        shares = np.zeros((1, *self.waves.sills[0].shape), np.float32)
        for faces in (columns, slice(columns.start + 1, columns.stop + 1)):
            shares[0, rows, faces] += self.waves.sills[0][rows, faces] * (grid.dy / grid.nx / 2)
        none = np.zeros((1, *self.waves.sills[1].shape), np.float32)
        return np.asarray(self.transposed((none[:, 1:], shares, none))[0, 1])

    def to_nodes(self, modes: Floats) -> Floats:
        return times(modes, self._at_nodes[0])

    def from_nodes(self, values: Floats) -> Floats:
        shapes, shares = self._at_nodes
        modes = dots(packed(values * shares).reshape(-1, len(shares)), shapes)
        return modes.reshape(*values.shape[:-1], len(shapes))

    def from_waves(self, waves: Floats) -> Floats:
        return waves


class Absorber:
    """The margins' absorption among the first `count` modes, which leaves no eddy behind.

    It acts at ticks of its own clock, a few times while a wave crosses the margins.
    """

    def __init__(self, basis: WaveBasis, count: int) -> None:
        self.count = count
        self._tick, units = basis.domain.crossing / _TICKS, np.eye(count, dtype=np.float32)
        rate = basis.domain.absorption.astype(np.float32)
        x_rate, y_rate = basis.waves.on_faces(rate[None], rate[None])
        u, v = basis.velocities(units)
        rates = basis.project((rate * basis.surfaces(units), x_rate * u, y_rate * v))[..., :count]
        rates = rates.swapaxes(0, 1).astype(float)
        self._rates, self._axes = np.linalg.eigh((rates + rates.mT) / 2)
        self.shares = lru_cache(maxsize=4)(self._shares)

    def due(self, start: float, end: float) -> float:
        """The seconds of absorption that fall due between two times."""
        return self._tick * (math.floor(end / self._tick) - math.floor(start / self._tick))

    def _shares(self, seconds: float) -> tuple[Floats, Floats]:
        """[field, mode, mode]: of the waves that are left, and of new ones that replace them."""
        left = np.exp(-self._rates.clip(0) * seconds)[:, None]
        kept, renewed = (self._axes * each @ self._axes.mT for each in (left, np.sqrt(1 - left**2)))
        # Entries too small to matter would make float32 slow, by going subnormal.
        return single(kept.round(6)), single(renewed.round(6))


class Cosines(NamedTuple):
    """The modes of one of elevation, u and v where the model keeps it, and their duals."""

    y_shapes: Floats  # [y, mode]
    x_shapes: Floats  # [mode, x]
    y_duals: Floats  # [mode, y]
    x_duals: Floats  # [x, mode]


class FlowBasis:
    """The lattice's cosines in the elevation and in both velocities, which hold eddies too.

    It is for water that is driven through the sides, turned, blown on, or known only by gauges.
    """

    fields, level = 3, 0

    def __init__(
        self, tank: Tank, lattice: Lattice, physics: Physics, depth: float, staggered: bool
    ) -> None:
        self.domain, self.lattice = Domain.bare(tank), lattice
        grid, (ny, nx) = lattice.grid, lattice.shape
        self.wavenumbers = np.reshape(np.broadcast_arrays(lattice.kx, lattice.ky), (2, -1))
        self.k, self.block_response = lattice.k.ravel(), lattice.block_response().ravel()
        self.frequency = wave_frequency(self.k, depth, physics)
        response = wave_response(self.k, depth, physics)
        self.speed_per_height = np.sqrt(physics.gravity * response / depth)
        self._to_velocity = single(-self.wavenumbers * reciprocal(self.k) * self.speed_per_height)
        self._scale = lattice.size**0.5
        x, y = _axis(nx, grid.nx), _axis(ny, grid.ny)
        x_flow, y_flow = _axis(nx, grid.nx, staggered), _axis(ny, grid.ny, staggered)
        self._cosines = (_cosines(y, x), _cosines(y, x_flow), _cosines(y_flow, x))
        self._x_sines = _axis(nx, nx, sine=True)[0] @ _axis(nx, nx)[1].T
        self._y_sines = _axis(ny, ny)[1] @ _axis(ny, ny, sine=True)[0].T

    def _unfolded(self, modes: Floats) -> Floats:
        return modes.reshape(*modes.shape[:-1], *self.lattice.shape)

    def project(self, water: Water) -> Floats:
        modes = [
            c.y_duals @ field @ c.x_duals for c, field in zip(self._cosines, water, strict=True)
        ]
        return np.stack(modes, 1).reshape(len(water[0]), 3, -1)

    def add(self, water: Water, modes: Floats, reach: Water, floor: Floats) -> None:
        for n, cosines in enumerate(self._cosines):
            change = cosines.y_shapes @ (self._unfolded(modes[:, n]) @ cosines.x_shapes)
            if n == 0:
                _add_above(water[0], change, reach[0], floor)
            else:
                change *= reach[n]
                water[n][:] += change

    def transposed(self, water: Water) -> Floats:
        """The transpose of `add`, with a reach of 1."""
        pairs = zip(self._cosines, water, strict=True)
        modes = [c.y_shapes.T @ field @ c.x_shapes.T for c, field in pairs]
        return np.stack(modes, 1).reshape(len(water[0]), 3, -1)

    def surfaces(self, amplitudes: Floats) -> Floats:
        return self._cosines[0].y_shapes @ self._unfolded(amplitudes) @ self._cosines[0].x_shapes

    def to_nodes(self, modes: Floats) -> Floats:
        return np.asarray(self.lattice.to_nodes(self._unfolded(modes)) * self._scale)

    def from_nodes(self, values: Floats) -> Floats:
        return np.asarray(self.lattice.to_modes(values).reshape(values.shape) / self._scale)

    def from_waves(self, waves: Floats) -> Floats:
        u, v = (self._unfolded(waves[:, 1] * factor) for factor in self._to_velocity)
        fields = [self._unfolded(waves[:, 0]), u @ self._x_sines, self._y_sines @ v]
        return np.stack(fields, axis=1).reshape(len(waves), 3, -1)


def _axis(
    modes: int, cells: int, on_faces: bool = False, sine: bool = False
) -> tuple[Floats, Floats]:
    """Shapes and duals, both [mode, point]."""
    position = (np.arange(cells + 1) if on_faces else np.arange(cells) + 0.5) / cells
    shapes = np.sqrt(2) * (np.sin if sine else np.cos)(np.pi * np.outer(np.arange(modes), position))
    shapes[0] /= np.sqrt(2)
    duals = shapes / cells
    if on_faces:
        duals[:, [0, -1]] /= 2
    return shapes.astype(np.float32), duals.astype(np.float32)


def _cosines(y: tuple[Floats, Floats], x: tuple[Floats, Floats]) -> Cosines:
    return Cosines(*(np.ascontiguousarray(each) for each in (y[0].T, x[0], y[1], x[1].T)))


@kernel
def _add_above(fields: Floats, changes: Floats, reach: Floats, floor: Floats) -> None:
    """field = max(field + reach * change, floor), for each member."""
    for m in range(len(fields)):
        for j in range(len(reach)):
            line, change, share, least = fields[m, j], changes[m, j], reach[j], floor[j]
            for i in range(line.size):
                line[i] = max(line[i] + share[i] * change[i], least[i])
