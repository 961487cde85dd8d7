"""Work done ahead of its use, on another thread."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from queue import Empty, Queue
from typing import Generic, TypeVar

_Item = TypeVar("_Item")
_POLL_SECONDS = 0.1


class ReadAhead(Generic[_Item]):
    """Keeps up to `depth` items ready, until they end or `stop` is set.

    A failure is raised in its turn. `interrupt` must end any wait for the next item.
    """

    def __init__(
        self,
        items: Iterable[_Item],
        depth: int,
        stop: threading.Event,
        interrupt: Callable[[], None],
    ) -> None:
        self._ready: Queue[tuple[_Item] | BaseException | None] = Queue(depth)
        self._stop, self._interrupt = stop, interrupt
        self._closing = False
        self._thread = threading.Thread(
            target=self._fill, args=(items,), name="tankscope-reader", daemon=True
        )

    def __enter__(self) -> ReadAhead[_Item]:
        self._thread.start()
        return self

    def __iter__(self) -> Iterator[_Item]:
        while not self._stop.is_set():
            try:
                entry = self._ready.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            if isinstance(entry, BaseException):
                raise entry
            if entry is None:
                return
            yield entry[0]

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._interrupt()
        while self._thread.is_alive():
            with suppress(Empty):
                self._ready.get_nowait()
            self._thread.join(_POLL_SECONDS / 10)

    def _fill(self, items: Iterable[_Item]) -> None:
        try:
            for item in items:
                self._ready.put((item,))
                if self._closing:
                    return
            self._ready.put(None)
        except BaseException as error:
            self._ready.put(error)
