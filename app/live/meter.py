"""How well the estimates keep up with the frames."""

from collections import deque
from collections.abc import Iterable

import numpy as np

_RECENT_SECONDS = 3.0
_RECENT_EVENTS = 512
_RECENT_LATENCIES = 60
# Latencies are counted in bins 1 % wide, so that a run of any length takes the same memory.
_LATENCY_MS = np.geomspace(0.01, 1e6, 1850)


class Rate:
    """Counts events from one thread, for any thread to read."""

    def __init__(self) -> None:
        self.count = 0
        self._times: deque[float] = deque(maxlen=_RECENT_EVENTS)

    def add(self, now: float) -> None:
        self.count += 1
        self._times.append(now)

    def per_second(self, now: float) -> float:
        recent = [each for each in self._times.copy() if now - each < _RECENT_SECONDS]
        if len(recent) < 2 or recent[-1] == recent[0]:
            return 0.0
        interval = (recent[-1] - recent[0]) / (len(recent) - 1)
        return 1 / interval if now - recent[-1] < max(0.5, 3 * interval) else 0.0

    def silence(self, now: float) -> float:
        """Seconds since the last event; zero before the first."""
        return now - self._times[-1] if self._times else 0.0


class Meter:
    """Latency runs from a frame's arrival until its estimate, or a newer one, is drawn."""

    def __init__(self) -> None:
        self.received, self.assimilated = Rate(), Rate()
        self._counts = np.zeros(_LATENCY_MS.size + 1, int)
        self._recent: deque[float] = deque(maxlen=_RECENT_LATENCIES)

    def drawn(self, arrivals: Iterable[float], now: float) -> None:
        for arrived in arrivals:
            self._recent.append(milliseconds := (now - arrived) * 1e3)
            self._counts[np.searchsorted(_LATENCY_MS, milliseconds)] += 1

    @property
    def recent_latency_ms(self) -> float | None:
        return float(np.median(self._recent)) if self._recent else None

    def latency_ms(self, share: float) -> float | None:
        """The latency that `share` of all frames stayed under, rounded up to its bin."""
        if not self._recent:
            return None
        index = np.searchsorted(self._counts.cumsum(), share * self._counts.sum())
        return round(float(_LATENCY_MS.take(index, mode="clip")), 2)
