"""The staggered scheme's steps with their derivatives: its tangent linear model and adjoint.

Each term repeats the kernel of the same name in `terms`, on the same padded arrays. Held fixed are
the lengths of the steps, and the mean current in the second order's Doppler shift.

Round a ring the last face is a ghost of the first. The tangent ignores what it is given there and
returns the first's value; the adjoint adds what it is given there to the first's, and returns 0.
"""

import math

import numpy as np

from assimilation.models.base import DRY_DEPTH, State
from assimilation.models.pade import PADE_SMOOTHING, factorise, solve_lines
from assimilation.models.primitives import OUTSIDE_SILL, SOLID_SILL, Real
from assimilation.models.staggered import stepping, terms
from assimilation.models.staggered.modal import ModalDispersion
from assimilation.models.staggered.modal_head import ModalHead
from assimilation.models.staggered.model import StaggeredModel
from assimilation.models.staggered.tape import Field, Tape, maximum, minimum, shift, variable
from assimilation.numerics.arrays import DivergenceError, Floats

_VELOCITY, _FLUX, _PUSHED = ("u", "v"), ("qx", "qy"), ("pushed_u", "pushed_v")
_RETAINED, _COUPLING = ("retained_x", "retained_y"), ("coupling_x", "coupling_y")
# The rows of the arrays that a tape plays on. The first three are the state.
FIELDS = (
    "eta",
    *_VELOCITY,
    *_FLUX,
    *_RETAINED,
    *_COUPLING,
    *_PUSHED,
    "rise",
    "lead",
    "head",
    "turn",
    "current",  # its x and y, in the first two places
)
_SURFACE, _HEAD = [FIELDS.index("eta"), FIELDS.index("rise")], FIELDS.index("head")
_CURRENT = np.s_[FIELDS.index("current"), :2]
_SLOPES_PER_STEP = 80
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
            run.kick(run.pressure_head(count % 2, owed + dt / 2, dt), dt)
            remaining, owed, count = remaining - dt, dt / 2, count + 1
        if model.modal:  # which plans its next steps from eta and u at one time
            run.drift(owed)
            owed = 0.0
    if owed:
        run.drift(owed)
    return run.tape, np.array([run.fields[name].value for name in FIELDS[:3]])


def tape_bytes(model: StaggeredModel, duration: float) -> float:
    """About how much memory `linearise` keeps, in gentle flow."""
    basin, depth = model.basin, float(model.tank.rest_depth.max())
    step = min(stepping.stable_step(basin, depth, 0.0, 0.0), basin.longest_step)
    return _SLOPES_PER_STEP * basin.rest_depth.nbytes * (duration / step + 1)


class _Run:
    """One member on its way, and the tape of what it has been through."""

    def __init__(self, model: StaggeredModel, state: State) -> None:
        self._basin, self._modal = basin, _ = model.basin, model.modal
        self._manning = float(state.manning[0])
        self._strides, self._spacings = (1, basin.nx + 2), (basin.dx, basin.dy)
        start = np.zeros((3, basin.rest_depth.size), np.float32)
        views = padded_views(start, model.tank.grid.shape)
        for view, values in zip(views, (state.elevation, state.u, state.v), strict=True):
            view[:] = values[0]
        origins = np.arange(start.shape[1], dtype=np.float32)
        stepping.wrap(basin, origins)
        self.tape = Tape(FIELDS, origins.astype(np.int64))
        self.fields = {name: variable(name, start[row]) for row, name in enumerate(FIELDS[:3])}
        self._record_current(state.elevation.shape[1:])
        for name in FIELDS[:3] if any(basin.wraps) else ():
            self._set(name, self.fields[name])
        self._water = (basin.rest_depth > OUTSIDE_SILL).astype(np.float32)
        self._current = np.array([state.u.mean(), state.v.mean()]) * basin.wraps
        self._smooth = False
        self._factors = np.zeros((2, 2, 0), np.float32)

    def _set(self, name: str, field: Field) -> Field:
        self.fields[name] = self.tape.assign(name, field)
        return self.fields[name]

    def plan_steps(self, remaining: float) -> tuple[int, float]:
        eta, u, v = (self.fields[name].value for name in FIELDS[:3])
        velocity = np.array([[u, v]])
        unused = (velocity[0], velocity[0], eta, eta, velocity, np.zeros(4))
        work = stepping.StaggeredWork(eta, velocity, *unused)
        limit, gentle = stepping.longest_step(self._basin, work, 0)
        if not limit > 0:
            raise DivergenceError("The water model blew up.")
        steps = max(math.ceil(remaining / limit - 1e-9), 1)
        self._smooth = gentle and self._modal is not None
        return min(steps, stepping.STEPS_BETWEEN_REVIEWS if gentle else 1), remaining / steps

    def drift(self, dt: float) -> None:
        eta, outflows = self.fields["eta"], []
        for axis, along in enumerate(self._strides):
            u, sill = self.fields[_VELOCITY[axis]], self._basin.sills[axis]
            behind, ahead = (self._on_slope(maximum(e + sill, 0), axis) for e in (eta[-along], eta))
            flux = self._set(_FLUX[axis], maximum(u, 0) * behind + minimum(u, 0) * ahead)
            outflows.append((flux[along] - flux) * (dt / self._spacings[axis]))
        rise = self._set("rise", (outflows[0] + outflows[1]) * -self._water)
        self._set("lead", self._set("eta", eta + rise) + _LOOK_AHEAD * rise)

    def _on_slope(self, depth: Field, axis: int) -> Field:
        eta, slope_depth = self.fields["eta"], self._basin.slope_depths[axis]
        if not slope_depth.any():
            return depth
        midway = 0.5 * (eta[-self._strides[axis]] + eta) + self._basin.sills[axis]
        return maximum(depth, minimum(minimum(depth, midway) + slope_depth, 2 * depth))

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
            depth = self._on_slope(maximum(maximum(eta[-along], eta) + sill, DRY_DEPTH), axis)
            drag = basin.gravity * self._manning**2 * speed * depth ** (-4 / 3) + basin.linear_drag
            self._set(_RETAINED[axis], (1 + dt * drag) ** -1.0)
            if basin.form == stepping.FACTORED:
                depth, spacing = maximum(minimum(eta[-along], eta) + sill, 0), self._spacings[axis]
                factorise(self._factors[axis], eta.value, sill, *self._lines(axis), Real(spacing))
                coupling = PADE_SMOOTHING / spacing**2 * depth * depth
                self._set(_COUPLING[axis], coupling.where(self._factors[axis, 0] > 0))

    def pressure_head(self, first_axis: int, drift: float, dt: float) -> Field:
        eta, lead, tail = self.fields["eta"], self.fields["lead"], float(self._basin.tail)
        if self._basin.form == stepping.HYDROSTATIC:
            return lead
        if self._modal:
            head = self._modal_head(self._modal, drift, dt)
        else:
            head = eta * (1 - tail)
            for axis in (first_axis, 1 - first_axis):
                head = self._solve_lines(head, axis)
        head = self._set("head", head + tail * lead)
        if not self._smooth:
            return head
        return self._set("head", head + self._kinetic_head(0, dt) + self._kinetic_head(1, dt))

    def _kinetic_head(self, axis: int, dt: float) -> Field:
        head, along, name = self.fields["head"], self._strides[axis], _PUSHED[axis]
        slope = terms.KINETIC_LEAD * self._basin.gravity * dt / self._spacings[axis]
        pushed = self.fields[_VELOCITY[axis]] - (head - head[-along]) * slope
        u = self._set(name, pushed.where(self._basin.sills[axis] > 0))
        behind, ahead = np.maximum(u.value, 0), shift(np.minimum(u.value, 0), along)
        slopes = {(name, 0): 2 * behind, (name, along): 2 * ahead}
        return Field(behind**2 + ahead**2, dict(slopes)) * (0.5 / self._basin.gravity)

    def _record_current(self, shape: tuple[int, int]) -> None:
        """The mean velocity at the start, along the axes that wrap round."""
        wraps = self._basin.wraps

        def tangent(fields: Floats) -> None:
            means = [view.mean() for view in padded_views(fields, shape)[1:]]
            fields[_CURRENT] = np.multiply(means, wraps)

        def adjoint(fields: Floats) -> None:
            views = padded_views(fields, shape)[1:]
            for view, owed in zip(views, fields[_CURRENT] * wraps, strict=True):
                view += owed / view.size
            fields[_CURRENT] = 0

        self.tape.record(tangent, adjoint)

    def _modal_head(self, modal: ModalDispersion, drift: float, dt: float) -> Field:
        surface = np.array([self.fields["eta"].value, self.fields["rise"].value])
        head, water = ModalHead(modal, surface, dt, drift, self._current), self._water
        cells = float(water.sum())

        def tangent(fields: Floats) -> None:
            fields[_HEAD] = head.tangent(fields[_SURFACE], fields[_CURRENT])

        def adjoint(fields: Floats) -> None:
            surface, current = head.adjoint(fields[_HEAD] / cells)
            fields[_SURFACE] += surface * water
            fields[_CURRENT] += current * cells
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
        if self._smooth:  # v's has a row of its own, since it needs the old u
            turns = self._turn(0, dt), self._set("turn", self._turn(1, dt))
        for axis, along in enumerate(self._strides):  # v turns with the new u
            sill = self._basin.sills[axis]
            deepest = maximum(eta[-along], eta) + sill
            depth = 0.5 * (eta[-along] + eta) + sill
            slope = (head - head[-along]) * (self._basin.gravity * dt / self._spacings[axis])
            if self._smooth:
                moved = self.fields[_VELOCITY[axis]] + turns[axis] - slope
            else:
                mixed = self._on_slope(maximum(depth, 0.5 * deepest), axis)
                moved = self._advected(axis, mixed, dt) - slope
            if self._basin.forces.size:
                coriolis, wind = self._basin.forces[axis]
                moved += dt * (
                    coriolis * self._sideways(axis) + wind * maximum(depth, DRY_DEPTH) ** -1
                )
            new = moved * self.fields[_RETAINED[axis]]
            if self._basin.viscosity > 0:
                new += self._viscous_force(axis) * dt
            wet = sill > 0 if self._smooth else deepest.value > DRY_DEPTH
            self._set(_VELOCITY[axis], new.where(wet))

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

    def _turn(self, axis: int, dt: float) -> Field:
        """What the curl adds in `smooth_momentum`."""
        along, across, sill = self._strides[axis], self._strides[1 - axis], self._basin.sills[axis]
        u, v = self.fields[_VELOCITY[axis]], self.fields[_VELOCITY[1 - axis]]
        curl = (v - v[-along]) * (0.5 * dt / self._spacings[axis])
        curl -= (u - u[-across]) * (0.5 * dt / self._spacings[1 - axis])
        entering = v[-along] + v
        from_right = maximum(entering, 0).where(shift(sill, -across) > 0)
        return from_right * curl + (minimum(entering, 0).where(sill > 0) * curl)[across]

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
