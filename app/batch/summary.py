"""The table that ends a batch: one row a job."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from app.batch.jobs import Job, Outcome
from app.export import write_table
from app.system.files import atomic_output

FILE_NAME = "summary.csv"
Row = dict[str, Any]
# Column: (diagnostic, factor)
_FIT = {
    "residual_mm": ("residual_rms", 1e3),
    "innovation_mm": ("innovation_rms", 1e3),
    "innovation_ratio": ("innovation_ratio", 1.0),
    "coverage": ("coverage", 1.0),
}
_ONLY_IN_FILE = ("coverage", "restarts", "alerts", "warnings", "result", "error")


def row(job: Job, outcome: Outcome) -> Row:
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


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with atomic_output(path, force=True) as draft:
        write_table(draft, list(rows[0]), (each.values() for each in rows))


def as_text(rows: Sequence[Row]) -> str:
    """The main columns, lined up. Those that no job has a value for are left out."""
    names = [name for name in rows[0] if name not in _ONLY_IN_FILE]
    columns = [[name, *(_shown(each[name]) for each in rows)] for name in names]
    columns = [column for column in columns if any(column[1:])]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))


def _shown(value: object) -> str:
    text = "" if value is None else str(value)
    return "".join(letter if letter.isprintable() else "?" for letter in text)
