"""The hand-over of frames from the acquisition thread to the worker."""

import threading
from collections import deque
from dataclasses import dataclass

from acquisition.source import Frame

# Two waiting frames are a hiccup that the worker makes good. A third means that it is behind.
BACKLOG = 2


@dataclass(frozen=True, eq=False)
class Delivery:
    """`arrived` is on the monotonic clock. A new `take` follows a seek, and starts afresh.

    A `warming` frame only prepares the filter for the one that was sought, and is not shown.
    """

    frame: Frame
    arrived: float
    take: int = 0
    warming: bool = False


class Mailbox:
    """Never holds up a camera: when the worker is behind, all but the newest frame are skipped."""

    def __init__(self) -> None:
        self.skipped = 0
        self.closed = False
        self._waiting: deque[Delivery] = deque()
        self._changed = threading.Condition()
        self._woken = False

    def put(self, delivery: Delivery, wait: bool = False) -> None:
        """With `wait`, block until the worker has taken the frame, so that it is not skipped."""
        with self._changed:
            if wait:
                self._changed.wait_for(self._is_free)
            elif len(self._waiting) >= BACKLOG:
                self.skipped += len(self._waiting)
                self._waiting.clear()
            self._waiting.append(delivery)
            self._changed.notify_all()
            if wait:
                self._changed.wait_for(self._is_free)

    def take(self) -> Delivery | None:
        """The next frame; None after `wake`, and once the mailbox is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._woken or self.closed)
            self._woken = False
            self._changed.notify_all()
            return self._waiting.popleft() if self._waiting else None

    def wake(self) -> None:
        with self._changed:
            self._woken = True
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    @property
    def is_empty(self) -> bool:
        return not self._waiting

    def _is_free(self) -> bool:
        return self.closed or self.is_empty
