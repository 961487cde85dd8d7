"""The two oceans of Auroux and Bonnabel (2011), section IV, and observers run against them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from assimilation.methods.observer import Gains, Observer
from assimilation.models.base import Model, State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import Floats
from assimilation.numerics.cosines import cosine_basis
from assimilation.observations.data import Observation, Surface
from assimilation.tank import Grid, Physics, Tank

MONTH = 30 * 86400.0
_SIDE, _DEPTH = 2e6, 500.0
_LINEAR = Physics(dispersion=False, gravity=0.02)
_GYRE = replace(
    _LINEAR,
    coriolis=7e-5 + 2e-11 * _SIDE / 2,
    beta=2e-11,
    linear_drag=9e-8,
    viscosity=5.0,
    no_slip=True,
    wind_stress=(0.05 / 1000, 0.0),
    wind_gyres=2,
)
_BASIN_MODES = 5  # along each side
_BASIN_AMPLITUDE = 2.0  # m
_SAMPLES_PER_MONTH = 30


@dataclass(frozen=True)
class Size:
    """`peak_gain` is the paper's beta_h (1/s). Durations are in months."""

    cells: int
    step: float
    peak_gain: float
    basin_months: float
    gyre_months: float
    spin_up_months: float


@dataclass(frozen=True, eq=False)
class Convergence:
    """Relative errors (equation 55), as [time, h | u | v]."""

    times: Floats
    errors: Floats

    @property
    def final(self) -> Floats:
        return self.around(float(self.times[-1]))

    def around(self, time: float) -> Floats:
        """The mean over the twentieth of the run that ends at `time`."""
        recent = (self.times <= time) & (self.times >= time - self.times[-1] / 20)
        return np.asarray(self.errors[recent].mean(axis=0))

    @property
    def rates(self) -> Floats:
        """The c of equation 56, over the first half of the logarithm's descent."""
        rates = []
        for errors, final in zip(self.errors.T, self.final, strict=True):
            end = max(int(np.argmax(errors < np.sqrt(final))), 2)
            rates.append(-np.polyfit(self.times[:end], np.log(errors[:end]), 1)[0])
        return np.array(rates)


def _model(size: Size, physics: Physics) -> Model:
    tank = Tank.flat(Grid(_SIDE, _SIDE, size.cells, size.cells), _DEPTH, manning=0.0)
    return create_model("staggered", tank, physics)


def linear_basin(size: Size) -> tuple[Model, State]:
    """Long standing waves of random size, left to drift out of phase."""
    model, modes = _model(size, _LINEAR), cosine_basis(size.cells)[:_BASIN_MODES]
    weights = np.random.default_rng(0).standard_normal((_BASIN_MODES, _BASIN_MODES))
    weights[0, 0] = 0
    surface = modes.T @ weights @ modes
    truth = State.create(model, elevation=_BASIN_AMPLITUDE * surface / np.abs(surface).max())
    model.advance(truth, 0.0, MONTH)
    return model, truth


def double_gyre(size: Size) -> tuple[Model, State]:
    model = _model(size, _GYRE)
    truth = State.create(model)
    model.advance(truth, 0.0, size.spin_up_months * MONTH)
    return model, truth


def paper_gains(size: Size, alpha: float) -> Gains:
    """The kernel beta exp(-alpha r^2), with r in cells, is not normalised: its sum is the gain."""
    total = size.peak_gain * float(np.exp(-alpha * np.arange(-10, 11) ** 2).sum()) ** 2
    spacing = _SIDE / size.cells
    return Gains(total, 0.1 * total, spacing / np.sqrt(2 * alpha) if alpha < 100 else 0.0)


def track(
    ocean: tuple[Model, State],
    gains: Sequence[Gains],
    noise: float,
    clock: tuple[float, float],
    report: Callable[[float], None],
) -> list[Convergence]:
    """Observers start at rest. `noise` is relative to the surface; `clock` is (step, months)."""
    (model, truth), (step, months) = ocean, clock
    truth, random = truth.copy(), np.random.default_rng(1)
    observers = [Observer(model, State.create(model), each, adopt_first=False) for each in gains]
    steps = round(months * MONTH / step)
    between_samples = max(round(MONTH / _SAMPLES_PER_MONTH / step), 1)
    error = noise * float(truth.elevation.std())
    variance = np.full(model.tank.grid.shape, error**2, np.float32)
    times, errors = [], []
    for n in range(steps + 1):
        seen = truth.elevation[0] + error * random.standard_normal(variance.shape, np.float32)
        observation = Observation(n * step, Surface(seen, variance))
        estimates = [observer.assimilate(observation)[0] for observer in observers]
        if n % between_samples == 0:
            true = np.concatenate([truth.elevation, *truth.centred_velocity()])
            gaps = np.array([[each.elevation, each.u, each.v] for each in estimates]) - true
            errors.append(np.linalg.norm(gaps, axis=(2, 3)) / np.linalg.norm(true, axis=(1, 2)))
            times.append(n * step)
            report(n / steps)
        model.advance(truth, n * step, step)
    return [Convergence(np.array(times), each) for each in np.swapaxes(errors, 0, 1)]
