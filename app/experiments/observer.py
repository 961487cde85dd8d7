"""Auroux and Bonnabel (2011), section IV, Tables I to III: Gaussian kernels against nudging."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from app.experiments.catalogue import Comparison, ExperimentReport
from app.system.reporting import Progress
from assimilation.methods.observer import Gains, Observer
from assimilation.models.base import Model, State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import Floats, Workers
from assimilation.numerics.cosines import cosine_basis
from assimilation.observations.data import Observation, Surface
from assimilation.tank import Grid, Physics, Tank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONTH = 30 * 86400.0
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

_NUDGING = 1000.0  # the alpha of a kernel narrower than a cell
_VARIABLES = ("h", "u", "v")
_NOTES = (
    "alpha is the kernel's sharpness in cells. The peak gain is 5e-7 /s in all three tables: the "
    "paper's rates imply it, though its captions give others.",
    "The kernel is not normalised, so at alpha = 1 its gain is pi times that of nudging. That "
    "alone makes it three times faster.",
    "The basin runs for 12 months, because nudging is far from converged after the paper's 4.",
    "The kernel's error under noise is below a third of nudging's only while nudging is still "
    "converging. In the end nudging's is the smaller, since its lower gain lets in less noise.",
    "With exact observations single precision, or the length of the run, sets the final error.",
    "Errors in the gyres are far below the paper's, probably as upwind differences smooth them.",
)

_Triple = tuple[float, float, float]


@dataclass(frozen=True)
class _OceanSize:
    """`peak_gain` is the paper's beta_h (1/s). Durations are in months."""

    cells: int
    step: float
    peak_gain: float
    basin_months: float
    gyre_months: float
    spin_up_months: float


@dataclass(frozen=True, eq=False)
class _Convergence:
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


def _model(size: _OceanSize, physics: Physics) -> Model:
    tank = Tank.flat(Grid(_SIDE, _SIDE, size.cells, size.cells), _DEPTH, manning=0.0)
    return create_model("staggered", tank, physics)


def _linear_basin(size: _OceanSize) -> tuple[Model, State]:
    """Long standing waves of random size, left to drift out of phase."""
    model, modes = _model(size, _LINEAR), cosine_basis(size.cells)[:_BASIN_MODES]
    weights = np.random.default_rng(0).standard_normal((_BASIN_MODES, _BASIN_MODES))
    weights[0, 0] = 0
    surface = modes.T @ weights @ modes
    truth = State.create(model, elevation=_BASIN_AMPLITUDE * surface / np.abs(surface).max())
    model.advance(truth, 0.0, _MONTH)
    return model, truth


def _double_gyre(size: _OceanSize) -> tuple[Model, State]:
    model = _model(size, _GYRE)
    truth = State.create(model)
    model.advance(truth, 0.0, size.spin_up_months * _MONTH)
    return model, truth


def _paper_gains(size: _OceanSize, alpha: float) -> Gains:
    """The kernel beta exp(-alpha r^2), with r in cells, is not normalised: its sum is the gain."""
    total = size.peak_gain * float(np.exp(-alpha * np.arange(-10, 11) ** 2).sum()) ** 2
    spacing = _SIDE / size.cells
    return Gains(total, 0.1 * total, spacing / np.sqrt(2 * alpha) if alpha < 100 else 0.0)


def _track(
    ocean: tuple[Model, State],
    gains: Sequence[Gains],
    noise: float,
    clock: tuple[float, float],
    progress: Progress,
) -> list[_Convergence]:
    """Observers start at rest. `noise` is relative to the surface; `clock` is (step, months)."""
    (model, truth), (step, months) = ocean, clock
    truth, random = truth.copy(), np.random.default_rng(1)
    observers = [Observer(model, State.create(model), each, adopt_first=False) for each in gains]
    steps = round(months * _MONTH / step)
    between_samples = max(round(_MONTH / _SAMPLES_PER_MONTH / step), 1)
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
            progress(n, steps)
        model.advance(truth, n * step, step)
    return [_Convergence(np.array(times), each) for each in np.swapaxes(errors, 0, 1)]


_FULL = _OceanSize(80, 1800.0, 5e-7, basin_months=12, gyre_months=4, spin_up_months=48)
_SMALL = _OceanSize(32, 21600.0, 2e-6, basin_months=3, gyre_months=1, spin_up_months=6)


@dataclass(frozen=True)
class _PaperTable:
    """`published` has each alpha's rates (1e-7 /s) and final errors (%), for h, u and v."""

    name: str
    title: str
    gyre: bool
    noise: float
    published: dict[float, tuple[_Triple, _Triple]]


_TABLES = (
    _PaperTable(
        "I",
        "linear basin, exact",
        gyre=False,
        noise=0.0,
        published={
            1.0: ((7.58, 7.63, 7.80), (7.92e-6, 0.0211, 0.00471)),
            _NUDGING: ((2.49, 2.61, 2.87), (1.02e-5, 0.0265, 0.00612)),
        },
    ),
    _PaperTable(
        "II",
        "linear basin, 20 % noise",
        gyre=False,
        noise=0.2,
        published={
            0.5: ((14.9, 14.0, 14.2), (0.443, 0.751, 0.406)),
            1.0: ((7.55, 7.44, 7.44), (0.592, 1.04, 0.553)),
            _NUDGING: ((2.45, 2.49, 2.48), (1.70, 3.02, 1.59)),
        },
    ),
    _PaperTable(
        "III",
        "double gyre, 20 % noise",
        gyre=True,
        noise=0.2,
        published={
            0.5: ((27.4, 18.7, 16.2), (1.71, 17.2, 22.1)),
            1.0: ((13.6, 9.65, 8.38), (1.57, 13.0, 15.9)),
            _NUDGING: ((4.42, 2.98, 2.55), (2.26, 22.5, 30.4)),
        },
    ),
)

_Runs = dict[float, _Convergence]


def run(small: bool, workers: Workers, progress: Progress) -> ExperimentReport:
    size = _SMALL if small else _FULL
    runs = [_run_table(n, size, progress) for n in range(len(_TABLES))]
    tables = zip(_TABLES, runs, strict=True)
    results = tuple(result for table, each in tables for result in _results(table, each))
    title = "The kernel observer against nudging"
    return ExperimentReport(
        title, "Auroux and Bonnabel 2011", results, partial(_draw, runs), _NOTES
    )


def _run_table(n: int, size: _OceanSize, progress: Progress) -> _Runs:
    table = _TABLES[n]
    ocean = _double_gyre(size) if table.gyre else _linear_basin(size)
    clock = (size.step, size.gyre_months if table.gyre else size.basin_months)
    gains = [_paper_gains(size, alpha) for alpha in table.published]

    def report(done: int, total: int | None) -> None:
        progress(100 * n + 100 * done // (total or 1), 100 * len(_TABLES))

    runs = _track(ocean, gains, table.noise, clock, report)
    return dict(zip(table.published, runs, strict=True))


def _label(alpha: float) -> str:
    return "nudging" if alpha == _NUDGING else f"alpha {alpha:g}"


def _results(table: _PaperTable, runs: _Runs) -> Iterator[Comparison]:
    (kernel_rates, kernel_errors), (rates, errors) = table.published[1.0], table.published[_NUDGING]
    speed_up = runs[1.0].rates[0] / runs[_NUDGING].rates[0]
    yield Comparison(
        f"{table.name}: rate of h, alpha 1 over nudging", speed_up, kernel_rates[0] / rates[0]
    )
    if table.noise:
        ratio = runs[1.0].final[1] / runs[_NUDGING].final[1]
        yield Comparison(
            f"{table.name}: error of u, alpha 1 over nudging", ratio, kernel_errors[1] / errors[1]
        )
    if table.noise and not table.gyre:
        early = runs[1.0].times[-1] / 3
        ratio = runs[1.0].around(early)[1] / runs[_NUDGING].around(early)[1]
        yield Comparison(f"{table.name}: the same, a third of the way through", ratio)
    for alpha, (rates, errors) in table.published.items():
        name = f"{table.name}: {_label(alpha)}"
        for variable, rate, paper in zip(_VARIABLES, runs[alpha].rates, rates, strict=True):
            yield Comparison(f"{name}, rate of {variable}", 1e7 * rate, paper, "1e-7 /s")
        for variable, error, paper in zip(_VARIABLES, runs[alpha].final, errors, strict=True):
            yield Comparison(f"{name}, error of {variable}", 100 * error, paper, "%")


def _draw(runs: list[_Runs], figure: Figure) -> None:
    colours = {0.5: "C2", 1.0: "C0", _NUDGING: "C1"}
    for axes, table, table_runs in zip(figure.subplots(1, 3), _TABLES, runs, strict=True):
        for alpha, each in table_runs.items():
            months, colour = each.times / _MONTH, colours[alpha]
            axes.semilogy(months, each.errors[:, 0], color=colour, label=f"{_label(alpha)}, h")
            axes.semilogy(months, each.errors[:, 1], ":", color=colour, label=f"{_label(alpha)}, u")
        axes.set(
            title=f"Table {table.name}: {table.title}", xlabel="months", ylabel="relative error"
        )
        axes.legend(fontsize="small")
