"""Heun's two-stage steps for whole members."""

from typing import NamedTuple

import numpy as np

from assimilation.models.boundaries import WALL, Edges, SideTable, fill_ghosts, mean_inflows
from assimilation.models.godunov import fluxes, forces, sides
from assimilation.models.pade import PADE_TAIL, factorise, solve_lines
from assimilation.models.primitives import (
    DRY,
    HALF,
    ONE,
    Real,
    add_scaled,
    largest_magnitude,
    scale_into,
)
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel

_COURANT = 0.9
_DRYING_COURANT = 0.5  # keeps every depth positive
_MAX_SPEED_UP = 1e3  # over the waves of the deepest water; a flow that needs more has blown up


class GodunovBasin(NamedTuple):
    """Everything about the tank and its physics that the kernels need. Arrays are padded."""

    counts: tuple[int, int]
    spacings: tuple[float, float]
    axes: int  # 1 in a single row between walls
    rest_depth: Floats
    inside: Floats  # 1 on the cells that can hold water
    water: Floats  # and on the ghost cells of the sides that are not walls
    sills: Floats  # [x | y, face] with dispersion, else empty
    forces: Floats  # [x | y, Coriolis | wind, cell], or empty
    gravity: float
    linear_drag: float
    viscosity: float
    wall_grip: float
    longest_step: float
    edges: Edges


class GodunovWork(NamedTuple):
    """One member's padded fields, and room for what is derived from them."""

    stages: Floats  # [start | predicted, eta | h u | h v, cell]
    rates: Floats  # [eta | h u | h v, cell]
    cells: Floats  # [eta | h | u | v, cell]
    halves: Floats
    flux: Floats
    resistance: Floats  # [of the surface, which is none | of the flow, cell]
    excess: Floats
    factors: Floats
    inflows: Floats


@kernel
def _describe_cells(basin: GodunovBasin, work: GodunovWork, conserved: Floats) -> None:
    eta, surface, h = conserved[0], work.cells[0], work.cells[1]
    rest_depth, inside = basin.rest_depth, basin.inside
    for c in range(h.size):
        surface[c] = inside[c] * max(eta[c], -rest_depth[c])
        h[c] = surface[c] + rest_depth[c]
    qx, qy, u, v = conserved[1], conserved[2], work.cells[2], work.cells[3]
    for c in range(h.size):
        wet = Real(h[c] > DRY)
        per_depth = wet / max(h[c], DRY)
        u[c], v[c] = per_depth * qx[c], per_depth * qy[c]
        qx[c], qy[c] = wet * qx[c], wet * qy[c]


@kernel
def _excess_head(basin: GodunovBasin, work: GodunovWork, first_axis: int) -> None:
    """(L - 1) eta, with the Pade form of the staggered scheme's dispersion operator L."""
    eta, share = work.cells[0], Real(1 - PADE_TAIL)
    strides = (np.uint64(1), np.uint64(basin.counts[0] + 2))
    scale_into(work.excess, eta, share)
    for axis in (first_axis, 1 - first_axis):
        order = (strides[axis], strides[1 - axis])
        lines = (np.uint64(basin.counts[axis]), np.uint64(basin.counts[1 - axis]))
        factors, spacing = work.factors[axis], Real(basin.spacings[axis])
        factorise(factors, eta, basin.sills[axis], order, lines, spacing)
        solve_lines(work.excess, factors, order, lines)
    add_scaled(work.excess, eta, -share)


@kernel
def _add_transport(
    basin: GodunovBasin,
    work: GodunovWork,
    eta: Floats,
    table: SideTable,
    unknown: Floats,
    at: float,
    axis: int,
) -> float:
    """Add one direction's fluxes to the rates. Returns the fastest signal at its sides."""
    along, g = np.uint64(1 if axis == 0 else basin.counts[0] + 2), basin.gravity
    cells, halves, flux, rates = work.cells, work.halves, work.flux, work.rates
    fields = (cells[0], cells[1], cells[2 + axis], cells[3 - axis])
    for n in range(4):
        fluxes.half_slopes(halves[n], fields[n], basin.water, along, -ONE if n == 2 else ONE)
    fluxes.riemann_fluxes(flux, fields, halves, basin.water, along, Real(g))
    fastest = 0.0
    for side in range(2 * axis, 2 * axis + 2):
        if table.kinds[side] != WALL:
            inner, ghosts = (cells, halves, work.excess), (eta, basin.rest_depth)
            forcing = (work.inflows[side], unknown[side], at)
            speed = sides.set_side_fluxes(flux, inner, ghosts, table, basin.edges, side, forcing, g)
            fastest = max(fastest, speed)
    ordered, per_spacing = (rates[0], rates[1 + axis], rates[2 - axis]), 1 / basin.spacings[axis]
    fluxes.add_balance(ordered, flux, cells[1], halves[0], along, Real(per_spacing), Real(g))
    return fastest


@kernel
def _add_forces(basin: GodunovBasin, work: GodunovWork, manning: float) -> None:
    cells, g = work.cells, basin.gravity
    strides = (np.uint64(1), np.uint64(basin.counts[0] + 2))
    g_n2, drag = Real(g * manning**2), Real(basin.linear_drag)
    forces.friction(work.resistance[1], cells[1], cells[2], cells[3], g_n2, drag)
    for axis in range(basin.axes):
        rate, h, u = work.rates[1 + axis], cells[1], cells[2 + axis]
        if basin.forces.size:
            coriolis, wind = basin.forces[axis, 0], basin.forces[axis, 1]
            forces.add_body_forces(rate, h, cells[3 - axis], coriolis, wind)
        if basin.sills.size:
            sill, scale = basin.sills[axis], Real(g / basin.spacings[axis])
            forces.add_dispersive_force(rate, work.excess, cells[0], sill, strides[axis], scale)
        for other in range(2 if basin.viscosity > 0 else 0):
            diffusion = Real(basin.viscosity / basin.spacings[other] ** 2)
            grip = Real(2.0 if other == axis else basin.wall_grip)
            forces.add_viscous_force(rate, u, h, basin.water, strides[other], diffusion, grip)


@kernel
def _find_rates(
    basin: GodunovBasin,
    work: GodunovWork,
    stage: int,
    table: SideTable,
    member: tuple[float, Floats],
    at: float,
) -> float:
    """One stage's rates of change. Returns the cells a second that the sides' signals cross."""
    (manning, unknown), eta, edges = member, work.stages[stage, 0], basin.edges
    _describe_cells(basin, work, work.stages[stage])
    if basin.sills.size:
        _excess_head(basin, work, stage)  # the order alternates, so that L is symmetric on average
    if table.kinds.max() != WALL:
        fill_ghosts(eta, basin.rest_depth, table, edges, at, basin.gravity)
        mean_inflows(work.inflows, eta, basin.rest_depth, table, edges, at)
        sides.extrapolate(work.cells, basin.inside, table, edges)
    work.rates.fill(0)
    crossings = 0.0
    for axis in range(basin.axes):
        speed = _add_transport(basin, work, eta, table, unknown, at, axis)
        crossings += speed / basin.spacings[axis]
    _add_forces(basin, work, manning)
    return crossings


@kernel
def _stable_step(basin: GodunovBasin, work: GodunovWork, side_crossings: float) -> float:
    """The Courant limit for the cells as last described; NaN once they have blown up."""
    h, u, v, room, inside = work.cells[1], work.cells[2], work.cells[3], work.flux, basin.inside
    g, per_dx, per_dy = Real(basin.gravity), 1 / basin.spacings[0], 1 / basin.spacings[1]
    x_rate, y_rate = Real(per_dx), Real(per_dy * (basin.axes - 1))
    crossings, shortfall, deepest = room[0], room[1], largest_magnitude(h)
    for c in range(h.size):
        celerity = np.sqrt(g * h[c])
        crossings[c] = (abs(u[c]) + celerity) * x_rate + (abs(v[c]) + celerity) * y_rate
        shortfall[c] = inside[c] * (deepest - h[c])
    rate = float(largest_magnitude(crossings))
    waves = np.sqrt(g * (deepest + 1e-3)) * (x_rate + y_rate)
    if not (rate < _MAX_SPEED_UP * waves and deepest < 1e4 and side_crossings < np.inf):
        return np.nan
    courant = _DRYING_COURANT if largest_magnitude(shortfall) > 0.9 * deepest else _COURANT
    rate = max(rate, side_crossings) + 2 * basin.viscosity * (per_dx**2 + per_dy**2)
    return float(min(courant / rate, basin.longest_step))


@kernel
def _integrate(
    basin: GodunovBasin,
    work: GodunovWork,
    table: SideTable,
    member: tuple[float, Floats],
    duration: float,
) -> bool:
    """Returns whether the member arrived."""
    elapsed, dt = 0.0, 0.0
    while duration - elapsed > 1e-9 * duration:
        for stage in range(2):
            at = (elapsed + stage * dt) / duration
            side_crossings = _find_rates(basin, work, stage, table, member, at)
            if stage == 0:
                limit = _stable_step(basin, work, side_crossings)
                if not limit > 1e-9 * duration:
                    return False
                dt = (duration - elapsed) / np.ceil((duration - elapsed) / limit)
            for n in range(1 + basin.axes):
                fields = (work.stages[stage, n], work.rates[n], basin.inside)
                resistance, share = work.resistance[min(n, 1)], HALF if stage else ONE
                forces.euler_stage(work.stages[1 - stage, n], fields, resistance, Real(dt), share)
        elapsed += dt
    return True


@kernel
def advance_member(
    basin: GodunovBasin,
    work: GodunovWork,
    table: SideTable,
    fields: tuple[Floats, Floats, Floats],
    member: tuple[float, Floats],
    duration: float,
) -> bool:
    """Advance elevation, u and v, given Manning's n and the unknown waves; False on a blow-up."""
    (nx, ny), (elevation, u, v), start = basin.counts, fields, work.stages[0]
    for j in range(ny):
        for i in range(nx):
            c = (j + 1) * (nx + 2) + i + 1
            start[0, c] = basin.inside[c] * max(elevation[j, i], -basin.rest_depth[c])
            h = start[0, c] + basin.rest_depth[c]
            start[1, c], start[2, c] = h * u[j, i], h * v[j, i] * (basin.axes - 1)
    work.stages[1].fill(0)  # or the last member's rounding would reach this one
    if not _integrate(basin, work, table, member, duration):
        return False
    _describe_cells(basin, work, start)
    for j in range(ny):
        for i in range(nx):
            c = (j + 1) * (nx + 2) + i + 1
            elevation[j, i], u[j, i], v[j, i] = work.cells[0, c], work.cells[2, c], work.cells[3, c]
    return True
