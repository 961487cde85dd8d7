"""The twin experiments by name, and their reports: figures beside the paper's, and a plot.

Each is `run(small, workers, progress)` in a module so named.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.system.reporting import Progress, no_progress
from assimilation.errors import InputError
from assimilation.numerics.arrays import Workers, serial

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.table import Table

TWINS = {
    "collapse": "a collapsing column of water (Combès et al. 2015)",
    "flume": "a suddenly expanding flume with an unknown inflow (Combès et al. 2015)",
    "boundary": "an inflow fitted to two gauges (Defforge et al. 2018)",
    "observer": "the kernel observer against nudging (Auroux and Bonnabel 2011)",
    "stochastic": "a model under location uncertainty (Yang and Mémin 2017)",
    "variational": "4D-Var against its ensemble form (Robinson et al. 2012)",
}


def run_twin(
    name: str, small: bool = False, workers: Workers = serial, progress: Progress = no_progress
) -> ExperimentReport:
    """Run one experiment at the paper's size, or its quick `small` version."""
    if name not in TWINS:
        raise InputError(f"There is no twin experiment '{name}'. Choose from {', '.join(TWINS)}.")
    report: ExperimentReport = import_module(f"app.experiments.{name}").run(
        small, workers, progress
    )
    return report


@dataclass(frozen=True)
class Comparison:
    """One measured figure. `paper` is the published one: a number, words such as "< 2", or none."""

    name: str
    measured: float
    paper: float | str | None = None
    unit: str = ""


@dataclass(frozen=True)
class ExperimentReport:
    """An experiment's results. `draw` fills an empty matplotlib figure, and may resize it.

    `notes` are sentences that say where the experiment or its outcome differs from the paper.
    """

    title: str
    paper: str
    results: tuple[Comparison, ...]
    draw: Callable[[Figure], None]
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> float:
        """The measured value of the result called `name`."""
        return {result.name: result.measured for result in self.results}[name]

    def as_json(self) -> dict[str, Any]:
        figures = [
            {
                "name": result.name,
                "measured": float(result.measured) if math.isfinite(result.measured) else None,
                "paper": result.paper,
                "unit": result.unit,
            }
            for result in self.results
        ]
        return {
            "title": self.title,
            "paper": self.paper,
            "figures": figures,
            "notes": list(self.notes),
        }

    def as_table(self) -> Table:
        from rich import box
        from rich.table import Table
        from rich.text import Text

        table = Table(box=box.SIMPLE_HEAD)
        table.add_column("Figure")
        table.add_column("Measured", justify="right", no_wrap=True)
        table.add_column("Paper", justify="right")
        table.add_column("Unit", no_wrap=True)
        for result in self.results:
            cells = (result.name, _show(result.measured), _show(result.paper), result.unit)
            table.add_row(*map(Text, cells))
        return table

    def save_plot(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(12, 4.5), layout="constrained")
        figure.suptitle(f"{self.title} ({self.paper})")
        self.draw(figure)
        figure.savefig(path, format="png", dpi=120)


def _show(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"
