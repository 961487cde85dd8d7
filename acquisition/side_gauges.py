"""Gauge records beside a camera, brought to the times of its frames."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acquisition.observed import Preprocessor
from acquisition.source import Source
from assimilation.observations.data import Observation, PointReading

_CAMERA_INTERVAL = 1 / 30
_BRIDGED_ROWS = 2.5  # a longer hole in a record is not interpolated across


class SideGauges:
    """Each frame takes at most one reading of a gauge, and no row is used by two frames.

    A row's time plus `offset` is on the frames' clock.
    """

    def __init__(self, source: Source, preprocessor: Preprocessor, offset: float) -> None:
        self._rows = _rows_in_order(source, preprocessor, offset)
        intervals = np.diff(source.info.times or ())
        self._bridged = _BRIDGED_ROWS * float(np.median(intervals)) if intervals.size else 0.0
        self._next = next(self._rows, None)
        self._last_frame: float | None = None

    def readings(self, time: float) -> tuple[PointReading, ...]:
        """The gauges that have been read since the last frame, interpolated to this one's time."""
        since = time - _CAMERA_INTERVAL if self._last_frame is None else self._last_frame
        self._last_frame = time
        oldest = max(since, time - self._bridged)
        latest: dict[str, tuple[float, PointReading]] = {}
        while self._next is not None and self._next.time <= time + 1e-6:
            if self._next.time >= oldest:
                latest |= {point.name: (self._next.time, point) for point in self._next.points}
            self._next = next(self._rows, None)
        return tuple(self._at(time, *reading) for reading in latest.values())

    def _at(self, time: float, read_at: float, reading: PointReading) -> PointReading:
        row = self._next
        if row is not None and row.time - read_at <= self._bridged:
            for later in row.points:
                if later.name == reading.name:
                    slope = (later.value - reading.value) / (row.time - read_at)
                    return replace(reading, value=reading.value + slope * (time - read_at))
        return reading


def _rows_in_order(
    source: Source, preprocessor: Preprocessor, offset: float
) -> Iterator[Observation]:
    last = -math.inf
    for frame in source.frames():
        if frame.time > last:
            last = frame.time
            yield replace(preprocessor.observe(frame).observation, time=frame.time + offset)
