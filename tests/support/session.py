"""A camera that a test works by hand, and sessions on it."""

import queue
from dataclasses import replace
from functools import cache
from itertools import islice

from acquisition.recording.writer import RecordingWriter
from acquisition.simulated.source import SimulatedSource
from acquisition.source import SourceInfo
from app.session.preferences import SourceSpec
from app.session.session import Session
from app.setup import parse_setup
from tests.support.runs import wait_until

FRAMES = 72


class HandCamera:
    """Gives each frame that is put into it. An exception among them is raised in its turn."""

    def __init__(self, kind="depth"):
        self.info = SourceInfo("kinect", kind, is_camera=True)
        self.fault = None
        self._frames = queue.SimpleQueue()

    def put(self, *frames):
        for frame in frames:
            self._frames.put(frame)

    def frames(self, start=0):
        while (frame := self._frames.get()) is not None:
            if isinstance(frame, Exception):
                raise frame
            yield frame

    def close(self):
        self._frames.put(None)


@cache
def simulated():
    """The simulated tank, a cheap setup for it, and its first frames."""
    source = SimulatedSource("slosh")
    cheap = {"filter.method": "observer", "filter.members": 6, "grid.nx": 40, "grid.ny": 16}
    return source, parse_setup(source.info.setup, cheap), list(islice(source.frames(), FRAMES))


@cache
def still_frames():
    return list(islice(simulated()[0].at_rest().frames(), 8))


def still_water(count, start=0):
    frames = still_frames()
    return [replace(frames[n % len(frames)], time=n / 30) for n in range(start, start + count)]


def write_slosh(path, notes=()):
    source, setup, frames = simulated()
    with RecordingWriter(path, source.info, setup.text) as writer:
        for frame in frames:
            writer.write(frame)
        for time, text in notes:
            writer.note(time, text)
    return path


def start(controller, source, setup, name="kinect", **options):
    session = Session(source, setup, controller.notices, threads=1, **options)
    controller.adopt(session, SourceSpec.of(name))
    wait_until(lambda: not session.worker.preparing)
    return session


def poll_until(controller, condition):
    def holds():
        controller.poll()
        return condition()

    wait_until(holds)


def hand_over(session, frame):
    """Wait until the worker has taken the frame, so that however slow it is, none is skipped."""
    received = session.meter.received.count
    session.source.put(frame)
    wait_until(lambda: session.meter.received.count > received and session.worker.queue.is_empty)


def feed(controller, frames):
    """Returns the last frame, processed."""
    session = controller.session
    for frame in frames:
        hand_over(session, frame)
    poll_until(controller, lambda: session.latest and session.latest.frame is frame)
    return session.latest
