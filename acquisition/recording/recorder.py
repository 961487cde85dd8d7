"""Recording on threads of its own, so that neither compression nor the disk holds up a camera."""

import logging
import queue
import shutil
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from acquisition.frames import DepthFrame, Frame
from acquisition.recording.writer import CHUNK_SECONDS, RecordingWriter
from acquisition.source import SetupText, SourceInfo
from assimilation.errors import TankscopeError
from calibration.camera import Camera

_CAMERA_BACKLOG = 900  # frames: half a minute of a stalled disk
_FILE_BACKLOG = 8
_SYNC_SECONDS = 0.3
_LOW_DISK_SECONDS = 120.0


@dataclass(frozen=True)
class RecordingStatus:
    """What has reached the file. `seconds_left` is how long the free space lasts at this rate."""

    frames: int
    seconds: float
    size_bytes: int
    free_bytes: int
    seconds_left: float | None
    error: str | None


class Recorder:
    """After a failure, `status.error` says why, frames are dropped, and `close` raises."""

    def __init__(
        self,
        path: str | Path,
        info: SourceInfo,
        setup: SetupText | None,
        camera: Camera | None = None,
        force: bool = False,
    ) -> None:
        self.path = Path(path)
        self._writer = RecordingWriter(self.path, info, setup, camera, force)
        self._free_bytes = shutil.disk_usage(self.path.parent).free
        backlog = _CAMERA_BACKLOG if info.is_camera else _FILE_BACKLOG
        self._tasks: queue.Queue[Callable[[], None] | None] = queue.Queue(backlog)
        self._newest_time = 0.0
        self._error: Exception | None = None
        self._closing = threading.Lock()
        self._closed = threading.Event()
        self._threads = [
            threading.Thread(target=target, name="tankscope-recorder", daemon=True)
            for target in (self._write, self._watch_disk)
        ]
        for thread in self._threads:
            thread.start()

    def add(self, frame: Frame) -> None:
        """Returns at once, unless the disk is far behind."""
        if isinstance(frame, DepthFrame):
            self._newest_time = frame.time
            self._submit(partial(self._writer.write, frame))

    def note(self, text: str, time: float | None = None) -> None:
        """A remark at a time on the source's clock, by default that of the newest frame."""
        self._submit(partial(self._writer.note, self._newest_time if time is None else time, text))

    @property
    def status(self) -> RecordingStatus:
        frames, seconds, size = self._writer.frames, self._writer.seconds, self._writer.size_bytes
        left = self._free_bytes * seconds / size if seconds >= 1 else None
        error = None if self._error is None else str(self._error)
        return RecordingStatus(frames, seconds, size, self._free_bytes, left, error)

    def close(self) -> None:
        """Write the backlog and the index."""
        with self._closing:
            if not self._closed.is_set():
                self._closed.set()
                self._tasks.put(None)
        for thread in self._threads:
            thread.join()
        if self._error is not None:
            raise self._error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _submit(self, task: Callable[[], None]) -> None:
        with self._closing:
            if not self._closed.is_set():
                self._tasks.put(task)

    def _write(self) -> None:
        while task := self._next_task():
            if self._error is None:
                self._attempt(task)
        self._attempt(self._writer.close)

    def _next_task(self) -> Callable[[], None] | None:
        """When frames stop coming, those in the open chunk must not wait for the next."""
        try:
            return self._tasks.get(timeout=CHUNK_SECONDS)
        except queue.Empty:
            return self._writer.flush

    def _attempt(self, task: Callable[[], None]) -> None:
        try:
            task()
        except TankscopeError as error:
            self._error = self._error or error
        except Exception as error:
            failure = TankscopeError(f"{self.path}: recording stopped on {error!r}.")
            failure.__cause__ = error
            self._error = self._error or failure

    def _watch_disk(self) -> None:
        warned = False
        while not self._closed.wait(_SYNC_SECONDS):
            self._writer.sync()
            try:
                self._free_bytes = shutil.disk_usage(self.path.parent).free
            except OSError:  # the folder has gone, but the open file may still be written
                continue
            left = self.status.seconds_left
            if not warned and left is not None and left < _LOW_DISK_SECONDS:
                warned = True
                logging.getLogger("tankscope").warning(
                    "%s: the disk will be full in about %.0f s. Free some space.", self.path, left
                )
