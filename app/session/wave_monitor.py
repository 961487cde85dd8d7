"""Keeps the Waves panel's figures up to date, on a thread of their own."""

import math
import time
from collections.abc import Callable
from typing import Any

from app.session import tasks
from app.session.notices import record_failure
from app.session.preferences import SourceSpec
from app.session.session import Session
from app.session.tasks import BackgroundJob
from app.system.reporting import describe
from assimilation.errors import InputError
from assimilation.seastate.analysis import analyse
from assimilation.seastate.figures import SeaState

STRETCHES = {"Last 10 s": 10.0, "Last 30 s": 30.0, "Last 2 min": 120.0, "Last 5 min": 300.0}
_USUAL, MARKED = "Last 30 s", "Marked stretch"
_LEAST_PAUSE = 1.0  # seconds between figures, and that a marked stretch must have been left alone
_PAUSE_OVER_WORK = 9  # so that the filter keeps nine tenths of the processor

_Work = Callable[[BackgroundJob[Any]], SeaState | str]


class WaveMonitor:
    """Belongs to the controller's thread, and works only while `is_watched`.

    `state` is the newest for the `stretch`. Without one, `status` says why. A moving stretch is
    taken from the window's history. A marked one is estimated anew, in a job that joins `jobs`.
    """

    def __init__(self, jobs: list[BackgroundJob[Any]]) -> None:
        self.is_watched = False
        self.stretch = _USUAL
        self.state: SeaState | None = None
        self.status = ""
        self._jobs = jobs
        self._job: BackgroundJob[SeaState | str] | None = None
        self._subject: object = None  # whose change makes the figures wrong
        self._measured: object = None  # whose change only makes them old
        self._due, self._worked = -math.inf, 0.0

    def poll(self, session: Session | None, spec: SourceSpec) -> None:
        if session is None or session.replay is None:
            self.stretch = _USUAL if self.stretch == MARKED else self.stretch
        is_marked, now = self.stretch == MARKED, time.monotonic()
        if (subject := self._subject_in(session)) != self._subject:
            self._subject, self._measured, self._due = subject, None, now + is_marked * _LEAST_PAUSE
            self.state, self.status = None, "Waiting for waves to measure."
            if self._job is not None:
                self._job.stop.set()
        if self._job is not None and self._job.is_done and self._job not in self._jobs:
            job, self._job = self._job, None
            job.deliver()
            if job.stop.is_set() and self._measured is not None:
                self.status = "Cancelled. Mark the stretch again to measure it."
        if self._job or now < self._due or not (self.is_watched and session):
            return
        history = session.history
        if history.waves is None or history.setup is not session.setup:
            return
        measured = history.probes, None if is_marked else history.waves.span
        if measured == self._measured:
            return
        self._measured = measured
        if is_marked:
            self.status = "Estimating the marked stretch."
            self._jobs.append(self._start(tasks.waves_of_stretch(session, spec)))
        else:
            record = history.waves.last(STRETCHES[self.stretch], history.probes)
            self._start(lambda _: analyse(record))

    def close(self) -> None:
        if self._job is not None:
            self._job.cancel_and_wait()

    def _subject_in(self, session: Session | None) -> object:
        if session is None:
            return None
        if session.replay is not None and self.stretch == MARKED:
            return session, session.setup, session.worker.stored, session.replay.stretch
        return session, session.history.waves, self.stretch

    def _start(self, work: _Work) -> BackgroundJob[SeaState | str]:
        def guarded(job: BackgroundJob[Any]) -> SeaState | str:
            """A failure is the panel's to show: a notice every second would hide the others."""
            started = time.monotonic()
            try:
                return work(job)
            except Exception as error:
                if not isinstance(error, InputError):
                    record_failure(error)
                return describe(error, "The log has the details.")
            finally:
                self._worked = time.monotonic() - started

        def show(outcome: SeaState | str) -> None:
            self.state, self.status = (None, outcome) if isinstance(outcome, str) else (outcome, "")
            worked = 0 if self.stretch == MARKED else self._worked
            self._due = time.monotonic() + max(_LEAST_PAUSE, _PAUSE_OVER_WORK * worked)

        self._job = BackgroundJob("Measuring the waves", guarded, show)
        return self._job
