"""The staggered scheme's steps with their derivatives: its tangent linear model and adjoint.

Each term repeats the kernel of the same name in `terms`, on the same padded arrays. Only
the lengths of the steps are held fixed, and how far the second order has faded for steep waves.
"""

import math

import numpy as np

from assimilation.models.base import DRY_DEPTH, State
from assimilation.models.pade import PADE_SMOOTHING, factorise, solve_lines
from assimilation.models.primitives import OUTSIDE_SILL, SOLID_SILL, Real
from assimilation.models.staggered import dispersion, stepping, terms
from assimilation.models.staggered.modal_head import ModalHead
from assimilation.models.staggered.model import StaggeredModel
from assimilation.models.staggered.tape import Field, Tape, maximum, minimum, shift, variable
from assimilation.numerics.arrays import DivergenceError, Floats

_VELOCITY, _FLUX = ("u", "v"), ("qx", "qy")
_RETAINED, _COUPLING = ("retained_x", "retained_y"), ("coupling_x", "coupling_y")
# The rows of the arrays that a tape plays on. The first three are the state.
FIELDS = ("eta", *_VELOCITY, *_FLUX, *_RETAINED, *_COUPLING, "rise", "lead", "head")
_ETA, _RISE, _HEAD = map(FIELDS.index, ("eta", "rise", "head"))
_SLOPES_PER_STEP = 70
_LOOK_AHEAD = float(terms.LOOK_AHEAD)


def padded_views(fields: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats, Floats]:
    """The elevation, u and v inside padded rows, shaped as in a `State`."""
    ny, nx = shape
    eta, u, v = fields[:3].reshape(3, ny + 3, nx + 2)
    return eta[1:-2, 1:-1], u[1:-2, 1:], v[1:-1, 1:-1]


def linearise(model: StaggeredModel, state: State, duration: float) -> tuple[Tape, Floats]:
    """The derivative of `model.advance` about one member, and the padded state that it reaches."""
    run = _Run(model, state)
    remaining, owed, count = duration, 0.0, 0
    while remaining > 1e-9 * duration:
        steps, dt = run.plan_steps(remaining)
        for step in range(steps):
            run.drift(owed + dt / 2)
            if step == 0:
                run.review(dt)
            run.kick(run.pressure_head(count % 2, owed + dt / 2), dt)
            remaining, owed, count = remaining - dt, dt / 2, count + 1
    if count:
        run.drift(owed)
    return run.tape, np.array([run.fields[name].value for name in FIELDS[:3]])


def tape_bytes(model: StaggeredModel, duration: float) -> float:
    """About how much memory `linearise` keeps, in gentle flow."""
    basin, depth = model.basin, float(model.tank.rest_depth.max())
    step = min(stepping.stable_step(basin, model.plan, depth, 0.0, 0.0), basin.longest_step)
    return _SLOPES_PER_STEP * basin.rest_depth.nbytes * (duration / step + 1)


class _Run:
    """One member on its way, and the tape of what it has been through."""

    def __init__(self, model: StaggeredModel, state: State) -> None:
        self._basin, self._plan = basin, _ = model.basin, model.plan
        self._manning = float(state.manning[0])
        self._strides, self._spacings = (1, basin.nx + 2), (basin.dx, basin.dy)
        start = np.zeros((3, basin.rest_depth.size), np.float32)
        views = padded_views(start, model.tank.grid.shape)
        for view, values in zip(views, (state.elevation, state.u, state.v), strict=True):
            view[:] = values[0]
        self.fields = {name: variable(name, start[row]) for row, name in enumerate(FIELDS[:3])}
        self._smooth = False
        self.tape = Tape(FIELDS, start.shape[1])
        self._factors = np.zeros((2, 2, 0), np.float32)

    def _set(self, name: str, field: Field) -> Field:
        self.fields[name] = self.tape.assign(name, field)
        return self.fields[name]

    def plan_steps(self, remaining: float) -> tuple[int, float]:
        eta, u, v = (self.fields[name].value for name in FIELDS[:3])
        least, greatest = terms.depth_range(eta, self._basin.rest_depth)
        speeds = float(np.abs(u).max()), float(np.abs(v).max())
        limit = stepping.stable_step(self._basin, self._plan, float(greatest), *speeds)
        if not limit > 0:
            raise DivergenceError("The water model blew up.")
        steps = math.ceil(remaining / min(limit, self._basin.longest_step) - 1e-9)
        gentle = bool(least > stepping.GENTLE * greatest)
        self._smooth = gentle and self._plan.form == dispersion.MODAL
        return min(steps, stepping.STEPS_BETWEEN_REVIEWS if gentle else 1), remaining / steps

    def drift(self, dt: float) -> None:
        eta, outflows = self.fields["eta"], []
        for axis, along in enumerate(self._strides):
            u, sill = self.fields[_VELOCITY[axis]], self._basin.sills[axis]
            behind, ahead = maximum(eta[-along] + sill, 0), maximum(eta + sill, 0)
            flux = self._set(_FLUX[axis], maximum(u, 0) * behind + minimum(u, 0) * ahead)
            outflows.append((flux[along] - flux) * (dt / self._spacings[axis]))
        rise = self._set("rise", -(outflows[0] + outflows[1]))
        self._set("lead", self._set("eta", eta + rise) + _LOOK_AHEAD * rise)

    def review(self, dt: float) -> None:
        """Friction and the Pade smoothing's coefficients."""
        basin, eta = self._basin, self.fields["eta"]
        self._factors = np.zeros((2, 2, eta.value.size), np.float32)
        for axis, along in enumerate(self._strides):
            u, sideways, sill = (
                self.fields[_VELOCITY[axis]],
                self._sideways(axis),
                basin.sills[axis],
            )
            speed = (u * u + sideways * sideways) ** 0.5
            depth = maximum(maximum(eta[-along], eta) + sill, DRY_DEPTH)
            drag = basin.gravity * self._manning**2 * speed * depth ** (-4 / 3) + basin.linear_drag
            self._set(_RETAINED[axis], (1 + dt * drag) ** -1.0)
            if self._plan.form == dispersion.FACTORED:
                depth, spacing = maximum(minimum(eta[-along], eta) + sill, 0), self._spacings[axis]
                self._set(_COUPLING[axis], PADE_SMOOTHING / spacing**2 * depth * depth)
                lines = (*self._lines(axis), Real(spacing))
                factorise(self._factors[axis], eta.value, sill, *lines)

    def pressure_head(self, first_axis: int, drift: float) -> Field:
        plan, eta, lead = self._plan, self.fields["eta"], self.fields["lead"]
        if plan.form == dispersion.HYDROSTATIC:
            return lead
        if plan.form == dispersion.MODAL:
            smooth = self._modal_head(drift)
        else:
            smooth = eta * (1 - float(plan.tail))
            for axis in (first_axis, 1 - first_axis):
                smooth = self._solve_lines(smooth, axis)
        return self._set("head", smooth + float(plan.tail) * lead)

    def _modal_head(self, drift: float) -> Field:
        head = ModalHead(self._plan, self.fields["eta"].value, self.fields["rise"].value, drift)

        def tangent(fields: Floats) -> None:
            fields[_HEAD] = head.tangent(fields[_ETA], fields[_RISE])

        def adjoint(fields: Floats) -> None:
            eta, rise = head.adjoint(fields[_HEAD])
            fields[_ETA] += eta
            fields[_RISE] += rise
            fields[_HEAD] = 0

        self.tape.record(tangent, adjoint)
        return variable("head", head.value)

    def _solve_lines(self, right_side: Field, axis: int) -> Field:
        """A x = b changes as A dx = db - dA x, and A is symmetric."""
        along, factors, lines = self._strides[axis], self._factors[axis], self._lines(axis)

        def solve(fields: Floats) -> None:
            solve_lines(fields[_HEAD], factors, *lines)

        x = right_side.value.copy()
        solve_lines(x, factors, *lines)
        exchange = self.fields[_COUPLING[axis]] * (x - shift(x, -along))
        self._set("head", right_side - exchange + exchange[along])
        self.tape.record(solve, solve)
        return variable("head", x)

    def kick(self, head: Field, dt: float) -> None:
        eta = self.fields["eta"]
        carried = [self._advected_smoothly(axis, dt) for axis in range(2 * self._smooth)]
        for axis, along in enumerate(self._strides):  # v turns with the new u
            sill = self._basin.sills[axis]
            deepest = maximum(eta[-along], eta) + sill
            depth = 0.5 * (eta[-along] + eta) + sill
            slope = (head - head[-along]) * (self._basin.gravity * dt / self._spacings[axis])
            if self._smooth:
                moved = carried[axis] - slope
            else:
                moved = self._advected(axis, maximum(depth, 0.5 * deepest), dt) - slope
            if self._basin.forces.size:
                coriolis, wind = self._basin.forces[axis]
                moved += dt * (
                    coriolis * self._sideways(axis) + wind * maximum(depth, DRY_DEPTH) ** -1
                )
            new = moved * self.fields[_RETAINED[axis]]
            if self._basin.viscosity > 0:
                new += self._viscous_force(axis) * dt
            self._set(_VELOCITY[axis], new.where(deepest.value > DRY_DEPTH))

    def _advected(self, axis: int, depth: Field, dt: float) -> Field:
        along, across = self._strides[axis], self._strides[1 - axis]
        u, inflows, brought = self.fields[_VELOCITY[axis]], [], []
        for direction, stride in ((axis, along), (1 - axis, across)):
            flux = self.fields[_FLUX[direction]]
            entering = (flux[-along] + flux) * (0.5 * dt / self._spacings[direction])
            for inflow, offset in ((entering, -stride), (-entering[stride], stride)):
                inflows.append(maximum(inflow, 0))
                brought.append(inflows[-1] * (u[offset] - u))
        mixed = maximum(depth, DRY_DEPTH)
        inflow = sum(inflows[1:], inflows[0])
        if (inflow.value > mixed.value).any():
            mixed = maximum(mixed, inflow)
        return u + sum(brought[1:], brought[0]) / mixed

    def _advected_smoothly(self, axis: int, dt: float) -> Field:
        along, across = self._strides[axis], self._strides[1 - axis]
        u, v = self.fields[_VELOCITY[axis]], self.fields[_VELOCITY[1 - axis]]
        entering = (v[-along] + v) * (0.5 * dt / self._spacings[1 - axis])
        lengthwise = maximum(u, 0) * (u[-along] - u) - minimum(u, 0) * (u[along] - u)
        sideways = maximum(entering, 0) * (u[-across] - u) - minimum(entering[across], 0) * (
            u[across] - u
        )
        return u + lengthwise * (dt / self._spacings[axis]) + sideways

    def _viscous_force(self, axis: int) -> Field:
        basin, u = self._basin, self.fields[_VELOCITY[axis]]
        along, across = self._strides[axis], self._strides[1 - axis]
        force = (u[-along] + u[along] - 2 * u) * self._spacings[axis] ** -2
        for offset in (-across, across):
            beside = shift(basin.sills[axis], offset)
            shear = (u[offset] - u).where(beside > OUTSIDE_SILL)
            shear -= basin.wall_grip * u.where(beside == SOLID_SILL)
            force += shear * self._spacings[1 - axis] ** -2
        return basin.viscosity * force

    def _sideways(self, axis: int) -> Field:
        """The other velocity component on this one's faces."""
        along, across = self._strides[axis], self._strides[1 - axis]
        other = self.fields[_VELOCITY[1 - axis]]
        return 0.25 * (other[-along] + other + other[across - along] + other[across])

    def _lines(self, axis: int) -> tuple[tuple[np.uint64, np.uint64], tuple[np.uint64, np.uint64]]:
        strides = np.array(self._strides, np.uint64)
        counts = np.array((self._basin.nx, self._basin.ny), np.uint64)
        return (strides[axis], strides[1 - axis]), (counts[axis], counts[1 - axis])
