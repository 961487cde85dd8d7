"""Lining up records that each keep their own time: boundary series, and gauges beside a camera.

A source's frames count from 0, and `SourceInfo.start` is what its own clock showed then: a date,
or 1970-01-01 plus the file's first time. A record is placed by the first rule under which it
overlaps the frames:

1. it shares the source's clock (or the gauges'), perhaps in another time zone;
2. it counts seconds from the first frame;
3. its first row is at the first frame, which is announced.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from acquisition.preprocess.observed import Preprocessor
from acquisition.source import Assumption, Source, SourceInfo
from assimilation.observations.data import Observation, PointReading
from assimilation.tank import SIDES, Boundary, Series, Tank

_HOUR = 3600.0
_ZONE_STEP, _FARTHEST_ZONE = _HOUR / 2, 14 * _HOUR
_ENDLESS = 24 * _HOUR  # how long an endless source is taken to last

_CAMERA_INTERVAL = 1 / 30
_BRIDGED_ROWS = 2.5  # a longer hole in a record is not interpolated across


def line_up(tank: Tank, source: SourceInfo, gauges: SourceInfo | None = None) -> tuple[Tank, float]:
    """The tank with its series on the frames' clock, and the first gauge row's time on it."""
    return _lined_up(tank, source, gauges, [])


def assumed_in_lining_up(
    tank: Tank, source: SourceInfo, gauges: SourceInfo | None = None
) -> list[Assumption]:
    assumed: list[Assumption] = []
    _lined_up(tank, source, gauges, assumed)
    return assumed


def _lined_up(
    tank: Tank, source: SourceInfo, gauges: SourceInfo | None, assumed: list[Assumption]
) -> tuple[Tank, float]:
    duration = max(source.times) if source.times else _ENDLESS
    origins = [_own_start(source)]
    gauge_offset = 0.0
    if gauges is not None:
        first = _own_start(gauges)
        last = first + max(gauges.times or (0.0,))
        origins.append(_origin(first, last, origins, duration, gauges.name, assumed))
        gauge_offset = round(first - origins[-1], 6)

    def moved(series: Series | None, name: str) -> Series | None:
        if series is None or len(series.times) == 1:
            return series
        origin = _origin(series.times[0], series.times[-1], origins, duration, name, assumed)
        return Series(series.times - origin, series.values)

    def on_clock(boundary: Boundary, side: str) -> Boundary:
        return replace(
            boundary,
            discharge=moved(boundary.discharge, f"boundary.{side}.discharge"),
            velocity=moved(boundary.velocity, f"boundary.{side}.velocity"),
            elevation=moved(boundary.elevation, f"boundary.{side}.elevation"),
        )

    west, east, south, north = map(on_clock, tank.boundaries, SIDES)
    return replace(tank, boundaries=(west, east, south, north)), gauge_offset


def is_dated(seconds: float) -> bool:
    """Whether a clock that shows this much counts from 1970, and not from an experiment's start."""
    return abs(seconds) > 1e8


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


def _own_start(info: SourceInfo) -> float:
    return info.start.timestamp() if info.start else 0.0


def _origin(
    first: float,
    last: float,
    origins: Sequence[float],
    duration: float,
    name: str,
    assumed: list[Assumption],
) -> float:
    """What the clock of a record from `first` to `last` showed at the first frame."""
    for origin, zone in _candidates(first, origins):
        if first <= origin + zone + duration and last > origin + zone:
            if zone:
                text = f"the time zone {zone / _HOUR:+g} h, in which it meets the frames"
                assumed.append(Assumption("date", text, name))
            return origin + zone
    if first:
        text = (
            "that its first row is at the first frame, as they share no time; times in seconds "
            "from that frame change that"
        )
        assumed.append(Assumption("date", text, name))
    return first


def _candidates(first: float, origins: Sequence[float]) -> Iterator[tuple[float, float]]:
    """Origins to try, each with a time zone's offset."""
    for origin in origins:
        yield origin, 0.0
    zone = round((first - origins[0]) / _ZONE_STEP) * _ZONE_STEP
    if is_dated(first) and abs(zone) <= _FARTHEST_ZONE:
        yield origins[0], zone
    yield 0.0, 0.0


def _rows_in_order(
    source: Source, preprocessor: Preprocessor, offset: float
) -> Iterator[Observation]:
    last = -math.inf
    for frame in source.frames():
        if frame.time > last:
            last = frame.time
            yield replace(preprocessor.observe(frame).observation, time=frame.time + offset)
