"""What an estimator returns, and the protocol that all estimators share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from assimilation.arrays import Floats
from assimilation.observation import Observation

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
    "inflow_velocity": ("m s-1", "fitted mean velocity at the inflow"),
    "inflow_velocity_std": ("m s-1", "standard error of the inflow velocity"),
    "inflow_discharge": ("m3 s-1", "fitted discharge at the inflow"),
    "inflow_discharge_std": ("m3 s-1", "standard error of the inflow discharge"),
    "boundary_level": ("m", "fitted elevation at the level boundary"),
    "boundary_level_std": ("m", "standard error of the boundary's elevation"),
    "cost": ("1", "cost function at its minimum, per observation"),
}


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


class Estimator(Protocol):
    """Gives one estimate for each observation, in order, though perhaps some observations late."""

    def assimilate(self, observation: Observation) -> list[Estimate]:
        """Take the next observation, later than the last, and return the estimates now ready."""

    def finish(self) -> list[Estimate]:
        """Return the estimates still held back."""


class DivergenceError(ArithmeticError):
    """The estimator's state is not finite or not physical, and it must be started afresh."""
