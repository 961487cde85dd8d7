"""The frames that `--frames` and `--seconds` pick from a source."""

import itertools
import math
from collections.abc import Iterator

from acquisition.source import Frame, Source
from acquisition.sources.kinect import KinectSource
from assimilation.errors import InputError

_ROUNDING = 1e-6  # s


class Selection:
    """`count` is None when it is not known beforehand."""

    def __init__(self, source: Source, frames: slice, seconds: float | None = None) -> None:
        self._source, self._seconds = source, math.inf if seconds is None else seconds - _ROUNDING
        name, times = source.info.name, source.info.times
        if frames.step is not None and frames.step < 1:
            raise InputError("Frames are taken in order. Give a step of 1 or more.")
        if times is not None:
            self._start, stop, self._step = frames.indices(len(times))
        elif min(frames.start or 0, frames.stop or 0) < 0:
            raise InputError(f"{name} has no end to count back from. Give frames such as 0:300.")
        else:
            self._start, stop, self._step = frames.start or 0, frames.stop, frames.step or 1
        self.count = None if stop is None else len(range(self._start, stop, self._step))
        if self.count == 0:
            has = "" if times is None else f", which has {len(times)}"
            raise InputError(f"No frames are selected from {name}{has}. Check --frames.")
        if times is not None:
            chosen = times[self._start : stop : self._step]
            late = (n for n, time in enumerate(chosen) if n and self._is_late(time - chosen[0]))
            self.count = next(late, len(chosen))
        if seconds is not None and isinstance(source, KinectSource):
            source.wait_at_most(seconds)
        self.is_endless = self.count is None and seconds is None

    def __iter__(self) -> Iterator[Frame]:
        frames = itertools.islice(self._source.frames(self._start), None, None, self._step)
        first = None
        for frame in itertools.islice(frames, self.count):
            if first is None:
                first = frame.time
            elif self._is_late(frame.time - first):
                return
            yield frame

    def _is_late(self, elapsed: float) -> bool:
        return self._seconds <= elapsed < math.inf
