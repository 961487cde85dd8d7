"""The staggered scheme as a `Model`."""

import math
from collections import deque

import numpy as np

from assimilation.models.base import State
from assimilation.models.boundaries import Sides, along_side, locate_edges
from assimilation.models.primitives import OUTSIDE_SILL, SOLID_SILL
from assimilation.models.staggered.dispersion import MODAL, accurate_step, plan_dispersion
from assimilation.models.staggered.stepping import StaggeredBasin, StaggeredWork, advance_members
from assimilation.numerics.arrays import Floats
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import long_wave_speed

_LINE = 16  # floats in a cache line
_PADDING = ((1, 2), (1, 1))  # a spare row lets the loops reach the north faces


class StaggeredModel:
    staggered = True

    def __init__(self, tank: Tank, physics: Physics) -> None:
        self.tank, self.physics = tank, physics
        self.plan = plan_dispersion(tank, physics)
        self.basin = _describe_basin(tank, physics, self.plan.form == MODAL)
        self._edges = locate_edges(tank.grid)
        self._sides = Sides(tank)
        self._spare_work: deque[StaggeredWork] = deque()  # grows to one for each thread

    def advance(self, state: State, time: float, duration: float) -> None:
        if duration <= 0:
            return
        try:
            work = self._spare_work.pop()
        except IndexError:
            work = self._new_work()
        table = self._sides.table(time, duration)
        fixed = (self.basin, self.plan, self._edges, table)
        arrays = (state.elevation, state.u, state.v, state.manning, state.boundary)
        if advance_members(*fixed, work, arrays, float(duration)):
            self._spare_work.append(work)
            return
        # What blew up has spoilt the work arrays, so the members after it start with new ones.
        failed = int(np.argmax(np.isnan(state.u[:, 0, 0])))
        self.advance(state[failed + 1 :], time, duration)

    def _new_work(self) -> StaggeredWork:
        size, modes = self.basin.rest_depth.size, self.plan.response.shape

        return StaggeredWork(
            eta=_zeros(size),
            velocity=_zeros(2, 2, size),
            fluxes=_zeros(2, size),
            retained=_zeros(2, size),
            lead=_zeros(size),
            head=_zeros(size),
            factors=_zeros(2, 2, size),
            rows=_zeros(modes[0], self.tank.grid.nx + 2),
            modes=_zeros(3, *modes),
            inflows=np.zeros(4),
        )


def _zeros(*shape: int) -> Floats:
    """Starting on a cache line, or every vector load would straddle two."""
    size = math.prod(shape)
    room = np.zeros(size + _LINE, np.float32)
    start = -(room.ctypes.data // room.itemsize) % _LINE
    return room[start : start + size].reshape(shape)


def _aligned(values: Floats) -> Floats:
    result = _zeros(*values.shape)
    result[:] = values
    return result


def _describe_basin(tank: Tank, physics: Physics, exact_dispersion: bool) -> StaggeredBasin:
    grid = tank.grid
    depth = np.where(tank.solid, SOLID_SILL, tank.rest_depth)
    longest_step = accurate_step(tank, physics) if exact_dispersion else math.inf
    if not tank.closed:  # a dry tank must notice water that starts to come in
        longest_step = grid.dx / long_wave_speed(tank.still_depth, physics.gravity)
    fastest_turn = physics.fastest_turn(grid.width)
    if fastest_turn > 0:
        longest_step = min(longest_step, 0.2 / fastest_turn)
    return StaggeredBasin(
        nx=int(grid.nx),
        ny=int(grid.ny),
        dx=float(grid.dx),
        dy=float(grid.dy),
        rest_depth=_aligned(np.pad(depth, _PADDING, constant_values=SOLID_SILL).ravel()),
        sills=_sills(tank, depth),
        forces=_forces(tank, physics),
        gravity=float(physics.gravity),
        linear_drag=float(physics.linear_drag),
        viscosity=float(physics.acting_viscosity),
        wall_grip=2.0 * physics.no_slip,
        longest_step=longest_step,
        closed=tank.closed,
    )


def _sills(tank: Tank, depth: Floats) -> Floats:
    """Each face is as deep as the shallower of its two cells."""
    padded = np.pad(depth, _PADDING, constant_values=SOLID_SILL)
    west_east, south_north = padded[1:-2], padded[:-1, 1:-1]
    open_sides = [n for n, side in enumerate(tank.boundaries) if side.kind != "wall"]
    for side in open_sides:
        along_side(west_east if side < 2 else south_north, side)[:] = along_side(depth, side)
    sills = np.stack([np.minimum(padded, np.roll(padded, 1, axis)) for axis in (1, 0)])
    for side in open_sides:  # nothing flows along the outside of a side
        outside = sills[1] if side < 2 else sills[0, :-1]
        along_side(outside, side)[:] = OUTSIDE_SILL
    return _aligned(sills.reshape(2, -1))


def _forces(tank: Tank, physics: Physics) -> Floats:
    if not physics.has_body_forces:
        return np.zeros((2, 2, 0), np.float32)
    grid = tank.grid
    forces = np.zeros((2, 2, grid.ny + 3, grid.nx + 2), np.float32)
    for axis, (offset, sign) in enumerate(((0.5, 1), (1.0, -1))):
        y = (np.arange(grid.ny + 3)[:, None] - offset) * grid.dy
        gyres = -np.cos(physics.wind_gyres * np.pi * y / grid.width) if physics.wind_gyres else 1
        forces[axis, 0] = sign * (physics.coriolis + physics.beta * (y - grid.width / 2))
        forces[axis, 1] = physics.wind_stress[axis] * gyres
    return forces.reshape(2, 2, -1)
