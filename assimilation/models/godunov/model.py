"""The finite-volume scheme as a `Model`."""

from collections import deque

import numpy as np

from assimilation.models.base import State
from assimilation.models.boundaries import Sides, along_side, locate_edges
from assimilation.models.godunov.stepping import GodunovBasin, GodunovWork, advance_member
from assimilation.models.primitives import SOLID_SILL
from assimilation.numerics.arrays import Floats
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import long_wave_speed


class GodunovModel:
    staggered = False

    def __init__(self, tank: Tank, physics: Physics) -> None:
        self.tank, self.physics = tank, physics
        self._basin = _describe_basin(tank, physics)
        self._sides = Sides(tank)
        self._spare_work: deque[GodunovWork] = deque()  # grows to one for each thread

    def advance(self, state: State, time: float, duration: float) -> None:
        if duration <= 0:
            return
        try:
            work = self._spare_work.pop()
        except IndexError:
            work = self._new_work()
        table = self._sides.table(time, duration)
        for elevation, u, v, manning, unknown_waves in zip(*state.arrays(), strict=True):
            fields, member = (elevation, u, v), (float(manning), unknown_waves)
            if not advance_member(self._basin, work, table, fields, member, float(duration)):
                elevation[:] = u[:] = v[:] = np.nan
                work = self._new_work()  # what blew up has spoilt the old one
        self._spare_work.append(work)

    def _new_work(self) -> GodunovWork:
        def fields(*shape: int) -> Floats:
            return np.zeros((*shape, self._basin.inside.size), np.float32)

        return GodunovWork(
            stages=fields(2, 3),
            rates=fields(3),
            cells=fields(4),
            halves=fields(4),
            flux=fields(4),
            resistance=fields(2),
            excess=fields(),
            factors=fields(2, 2),
            inflows=np.zeros(4),
        )


def _describe_basin(tank: Tank, physics: Physics) -> GodunovBasin:
    grid, inside = tank.grid, ~tank.solid
    one_row = grid.ny == 1 and all(side.kind == "wall" for side in tank.boundaries[2:])
    # The first limit lets a dry tank notice an inflow that starts; the second resolves rotation.
    longest_step = grid.dx / long_wave_speed(tank.still_depth, physics.gravity)
    if fastest_turn := physics.fastest_turn(grid.width):
        longest_step = min(longest_step, 0.05 / fastest_turn)
    return GodunovBasin(
        counts=(int(grid.nx), int(grid.ny)),
        spacings=(float(grid.dx), float(grid.dy)),
        axes=1 if one_row else 2,
        rest_depth=_padded(tank.rest_depth * inside),
        inside=_padded(inside),
        water=_with_open_ghosts(tank),
        sills=_sills(tank) if physics.dispersion else np.zeros((2, 0), np.float32),
        forces=_forces(tank, physics),
        gravity=float(physics.gravity),
        linear_drag=float(physics.linear_drag),
        viscosity=float(physics.acting_viscosity),
        wall_grip=2.0 * physics.no_slip,
        longest_step=longest_step,
        edges=locate_edges(grid),
    )


def _padded(field: np.ndarray) -> Floats:
    return np.pad(field, 1).astype(np.float32).ravel()


def _with_open_ghosts(tank: Tank) -> Floats:
    water = np.pad(~tank.solid, 1).astype(np.float32)
    for side, boundary in enumerate(tank.boundaries):
        if boundary.kind != "wall":
            along_side(water, side)[1:-1] = ~along_side(tank.solid, side)
    return water.ravel()


def _sills(tank: Tank) -> Floats:
    depth = np.pad(np.where(tank.solid, SOLID_SILL, tank.rest_depth), 1, constant_values=SOLID_SILL)
    sills = [np.minimum(depth, np.roll(depth, 1, axis)).ravel() for axis in (1, 0)]
    return np.array(sills, np.float32)


def _forces(tank: Tank, physics: Physics) -> Floats:
    if not physics.has_body_forces:
        return np.zeros((2, 2, 0), np.float32)
    grid = tank.grid
    y = np.broadcast_to(grid.y[:, None], grid.shape)
    coriolis = physics.coriolis + physics.beta * (y - grid.width / 2)
    gyres = -np.cos(physics.wind_gyres * np.pi * y / grid.width) if physics.wind_gyres else y**0
    components = zip((1, -1), physics.wind_stress, strict=True)
    return np.array(
        [[_padded(sign * coriolis), _padded(wind * gyres)] for sign, wind in components]
    )
