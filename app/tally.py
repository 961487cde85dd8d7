"""What happened in a run: its alerts, its pace and its fit to the observations."""

import logging
import math
import time
from collections import Counter, defaultdict

from app.pipeline import Step

_SHOWN_ALERTS = 3  # of each kind
_START_UP_FRAMES = 2  # kernels load during the first analysis and the first forecast


class Tally:
    """Logs each alert as it appears, but only the first few of a kind."""

    def __init__(self) -> None:
        self.estimates = self.restarts = self.skipped = 0
        self.alerts: Counter[str] = Counter()
        self._holding: set[str] = set()
        self.assimilated = 0
        self._clock = self._warm_clock = time.perf_counter()
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()

    def count_frame(self) -> None:
        """Call this once a frame is assimilated, whether or not its estimate is ready."""
        self.assimilated += 1
        if self.assimilated == _START_UP_FRAMES:
            self._warm_clock = time.perf_counter()

    def add(self, step: Step) -> None:
        self.estimates += 1
        self.restarts += step.restarted
        for alert in step.alerts:
            if alert.code not in self._holding:
                self.alerts[alert.code] += 1
                if self.alerts[alert.code] <= _SHOWN_ALERTS:
                    _log("At %.2f s: %s", step.estimate.time, alert.message)
        self._holding = {alert.code for alert in step.alerts} - {"diverged", "gap", "time_skipped"}
        for name, value in {
            **step.estimate.diagnostics,
            "coverage": step.observed.coverage,
        }.items():
            if math.isfinite(value):
                self._sums[name] += float(value)
                self._counts[name] += 1

    def frames_per_second(self) -> float:
        if self.assimilated > _START_UP_FRAMES:
            return (self.assimilated - _START_UP_FRAMES) / (time.perf_counter() - self._warm_clock)
        return self.assimilated / (time.perf_counter() - self._clock)

    def means(self) -> dict[str, float]:
        """Each diagnostic's mean over time."""
        return {name: self._sums[name] / count for name, count in self._counts.items()}

    def log_totals(self, name: str) -> None:
        if self.skipped:
            _log("%s: %d skipped for a repeated or backward time.", name, self.skipped)
        for code, count in self.alerts.items():
            if count > _SHOWN_ALERTS:
                _log("%s: the alert %r came %d times in all.", name, code, count)


def _log(message: str, *values: object) -> None:
    logging.getLogger("tankscope").warning(message, *values)
