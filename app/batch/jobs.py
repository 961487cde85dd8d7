"""One run of a batch: what it is, doing it, and the record that spares a second call the work."""

import hashlib
import json
import logging
import os
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from acquisition.source import SetupText, SourceOptions
from app.runs.opening import open_with_setup, require_setup
from app.runs.running import require_end, run_to_file
from app.setup import document, parse_setup
from app.system.files import atomic_output
from app.system.reporting import describe, is_bad_input
from assimilation.errors import InputError

_MOST_WARNINGS = 20  # of one job
_WANTED = ".wanted"
_WATCH_SECONDS = 0.25

VERSION = 1
FOLDER = ".batch"


@dataclass(frozen=True)
class JobInputs:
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
    inputs: JobInputs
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
        with (
            _collected_warnings(any_thread=threads > 1) as warnings,
            _until_removed(draft.with_suffix(_WANTED)) as stop,
        ):
            summary = _run(job.inputs, draft, threads, stop)
        if summary["stopped"]:
            draft.unlink(missing_ok=True)
            return Outcome("not run")
        draft.replace(job.result)
    except Exception as error:
        text = describe(error).replace(str(draft), str(job.result))
        return Outcome("failed", error=text, bad_input=is_bad_input(error))
    return Outcome("done", {**summary, "warnings": warnings})


@contextmanager
def _until_removed(mark: Path) -> Iterator[threading.Event]:
    """Dask cannot stop a task that has started, so a job leaves a file for its batch to remove."""
    stop = threading.Event()

    def watch() -> None:
        while not stop.wait(_WATCH_SECONDS):
            with suppress(OSError):  # a share that falters has not asked for anything
                if not mark.exists():
                    stop.set()

    mark.touch()
    watcher = threading.Thread(target=watch, name="tankscope-job", daemon=True)
    watcher.start()
    try:
        yield stop
    finally:
        stop.set()
        watcher.join()
        mark.unlink(missing_ok=True)


@contextmanager
def _collected_warnings(any_thread: bool) -> Iterator[list[str]]:
    """Nobody reads a worker's log. A job with one thread may share its process with other jobs."""
    warnings: list[str] = []
    own_thread = threading.get_ident()

    class WarningCollector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (any_thread or record.thread == own_thread) and len(warnings) < _MOST_WARNINGS:
                warnings.append(record.getMessage())

    logger, collector = logging.getLogger("tankscope"), WarningCollector(logging.WARNING)
    logger.addHandler(collector)
    try:
        yield warnings
    finally:
        logger.removeHandler(collector)


def _run(inputs: JobInputs, out: Path, threads: int, stop: threading.Event) -> dict[str, Any]:
    given = parse_setup(inputs.setup) if inputs.setup else None
    source, found = open_with_setup(inputs.source, given, inputs.overrides, inputs.options)
    with closing(source):
        setup = require_setup(found, source.info)
        require_end(source.info, inputs.frames, inputs.seconds)
        return asdict(
            run_to_file(
                source,
                setup,
                out,
                frames=inputs.frames,
                seconds=inputs.seconds,
                threads=threads,
                stop=stop,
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


class JobRecords:
    """One small JSON record for each result. Workers write their drafts in `scratch`."""

    def __init__(self, out_dir: Path) -> None:
        self.out_dir = out_dir.absolute()
        self.scratch = self.out_dir / FOLDER

    def owns(self, result: Path, source: str, swept: Mapping[str, Any]) -> bool:
        """Whether an earlier call gave this name to the same job."""
        return self._read(result).get("job") == self._identity(source, swept)

    def is_claimed(self, result: Path) -> bool:
        return bool(self._read(result))

    def earlier_outcome(self, job: Job) -> Outcome | None:
        """None unless the job's result is there, whole, and made from the same inputs."""
        record = self._read(job.result)
        size = job.result.stat().st_size if job.result.is_file() else -1
        if record.get("fingerprint") != job.fingerprint or record.get("bytes") != size:
            return None
        return Outcome("up to date", record.get("summary", {}))

    def claim(self, job: Job) -> None:
        """Mark the job's name as its own, and whatever has that name as out of date."""
        self._write(job, {})

    def record(self, job: Job, outcome: Outcome) -> None:
        if outcome.status == "done" and job.result.is_file():
            made = {"fingerprint": job.fingerprint, "bytes": job.result.stat().st_size}
            self._write(job, {**made, "summary": outcome.summary})

    def call_off(self, jobs: Iterable[Job]) -> None:
        """Stop those that still run. One that is too near its end to stop keeps its result."""
        self._remove(jobs, _WANTED)

    def remove_drafts(self, jobs: Iterable[Job]) -> None:
        """Remove what killed workers left."""
        self._remove(jobs, ".nc")

    def _remove(self, jobs: Iterable[Job], suffix: str) -> None:
        fingerprints = {job.fingerprint for job in jobs}
        for file in self.scratch.glob(f"*{suffix}"):
            if file.name.partition(".")[0] in fingerprints:
                file.unlink(missing_ok=True)

    def _identity(self, source: str, swept: Mapping[str, Any]) -> list[str]:
        """The source's place is relative, so that a campaign's folder can be moved."""
        place = os.path.relpath(source, self.out_dir) if Path(source).is_absolute() else source
        return [place, *sorted(f"{key}={value}" for key, value in swept.items())]

    def _write(self, job: Job, values: Mapping[str, Any]) -> None:
        self.scratch.mkdir(parents=True, exist_ok=True)
        record = {"version": VERSION, "job": self._identity(job.inputs.source, job.swept), **values}
        with atomic_output(self._path(job.result), force=True) as draft:
            draft.write_text(json.dumps(record), encoding="utf-8")

    def _read(self, result: Path) -> dict[str, Any]:
        try:
            record = json.loads(self._path(result).read_bytes())
            is_newer = record["version"] > VERSION
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            return {}
        if is_newer:
            raise InputError(
                f"{self.out_dir} is from a newer Tankscope. Upgrade, or use another folder."
            )
        return dict(record)

    def _path(self, result: Path) -> Path:
        return self.scratch / f"{result.stem}.json"
