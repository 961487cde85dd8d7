"""The threads that share the work, the libraries' own, and requests to stop."""

from __future__ import annotations

import functools
import gc
import itertools
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ContextDecorator, ExitStack, contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from assimilation.errors import InputError

MAX_THREADS = 256
SINGLE_THREADED_LIBRARIES = {
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "OPENCV_FOR_THREADS_NUM": "1",
}

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def thread_count(asked: int | None = None) -> int:
    """`asked`, else NUMBA_NUM_THREADS, else the processors that this process may use."""
    if asked is not None:
        if not 1 <= asked <= MAX_THREADS:
            raise InputError(f"{asked} threads cannot be used. Choose from 1 to {MAX_THREADS}.")
        return asked
    named = os.environ.get("NUMBA_NUM_THREADS", "")
    if named.isdecimal() and int(named) > 0:
        return min(int(named), MAX_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), MAX_THREADS)
    return min(os.cpu_count() or 1, MAX_THREADS)


class _TaskGroup:
    """Tasks that any thread may take, one at a time. `next` on a counter is atomic."""

    def __init__(self, task: Callable[[int], None], count: int) -> None:
        self._task, self._count = task, count
        self._taken, self._finished = itertools.count(), itertools.count(1)
        self._error: BaseException | None = None
        self._running = threading.Lock()
        self._running.acquire()

    def work(self) -> None:
        while (index := next(self._taken)) < self._count:
            try:
                if self._error is None:
                    self._task(index)
            except BaseException as error:
                self._error = error
            if next(self._finished) == self._count:
                self._running.release()

    def wait(self) -> None:
        self._running.acquire()
        if self._error is not None:
            raise self._error


class ThreadWorkers:
    """`Workers` on `count` threads, of which the caller's is one. They start when first needed.

    The caller waits only for tasks under way, never for a thread that is slow to wake.
    """

    def __init__(self, count: int | None = None) -> None:
        self.count = thread_count(count)
        self._jobs: SimpleQueue[_TaskGroup | None] = SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._unstarted = self.count - 1

    def __call__(self, task: Callable[[int], None], count: int) -> None:
        if count < 1:
            return
        while count > 1 and self._unstarted:
            self._unstarted -= 1
            thread = threading.Thread(target=self._serve, name="tankscope-worker", daemon=True)
            thread.start()
            self._threads.append(thread)
        job = _TaskGroup(task, count)
        for _ in range(min(len(self._threads), count - 1)):
            self._jobs.put(job)
        job.work()
        job.wait()

    def _serve(self) -> None:
        while job := self._jobs.get():
            job.work()

    def close(self) -> None:
        threads, self._threads, self._unstarted = self._threads, [], 0
        for _ in threads:
            self._jobs.put(None)
        for thread in threads:
            thread.join()

    def __enter__(self) -> ThreadWorkers:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _LibraryLimit(ContextDecorator):
    """Holds BLAS and OpenCV to one thread while any thread is inside, then restores them.

    Their pools would fight the workers for the cores, and their sums depend on the thread count.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._restore = ExitStack()
        self.held_for_process = False

    def hold_for_process(self) -> None:
        """For a program's start: the libraries read these variables as they load."""
        if "numpy" not in sys.modules:
            os.environ.update(SINGLE_THREADED_LIBRARIES)
            self.held_for_process = True

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside == 1 and not self.held_for_process:
                self._restore.enter_context(_blas_libraries().limit(limits=1))
                if cv2 := sys.modules.get("cv2"):
                    self._restore.callback(cv2.setNumThreads, cv2.getNumThreads())
                    cv2.setNumThreads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._restore.close()


@functools.cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's own OpenBLAS, beside numpy's)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


one_library_thread = _LibraryLimit()


@contextmanager
def importing() -> Iterator[None]:
    """Modules last as long as the program, so what is made inside is never searched for garbage."""
    if not (one_library_thread.held_for_process and gc.isenabled()):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _handled_by(handler: Callable[..., object]) -> Iterator[None]:
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                previous[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def terminate_as_interrupt() -> AbstractContextManager[None]:
    """Make every request to stop raise KeyboardInterrupt, so that clean-up runs."""
    return _handled_by(signal.default_int_handler)


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """The first request sets the event, for an orderly end. A second raises KeyboardInterrupt."""
    requested = threading.Event()

    def handle(*_: object) -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()
        with suppress(OSError):  # not `print`, which the signal may have interrupted
            os.write(2, b"\nStopping, and keeping what is done. Ctrl-C again does not wait.\n")

    with _handled_by(handle):
        yield requested
