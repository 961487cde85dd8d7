"""What an estimator returns, the protocol that all of them share, and checks on an estimate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from assimilation.models.base import DRY_DEPTH, Model, State
from assimilation.numerics.arrays import DivergenceError, Floats
from assimilation.numerics.interpolation import Interpolator
from assimilation.observations.data import Observation
from assimilation.tank import Tank

# Name: (units, description). An estimator reports those that it has, the same ones every time.
DIAGNOSTICS = {
    "innovation_rms": ("m", "root mean square of observed minus forecast elevation"),
    "innovation_ratio": ("1", "squared innovations over their expected value; near 1 when healthy"),
    "effective_members": ("1", "effective ensemble size of the weights"),
    "model_noise": ("m s-1", "velocity noise that the model is given in one second"),
    "fitted_still_depth": ("m", "the still depth that the periods of the waves imply"),
    "manning": ("s m-1/3", "Manning's n"),
    "manning_std": ("s m-1/3", "standard error of Manning's n"),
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
    "cost": ("1", "cost function at its minimum, per observation"),
}
# Times the deepest water at the start. An inflow may bring far more than the tank then holds.
_HIGHEST_HEAD_IF_CLOSED, _HIGHEST_HEAD = 30.0, 300.0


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


def snapshot(state: State, tank: Tank, time: float, diagnostics: Mapping[str, float]) -> Estimate:
    """A copy of the first member, at cell centres."""
    elevation = state.elevation[0]
    u, v = (component[0] for component in state.centred_velocity())
    if not np.isfinite(elevation.sum() + u.sum() + v.sum()):
        raise DivergenceError(f"The water model blew up at {time:.2f} s.")
    wet = elevation + tank.rest_depth > DRY_DEPTH
    fields = (np.where(tank.solid, np.nan, each) for each in (elevation, u * wet, v * wet))
    elevation, u, v = fields
    return Estimate(time, elevation, u, v, diagnostics=diagnostics)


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
    """Bounds eta + u^2 / 2g, since a fit to absurd observations can be finite and yet no water."""

    def __init__(self, model: Model, start: State) -> None:
        self._tank, self._gravity, tank = model.tank, model.physics.gravity, model.tank
        deepest = max(tank.still_depth, float(np.max(start.elevation[0] + tank.rest_depth)))
        self._limit = deepest * (_HIGHEST_HEAD_IF_CLOSED if tank.closed else _HIGHEST_HEAD)

    def checked(self, estimate: Estimate) -> Estimate:
        head = estimate.elevation + (estimate.u**2 + estimate.v**2) / (2 * self._gravity)
        wet = estimate.elevation + self._tank.rest_depth > 2 * DRY_DEPTH
        if np.any(head[wet] > self._limit):
            raise DivergenceError(f"The fit at {estimate.time:.2f} s is no flow of this tank.")
        return estimate
