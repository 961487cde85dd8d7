"""What an estimator returns, the protocol that all of them share, and checks on an estimate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.numerics.arrays import DivergenceError, Floats, Water, packed
from assimilation.numerics.interpolation import Interpolator
from assimilation.numerics.jit import kernel
from assimilation.observations.data import Observation
from assimilation.tank import Tank

# Name: (units, description). An estimator reports those that it has, the same ones every time.
DIAGNOSTICS = {
    "innovation_rms": ("m", "root mean square of observed minus forecast elevation"),
    "innovation_ratio": ("1", "squared innovations over their expected value; near 1 when healthy"),
    "effective_members": ("1", "effective ensemble size of the weights"),
    "model_noise": ("m s-1", "velocity noise that the model is given in one second"),
    "fitted_still_depth": ("m", "the still depth that the periods of the waves imply"),
    "manning": ("", "Manning's n, in s/m^(1/3)"),  # CF's units have no fractional powers
    "manning_std": ("", "standard error of Manning's n, in s/m^(1/3)"),
    "discharge": ("m3 s-1", "discharge along x, averaged over the length"),
    "discharge_std": ("m3 s-1", "standard error of the discharge"),
    "current_u": ("m s-1", "current along x through the open sides"),
    "current_u_std": ("m s-1", "standard error of the current along x"),
    "current_v": ("m s-1", "current along y through the open sides"),
    "current_v_std": ("m s-1", "standard error of the current along y"),
    "inflow_velocity": ("m s-1", "fitted mean velocity at the inflow"),
    "inflow_velocity_std": ("m s-1", "standard error of the inflow velocity"),
    "inflow_discharge": ("m3 s-1", "fitted discharge at the inflow"),
    "inflow_discharge_std": ("m3 s-1", "standard error of the inflow discharge"),
    "boundary_level": ("m", "fitted elevation at the level boundary"),
    "boundary_level_std": ("m", "standard error of the boundary's elevation"),
    "tracer_coverage": ("1", "share of the water that has a moving tracer near"),
    "tracer_speed": ("m s-1", "root mean square of the tracers' speed"),
    "tracer_misfit": ("m s-1", "root mean square of tracers' velocity minus that from height"),
    "tracer_noise": ("m s-1", "root mean square of the standard error of a tracer's velocity"),
    "eddy_speed": ("m s-1", "root mean square of the velocity that tracers add to the estimate"),
    "lightened": ("1", "steps by which the filter was lightened to keep up; 0 is the full setting"),
    "cost": ("1", "cost function at its minimum, per observation"),
}
# Times the deepest water at the start. An inflow may bring far more than the tank then holds.
_HIGHEST_HEAD_IF_CLOSED, _HIGHEST_HEAD = 30.0, 300.0


@dataclass(frozen=True, eq=False)
class TracerFlow:
    """The surface velocity that tracers measured, brought to an estimate's time.

    `places`, `velocity` and `from_height`, which is what the estimate would be there without any
    tracers, are [x | y, tracer]. `gridded` is [u | v, y, x], and NaN where no tracer is near.
    """

    places: Floats
    velocity: Floats
    from_height: Floats
    gridded: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The water at `time`, at cell centres.

    Solid cells are NaN; dry ones have the bed's level and zero velocity. The standard errors come
    from ensemble methods only.
    """

    time: float
    elevation: Floats
    u: Floats
    v: Floats
    elevation_std: Floats | None = None
    u_std: Floats | None = None
    v_std: Floats | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    shear: tuple[Floats, Floats] | None = None  # the surface's velocity over the depth average
    tracers: TracerFlow | None = None  # whenever the observation could have had some

    @property
    def u_surface(self) -> Floats:
        return self.u if self.shear is None else self.u + self.shear[0]

    @property
    def v_surface(self) -> Floats:
        return self.v if self.shear is None else self.v + self.shear[1]


class Estimator(Protocol):
    """Gives one estimate for each observation, in order, though perhaps some observations late."""

    def assimilate(self, observation: Observation) -> list[Estimate]:
        """Take the next observation, later than the last, and return the estimates now ready."""

    def finish(self) -> list[Estimate]:
        """Return the estimates still held back."""


@runtime_checkable
class Lightens(Protocol):
    """An estimator that can go on with less work."""

    def lighten(self, share: float) -> None:
        """From the next observation, advance only this share of the members."""


def height_residual(estimate: Estimate, observation: Observation, tank: Tank) -> float:
    """Root mean square of measured minus estimated height, in metres; NaN if none was measured."""
    residuals: list[Floats] = [np.empty(0, np.float32)]
    if observation.surface is not None:
        residuals.append((observation.surface.elevation - estimate.elevation).ravel())
    for point in observation.points:
        if point.measures in ("elevation", "depth"):
            heights = estimate.elevation + (tank.rest_depth if point.measures == "depth" else 0)
            residuals.append(point.value - Interpolator(tank.grid, [point.x], [point.y])(heights))
    known = np.concatenate(residuals)
    known = known[~np.isnan(known)]
    return math.sqrt(known @ known / known.size) if known.size else math.nan


class HeadBound:
    """Refuses an estimate that is finite, and yet more water or faster than the tank can hold.

    Let D be the height over the lowest bed of the highest head, eta + u^2 / 2g, that is known: at
    rest, in the first guess, at the sides, or measured. The front of a dam break has the head 2 D,
    and bores and run-up reach 3 to 4 D. Until `allow_for` shows the bound what is measured, water
    may have come unannounced, and the margin is far wider.
    """

    _MARGIN = 5.0
    _FILM = 0.05  # of D; thinner water counts for less, since its velocity is poorly defined

    def __init__(self, model: Model, start: State) -> None:
        tank, self._gravity = model.tank, float(model.physics.gravity)
        self._margin = _HIGHEST_HEAD_IF_CLOSED if tank.closed else _HIGHEST_HEAD
        self._rest = np.where(tank.solid, np.nan, tank.rest_depth).astype(np.float32, "C")
        self._floor = -float(np.nanmax(self._rest))
        self._depth = max(tank.still_depth, -self._floor)
        u, v = (component[0] for component in start.centred_velocity())
        self._know_field(start.elevation[0], (u**2 + v**2) / (2 * self._gravity))
        self._rise = self._growth = 0.0  # m/s from discharges, and 1/s from inflow velocities
        self._time = math.inf
        self._know_sides(tank)

    def allow_for(self, observation: Observation) -> None:
        """What has been measured can be held."""
        self._margin = self._MARGIN
        if observation.surface is not None:
            self._know_field(observation.surface.elevation)
        for point in observation.points:
            if point.measures in ("u", "v"):
                self._know(point.value**2 / (2 * self._gravity))
            else:
                self._know(point.value + (self._floor if point.measures == "depth" else 0))

    def checked(self, estimate: Estimate) -> Estimate:
        elapsed, self._time = max(estimate.time - self._time, 0.0), estimate.time
        filled = max(self._rise + self._growth * self._depth, 0.0) * elapsed
        self._depth = min(self._depth + filled, 1e9)
        water = packed(estimate.elevation), packed(estimate.u), packed(estimate.v)
        film, limit = self._FILM * self._depth, self._margin * self._depth
        head, height = _extremes(water, self._rest, self._floor, film, self._gravity)
        if head > limit:
            fault = f"a head of {head:.3g} m over the bed"
        elif height < -limit:
            fault = f"a surface {-height:.3g} m under the bed"
        else:
            return estimate
        raise DivergenceError(f"It gave {fault}, in a tank known to hold {self._depth:.3g} m.")

    def _know(self, head: float) -> None:
        self._depth = max(self._depth, head - self._floor)

    def _know_field(self, elevation: Floats, kinetic: Floats | float = 0.0) -> None:
        wet = elevation + self._rest > self._FILM * self._depth  # dry land is no head of water
        self._know(float(np.max(elevation + kinetic, where=wet, initial=self._floor)))

    def _know_sides(self, tank: Tank) -> None:
        """An inflow must pass the highest bed and the narrowest gap, or else it fills the tank."""
        grid, water = tank.grid, ~tank.solid
        has_outlet = any(side.kind in ("level", "open") for side in tank.boundaries)
        area = (np.count_nonzero(self._rest > 0) or water.sum()) * grid.dx * grid.dy
        for index, side in enumerate(tank.boundaries):
            level = float(side.elevation.values.max()) if side.elevation else 0.0
            self._know(level)
            if side.kind != "inflow":
                continue
            widths = water.sum(axis=0) * grid.dy if index < 2 else water.sum(axis=1) * grid.dx
            discharge = float(side.discharge.values.max()) if side.discharge else 0.0
            speed = float(side.velocity.values.max()) if side.velocity else 0.0
            if not has_outlet:
                self._rise += discharge / area
                self._growth += speed * float(widths.max()) / area
            flux = max(discharge, 0.0) / float(widths[widths > 0].min())
            if side.elevation:  # a jet under a gate
                inlet = self._rest.take(-(index % 2), axis=int(index < 2))
                jet = level + float(np.fmax.reduce(inlet))
                speed = max(speed, flux / jet) if jet > DRY_DEPTH else speed
            critical = (flux**2 / self._gravity) ** (1 / 3)
            crest = max(level, -float(np.nanmin(self._rest)))
            self._know(crest + 1.5 * critical + speed**2 / (2 * self._gravity))


@kernel
def _extremes(
    water: Water, rest_depth: Floats, floor: float, film: float, gravity: float
) -> tuple[float, float]:
    """The highest head and the lowest surface over the floor, of those that are not NaN."""
    eta, u, v, depths = water[0].ravel(), water[1].ravel(), water[2].ravel(), rest_depth.ravel()
    highest, lowest = -np.inf, np.inf
    for c in range(len(eta)):
        height, kinetic = eta[c] - floor, (u[c] * u[c] + v[c] * v[c]) / (2 * gravity)
        head = (height + kinetic) * min(max((eta[c] + depths[c]) / film, 0.0), 1.0)
        highest = head if head > highest else highest
        lowest = height if height < lowest else lowest
    return highest, lowest
