"""Telling the user when kernels are being compiled, which happens on the first start only."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from numba.core import event

_PACKAGES = ("acquisition.", "assimilation.", "calibration.")
_LINE_SECONDS = 5.0


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[str], None]) -> None:
        self._callback = callback

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if (function.__module__ or "").startswith(_PACKAGES):
            self._callback(function.__name__.strip("_").replace("_", " "))

    def on_end(self, ended: Any) -> None:
        """Only starts are told."""


@contextmanager
def when_compiling(callback: Callable[[str], None]) -> Iterator[None]:
    """Call back with each kernel's name as it is compiled. One loaded from the cache is not."""
    with event.install_listener("numba:compile", _Listener(callback)):
        yield


def logging_compilation() -> AbstractContextManager[None]:
    logger, count, logged = logging.getLogger("tankscope"), 0, 0.0

    def log(kernel: str) -> None:
        nonlocal count, logged
        count += 1
        if count == 1:
            logger.info("Compiling for this processor. Later starts skip this.")
        elif time.monotonic() - logged >= _LINE_SECONDS:
            logger.info("Compiling kernel %d: %s", count, kernel)
        else:
            return
        logged = time.monotonic()

    return when_compiling(log)
