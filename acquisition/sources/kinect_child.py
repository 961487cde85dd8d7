"""The process that talks to libfreenect, where a crash or a hang cannot harm the application.

It runs as a script, and imports nothing of Tankscope so that it starts quickly. One byte on its
standard input starts the stream, and the end of that input stops it.
"""

import contextlib
import ctypes
import os
import queue
import re
import signal
import struct
import sys
import threading
import time
from enum import IntEnum
from typing import Any

PACKET = struct.Struct("<BdIHH")  # event, host seconds, ticks, rows, columns; then the pixels
_BACKLOG = 900  # frames: half a minute
_GRACE_SECONDS = 2.0
_PR_SET_PDEATHSIG = 1


class Event(IntEnum):
    OPENED = 1
    FRAME = 2
    NO_BINDING = 3
    NO_CAMERA = 4
    NOT_OPENED = 5
    STREAM_ENDED = 6


class _Sender:
    """Writes on its own thread: USB loses data while the depth callback waits."""

    def __init__(self) -> None:
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # the libraries print to standard output
        self._packets: queue.Queue[bytes] = queue.Queue(_BACKLOG)
        threading.Thread(target=self._write, daemon=True).start()

    def frame(self, _device: object, pixels: Any, ticks: int) -> None:
        """The pixels are a view of a buffer that libfreenect reuses, and are copied here."""
        head = PACKET.pack(Event.FRAME, time.monotonic(), ticks % 2**32, *pixels.shape)
        with contextlib.suppress(queue.Full):  # the application sees the gap in the ticks
            self._packets.put_nowait(head + pixels.tobytes())

    def event(self, event: Event) -> None:
        self._packets.put(PACKET.pack(event, time.monotonic(), 0, 0, 0))
        self._packets.join()

    def _write(self) -> None:
        while True:
            packet = self._packets.get()
            with contextlib.suppress(OSError):
                self._pipe.write(packet)
                self._pipe.flush()
            self._packets.task_done()


def _obey_input(start: threading.Event, stop: threading.Event) -> None:
    while os.read(0, 1):
        start.set()
    stop.set()
    start.set()
    time.sleep(_GRACE_SECONDS)
    os._exit(0)


def select_camera_alone(freenect: Any, context: object) -> None:
    """Leave out the motor, which models 1473 and 1517 cannot open without extra firmware.

    The binding always asks for it and has no call to change that, so libfreenect's own is used.
    """
    address = re.fullmatch(r"<Ctx Pointer (0x[0-9a-f]+)>", repr(context))
    if address:
        pointer = ctypes.c_void_p(int(address[1], 16))
        ctypes.CDLL(freenect.__file__).freenect_select_subdevices(pointer, freenect.DEVICE_CAMERA)


def _capture(
    index: int, camera_alone: bool, sender: _Sender, start: threading.Event, stop: threading.Event
) -> Event:
    try:
        import freenect
    except (ImportError, ValueError) as error:  # ValueError: built against another numpy
        print(error, file=sys.stderr, flush=True)
        return Event.NO_BINDING

    def stop_if_asked(*_: object) -> None:
        if stop.is_set():
            raise freenect.Kill  # which works from the loop's body, but not from a callback

    # The binding crashes when it is handed None, so each result is checked.
    context = freenect.init()
    if context is None or freenect.num_devices(context) <= index:
        return Event.NO_CAMERA
    if camera_alone:
        select_camera_alone(freenect, context)
    device = freenect.open_device(context, index)
    if device is None:
        return Event.NOT_OPENED
    sender.event(Event.OPENED)
    start.wait()
    if not stop.is_set():
        freenect.runloop(depth=sender.frame, body=stop_if_asked, dev=device)
    if stop.is_set():  # closing a device that was unplugged can crash
        freenect.close_device(device)
        freenect.shutdown(context)
    return Event.STREAM_ENDED


def main() -> None:
    if sys.platform == "linux":  # also ends a native call that hangs while it holds the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    sender, start, stop = _Sender(), threading.Event(), threading.Event()
    threading.Thread(target=_obey_input, args=(start, stop), daemon=True).start()
    sender.event(_capture(int(sys.argv[1]), "alone" in sys.argv[2:], sender, start, stop))


if __name__ == "__main__":
    main()
