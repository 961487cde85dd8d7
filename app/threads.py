"""The threads that estimators share their work between, and the libraries' own threads."""

from __future__ import annotations

import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable
from contextlib import ContextDecorator, ExitStack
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


class _Job:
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
    """`Workers` on `count` threads, of which the caller's is one.

    The caller waits only for tasks under way, never for a thread that is slow to wake.
    """

    def __init__(self, count: int | None = None) -> None:
        self.count = thread_count(count)
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=self._serve, name="tankscope-worker", daemon=True)
            for _ in range(self.count - 1)
        ]
        for thread in self._threads:
            thread.start()

    def __call__(self, task: Callable[[int], None], count: int) -> None:
        if count < 1:
            return
        job = _Job(task, count)
        for _ in range(min(len(self._threads), count - 1)):
            self._jobs.put(job)
        job.work()
        job.wait()

    def _serve(self) -> None:
        while job := self._jobs.get():
            job.work()

    def close(self) -> None:
        threads, self._threads = self._threads, []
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
        self._held_for_good = False

    def hold_for_process(self) -> None:
        """For a program's start: the libraries read these variables as they load."""
        if "numpy" not in sys.modules:
            os.environ.update(SINGLE_THREADED_LIBRARIES)
            self._held_for_good = True

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside == 1 and not self._held_for_good:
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
