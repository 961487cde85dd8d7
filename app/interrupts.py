"""Ctrl-C, SIGTERM and a closed terminal all ask a command to stop and keep what it has."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def _handled_by(handler: Callable[..., object]) -> Iterator[None]:
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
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
