"""A Kinect's colour frames on their way to the depth frames, and whether they cost it any."""

import logging
import math
from collections import deque
from itertools import pairwise

from acquisition.formats.color import Pixels
from acquisition.source import MOST_COLORS, USUAL_FPS, ColorFrame
from calibration.camera.kinect import TICK_WRAP, TICKS_PER_SECOND

_WATCHED_FRAMES = 90  # three seconds of depth
_MOST_GAPS = 0.15  # for each depth frame; a hiccup of the host makes a few, a full bus keeps on
_FARTHEST = 1.0  # s between a colour frame and the next depth frame, if they are of one clock
_log = logging.getLogger("tankscope")


def _seconds_between(first: int, second: int) -> float:
    """The shorter way round the counter of ticks."""
    half = TICK_WRAP // 2
    return ((second - first + half) % TICK_WRAP - half) / TICKS_PER_SECOND


class ColorCollector:
    """Serves one connection. The two streams count the same ticks, but are not taken together."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[int, Pixels]] = deque(maxlen=MOST_COLORS)
        self._depth_times: deque[float] = deque(maxlen=_WATCHED_FRAMES)
        self._newest = -math.inf
        self._frames_without = 0

    def add(self, ticks: int, pixels: Pixels) -> None:
        self._waiting.append((ticks, pixels))

    def take(self, ticks: int, time: float) -> tuple[ColorFrame, ...]:
        """Those that came before the depth frame with these ticks and this time."""
        colors = []
        while self._waiting:
            own_ticks, pixels = self._waiting.popleft()
            lag = _seconds_between(ticks, own_ticks)
            if abs(lag) < _FARTHEST and time + lag > self._newest + 1 / TICKS_PER_SECOND:
                self._newest = time + lag
                colors.append(ColorFrame(self._newest, pixels))
        self._depth_times.append(time)
        self._frames_without = 0 if colors else self._frames_without + 1
        if self._frames_without == _WATCHED_FRAMES:
            level = logging.WARNING if math.isfinite(self._newest) else logging.INFO
            _log.log(level, "The Kinect sends no colour frames at %.1f s. Depth goes on.", time)
        return tuple(colors)

    @property
    def is_crowding_depth(self) -> bool:
        """Whether depth frames keep being lost while colour comes. One long gap counts once."""
        times = self._depth_times
        if len(times) < _WATCHED_FRAMES or self._frames_without >= _WATCHED_FRAMES:
            return False
        gaps = sum((after - before) * USUAL_FPS > 1.5 for before, after in pairwise(times))
        return gaps > _MOST_GAPS * _WATCHED_FRAMES
