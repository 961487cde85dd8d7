"""The staggered scheme as a `Model`."""

import copy
import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from assimilation.models.base import State
from assimilation.models.boundaries import Sides, along_side, locate_edges
from assimilation.models.pade import PADE_TAIL
from assimilation.models.primitives import OUTSIDE_SILL, SOLID_SILL, Real
from assimilation.models.staggered import stepping
from assimilation.models.staggered.modal import ModalDispersion, advance_together
from assimilation.models.staggered.stepping import StaggeredBasin, StaggeredWork, advance_members
from assimilation.models.staggered.terms import LOOK_AHEAD
from assimilation.numerics.arrays import Floats
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import long_wave_speed
from assimilation.waves.modes import Waves

_LINE = 16  # floats in a cache line
_PADDING = ((1, 2), (1, 1))  # a spare row lets the loops reach the north faces


class StaggeredModel:
    """`modal` is the dispersion of the tank's own waves, where the model has that form."""

    staggered = True

    def __init__(self, tank: Tank, physics: Physics, modal: ModalDispersion | None = None) -> None:
        self.tank, self.physics = tank, physics
        self.modal = modal or ModalDispersion.find(tank, physics)
        self.basin = _describe_basin(tank, physics, self.modal)
        self._edges = locate_edges(tank.grid)
        self._sides = Sides(tank)
        # By the shape of a group of members. Each grows to one for each thread.
        self._spare_work: dict[tuple[int, ...], deque[StaggeredWork]] = {}

    @property
    def waves(self) -> Waves | None:
        return self.modal.waves if self.modal else None

    def damping(self) -> Floats:
        """By the drag, and by the pressure's look ahead, which acts on the tail of L."""
        assert self.modal
        waves, late = self.modal.waves, LOOK_AHEAD * self.modal.accurate_step
        numerical = late * self.modal.tail * self.physics.gravity * waves.shallow_lift
        return np.asarray((self.physics.linear_drag * (waves.k > 0) + numerical) / 2)

    def adjusted(self, deeper: float, drag: float) -> "StaggeredModel":
        """It shares all that the depth and the drag leave as it is."""
        other, basin = copy.copy(self), self.basin
        other.tank = replace(self.tank, still_depth=self.tank.still_depth + deeper)
        other.physics = replace(self.physics, linear_drag=self.physics.linear_drag + drag)
        other.modal = self.modal and self.modal.deepened(deeper)
        other._sides = self._sides if self.tank.closed else Sides(other.tank)
        rest_depth, sills = (
            _aligned(each + Real(deeper) * (each > OUTSIDE_SILL))
            for each in (basin.rest_depth, basin.sills)
        )
        steps = _step_constants(other.tank, other.physics, other.modal)
        other.basin = basin._replace(rest_depth=rest_depth, sills=sills, **steps)
        return other

    def advance(self, state: State, time: float, duration: float) -> None:
        if duration <= 0 or not len(state):
            return
        together = (len(state),) if self.modal else ()
        spare = self._spare_work.setdefault(together, deque())
        try:
            work = spare.pop()
        except IndexError:
            work = _new_work(together, self.basin.rest_depth.size)
        water = state.water
        if self.modal:
            terms = self.modal.terms
            if advance_together(self.basin, terms, work, water, state.manning, float(duration)):
                spare.append(work)
            return
        fixed = (self.basin, self._edges, self._sides.table(time, duration), work)
        if advance_members(*fixed, (*water, state.manning, state.boundary), float(duration)):
            spare.append(work)
            return
        # What blew up has spoilt the work arrays, so the members after it start with new ones.
        failed = int(np.argmax(np.isnan(state.u[:, 0, 0])))
        self.advance(state[failed + 1 :], time, duration)


def _new_work(members: tuple[int, ...], size: int) -> StaggeredWork:
    return StaggeredWork(
        eta=_zeros(*members, size),
        velocity=_zeros(*members, 2, 2, size),
        fluxes=_zeros(*members, 2, size),
        retained=_zeros(*members, 2, size),
        lead=_zeros(*members, size),
        head=_zeros(*members, size),
        factors=_zeros(*members, 2, 2, size),
        inflows=np.zeros((*members, 4)),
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


def _step_constants(tank: Tank, physics: Physics, modal: ModalDispersion | None) -> dict[str, Any]:
    """The basin's numbers that follow the depth and the drag."""
    longest_step = modal.accurate_step if modal else math.inf
    if not tank.closed:  # a dry tank must notice water that starts to come in
        longest_step = tank.grid.dx / long_wave_speed(tank.still_depth, physics.gravity)
    fastest_turn = physics.fastest_turn(tank.grid.width)
    if fastest_turn > 0:
        longest_step = min(longest_step, 0.2 / fastest_turn)
    return {
        "linear_drag": float(physics.linear_drag),
        "longest_step": longest_step,
        "tail": Real(modal.tail if modal else PADE_TAIL if physics.dispersion else 1),
        "stiffness": modal.stiffness if modal else 0.0,
    }


def _describe_basin(tank: Tank, physics: Physics, modal: ModalDispersion | None) -> StaggeredBasin:
    grid = tank.grid
    depth = np.where(tank.solid, SOLID_SILL, tank.rest_depth)
    form = stepping.FACTORED if physics.dispersion else stepping.HYDROSTATIC
    return StaggeredBasin(
        nx=int(grid.nx),
        ny=int(grid.ny),
        dx=float(grid.dx),
        dy=float(grid.dy),
        rest_depth=_aligned(np.pad(depth, _PADDING, constant_values=SOLID_SILL).ravel()),
        sills=_sills(tank, depth),
        slope_depths=_slope_depths(tank),
        forces=_forces(tank, physics),
        gravity=float(physics.gravity),
        viscosity=float(physics.acting_viscosity),
        wall_grip=2.0 * physics.no_slip,
        closed=tank.closed,
        wraps=tank.wraps,
        form=stepping.MODAL if modal else form,
        **_step_constants(tank, physics, modal),
    )


def _sills(tank: Tank, depth: Floats) -> Floats:
    """Water crosses a face once it stands over the shallower of its two cells."""
    padded = np.pad(depth, _PADDING, constant_values=SOLID_SILL)
    west_east, south_north = padded[1:-2], padded[:-1, 1:-1]
    open_sides = [n for n, side in enumerate(tank.boundaries) if side.kind != "wall"]
    for side in open_sides:
        along_side(west_east if side < 2 else south_north, side)[:] = along_side(depth, side)
    if tank.wraps[0]:
        padded[:, 0], padded[:, -1] = padded[:, -2], padded[:, 1]
    if tank.wraps[1]:
        padded[0], padded[-2] = padded[-3], padded[1]
    sills = np.stack([np.minimum(padded, np.roll(padded, 1, axis)) for axis in (1, 0)])
    for side in open_sides:  # nothing flows along the outside of a side
        outside = sills[1] if side < 2 else sills[0, :-1]
        along_side(outside, side)[:] = OUTSIDE_SILL
    return _aligned(sills.reshape(2, -1))


def _slope_depths(tank: Tank) -> Floats:
    """Without a ring the ghost faces are at the sides, where no slope is known."""
    (x, y), (ny, nx) = tank.slope_depths, tank.grid.shape
    rows, columns = (np.arange(-1, n + after) % n for n, after in ((ny, 2), (nx, 1)))
    return _aligned(np.stack([x[:, :-1], y[:-1]])[:, rows[:, None], columns].reshape(2, -1))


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
