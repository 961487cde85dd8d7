"""A Kinect v1 through libfreenect, captured in a child process that is restarted when it fails."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime

from acquisition.frames import DepthFrame
from acquisition.source import SourceInfo
from acquisition.sources.camera_faults import CameraError
from acquisition.sources.fakenect import TICKS_PER_SECOND
from acquisition.sources.kinect_process import CaptureProcess

OPEN_SECONDS = 20.0  # some models load firmware first
FIRST_FRAME_SECONDS = 6.0
FRAME_SECONDS = 2.0
RETRY_SECONDS = 0.5
_log = logging.getLogger("tankscope")


class DeviceClock:
    """Seconds since the first frame, from 32-bit ticks that wrap every 71.6 s.

    The host's clock only bridges what the ticks cannot: a new connection, a restart of the
    device's clock, or a pause long enough to hide a wrap.
    """

    _WRAP = 2**32
    _LONGEST_PAUSE = 30.0  # s
    _LONGEST_STEP_BACK = TICKS_PER_SECOND // 2

    def __init__(self) -> None:
        self._elapsed = 0
        self._last: tuple[int, float] | None = None

    def time(self, ticks: int, host_time: float, is_new_connection: bool) -> float:
        if self._last is not None:
            half = self._WRAP // 2
            step = (ticks - self._last[0] + half) % self._WRAP - half
            pause = host_time - self._last[1]
            if is_new_connection or pause > self._LONGEST_PAUSE or step < -self._LONGEST_STEP_BACK:
                step = round(pause * TICKS_PER_SECOND)
            self._elapsed += step
        self._last = (ticks, host_time)
        return self._elapsed / TICKS_PER_SECOND


class KinectSource:
    """The device is opened at once, and streams while `frames` is iterated.

    Until the first frame a fault raises CameraError. After it, a fault is a warning and the text
    of `fault`, and `frames` waits while the camera is reconnected.
    """

    def __init__(self, index: int = 0) -> None:
        self.fault: str | None = None
        self._index = index
        self._clock = DeviceClock()
        self._first_frame_at = math.nan  # by the host's clock
        self._wait_limit = math.inf
        self._closed = threading.Event()
        self._capture: CaptureProcess | None = None
        self._connect()
        name = f"kinect:{index}" if index else "kinect"
        self.info = SourceInfo(name, "depth", is_camera=True, start=datetime.now(UTC))

    def frames(self, start: int = 0) -> Iterator[DepthFrame]:
        for number, frame in enumerate(self._reconnecting()):
            if number >= start:
                yield frame

    def wait_at_most(self, seconds: float) -> None:
        """End the frames if the camera is away this long after the first of them."""
        self._wait_limit = seconds

    def close(self) -> None:
        self._closed.set()
        if capture := self._capture:
            capture.stop()

    def _reconnecting(self) -> Iterator[DepthFrame]:
        while not self._closed.is_set():
            try:
                yield from self._stream()
            except CameraError as error:
                if self._closed.is_set():
                    return
                if math.isnan(self._first_frame_at):
                    raise
                earlier, self.fault = self.fault, str(error)
                if time.monotonic() - self._first_frame_at > self._wait_limit:
                    _log.warning("%s The time was up before it came back.", error)
                    return
                if self.fault != earlier:
                    _log.warning("%s Reconnecting.", error)
                self._closed.wait(RETRY_SECONDS)

    def _stream(self) -> Iterator[DepthFrame]:
        capture = self._capture or self._connect()
        try:
            capture.start_stream()
            is_new = True
            while packet := capture.receive(
                FIRST_FRAME_SECONDS if is_new else FRAME_SECONDS, self._closed
            ):
                seconds = self._clock.time(packet.ticks, packet.host_time, is_new)
                if self.fault is not None:
                    _log.info("The Kinect is back, at %.1f s.", seconds)
                if math.isnan(self._first_frame_at):
                    self._first_frame_at = time.monotonic()
                self.fault, is_new = None, False
                yield DepthFrame(seconds, packet.pixels)
        finally:
            self._release(capture)

    def _connect(self) -> CaptureProcess:
        self._capture = capture = CaptureProcess(self._index)
        try:
            capture.receive(OPEN_SECONDS, self._closed)
        except BaseException:
            self._release(capture)
            raise
        return capture

    def _release(self, capture: CaptureProcess) -> None:
        self._capture = None
        capture.stop()
