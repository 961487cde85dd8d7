"""The process that talks to libfreenect, where a crash or a hang cannot harm the application.

It runs as a script, and imports nothing of Tankscope so that it starts quickly. An `Order` on its
standard input starts the streams, and the end of that input stops them.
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
_COLOR_BACKLOG = 90  # packets: an application that is further behind is sent depth alone
_GRACE_SECONDS = 2.0
_PR_SET_PDEATHSIG = 1


class Event(IntEnum):
    OPENED = 1
    FRAME = 2
    NO_BINDING = 3
    NO_CAMERA = 4
    NOT_OPENED = 5
    STREAM_ENDED = 6
    COLOR_FRAME = 7


class Order(IntEnum):
    DEPTH_ALONE = 1  # also ends the colour of a running stream
    WITH_COLOR = 2


class _Orders:
    def __init__(self) -> None:
        self.start, self.stop = threading.Event(), threading.Event()
        self.wants_color = False
        threading.Thread(target=self._obey_input, daemon=True).start()

    def _obey_input(self) -> None:
        while order := os.read(0, 1):
            self.wants_color = order[0] == Order.WITH_COLOR
            self.start.set()
        self.stop.set()
        self.start.set()
        time.sleep(_GRACE_SECONDS)
        os._exit(0)


class _Sender:
    """Writes on its own thread: USB loses data while the depth callback waits."""

    def __init__(self) -> None:
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # the libraries print to standard output
        self._packets: queue.Queue[bytes] = queue.Queue(_BACKLOG)
        threading.Thread(target=self._write, daemon=True).start()

    def frame(self, _device: object, pixels: Any, ticks: int) -> None:
        self._send(Event.FRAME, pixels, ticks)

    def color_frame(self, _device: object, pixels: Any, ticks: int) -> None:
        if self._packets.qsize() < _COLOR_BACKLOG and pixels.shape[2:] == (3,):
            self._send(Event.COLOR_FRAME, pixels, ticks)

    def _send(self, event: Event, pixels: Any, ticks: int) -> None:
        """The pixels are a view of a buffer that libfreenect reuses, and are copied here."""
        head = PACKET.pack(event, time.monotonic(), ticks % 2**32, *pixels.shape[:2])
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


def select_camera_alone(freenect: Any, context: object) -> None:
    """Leave out the motor, which models 1473 and 1517 cannot open without extra firmware.

    The binding always asks for it and has no call to change that, so libfreenect's own is used.
    """
    address = re.fullmatch(r"<Ctx Pointer (0x[0-9a-f]+)>", repr(context))
    if address:
        pointer = ctypes.c_void_p(int(address[1], 16))
        ctypes.CDLL(freenect.__file__).freenect_select_subdevices(pointer, freenect.DEVICE_CAMERA)


def _capture(index: int, camera_alone: bool, sender: _Sender, orders: _Orders) -> Event:
    try:
        import freenect
    except (ImportError, ValueError) as error:  # ValueError: built against another numpy
        print(error, file=sys.stderr, flush=True)
        return Event.NO_BINDING

    def obey(*_: object) -> None:
        if orders.stop.is_set():
            raise freenect.Kill  # which works from the loop's body, but not from a callback
        if "video" in streams and not orders.wants_color:
            del streams["video"]
            freenect.stop_video(device)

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
    orders.start.wait()
    streams = {"depth": sender.frame} | (
        {"video": sender.color_frame} if orders.wants_color else {}
    )
    if not orders.stop.is_set():
        freenect.runloop(**streams, body=obey, dev=device)
    if orders.stop.is_set():  # closing a device that was unplugged can crash
        freenect.close_device(device)
        freenect.shutdown(context)
    return Event.STREAM_ENDED


def main() -> None:
    if sys.platform == "linux":  # also ends a native call that hangs while it holds the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    sender = _Sender()
    sender.event(_capture(int(sys.argv[1]), "alone" in sys.argv[2:], sender, _Orders()))


if __name__ == "__main__":
    main()
