"""The state and protocol that all water models share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np

from assimilation.numerics.arrays import Floats, Indices, Water, packed
from assimilation.numerics.jit import kernel
from assimilation.tank import SIDES, Physics, Tank
from assimilation.waves.faces import between_cells
from assimilation.waves.margins import Domain
from assimilation.waves.modes import Waves

DRY_DEPTH = 1e-5  # m; thinner water does not move


@dataclass(frozen=True, eq=False)
class State:
    """The water in each member of an ensemble: contiguous float32 arrays, member first.

    A staggered model has `u` on the x faces, (ny, nx + 1), and `v` on the y faces, (ny + 1, nx);
    another has both at the centres. A dry cell's elevation is its bed's. `boundary[member, side]`
    runs along each side, and is the elevation (m) of an incoming wave that the setup does not know
    of. It adds to a `level`, enters through an `open` side, and adds sqrt(g / h) times itself to an
    `inflow`'s velocity. Models read `manning` and `boundary` but do not change them.
    """

    elevation: Floats
    u: Floats
    v: Floats
    manning: Floats
    boundary: Floats

    @classmethod
    def create(
        cls,
        model: Model,
        members: int = 1,
        elevation: Floats | float = 0.0,
        u: Floats | float = 0.0,
        v: Floats | float = 0.0,
    ) -> State:
        """Identical members, from values at the cell centres."""
        tank = model.tank
        surface = np.where(tank.solid, 0.0, np.maximum(elevation, -tank.rest_depth))
        wet = ~tank.solid & (surface + tank.rest_depth > DRY_DEPTH)
        u, v = np.where(wet, u, 0.0), np.where(wet, v, 0.0)
        if model.staggered:
            west, east, south, north = tank.passable
            u, v = _to_faces(u, wet, west, east), _to_faces(v.T, wet.T, south, north).T
        boundary = np.zeros((len(SIDES), max(tank.grid.shape)))
        values = (surface, u, v, np.array(tank.manning), boundary)
        return cls(*(np.array([each] * members, np.float32, order="C") for each in values))

    @classmethod
    def join(cls, states: Sequence[State]) -> State:
        return cls(*map(np.concatenate, zip(*(each.arrays() for each in states), strict=True)))

    def __len__(self) -> int:
        return len(self.elevation)

    def __getitem__(self, members: slice | Indices) -> State:
        """Some members: a view for a slice, a copy for indices."""
        return State(*[array[members] for array in self.arrays()])

    def arrays(self) -> tuple[Floats, ...]:
        return self.elevation, self.u, self.v, self.manning, self.boundary

    @property
    def water(self) -> Water:
        return self.elevation, self.u, self.v

    def copy(self) -> State:
        return State(*(array.copy() for array in self.arrays()))

    def inside(self, domain: Domain) -> State:
        """A view without the margins."""
        return State(*domain.crop(self.water), self.manning, self.boundary)

    def rise(self, tank: Tank) -> Floats:
        """d(eta)/dt = -div(h u)."""
        depth = np.add(self.elevation, tank.rest_depth, dtype=np.float32)
        np.copyto(depth, 0, where=tank.solid)
        flow, rise = (packed(self.u), packed(self.v)), np.empty_like(depth)
        if self.u.shape == depth.shape:
            flow = between_cells(*flow, (False, False))
        per_cell = np.float32(1 / tank.grid.dx), np.float32(1 / tank.grid.dy)
        _converge(rise, depth, flow, tank.slope_depths, per_cell)
        return rise

    def centred_velocity(self) -> tuple[Floats, Floats]:
        if self.u.shape == self.elevation.shape:
            return self.u, self.v
        return (self.u[..., 1:] + self.u[..., :-1]) / 2, (self.v[:, 1:] + self.v[:, :-1]) / 2


@kernel
def _face_depth(one: np.float32, other: np.float32, slope_depth: np.float32) -> np.float32:
    """As `on_slope`."""
    depth = min(one, other)
    return np.float32(depth + min(slope_depth, max(depth, np.float32(0))))


@kernel
def _converge(
    rise: Floats,
    depth: Floats,
    flow: tuple[Floats, Floats],
    slope_depths: tuple[Floats, Floats],
    per_cell: tuple[np.float32, np.float32],
) -> None:
    members, ny, nx = depth.shape
    flux = np.empty(nx + 1, np.float32)
    for m in range(members):
        for j in range(ny):
            h, south, north = depth[m, j], depth[m, max(j - 1, 0)], depth[m, min(j + 1, ny - 1)]
            u, slope, line = flow[0][m, j], slope_depths[0][j], rise[m, j]
            flux[0] = u[0] * _face_depth(h[0], h[0], slope[0])
            flux[nx] = u[nx] * _face_depth(h[nx - 1], h[nx - 1], slope[nx])
            for i in range(nx - 1):
                flux[i + 1] = u[i + 1] * _face_depth(h[i], h[i + 1], slope[i + 1])
            v, v_north = flow[1][m, j], flow[1][m, j + 1]
            slope, slope_north = slope_depths[1][j], slope_depths[1][j + 1]
            for i in range(nx):
                coming = v[i] * _face_depth(south[i], h[i], slope[i])
                going = v_north[i] * _face_depth(h[i], north[i], slope_north[i])
                line[i] = per_cell[0] * (flux[i] - flux[i + 1]) + per_cell[1] * (coming - going)


def _to_faces(centred: Floats, wet: np.ndarray, low_open: bool, high_open: bool) -> Floats:
    inner = (centred[:, 1:] + centred[:, :-1]) / 2 * (wet[:, 1:] & wet[:, :-1])
    return np.hstack([centred[:, :1] * low_open, inner, centred[:, -1:] * high_open])


class Model(Protocol):
    """A solver of the shallow-water equations in one tank."""

    tank: Tank
    physics: Physics
    staggered: bool

    def advance(self, state: State, time: float, duration: float) -> None:
        """Move every member from `time` to `time + duration` in place, in stable steps.

        Members are independent, and threads may advance different ones at once. A member that
        blows up is left not finite, at once.
        """


@runtime_checkable
class WaveModel(Model, Protocol):
    """A model that can also wrap round a tank's margins, and follow a fitted depth cheaply."""

    @property
    def waves(self) -> Waves | None:
        """The tank's own waves, if its dispersion is theirs."""

    def damping(self) -> Floats:
        """The rate (1/s) at which each of those waves loses height, when it is low."""

    def adjusted(self, deeper: float, drag: float) -> Self:
        """With a higher still level, and more linear drag."""


def rebuild(model: Model, tank: Tank, physics: Physics) -> Model:
    """The same scheme, for another tank or other physics."""
    return type(model)(tank, physics)  # type: ignore[call-arg]
