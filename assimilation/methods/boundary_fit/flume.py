"""A tank with one inflow and one outlet, and its steady flow for any values of the two."""

from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.errors import InputError
from assimilation.methods.boundary_fit.backwater import Channel
from assimilation.methods.boundary_fit.problem import Prior
from assimilation.methods.boundary_fit.settings import BoundaryFitSettings
from assimilation.methods.boundary_fit.settling import settle
from assimilation.models.base import Model, Physics, State
from assimilation.models.boundaries import along_side, inlet_profile
from assimilation.models.catalogue import create_model
from assimilation.tank import Series, Tank
from assimilation.workers import Workers, serial

INFLOW, LEVEL = range(2)


class Flume:
    """The controls are the inflow, as the setup gives it (m/s or m^3/s), and the outlet's level.

    A `straight` flume is the same across its width, and its `tank` then has a single row.
    """

    def __init__(self, model: Model, workers: Workers = serial) -> None:
        self.inlet, self.outlet = _find_ends(model.tank)
        self.physics = replace(model.physics, dispersion=False)
        self.straight = _is_straight(model.tank, self.physics, self.inlet, self.outlet)
        self.tank = _one_row(model.tank) if self.straight else model.tank
        self.settled = True  # whether the last flows asked for all came to rest
        self.staggered = model.staggered
        self._workers = workers
        self._layout = self.create_model(self.tank)
        self._last: State | None = None
        inflow, outlet = (self.tank.boundaries[side] for side in (self.inlet, self.outlet))
        self._by_discharge = inflow.discharge is not None
        self.guess = np.array([_mean(inflow.discharge or inflow.velocity), _mean(outlet.elevation)])
        depths = np.where(self.tank.solid, 0, self.tank.rest_depth + self.guess[LEVEL])
        self._outlet_depth = float(along_side(depths, self.outlet).max())
        self.depth = float(depths[depths > 0].mean()) if depths.max() > 0 else self.tank.still_depth
        self.speed = float(np.sqrt(self.physics.gravity * self.depth))
        section = float(self._breadths().sum()) * self.depth
        self._inflow_per_velocity = section if self._by_discharge else 1.0

    def create_model(self, tank: Tank) -> Model:
        return create_model("staggered" if self.staggered else "godunov", tank, self.physics)

    def prior(self, settings: BoundaryFitSettings) -> Prior:
        """Unless the settings say more, any subcritical inflow and any likely level will do."""
        velocity = self.speed / 2 if settings.velocity_spread is None else settings.velocity_spread
        level = self.depth / 2 if settings.level_spread is None else settings.level_spread
        unit, bed = self._inflow_per_velocity, self.guess[LEVEL] - self._outlet_depth
        lower = np.array([1e-3 * self.speed * unit, bed + 0.01 * self.depth])
        return Prior(
            mean=self.guess,
            spread=np.array([velocity * unit, level]),
            lower=lower,
            upper=np.array([4 * self.speed * unit, bed + 4 * max(self.depth, self._outlet_depth)]),
            # Levels change with the square of the inflow, so from still water no step leads on.
            start=np.maximum(self.guess, [0.1 * self.speed * unit, lower[LEVEL]]),
        )

    def inflow_at(self, froude_numbers: Floats) -> Floats:
        """The inflow controls that give about these Froude numbers."""
        return froude_numbers * self.speed * self._inflow_per_velocity

    def inflow(self, controls: Floats, flow: State) -> tuple[float, float]:
        """The mean velocity and the discharge that enter one member's steady flow."""
        depths = along_side(flow.elevation[0] + self.tank.rest_depth, self.inlet)
        area = float(np.maximum(depths, 0) @ self._breadths())
        value = float(controls[INFLOW])
        if not self._by_discharge:
            return value, value * area
        return value / area if area > 0 else np.nan, value

    def controls(self, velocity: float, discharge: float, level: float) -> Floats:
        return np.array([discharge if self._by_discharge else velocity, level])

    def steady(self, controls: Floats) -> State:
        """The steady flows for controls given as [member, control]."""
        flows = State.create(self._layout, len(controls))
        settled = [True] * len(controls)

        def solve(member: int) -> None:
            flow = flows[member : member + 1]
            if self.straight and self.tank.boundaries[self.inlet].elevation is None:
                self._solve_backwater(controls[member], flow)
            else:
                settled[member] = self._run_model(controls[member], flow)

        self._workers(solve, len(controls))
        self.settled = all(settled)
        if np.isfinite(flows.elevation[0]).all():
            self._last = flows[:1]
        return flows

    def _breadths(self) -> Floats:
        """Each inlet cell's breadth, weighted by the profile."""
        grid = self.tank.grid
        return inlet_profile(self.tank, self.inlet) * (grid.dy if self.inlet < 2 else grid.dx)

    def _solve_backwater(self, controls: Floats, flow: State) -> None:
        tank, sign = self.tank, 1 if self.inlet == 0 else -1
        bed = -tank.rest_depth[0, ::sign]
        channel = Channel(bed, tank.grid.dx, tank.manning, self.physics.gravity)
        inflow, level = controls
        flux = inflow / tank.grid.width if self._by_discharge else channel.flux(inflow, level)
        depths = channel.depths(flux, level)
        flow.elevation[0, 0] = (bed + depths)[::sign]
        if self.staggered:
            depths = np.r_[depths[0], (depths[1:] + depths[:-1]) / 2, depths[-1]]
        flow.u[0, 0] = sign * flux / depths[::sign]

    def _run_model(self, controls: Floats, flow: State) -> bool:
        inflow, level = map(Series.steady, controls)
        sides = list(self.tank.boundaries)
        sides[self.outlet] = replace(sides[self.outlet], elevation=level)
        if self._by_discharge:
            sides[self.inlet] = replace(sides[self.inlet], discharge=inflow)
        else:
            sides[self.inlet] = replace(sides[self.inlet], velocity=inflow)
        west, east, south, north = sides
        model = self.create_model(replace(self.tank, boundaries=(west, east, south, north)))
        start = self._last or State.create(model, elevation=float(controls[LEVEL]))
        for field, values in zip(flow.arrays(), start.arrays(), strict=True):
            field[:] = values
        return settle(model, flow, self.depth)


def _find_ends(tank: Tank) -> tuple[int, int]:
    kinds = [side.kind for side in tank.boundaries]
    inlets = [n for n, kind in enumerate(kinds) if kind == "inflow"]
    outlets = [n for n, kind in enumerate(kinds) if kind in ("level", "open")]
    if len(inlets) != 1 or len(outlets) != 1:
        raise InputError(
            "Fitting boundary values needs one inflow and one outlet. Give rough values under "
            '[boundary], such as west = { kind = "inflow", velocity = 0.2 } and '
            'east = { kind = "level", elevation = 0.0 }.'
        )
    if any(along_side(tank.solid, side).all() for side in (*inlets, *outlets)):
        raise InputError("An obstacle shuts the inflow or the outlet. Correct tank.obstacles.")
    return inlets[0], outlets[0]


def _is_straight(tank: Tank, physics: Physics, inlet: int, outlet: int) -> bool:
    even = tank.boundaries[inlet].profile == "uniform" and not np.ptp(tank.bed, axis=0).any()
    plain = not (
        physics.linear_drag or physics.has_body_forces or physics.no_slip or tank.solid.any()
    )
    return {inlet, outlet} == {0, 1} and plain and (even or tank.grid.ny == 1)


def _one_row(tank: Tank) -> Tank:
    return replace(tank, grid=replace(tank.grid, ny=1), bed=tank.bed[:1], solid=tank.solid[:1])


def _mean(series: Series | None) -> float:
    return 0.0 if series is None else float(np.mean(series.values))
