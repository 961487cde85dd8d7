"""What a twin experiment returns: its figures beside the paper's, and a plot."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.table import Table

# Told the fraction of the experiment that is done, from 0 to 1, and what is running now.
Progress = Callable[[float, str], None]


def no_progress(fraction: float, stage: str) -> None:
    """Run quietly."""


@dataclass(frozen=True)
class Result:
    """One measured figure. `paper` is the published one: a number, words such as "< 2", or none."""

    name: str
    measured: float
    paper: float | str | None = None
    unit: str = ""


@dataclass(frozen=True)
class Report:
    """An experiment's results. `draw` fills an empty matplotlib figure, and may resize it.

    `notes` are sentences that say where the experiment or its outcome differs from the paper.
    """

    title: str
    paper: str
    results: tuple[Result, ...]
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
