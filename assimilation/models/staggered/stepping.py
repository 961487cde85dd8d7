"""Leapfrog steps for whole members, each of which stays in the cache until it has arrived."""

from typing import NamedTuple

import numpy as np

from assimilation.models.base import DRY_DEPTH
from assimilation.models.boundaries import WALL, Edges, SideTable, fill_ghosts, mean_inflows
from assimilation.models.pade import PADE_SMOOTHING, factorise, solve_lines
from assimilation.models.primitives import ONE, Real, add_scaled, largest_magnitude, scale_into
from assimilation.models.staggered import sides, terms
from assimilation.numerics.arrays import Floats, Water
from assimilation.numerics.jit import kernel

HYDROSTATIC, FACTORED, MODAL = range(3)  # the forms of L
_COURANT = 0.95
_OPEN_COURANT = 0.8  # a cell between two open sides drains through both
STEPS_BETWEEN_REVIEWS = 8
GENTLE = 0.5  # of the least depth: the highest wave in water whose coefficients change slowly
_SHORTEST_STEP = 1e-3  # of the step at rest; a flow that needs less has blown up


class StaggeredBasin(NamedTuple):
    """Everything about the tank and its physics that the kernels need. Arrays are padded."""

    nx: int
    ny: int
    dx: float
    dy: float
    rest_depth: Floats
    sills: Floats  # [x | y, face]
    slope_depths: Floats  # likewise
    forces: Floats  # [x | y, Coriolis | wind, face], or empty
    gravity: float
    linear_drag: float
    viscosity: float
    wall_grip: float
    longest_step: float
    closed: bool
    wraps: tuple[bool, bool]
    form: int
    tail: Real  # L of the shortest waves
    stiffness: float  # the greatest k^2 L of the tank's own waves, in the modal form


class StaggeredWork(NamedTuple):
    """One member's padded fields, and room for what is derived from them.

    For members that step together, each array has the member as a further first index.
    """

    eta: Floats
    velocity: Floats  # [old | new, x | y, face]; old and new trade places each step
    fluxes: Floats
    retained: Floats
    lead: Floats
    head: Floats
    factors: Floats  # [x | y, coupling | pivot, cell]
    inflows: Floats


@kernel
def stable_step(basin: StaggeredBasin, depth: float, u: float, v: float) -> float:
    """The von Neumann limit: dt (omega / 2 + |u| / dx + |v| / dy + diffusion) < 1."""
    across = 1 / basin.dy if basin.ny > 1 else 0.0
    k2 = 4 * (1 / basin.dx**2 + across**2)
    stiffness = k2
    # Upwind differences keep a steady current stable only at the hydrostatic step.
    if basin.form == MODAL:
        stiffness = float(basin.tail) * k2
    elif basin.form == FACTORED and basin.closed and not (basin.wraps[0] or basin.wraps[1]):
        smoothed = (1 - basin.tail) / (1 + PADE_SMOOTHING * depth**2 * k2)
        stiffness = k2 * float(basin.tail + smoothed)
    stiffness = max(stiffness * float(1 + 2 * terms.LOOK_AHEAD), basin.stiffness)
    frequency = np.sqrt(basin.gravity * depth * stiffness)
    rate = frequency / 2 + u / basin.dx + v * across + basin.viscosity * k2
    return float((_COURANT if basin.closed or basin.ny == 1 else _OPEN_COURANT) / rate)


@kernel
def wrap(basin: StaggeredBasin, field: Floats) -> None:
    """Along an axis that wraps, each ghost cell repeats the cell at the other end."""
    nx, ny, row = basin.nx, basin.ny, basin.nx + 2
    for c in range(row, (ny + 2) * row if basin.wraps[0] else 0, row):
        field[c], field[c + nx + 1] = field[c + nx], field[c + 1]
    for c in range(row if basin.wraps[1] else 0):
        field[c], field[c + (ny + 1) * row] = field[c + ny * row], field[c + row]


@kernel
def _bed(basin: StaggeredBasin, axis: int) -> terms.Bed:
    return basin.sills[axis], basin.slope_depths[axis]


@kernel
def drift(basin: StaggeredBasin, work: StaggeredWork, now: int, dt: float) -> None:
    one, row = np.uint64(1), np.uint64(basin.nx + 2)
    qx, qy = work.fluxes[0], work.fluxes[1]
    terms.upwind_flux(qx, work.velocity[now, 0], work.eta, _bed(basin, 0), one)
    terms.upwind_flux(qy, work.velocity[now, 1], work.eta, _bed(basin, 1), row)
    terms.continuity(work.eta, work.lead, qx, qy, row, Real(dt / basin.dx), Real(dt / basin.dy))
    for field in (work.eta, work.lead, qx, qy):
        wrap(basin, field)


@kernel
def _pressure_head(basin: StaggeredBasin, work: StaggeredWork, now: int) -> Floats:
    if basin.form == HYDROSTATIC:
        return work.lead
    strides = (np.uint64(1), np.uint64(basin.nx + 2))
    counts = (np.uint64(basin.nx), np.uint64(basin.ny))
    scale_into(work.head, work.eta, ONE - basin.tail)
    for axis in (now, 1 - now):  # the order alternates, so that L is symmetric on average
        lines = (strides[axis], strides[1 - axis]), (counts[axis], counts[1 - axis])
        solve_lines(work.head, work.factors[axis], lines[0], lines[1])
    add_scaled(work.head, work.lead, basin.tail)
    wrap(basin, work.head)
    return work.head


@kernel
def review(basin: StaggeredBasin, work: StaggeredWork, now: int, n: float, dt: float) -> None:
    """Renew the coefficients that follow the flow slowly: friction and the Pade smoothing."""
    strides = (np.uint64(1), np.uint64(basin.nx + 2))
    counts, spacings = (np.uint64(basin.nx), np.uint64(basin.ny)), (basin.dx, basin.dy)
    manning_dt, drag_dt = Real(basin.gravity * n * n * dt), Real(basin.linear_drag * dt)
    for axis in range(2):
        sill, order = basin.sills[axis], (strides[axis], strides[1 - axis])
        velocity = (work.velocity[now, axis], work.velocity[now, 1 - axis])
        bed = _bed(basin, axis)
        terms.friction(work.retained[axis], velocity, work.eta, bed, order, manning_dt, drag_dt)
        if basin.form == FACTORED:
            lines, spacing = (counts[axis], counts[1 - axis]), Real(spacings[axis])
            factorise(work.factors[axis], work.eta, sill, order, lines, spacing)


@kernel
def kick(
    basin: StaggeredBasin, work: StaggeredWork, head: Floats, now: int, dt: float, smooth: bool
) -> None:
    strides, spacings = (np.uint64(1), np.uint64(basin.nx + 2)), (basin.dx, basin.dy)
    for axis in range(2):
        old, new, sill = work.velocity[now, axis], work.velocity[1 - now, axis], basin.sills[axis]
        order, along, across = (
            (strides[axis], strides[1 - axis]),
            spacings[axis],
            spacings[1 - axis],
        )
        fluxes, face = (work.fluxes[axis], work.fluxes[1 - axis]), (sill, work.retained[axis])
        ratios = (Real(dt / along), Real(dt / across))
        if smooth:
            velocity = (old, work.velocity[now, 1 - axis])
            terms.smooth_momentum(new, velocity, head, face, order, ratios, Real(basin.gravity))
        else:
            on_bed, g = (_bed(basin, axis), work.retained[axis]), Real(basin.gravity)
            terms.momentum(new, old, fluxes, work.eta, head, on_bed, order, ratios, g)
        if basin.viscosity > 0:
            rates = Real(basin.viscosity * dt / along**2), Real(basin.viscosity * dt / across**2)
            terms.viscous_force(new, old, sill, order, rates, Real(basin.wall_grip))
        if basin.forces.size:  # v turns with the new u, which keeps inertial circles closed
            other = work.velocity[now, 1] if axis == 0 else work.velocity[1 - now, 0]
            terms.body_forces(new, other, work.eta, face, basin.forces[axis], order, Real(dt))
        wrap(basin, new)


@kernel
def _plan_steps(
    basin: StaggeredBasin, work: StaggeredWork, now: int, remaining: float
) -> tuple[int, float]:
    """How many equal steps to take before looking again, none after a blow-up, and their length."""
    limit, gentle = longest_step(basin, work, now)
    if limit == 0:
        return 0, 0.0
    steps = int(np.ceil(remaining / limit - 1e-9))
    return min(steps, STEPS_BETWEEN_REVIEWS if gentle else 1), remaining / steps


@kernel
def longest_step(basin: StaggeredBasin, work: StaggeredWork, now: int) -> tuple[float, bool]:
    """The step, or 0 after a blow-up, and whether the water is gentle."""
    least, greatest = terms.depth_range(work.eta, basin.rest_depth)
    u = np.float64(largest_magnitude(work.velocity[now, 0]))
    v = np.float64(largest_magnitude(work.velocity[now, 1]))
    depth = np.float64(greatest)
    limit = stable_step(basin, max(float(depth), 10 * DRY_DEPTH), u, v)
    if not limit > _SHORTEST_STEP * stable_step(basin, depth + 1e-3, 0.0, 0.0):
        return 0.0, False
    if not greatest < 1e4:
        return 0.0, False
    waves = largest_magnitude(work.eta) if basin.form == MODAL else (greatest - least) / 2
    gentle = bool(basin.closed and waves < GENTLE * least)
    return min(limit, basin.longest_step), gentle


@kernel
def _integrate(
    basin: StaggeredBasin,
    edges: Edges,
    table: SideTable,
    work: StaggeredWork,
    manning: float,
    unknown_waves: Floats,
    duration: float,
) -> int:
    """Half a drift, then kicks and drifts in turn, and half a drift: eta and u end at one time.

    Returns which of the two velocities is the final one, or -1 after a blow-up.
    """
    now, elapsed, owed, g = int(np.int64(0)), 0.0, 0.0, basin.gravity
    while True:
        arrived = duration - elapsed < 1e-9 * duration
        steps, dt = 1, 0.0
        if not arrived:
            steps, dt = _plan_steps(basin, work, now, duration - elapsed)
        if steps == 0:
            return -1
        for step in range(steps):
            if not basin.closed:
                fill_ghosts(work.eta, basin.rest_depth, table, edges, elapsed / duration, g)
            drift(basin, work, now, owed + dt / 2)
            if arrived:
                return int(now)
            if step == 0:
                review(basin, work, now, manning, dt)
            head = _pressure_head(basin, work, now)
            kick(basin, work, head, now, dt, False)
            elapsed, owed = elapsed + dt, dt / 2
            if not basin.closed:
                at, surface = elapsed / duration, (work.eta, head, basin.rest_depth)
                fill_ghosts(work.eta, basin.rest_depth, table, edges, at, g)
                mean_inflows(work.inflows, work.eta, basin.rest_depth, table, edges, at)
                for side in range(4):
                    if table.kinds[side] != WALL:
                        both = (work.velocity[1 - now, side // 2], work.velocity[now, side // 2])
                        mean, wave = work.inflows[side], unknown_waves[side]
                        sides.set_side_velocity(
                            both, surface, table, edges, side, mean, wave, (at, dt), g
                        )
            now = 1 - now


@kernel
def load(basin: StaggeredBasin, work: StaggeredWork, water: Water) -> None:
    padded = (work.eta, work.velocity[0, 0], work.velocity[0, 1])
    for n in range(3):
        for j in range(water[n].shape[0]):
            line, values = padded[n][(j + 1) * (basin.nx + 2) + 1 :], water[n][j]
            for i in range(values.size):
                line[i] = values[i]
        wrap(basin, padded[n])


@kernel
def store(basin: StaggeredBasin, work: StaggeredWork, now: int, water: Water) -> None:
    """With `now` at -1 the member is marked as blown up."""
    padded = (work.eta, work.velocity[now, 0], work.velocity[now, 1])
    factor = Real(1.0 if now >= 0 else np.nan)
    for n in range(3):
        for j in range(water[n].shape[0]):
            line, values = padded[n][(j + 1) * (basin.nx + 2) + 1 :], water[n][j]
            for i in range(values.size):
                values[i] = factor * line[i]


@kernel
def advance_members(
    basin: StaggeredBasin,
    edges: Edges,
    table: SideTable,
    work: StaggeredWork,
    state: tuple[Floats, Floats, Floats, Floats, Floats],
    duration: float,
) -> bool:
    """Returns whether every member arrived; `work` is then clean enough to be used again."""
    elevation, u, v, manning, waves = state
    for m in range(len(elevation)):
        load(basin, work, (elevation[m], u[m], v[m]))
        now = _integrate(basin, edges, table, work, float(manning[m]), waves[m], duration)
        store(basin, work, now, (elevation[m], u[m], v[m]))
        if now < 0:
            return False
    return True
