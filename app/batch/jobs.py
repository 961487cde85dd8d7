"""One run of a batch: what it is, and doing it on a worker."""

import hashlib
import json
import logging
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from acquisition.source import SetupText, SourceOptions
from app.failures import describe
from app.opening import open_with_setup, require_setup
from app.running import require_end, run_to_file
from app.setup import document, parse_setup
from assimilation.errors import InputError

_MOST_WARNINGS = 20  # of one job


@dataclass(frozen=True)
class Recipe:
    """All that decides a result. `setup` holds the overrides already, if there is one."""

    source: str  # an absolute path, or a simulator's name
    setup: SetupText | None
    overrides: Mapping[str, Any]
    options: SourceOptions
    frames: slice
    seconds: float | None

    def fingerprint(self) -> str:
        """Changes with the data or a setting, but not with a comment or the folder's place."""
        setup = self.setup or SetupText("")
        parts = {
            "source": _stamp(Path(self.source)) or self.source,
            "setup": document.parse(setup.toml),
            "files": {name: hashlib.sha256(data).hexdigest() for name, data in setup.files.items()},
            "overrides": self.overrides,
            "named": [_stamp(v) for v in self.overrides.values() if isinstance(v, Path)],
            "reading": [asdict(self.options), self.frames, self.seconds],
        }
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


@dataclass(frozen=True)
class Job:
    """`label` and `swept` are the source and the swept values as the user gave them."""

    label: str
    swept: Mapping[str, Any]
    recipe: Recipe
    fingerprint: str
    result: Path


@dataclass(frozen=True)
class Outcome:
    """`summary` has the keys of `run --json`, and the `warnings` that `run` would print."""

    status: Literal["done", "up to date", "failed", "not run"]
    summary: Mapping[str, Any] = field(default_factory=dict)
    error: str = ""
    bad_input: bool = False


def perform(job: Job, scratch: Path, threads: int) -> Outcome:
    """Run one job. Its result takes its name in one step, so a killed worker spoils nothing."""
    draft = scratch / f"{job.fingerprint}.{uuid.uuid4().hex}.nc"
    try:
        if not scratch.is_dir():
            raise InputError(f"The worker cannot see {job.result.parent}. Use a shared disk.")
        with _collected_warnings(any_thread=threads > 1) as warnings:
            summary = _run(job.recipe, draft, threads)
        draft.replace(job.result)
    except Exception as error:
        return Outcome("failed", error=describe(error), bad_input=isinstance(error, InputError))
    return Outcome("done", {**summary, "warnings": warnings})


@contextmanager
def _collected_warnings(any_thread: bool) -> Iterator[list[str]]:
    """Nobody reads a worker's log. A job with one thread may share its process with other jobs."""
    warnings: list[str] = []
    own_thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (any_thread or record.thread == own_thread) and len(warnings) < _MOST_WARNINGS:
                warnings.append(record.getMessage())

    logger, collector = logging.getLogger("tankscope"), Collector(logging.WARNING)
    logger.addHandler(collector)
    try:
        yield warnings
    finally:
        logger.removeHandler(collector)


def _run(recipe: Recipe, out: Path, threads: int) -> dict[str, Any]:
    given = parse_setup(recipe.setup) if recipe.setup else None
    source, found = open_with_setup(recipe.source, given, recipe.overrides, recipe.options)
    with closing(source):
        setup = require_setup(found, source.info)
        require_end(source.info, recipe.frames, recipe.seconds)
        return asdict(
            run_to_file(
                source, setup, out, frames=recipe.frames, seconds=recipe.seconds, threads=threads
            )
        )


def _stamp(path: Path) -> list[tuple[str, int, int]]:
    """Names, sizes and times of a file, or of those in a folder and the folders just inside."""
    if not path.is_absolute():
        return []
    files = [*path.glob("*"), *path.glob("*/*")] if path.is_dir() else [path]
    visible = (file for file in sorted(files) if not file.name.startswith("."))
    stats = ((file, file.stat()) for file in visible if file.is_file())
    return [(file.name, stat.st_size, stat.st_mtime_ns) for file, stat in stats]
