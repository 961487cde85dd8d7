"""Progress on standard error: a bar on a terminal, and a plain line from time to time in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

Update = Callable[[int, int | None], None]
_LINE_SECONDS = 10.0


def progress_bar(label: str) -> AbstractContextManager[Update]:
    """Yields `update(done, total)`, where the total is None while it is unknown."""
    return _bar(label) if sys.stderr.isatty() else _lines(label)


@contextmanager
def _bar(label: str) -> Iterator[Update]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _lines(label: str) -> Iterator[Update]:
    printed = time.monotonic()

    def update(done: int, total: int | None) -> None:
        nonlocal printed
        if time.monotonic() - printed >= _LINE_SECONDS:
            printed = time.monotonic()
            with suppress(OSError):
                print(f"{label}: {done}" + (f" of {total}" if total else ""), file=sys.stderr)

    yield update
