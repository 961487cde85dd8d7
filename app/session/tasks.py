"""Slow work in the background, with progress and cancel: opening, exports and reanalysis.

Each task takes what it needs from the session first, and then runs in a job.
"""

import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, Generic, TypeVar

from acquisition.source import Source, SourceOptions
from app.export import ExportOptions, export_result, write_table
from app.results import ResultWriter
from app.results.reading import ResultFrames, StoredResult
from app.results.sea_state import sea_state
from app.runs.opening import open_with_setup
from app.runs.running import run_to_file
from app.session.preferences import SourceSpec
from app.session.session import Session
from app.setup import Setup
from app.system.files import atomic_output
from assimilation.errors import InputError
from assimilation.seastate.figures import SeaState

_Value = TypeVar("_Value")

REANALYSIS_METHOD = "4denvar"


class BackgroundJob(Generic[_Value]):
    """Runs `work(job)`, which reports to `job.progress` and returns early when `job.stop` is set.

    `deliver` hands the outcome to `then`, on the thread that calls it.
    """

    def __init__(
        self,
        label: str,
        work: Callable[["BackgroundJob[Any]"], _Value],
        then: Callable[[_Value], None],
        discard: Callable[[_Value], None] = lambda _: None,
    ) -> None:
        """`discard` frees what a cancelled job has made."""
        self.label = label
        self.share: float | None = None
        self.stop = threading.Event()
        self._then, self._discard = then, discard
        self._results: list[_Value] = []
        self._error: Exception | None = None
        self._thread = threading.Thread(
            target=self._run, args=(work,), name="tankscope-job", daemon=True
        )
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return not self._thread.is_alive()

    def progress(self, done: int, total: int | None) -> None:
        self.share = min(done / total, 1.0) if total else None

    def begin(self, label: str) -> None:
        """Start another stage of the work."""
        self.label, self.share = label, None

    def deliver(self) -> None:
        """Wait for the work, and raise what it raised unless it was cancelled."""
        self._thread.join()
        if self._error is not None and not self.stop.is_set():
            raise self._error
        while self._results:
            (self._discard if self.stop.is_set() else self._then)(self._results.pop())

    def cancel_and_wait(self) -> None:
        self.stop.set()
        self.deliver()

    def _run(self, work: Callable[["BackgroundJob[Any]"], _Value]) -> None:
        try:
            self._results.append(work(self))
        except Exception as error:
            self._error = error


Work = Callable[[BackgroundJob[Any]], None]
# Writes a result, and returns how many of its first frames only warmed the filter up.
_Write = Callable[[Path, BackgroundJob[Any]], int]


def open_spec(spec: SourceSpec, setup: Setup | None = None) -> tuple[Source, Setup | None]:
    options = SourceOptions(spec.fps, spec.depth_scale, spec.topic, color=spec.color)
    return open_with_setup(spec.source, setup or spec.setup, options=options)


def export_probes(session: Session, out: Path) -> Work:
    """The traces that the window has gathered."""
    if not (session.history.probes and session.history.steps):
        raise InputError("There is no probe trace yet. Click the water to drop a probe.")
    header, rows = session.history.probe_table()

    def work(_: BackgroundJob[Any]) -> None:
        with atomic_output(out, force=True) as partial:
            write_table(partial, header, rows)

    return work


def export_estimates(session: Session, spec: SourceSpec, out: Path) -> Work:
    """A result, table or movie, of a replay's marked stretch or a live source's last seconds."""
    write = _result_writer(session, spec)
    probes = session.history.probes

    def work(job: BackgroundJob[Any]) -> None:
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


def waves_of_stretch(
    session: Session, spec: SourceSpec
) -> Callable[[BackgroundJob[Any]], SeaState]:
    """A replay's marked stretch, from every frame of it or from its reanalysis."""
    write = _result_writer(session, spec)

    def work(job: BackgroundJob[Any]) -> SeaState:
        with tempfile.TemporaryDirectory(prefix="tankscope-") as folder:
            result = Path(folder) / "stretch.nc"
            lead_in = write(result, job)
            if job.stop.is_set():
                raise InputError("Cancelled.")
            with closing(ResultFrames(result, slice(lead_in, None))) as frames:
                return sea_state(frames)

    return work


def reanalyse(
    session: Session, spec: SourceSpec, out: Path
) -> Callable[[BackgroundJob[Any]], StoredResult]:
    setup = _setup_of(session).with_overrides({"filter.method": REANALYSIS_METHOD})
    write = _estimating_stretch(session, spec, setup)

    def work(job: BackgroundJob[Any]) -> StoredResult:
        write(out, job)
        return StoredResult(out)

    return work


def _setup_of(session: Session) -> Setup:
    setup = session.setup_with_probes()
    if setup is None or not session.history.steps or session.history.setup is not session.setup:
        raise InputError("There is no estimate yet. Wait for the filter, or give it a setup.")
    return setup


def _result_writer(session: Session, spec: SourceSpec) -> _Write:
    setup = _setup_of(session)
    if stored := session.worker.stored:

        def copy(out: Path, _: BackgroundJob[Any]) -> int:
            shutil.copyfile(stored.path, out)
            return stored.index_at(start)

        assert session.replay is not None
        start = float(session.replay.times[session.replay.stretch[0]])
        return copy
    if session.replay is not None:
        return _estimating_stretch(session, spec, setup)
    steps = list(session.history.steps)

    def write(out: Path, job: BackgroundJob[Any]) -> int:
        with ResultWriter(out, setup, session.info) as writer:
            for done, step in enumerate(steps, 1):
                writer.write(step)
                job.progress(done, len(steps))
        return 0

    return write


def _estimating_stretch(session: Session, spec: SourceSpec, setup: Setup) -> _Write:
    """Every frame of the stretch, read anew so that the replay is free meanwhile."""
    assert session.replay is not None
    first, last = session.replay.stretch
    start = session.replay.lead_in(first)

    def write(out: Path, job: BackgroundJob[Any]) -> int:
        run_to_file(
            open_spec(spec, setup)[0],
            setup,
            out,
            frames=slice(start, last + 1),
            threads=session.threads,
            stop=job.stop,
            progress=job.progress,
        )
        return first - start

    return write
