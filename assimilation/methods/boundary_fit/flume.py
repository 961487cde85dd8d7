"""A tank with one inflow and one outlet, and its steady flow for any values of the two."""

from dataclasses import dataclass, replace

import numpy as np

from assimilation.errors import InputError
from assimilation.methods.boundary_fit.least_squares import Prior
from assimilation.models.base import Model, State, rebuild
from assimilation.models.boundaries import along_side, inlet_profile
from assimilation.numerics.arrays import Floats, Workers, serial
from assimilation.numerics.jit import kernel
from assimilation.settings import BoundaryFitSettings
from assimilation.tank import Physics, Series, Tank
from assimilation.waves.dispersion import long_wave_speed

INFLOW, LEVEL = range(2)
_SAMPLES = 23  # a prime, so that no low harmonic of the seiche is sampled in step
_MAX_CYCLES = 40
_PATIENCE = 4  # cycles without headway, as when a wake keeps shedding eddies
_TOLERANCE = 1e-5  # of the depth, and of the wave speed
_BISECTIONS = 48
_MAX_PASSES = 100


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
        self._model, self._workers = model, workers
        self._layout = self.create_model(self.tank)
        self._last: State | None = None
        inflow, outlet = (self.tank.boundaries[side] for side in (self.inlet, self.outlet))
        self._by_discharge = inflow.discharge is not None
        self.guess = np.array([_mean(inflow.discharge or inflow.velocity), _mean(outlet.elevation)])
        depths = np.where(self.tank.solid, 0, self.tank.rest_depth + self.guess[LEVEL])
        self._outlet_depth = float(along_side(depths, self.outlet).max())
        self.depth = float(depths[depths > 0].mean()) if depths.max() > 0 else self.tank.still_depth
        self.speed = long_wave_speed(self.depth, self.physics.gravity)
        section = float(self._breadths().sum()) * self.depth
        self._inflow_per_velocity = section if self._by_discharge else 1.0

    def create_model(self, tank: Tank) -> Model:
        return rebuild(self._model, tank, self.physics)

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
        return _settle(model, flow, self.depth)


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


def _settle(model: Model, state: State, depth: float) -> bool:
    """Bring `state` to the steady flow, in place, and say whether it came to rest there.

    Between an inflow and a held level a seiche of period 4 L / c rings for minutes. Starting again
    from the mean over each period removes it and its harmonics, and leaves a steady flow as it is.
    """
    grid = model.tank.grid
    speed = long_wave_speed(depth, model.physics.gravity)
    interval = 4 * max(grid.length, grid.width) / speed / _SAMPLES
    fields = (state.elevation, state.u, state.v)
    changes: list[float] = []
    for _ in range(_MAX_CYCLES):
        starts = [field.copy() for field in fields]
        drifts = [np.zeros_like(field) for field in fields]
        for _ in range(_SAMPLES):
            model.advance(state, 0.0, interval)
            for drift, field, start in zip(drifts, fields, starts, strict=True):
                drift += (field - start) / _SAMPLES
        for drift, field, start in zip(drifts, fields, starts, strict=True):
            field[:] = start + drift
        rise, u, v = (np.sqrt(np.mean(drift**2)) for drift in drifts)
        change = rise / depth + (u + v) / speed
        if not change > _TOLERANCE:
            return bool(np.isfinite(change))
        changes.append(change)
        if min(changes[-_PATIENCE:]) > min(changes[:-_PATIENCE], default=np.inf):
            break
    return False


@dataclass(frozen=True, eq=False)
class Channel:
    """Steady flow along a straight channel: Bernoulli's equation (2), with friction.

        d/dx (z + h + q^2 / (2 g h^2)) = -n^2 q^2 / h^(10/3)

    The water flows towards the last cell. It passes through critical depth at a crest that it could
    not otherwise climb, and stays supercritical until the slow flow has the greater momentum: a
    jump. `bed` is each cell's level, on the same datum as the outlet's.
    """

    bed: Floats
    spacing: float
    manning: float
    gravity: float

    def depths(self, flux: float, outlet_level: float) -> Floats:
        """For a discharge of `flux` per unit width."""
        bed = np.ascontiguousarray(self.bed, np.float64)
        numbers = (flux, outlet_level, self.spacing, self.manning, self.gravity)
        return _standard_step(bed, *map(float, numbers))

    def flux(self, inlet_velocity: float, outlet_level: float) -> float:
        """The q with q = u h at the inlet, where h itself rises with q, but more slowly."""
        flux = inlet_velocity**3 / self.gravity  # critical: the least that this velocity brings
        for _ in range(_MAX_PASSES):
            previous, flux = flux, inlet_velocity * float(self.depths(flux, outlet_level)[0])
            if not abs(flux - previous) > 1e-10 * flux:
                break
        return flux


@kernel
def _solve(target: float, kinetic: float, friction: float, near: float, far: float) -> float:
    """The h from critical depth `near` to `far` at which the head reaches `target`.

    Where even critical flow needs more head than that, the flow is critical.
    """
    for _ in range(_BISECTIONS):
        h = (near + far) / 2
        if h + kinetic / h**2 + friction / h ** (10 / 3) > target:
            far = h
        else:
            near = h
    return near


@kernel
def _standard_step(bed: Floats, q: float, level: float, dx: float, n: float, g: float) -> Floats:
    """Trapezoids of the friction slope: upstream from the outlet, then down from each control."""
    depths = np.empty(bed.size)
    kinetic, loss, critical = q * q / (2 * g), (n * q) ** 2 * dx / 2, max(np.cbrt(q * q / g), 1e-9)
    h, below, step_loss = max(level - bed[-1], critical), bed[-1], loss / 2  # the outlet's face
    for i in range(bed.size - 1, -1, -1):
        target = below - bed[i] + h + kinetic / h**2 + step_loss / h ** (10 / 3)
        deepest = max(target + step_loss / critical ** (10 / 3), critical)
        h = _solve(target, kinetic, -step_loss, critical, deepest)
        depths[i], below, step_loss = h, bed[i], loss
    for i in range(1, bed.size):
        h, slow = depths[i - 1], depths[i]
        if h <= critical:
            target = bed[i - 1] - bed[i] + h + kinetic / h**2 - loss / h ** (10 / 3)
            fast = _solve(target, kinetic, loss, critical, 0.0)
            if 2 * kinetic / fast + fast**2 / 2 > 2 * kinetic / slow + slow**2 / 2:
                depths[i] = fast
    return depths
