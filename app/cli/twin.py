"""Run a published experiment, and print its figures beside the paper's."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli.options import add_output_options, print_json
from app.system.files import atomic_output, check_output
from assimilation.errors import InputError

if TYPE_CHECKING:
    from app.experiments.catalogue import ExperimentReport


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from app.experiments.catalogue import TWINS

    names = "; ".join(f"{name}: {summary}" for name, summary in TWINS.items())
    parser.add_argument("name", metavar="NAME", help=names)
    parser.add_argument("--small", action="store_true", help="a quick, coarse version")
    parser.add_argument(
        "--out", type=Path, metavar="F.png", help="where to save the plot; else in the user's cache"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="cores to use (all)")
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from app.experiments.catalogue import run_twin
    from app.system.concurrency import ThreadWorkers
    from app.system.reporting import progress_bar

    if args.out is not None:
        if args.out.suffix.lower() != ".png":
            raise InputError(f"{args.out}: the plot is a PNG image. End its name with .png.")
        check_output(args.out, args.force)
    with ThreadWorkers(args.threads) as workers, progress_bar(f"Twin {args.name}") as progress:
        report = run_twin(args.name, args.small, workers, progress)
    plot = _save_plot(report, args.out, args.force) if args.out else _cache_plot(report, args.name)
    if args.json:
        print_json({"name": args.name, "small": args.small, **report.as_json(), "plot": plot})
    else:
        _show(report, plot, args.small)


def _save_plot(report: ExperimentReport, path: Path, force: bool) -> Path:
    with atomic_output(path, force) as partial:
        report.save_plot(partial)
    return path


def _cache_plot(report: ExperimentReport, name: str) -> Path | None:
    """A cache that cannot be written to must not cost the figures."""
    from platformdirs import user_cache_path

    try:
        folder = user_cache_path("tankscope", ensure_exists=True)
        return _save_plot(report, folder / f"twin-{name}.png", force=True)
    except (OSError, InputError):
        logging.getLogger("tankscope").warning("The plot was not saved. Name a file with --out.")
        return None


def _show(report: ExperimentReport, plot: Path | None, small: bool) -> None:
    from rich.console import Console

    console = Console(markup=False, highlight=False)
    console.print(f"{report.title} ({report.paper})", style="bold")
    console.print(report.as_table())
    if small:
        console.print("- This is the small version; the paper's figures are for the full size.")
    for note in report.notes:
        console.print(f"- {note}")
    if plot is not None:
        console.print(f"\nPlot: {plot}", soft_wrap=True)
