"""Slow work on a thread of its own, with progress and cancel."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

_Result = TypeVar("_Result")


class Job(Generic[_Result]):
    """Runs `work(job)`, which reports to `job.progress` and returns early when `job.stop` is set.

    `deliver` hands the outcome to `then`, on the thread that calls it.
    """

    def __init__(
        self,
        label: str,
        work: Callable[["Job[Any]"], _Result],
        then: Callable[[_Result], None],
        discard: Callable[[_Result], None] = lambda _: None,
    ) -> None:
        """`discard` frees what a cancelled job has made."""
        self.label = label
        self.share: float | None = None
        self.stop = threading.Event()
        self._then, self._discard = then, discard
        self._results: list[_Result] = []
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

    def _run(self, work: Callable[["Job[Any]"], _Result]) -> None:
        try:
            self._results.append(work(self))
        except Exception as error:
            self._error = error
