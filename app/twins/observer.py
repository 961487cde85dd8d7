"""Auroux and Bonnabel (2011), Tables I to III: Gaussian kernels against plain nudging."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from app.twins.observer_basins import (
    MONTH,
    Convergence,
    Size,
    double_gyre,
    linear_basin,
    paper_gains,
    track,
)
from app.twins.report import Progress, Report, Result
from assimilation.numerics.arrays import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FULL = Size(80, 1800.0, 5e-7, basin_months=12, gyre_months=4, spin_up_months=48)
_SMALL = Size(32, 21600.0, 2e-6, basin_months=3, gyre_months=1, spin_up_months=6)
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
class _Table:
    """`published` has each alpha's rates (1e-7 /s) and final errors (%), for h, u and v."""

    name: str
    title: str
    gyre: bool
    noise: float
    published: dict[float, tuple[_Triple, _Triple]]


_TABLES = (
    _Table(
        "I",
        "linear basin, exact",
        gyre=False,
        noise=0.0,
        published={
            1.0: ((7.58, 7.63, 7.80), (7.92e-6, 0.0211, 0.00471)),
            _NUDGING: ((2.49, 2.61, 2.87), (1.02e-5, 0.0265, 0.00612)),
        },
    ),
    _Table(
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
    _Table(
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

_Runs = dict[float, Convergence]


def run(small: bool, workers: Workers, progress: Progress) -> Report:
    size = _SMALL if small else _FULL
    runs = [_run_table(n, size, progress) for n in range(len(_TABLES))]
    tables = zip(_TABLES, runs, strict=True)
    results = tuple(result for table, each in tables for result in _results(table, each))
    title = "The kernel observer against nudging"
    return Report(title, "Auroux and Bonnabel 2011", results, partial(_draw, runs), _NOTES)


def _run_table(n: int, size: Size, progress: Progress) -> _Runs:
    table = _TABLES[n]
    ocean = double_gyre(size) if table.gyre else linear_basin(size)
    clock = (size.step, size.gyre_months if table.gyre else size.basin_months)
    gains = [paper_gains(size, alpha) for alpha in table.published]

    def report(done: float) -> None:
        progress((n + done) / len(_TABLES), table.title)

    runs = track(ocean, gains, table.noise, clock, report)
    return dict(zip(table.published, runs, strict=True))


def _label(alpha: float) -> str:
    return "nudging" if alpha == _NUDGING else f"alpha {alpha:g}"


def _results(table: _Table, runs: _Runs) -> Iterator[Result]:
    (kernel_rates, kernel_errors), (rates, errors) = table.published[1.0], table.published[_NUDGING]
    speed_up = runs[1.0].rates[0] / runs[_NUDGING].rates[0]
    yield Result(
        f"{table.name}: rate of h, alpha 1 over nudging", speed_up, kernel_rates[0] / rates[0]
    )
    if table.noise:
        ratio = runs[1.0].final[1] / runs[_NUDGING].final[1]
        yield Result(
            f"{table.name}: error of u, alpha 1 over nudging", ratio, kernel_errors[1] / errors[1]
        )
    if table.noise and not table.gyre:
        early = runs[1.0].times[-1] / 3
        ratio = runs[1.0].around(early)[1] / runs[_NUDGING].around(early)[1]
        yield Result(f"{table.name}: the same, a third of the way through", ratio)
    for alpha, (rates, errors) in table.published.items():
        name = f"{table.name}: {_label(alpha)}"
        for variable, rate, paper in zip(_VARIABLES, runs[alpha].rates, rates, strict=True):
            yield Result(f"{name}, rate of {variable}", 1e7 * rate, paper, "1e-7 /s")
        for variable, error, paper in zip(_VARIABLES, runs[alpha].final, errors, strict=True):
            yield Result(f"{name}, error of {variable}", 100 * error, paper, "%")


def _draw(runs: list[_Runs], figure: Figure) -> None:
    colours = {0.5: "C2", 1.0: "C0", _NUDGING: "C1"}
    for axes, table, table_runs in zip(figure.subplots(1, 3), _TABLES, runs, strict=True):
        for alpha, each in table_runs.items():
            months, colour = each.times / MONTH, colours[alpha]
            axes.semilogy(months, each.errors[:, 0], color=colour, label=f"{_label(alpha)}, h")
            axes.semilogy(months, each.errors[:, 1], ":", color=colour, label=f"{_label(alpha)}, u")
        axes.set(
            title=f"Table {table.name}: {table.title}", xlabel="months", ylabel="relative error"
        )
        axes.legend(fontsize="small")
