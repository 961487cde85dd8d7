"""What happened in a run: its alerts, its pace and its fit to the observations."""

import logging
import math
import time
from collections import Counter, defaultdict

from app.pipeline import Step
from assimilation.estimate import Estimate, height_residual
from assimilation.tank import Tank

_SHOWN_ALERTS = 3  # of each kind
_FITTED = ("inflow_", "boundary_")
_START_UP_FRAMES = 2  # kernels load during the first analysis and the first forecast
_DEPTH_TOLERANCE = 0.1  # of the still depth; more than the model's own error in a period explains


class Tally:
    """Logs each alert as it appears, but only the first few of a kind."""

    def __init__(self, name: str, tank: Tank) -> None:
        self._name, self._tank = name, tank
        self.estimates = self.restarts = self.skipped = 0
        self.alerts: Counter[str] = Counter()
        self.boundary_values: dict[str, float] = {}
        self._holding: set[str] = set()
        self._depth_doubt: str | None = None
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
                    _log("%s at %.2f s: %s", self._name, step.estimate.time, alert.message)
        self._holding = {alert.code for alert in step.alerts} - {"diverged", "gap", "time_skipped"}
        self._depth_doubt = doubt_about_depth(step.estimate, self._tank)
        diagnostics = step.estimate.diagnostics
        self.boundary_values = {
            name: float(value) for name, value in diagnostics.items() if name.startswith(_FITTED)
        }
        residual = height_residual(step.estimate, step.observed.observation, self._tank)
        fit = {"coverage": step.observed.coverage, "residual_rms": residual}
        for name, value in {**diagnostics, **fit}.items():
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

    def log_unanswered(self) -> None:
        """Explain the wait for a method that has answered nothing by the last frame."""
        if self.assimilated > _START_UP_FRAMES and not self.estimates:
            logging.getLogger("tankscope").info("Fitting %d frames together.", self.assimilated)

    def log_totals(self) -> None:
        if self.skipped:
            _log("%s: %d skipped for a repeated or backward time.", self._name, self.skipped)
        if lost := self.assimilated - self.estimates:
            _log("%s: %d left out because the filter diverged on them.", self._name, lost)
        if self.estimates and not self._sums["coverage"]:
            _log("%s: no water was seen at any time. The result is the model's alone.", self._name)
        if self._depth_doubt:
            _log("%s: %s", self._name, self._depth_doubt)
        for code, count in self.alerts.items():
            if count > _SHOWN_ALERTS:
                _log("%s: the alert %r came %d times in all.", self._name, code, count)


def doubt_about_depth(estimate: Estimate, tank: Tank) -> str | None:
    """A mistyped depth spoils the velocities, though the heights still fit."""
    fitted = estimate.diagnostics.get("fitted_still_depth", tank.still_depth)
    if not abs(fitted / tank.still_depth - 1) > _DEPTH_TOLERANCE:
        return None
    kind = "deeper" if fitted > tank.still_depth else "shallower"
    return (
        f"The waves move as in water {kind} than the stated {tank.still_depth * 1e3:.4g} mm. "
        "Check still_depth, which the velocities depend on."
    )


def _log(message: str, *values: object) -> None:
    logging.getLogger("tankscope").warning(message, *values)
