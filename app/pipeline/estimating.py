"""The pipeline's second half: an estimator, started afresh whenever it cannot go on."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from acquisition.frames import Frame
from acquisition.observed import Alert, Observed
from acquisition.source import SourceInfo
from app.pipeline.clock import Gaps
from app.setup import Setup
from assimilation.arrays import Floats, Mask
from assimilation.errors import TankscopeError
from assimilation.estimate import DivergenceError, Estimate
from assimilation.methods.catalogue import create_estimator, find_method
from assimilation.models.base import Model, State
from assimilation.workers import Workers

MAX_FAILED_STARTS = 12
_GOOD_START = 5  # estimates, after which a start has not failed

_Input = tuple[Observed, Frame | None]


@dataclass(frozen=True, eq=False)
class Step:
    """A finite estimate, with what it was made from. `restarted` marks a fresh start.

    `frame` is kept by `Pipeline.process`, for live methods.
    """

    estimate: Estimate
    observed: Observed
    alerts: tuple[Alert, ...] = ()
    restarted: bool = False
    frame: Frame | None = None


class Estimating:
    """Pairs an estimator's answers, however late they come, with their observations."""

    def __init__(self, setup: Setup, model: Model, info: SourceInfo, workers: Workers) -> None:
        self._setup, self._model, self._workers = setup, model, workers
        self._gaps = Gaps(setup, info.times)
        self._is_live = find_method(setup.settings.filter.method).live
        self._held: deque[_Input] = deque()
        self._events: list[Alert] = []
        self._failed_starts = 0
        self._start(setup.initial_elevation)
        self._restarted = False

    def assimilate(self, observed: Observed, frame: Frame | None) -> list[Step]:
        steps = []
        time = observed.observation.time
        if pause := self._gaps.before(time):
            steps = self.finish()
            message = f"No data for {pause:.1f} s before {time:.2f} s. The filter restarted there."
            self._restart(Alert("gap", message))
        if not self._is_live:  # a long window must not hold an image for each frame
            observed, frame = replace(observed, rejection=None), None
        return steps + self._recovering([(observed, frame)], to_the_end=False)

    def finish(self) -> list[Step]:
        return self._recovering([], to_the_end=True)

    def _recovering(self, new: list[_Input], to_the_end: bool) -> list[Step]:
        """After a divergence, a fresh estimator gets one try at what is still unanswered."""
        steps: list[Step] = []
        for outcome in ("and was restarted", "again, so frames there have no estimate"):
            try:
                for observed, frame in new:
                    self._held.append((observed, frame))
                    self._pair(self._estimator.assimilate(observed.observation), steps)
                if to_the_end and self._held:
                    self._pair(self._estimator.finish(), steps)
                break
            except DivergenceError:
                new = self._abandon(outcome)
        return steps

    def _pair(self, estimates: list[Estimate], steps: list[Step]) -> None:
        for estimate in estimates:
            if not _is_finite(estimate, self._setup.tank.solid):
                raise DivergenceError
            observed, frame = self._held.popleft()
            alerts = (*observed.alerts, *self._events)
            steps.append(Step(estimate, observed, alerts, self._restarted, frame))
            self._events, self._restarted = [], False
            self._answered += 1

    def _abandon(self, outcome: str) -> list[_Input]:
        """Replace a diverged estimator, and return what it left unanswered."""
        unanswered = list(self._held)
        where = f" at {unanswered[0][0].observation.time:.2f} s" if unanswered else ""
        self._failed_starts = self._failed_starts + 1 if self._answered < _GOOD_START else 1
        self._restart(Alert("diverged", f"The filter diverged{where} {outcome}."))
        if self._failed_starts >= MAX_FAILED_STARTS:
            self._failed_starts = 0
            raise TankscopeError(
                f"The filter keeps diverging{where}, however often it restarts.\n"
                "Check the tank's depth, bed and boundaries, and the units of the data."
            )
        return unanswered

    def _restart(self, reason: Alert) -> None:
        self._events.append(reason)
        self._held.clear()
        self._start(_settled_level(self._setup))
        self._restarted = True

    def _start(self, elevation: Floats | float) -> None:
        first_guess = State.create(self._model, elevation=elevation)
        settings = self._setup.settings
        self._estimator = create_estimator(self._model, first_guess, settings, self._workers)
        self._answered = 0


def _settled_level(setup: Setup) -> float:
    """The level that the first guess's water would come to rest at, near enough for a restart."""
    tank = setup.tank
    basin = ~tank.solid & (tank.rest_depth > 0)
    surface = np.maximum(setup.initial_elevation, -tank.rest_depth)
    return float(surface[basin].mean()) if tank.closed and basin.any() else 0.0


def _is_finite(estimate: Estimate, solid: Mask) -> bool:
    means = (estimate.elevation, estimate.u, estimate.v)
    spreads = (estimate.elevation_std, estimate.u_std, estimate.v_std)
    return all((np.isfinite(each) | solid).all() for each in means + spreads if each is not None)
