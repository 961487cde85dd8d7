"""Defforge et al. (2018), section 3: an inflow velocity fitted to two velocity gauges."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from app.experiments.catalogue import Comparison, ExperimentReport
from app.system.reporting import Progress
from assimilation.methods.boundary_fit.estimator import fit_boundaries
from assimilation.methods.boundary_fit.flume import INFLOW, Flume
from assimilation.methods.boundary_fit.least_squares import Fit
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import Floats, Workers
from assimilation.observations.data import PointReading
from assimilation.observations.gauges import read_gauges
from assimilation.settings import BoundaryFitSettings
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TRUE_INFLOW, _BACKGROUND, _BACKGROUND_ERROR = 5.5, 4.4, 1.0  # m/s
_EXACT_ERROR, _NOISY_ERROR = 1e-3, 0.5  # m/s
_GAUGE_PLACES = (625.0, 1875.0)
_SETTINGS = BoundaryFitSettings(_BACKGROUND_ERROR, level_spread=0, nudging_rate=1, period=30)
_METHODS = ("ienks", "3dvar", "bfn")
# Each figure's unit, and the paper's value for each of the methods.
_PAPER: dict[str, tuple[str, tuple[float | str, ...]]] = {
    "exact gauges: error": ("%", ("0", "0", 0.73)),
    "exact gauges: iterations": ("", (2, 6, 33)),
    "noisy gauges: mean error": ("m/s", (-0.07, -0.12, 0.01)),
    "noisy gauges: standard deviation": ("m/s", (0.27, 0.27, 0.5)),
    "backgrounds: mean error": ("m/s", (-0.007, -0.007, 0.026)),
    "backgrounds: precision": ("s2/m2", (8, 8, 5)),
    "backgrounds: spread they cause": ("m/s", ("< 0.05", "as ienks", 0.005)),
}
_NOTES = (
    "The paper only draws its ground; two smooth hills stand in for it, so figures agree in size.",
    "bfn is corrected by a second run without nudging, which removes the bias of the paper's form.",
)


@dataclass(frozen=True)
class _Size:
    cells: int
    noisy_pairs: int
    backgrounds: int
    pairs_per_background: int


_FULL, _SMALL = _Size(100, 50, 20, 10), _Size(40, 4, 2, 2)


@dataclass(frozen=True, eq=False)
class _Study:
    """One method's results. Errors are in the inflow velocity."""

    exact: Fit
    noisy: Floats  # [pair]
    varied: Floats  # [background, pair]

    def figures(self) -> tuple[float, ...]:
        """In the order of _PAPER."""
        return (
            100 * abs(self.exact.controls[INFLOW] / _TRUE_INFLOW - 1),
            self.exact.iterations,
            self.noisy.mean(),
            self.noisy.std(ddof=1),
            self.varied.mean(),
            1 / self.varied.var(ddof=1),
            self.varied.std(axis=0, ddof=1).mean(),
        )


def run(small: bool, workers: Workers, progress: Progress) -> ExperimentReport:
    size, random = _SMALL if small else _FULL, np.random.default_rng(0)
    noise = random.normal(0, _NOISY_ERROR, (size.noisy_pairs, 2))
    more_noise = random.normal(0, _NOISY_ERROR, (size.pairs_per_background, 2))
    half = np.sort(np.abs(random.normal(0, _BACKGROUND_ERROR, size.backgrounds // 2)))
    offsets = np.r_[-half[::-1], half]
    cases = [(_BACKGROUND, pair) for pair in noise]
    cases += itertools.product(_TRUE_INFLOW + offsets, more_noise)
    studies = {}
    for n, method in enumerate(_METHODS):
        errors = np.empty(len(cases))
        for case, (background, pair) in enumerate(cases):
            progress(n * len(cases) + case, len(_METHODS) * len(cases))
            fit = _fit(method, size.cells, background, pair, _NOISY_ERROR)
            errors[case] = fit.controls[INFLOW] - _TRUE_INFLOW
        exact = _fit(method, size.cells, _BACKGROUND, np.zeros(2), _EXACT_ERROR)
        varied = errors[len(noise) :].reshape(len(offsets), -1)
        studies[method] = _Study(exact, errors[: len(noise)], varied)
    draw = partial(_draw, size.cells, studies, offsets)
    title = "An inflow fitted to two gauges"
    return ExperimentReport(title, "Defforge et al. 2018", tuple(_results(studies)), draw, _NOTES)


def _channel(cells: int, inflow: float) -> Flume:
    grid = Grid(2500.0, 1.0, cells, 1)
    hills = 50 * np.exp(-(((grid.x - 800) / 260) ** 2)) + 35 * np.exp(
        -(((grid.x - 1700) / 260) ** 2)
    )
    ends = Boundary("inflow", velocity=Series.steady(inflow)), Boundary("level")
    sides = (*ends, Boundary(), Boundary())
    tank = Tank(grid, 154.0, hills[None], np.zeros(grid.shape, bool), 0.0, sides)
    return Flume(create_model("staggered", tank, Physics(gravity=4.905)))


def _flow(cells: int, inflow: float) -> tuple[State, Tank]:
    flume = _channel(cells, inflow)
    return flume.steady(flume.guess[None]), flume.tank


def _gauges(values: Floats, error: float) -> list[PointReading]:
    places = zip(_GAUGE_PLACES, values, strict=True)
    return [PointReading(f"{x:.0f} m", x, 0.5, "u", value, error**2) for x, value in places]


def _true_readings(cells: int) -> Floats:
    return np.asarray(read_gauges(*_flow(cells, _TRUE_INFLOW), _gauges(np.zeros(2), 0))[0])


def _fit(method: str, cells: int, background: float, noise: Floats, error: float) -> Fit:
    gauges = _gauges(_true_readings(cells) + noise, error)
    return fit_boundaries(method, _channel(cells, background), gauges, _SETTINGS)


def _results(studies: dict[str, _Study]) -> Iterator[Comparison]:
    for row, (name, (unit, published)) in enumerate(_PAPER.items()):
        for method, paper in zip(_METHODS, published, strict=True):
            yield Comparison(
                f"{name}, {method}", float(studies[method].figures()[row]), paper, unit
            )


def _draw(cells: int, studies: dict[str, _Study], offsets: Floats, figure: Figure) -> None:
    profiles, boxes, backgrounds = figure.subplots(1, 3)
    _draw_profiles(profiles, cells, studies)
    boxes.boxplot([study.noisy for study in studies.values()], tick_labels=_METHODS, whis=(0, 100))
    boxes.axhline(0, color="0.7", linewidth=0.8)
    boxes.set(title="Noisy gauges", ylabel="error in the inflow (m/s)")
    for n, (method, study) in enumerate(studies.items()):
        errors, shifted = np.abs(study.varied), offsets + 0.012 * (n - 1)
        backgrounds.errorbar(
            shifted, errors.mean(1), errors.std(1), fmt="o", ms=3, lw=0.8, label=method
        )
    edges = np.array([offsets[0], 0, offsets[-1]])
    backgrounds.plot(edges, np.abs(edges), color="0.6", label="no assimilation")
    backgrounds.set(title="Varied backgrounds", xlabel="error in the background (m/s)")
    backgrounds.set_ylabel("absolute error in the inflow (m/s)")
    backgrounds.legend()


def _draw_profiles(axes: Axes, cells: int, studies: dict[str, _Study]) -> None:
    def plot(inflow: float, label: str, style: str, **look: Any) -> None:
        flow, tank = _flow(cells, inflow)
        axes.plot(tank.grid.x, flow.centred_velocity()[0][0, 0], style, label=label, **look)

    plot(_TRUE_INFLOW, "truth", "-", color="0.8", linewidth=6)
    plot(_BACKGROUND, "background", "-", color="0.4")
    for (method, study), style in zip(studies.items(), ("-", "--", ":"), strict=True):
        plot(study.exact.controls[INFLOW], method, style)
    axes.plot(_GAUGE_PLACES, _true_readings(cells), "ko", label="gauges")
    axes.set(title="Exact gauges", xlabel="x (m)", ylabel="velocity (m/s)")
    axes.legend(loc="upper right", fontsize="small", ncols=2)
    axes.margins(y=0.22)
