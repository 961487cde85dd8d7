"""The window's slow tasks: exports and reanalysis. Each takes what it needs, then runs in a job."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from acquisition.source import Source, SourceOptions
from app.export import ExportOptions, export_result, write_table
from app.live.jobs import Job
from app.live.preferences import Origin
from app.live.session import Session
from app.live.stored import StoredResult
from app.opening import open_with_setup
from app.outputs import atomic_output
from app.results import ResultWriter
from app.running import run_to_file
from app.setup import Setup
from assimilation.errors import InputError

REANALYSIS_METHOD = "4denvar"

Work = Callable[[Job[Any]], None]
# Writes a result, and returns how many of its first frames only warmed the filter up.
_Write = Callable[[Path, Job[Any]], int]


def open_origin(origin: Origin, setup: Setup | None = None) -> tuple[Source, Setup | None]:
    options = SourceOptions(origin.fps, origin.depth_scale, origin.topic)
    return open_with_setup(origin.source, setup or origin.setup, options=options)


def export_probes(session: Session, out: Path) -> Work:
    """The traces that the window has gathered."""
    if not (session.history.probes and session.history.steps):
        raise InputError("There is no probe trace yet. Click the water to drop a probe.")
    header, rows = session.history.probe_table()

    def work(_: Job[Any]) -> None:
        with atomic_output(out, force=True) as partial:
            write_table(partial, header, rows)

    return work


def export_estimates(session: Session, origin: Origin, out: Path) -> Work:
    """A result, table or movie, of a replay's marked stretch or a live source's last seconds."""
    write = _result_writer(session, origin)
    probes = session.history.probes

    def work(job: Job[Any]) -> None:
        with tempfile.TemporaryDirectory(prefix=".tankscope-", dir=out.parent) as folder:
            result = Path(folder) / f"{out.stem}.nc"
            lead_in = write(result, job)
            if job.stop.is_set():
                return
            if out.suffix.lower() == ".nc":
                result.replace(out)
                return
            job.begin(f"Writing {out.name}")
            options = ExportOptions(frames=slice(lead_in, None), probes=probes)
            export_result(
                result, out, options, force=True, progress=job.progress, cancelled=job.stop.is_set
            )

    return work


def reanalyse(session: Session, origin: Origin, out: Path) -> Callable[[Job[Any]], StoredResult]:
    setup = _setup_of(session).with_overrides({"filter.method": REANALYSIS_METHOD})
    write = _estimating_stretch(session, origin, setup)

    def work(job: Job[Any]) -> StoredResult:
        write(out, job)
        return StoredResult(out)

    return work


def _setup_of(session: Session) -> Setup:
    setup = session.setup_with_probes()
    if setup is None or not session.history.steps or session.history.setup is not session.setup:
        raise InputError("There is no estimate yet. Wait for the filter, or give it a setup.")
    return setup


def _result_writer(session: Session, origin: Origin) -> _Write:
    setup = _setup_of(session)
    if stored := session.worker.stored:

        def copy(out: Path, _: Job[Any]) -> int:
            shutil.copyfile(stored.path, out)
            return stored.index_at(start)

        assert session.replay is not None
        start = float(session.replay.times[session.replay.stretch[0]])
        return copy
    if session.replay is not None:
        return _estimating_stretch(session, origin, setup)
    steps = list(session.history.steps)

    def write(out: Path, job: Job[Any]) -> int:
        with ResultWriter(out, setup, session.info) as writer:
            for done, step in enumerate(steps, 1):
                writer.write(step)
                job.progress(done, len(steps))
        return 0

    return write


def _estimating_stretch(session: Session, origin: Origin, setup: Setup) -> _Write:
    """Every frame of the stretch, read anew so that the replay is free meanwhile."""
    assert session.replay is not None
    first, last = session.replay.stretch
    start = session.replay.lead_in(first)

    def write(out: Path, job: Job[Any]) -> int:
        run_to_file(
            open_origin(origin, setup)[0],
            setup,
            out,
            frames=slice(start, last + 1),
            threads=session.threads,
            stop=job.stop,
            progress=job.progress,
        )
        return first - start

    return write
