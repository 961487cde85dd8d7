"""Run many sources and settings at once, on this machine or on a Dask cluster."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli import options
from app.system.files import atomic_output, check_not_input, check_output
from app.system.reporting import progress_bar
from assimilation.errors import InputError

if TYPE_CHECKING:
    from app.batch.jobs import Job, Outcome
    from app.batch.planning import BatchRequest

_TABLE_NAME = "summary.csv"
_Row = dict[str, Any]
# Column: (diagnostic, factor)
_FIT = {
    "residual_mm": ("residual_rms", 1e3),
    "innovation_mm": ("innovation_rms", 1e3),
    "innovation_ratio": ("innovation_ratio", 1.0),
    "coverage": ("coverage", 1.0),
}
_ONLY_IN_FILE = ("coverage", "restarts", "alerts", "warnings", "result", "error")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_source_options(parser, nargs="+")
    options.add_setup_options(parser)
    parser.add_argument(
        "--out-dir", type=Path, required=True, metavar="D", help="folder for results and summary"
    )
    parser.add_argument(
        "--sweep",
        type=options.assignment,
        action="append",
        default=[],
        metavar="KEY=A,B",
        help="run each of these values, as in members=16,32; several sweeps multiply",
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a running Dask scheduler; else this machine's cores"
    )
    options.add_selection_options(parser)
    options.add_output_options(parser, force="run every job again, and replace existing files")
    options.add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    from app.batch.cluster import execute
    from app.batch.jobs import JobRecords
    from app.batch.planning import plan

    if args.out_dir.exists() and not args.out_dir.is_dir():
        raise InputError(f"{args.out_dir} is a file. Give --out-dir a folder.")
    records, table = JobRecords(args.out_dir), args.out_dir / _TABLE_NAME
    if table.exists():
        check_not_input(table, *args.source)
        check_output(table, args.force or records.scratch.is_dir())
    jobs = plan(_request(args), records)
    records.scratch.mkdir(parents=True, exist_ok=True)
    check_output(table, force=True)
    with progress_bar("Jobs") as progress:
        outcomes = execute(jobs, records, progress, args.scheduler, args.threads, args.force)
    rows = list(map(_row, jobs, outcomes))
    _write_csv(rows, table)
    counts: Counter[str] = Counter(outcome.status for outcome in outcomes)
    if args.json:
        statuses = ("done", "up to date", "failed", "not run")
        totals = {status.replace(" ", "_"): counts[status] for status in statuses}
        options.print_json({"jobs": rows, **totals, "summary": str(table)})
    else:
        print(_as_text(rows))
    _print_troubles(jobs, outcomes)
    totals_line = ", ".join(f"{count} {status}" for status, count in counts.items())
    print(f"Jobs: {totals_line}. The table is in {table}.", file=sys.stderr)
    if all(outcome.bad_input for outcome in outcomes):
        return 2
    return 1 if counts["failed"] or counts["not run"] else 0


def _request(args: argparse.Namespace) -> BatchRequest:
    from app.batch.planning import BatchRequest, parse_sweeps

    return BatchRequest(
        sources=args.source,
        setup=args.setup,
        overrides=options.overrides_from(args),
        sweeps=parse_sweeps(args.sweep),
        options=options.source_options_from(args),
        frames=args.frames,
        seconds=args.seconds,
    )


def _print_troubles(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    pairs = zip(jobs, outcomes, strict=True)
    warnings = (
        f"Warning: {text}" for each in outcomes for text in each.summary.get("warnings", ())
    )
    failures = (f"{job.label} failed: {outcome.error}" for job, outcome in pairs if outcome.error)
    for line in dict.fromkeys((*warnings, *failures)):
        print(line, file=sys.stderr)


def _row(job: Job, outcome: Outcome) -> _Row:
    """One job's line in the table that ends a batch."""
    summary = outcome.summary
    means = summary.get("diagnostics", {})
    return {
        "source": job.label,
        **job.swept,
        "status": outcome.status,
        "frames": summary.get("frames"),
        **{
            column: float(f"{means[name] * factor:.4g}") if name in means else None
            for column, (name, factor) in _FIT.items()
        },
        "restarts": summary.get("restarts"),
        "alerts": " ".join(summary.get("alerts", ())),
        "warnings": " ".join(" ".join(summary.get("warnings", ())).split()),
        "result": job.result.name if summary else None,
        "error": " ".join(outcome.error.split()),
    }


def _write_csv(rows: Sequence[_Row], path: Path) -> None:
    from app.export import write_table

    with atomic_output(path, force=True) as draft:
        write_table(draft, list(rows[0]), (each.values() for each in rows))


def _as_text(rows: Sequence[_Row]) -> str:
    """The main columns, lined up. Those that no job has a value for are left out."""
    names = [name for name in rows[0] if name not in _ONLY_IN_FILE]
    columns = [[name, *(_shown(each[name]) for each in rows)] for name in names]
    columns = [column for column in columns if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))


def _shown(value: object) -> str:
    text = "" if value is None else str(value)
    return "".join(letter if letter.isprintable() else "?" for letter in text)
