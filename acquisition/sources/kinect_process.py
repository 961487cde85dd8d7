"""The application's end of one capture process."""

import contextlib
import io
import queue
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acquisition.sources import camera_faults, kinect_child
from acquisition.sources.kinect_child import PACKET, Event

_POLL_SECONDS = 0.1
_STOP_SECONDS = 1.0
_LOG_BYTES = 4096


@dataclass(frozen=True, eq=False)
class Packet:
    event: Event
    host_time: float
    ticks: int
    pixels: NDArray[np.uint16]


class CaptureProcess:
    def __init__(self, index: int) -> None:
        self._index = index
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._packets: queue.Queue[Packet | None] = queue.Queue(2)
        self._stopped = threading.Event()
        self._stopping = threading.Lock()
        started: Future[subprocess.Popen[bytes]] = Future()
        self._thread = threading.Thread(
            target=self._run, args=(started,), name="tankscope-kinect", daemon=True
        )
        self._thread.start()
        self._process = started.result()

    def start_stream(self) -> None:
        with contextlib.suppress(OSError, ValueError):  # `receive` says why it has gone
            assert self._process.stdin
            self._process.stdin.write(b"\1")
            self._process.stdin.flush()

    def receive(self, patience: float, cancelled: threading.Event) -> Packet | None:
        """The next packet, or None once cancelled. A fault, or silence, raises CameraError."""
        # Counting short waits, not reading a clock, forgives a suspended application.
        for _ in range(round(patience / _POLL_SECONDS)):
            if cancelled.is_set():
                return None
            try:
                packet = self._packets.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if packet is None:
                raise camera_faults.crashed(self._process.wait(), self._printed())
            if packet.event not in (Event.OPENED, Event.FRAME):
                raise camera_faults.reported(packet.event, self._index, self._printed())
            return packet
        raise camera_faults.hung(patience)

    def stop(self) -> None:
        """Let the child release the device, and kill it if it does not. Any thread may call it."""
        if not self._stopping.acquire(blocking=False):
            return
        self._stopped.set()
        with contextlib.suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
        self._thread.join(_STOP_SECONDS * 5)
        self._log.close()

    def _run(self, started: Future[subprocess.Popen[bytes]]) -> None:
        """Linux kills the child when the thread that started it ends, so this one starts it."""
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", kinect_child.__file__, str(self._index)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                start_new_session=True,  # Ctrl-C is for the application to act on
            )
        except OSError as error:
            started.set_exception(error)
            return
        started.set_result(process)
        assert isinstance(process.stdout, io.BufferedReader)
        with process.stdout as pipe:
            while packet := _read_packet(pipe):
                self._deliver(packet)
        process.wait()
        self._deliver(None)

    def _deliver(self, packet: Packet | None) -> None:
        while not self._stopped.is_set():
            with contextlib.suppress(queue.Full):
                return self._packets.put(packet, timeout=_POLL_SECONDS)

    def _printed(self) -> str:
        with contextlib.suppress(ValueError):  # closed by `stop`
            self._log.seek(max(self._log.seek(0, io.SEEK_END) - _LOG_BYTES, 0))
            return self._log.read().decode(errors="replace")
        return ""


def _read_packet(pipe: io.BufferedReader) -> Packet | None:
    head = pipe.read(PACKET.size)
    if len(head) < PACKET.size:
        return None
    event, host_time, ticks, rows, columns = PACKET.unpack(head)
    pixels = np.empty((rows, columns), np.uint16)
    if pixels.size and pipe.readinto(pixels.data) < pixels.nbytes:
        return None
    return Packet(Event(event), host_time, ticks, pixels)
