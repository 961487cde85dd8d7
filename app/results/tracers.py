"""What the tracers of many frames amount to, in figures and in words."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from assimilation.estimate import Estimate

ENOUGH_COVERAGE = 0.6  # in simulation, more tracers than this make the estimate no better
UNPLACED = (
    "The calibration does not place the colour camera, so eddies are not seen. "
    "Calibrate again with colour frames, and float tracers on the water."
)
_SPEEDS = ("tracer_speed", "tracer_misfit", "tracer_noise")


@dataclass(frozen=True)
class Agreement:
    """Root mean squares over the tracers, in m/s. `misfit` is from the velocity of height alone."""

    speed: float
    misfit: float
    noise: float

    @property
    def share(self) -> float:
        return self.misfit / self.speed if self.speed else math.nan

    def sentence(self) -> str:
        return (
            f"The velocity from height is {self.misfit * 1e3:.1f} mm/s from the tracers': "
            f"{percent(self.share)} of their {self.speed * 1e3:.1f} mm/s. "
            f"Their own noise is {self.noise * 1e3:.1f} mm/s. Eddies count as misfit."
        )


class TracerTally:
    """Only frames with tracers count, since a slower colour camera leaves some with none."""

    def __init__(self, estimates: Iterable[Estimate] = ()) -> None:
        self.frames, self.used = 0, False
        self._coverage = self._weight = 0.0
        self._squares = np.zeros(len(_SPEEDS))
        for estimate in estimates:
            self.add(estimate)

    def add(self, estimate: Estimate, is_settled: bool = True) -> None:
        """A filter that is still settling is not held against the tracers."""
        found = estimate.diagnostics
        if not (coverage := found.get("tracer_coverage", 0.0)) > 0:
            return
        self.frames += 1
        self.used |= uses_tracers(estimate)
        self._coverage += coverage
        if is_settled:  # a few stray dots must not weigh as much as a seeded tank
            self._weight += coverage
            self._squares += coverage * np.square([found[name] for name in _SPEEDS])

    @property
    def coverage(self) -> float:
        return self._coverage / max(self.frames, 1)

    @property
    def agreement(self) -> Agreement | None:
        return Agreement(*np.sqrt(self._squares / self._weight).tolist()) if self._weight else None


@dataclass(frozen=True)
class TracerSummary:
    """The key `tracers` of `run --json`."""

    used: bool
    frames: int
    coverage: float
    speed_m_s: float | None = None
    misfit_m_s: float | None = None
    noise_m_s: float | None = None
    misfit_share: float | None = None

    @classmethod
    def of(cls, tally: TracerTally) -> "TracerSummary":
        found = tally.agreement
        figures = (found.speed, found.misfit, found.noise, found.share) if found else ()
        return cls(tally.used, tally.frames, tally.coverage, *figures)

    def lines(self, frames: int) -> list[str]:
        """`frames` counts all of the run's."""
        if not self.frames:
            return ["No moving tracers were found in the colour frames, so eddies are not seen."]
        fate = "gave the estimate its eddies" if self.used else "were kept from the estimate"
        lines = [
            f"Tracers covered {percent(self.coverage)} of the water in {self.frames:,} of "
            f"{frames:,} frames, and {fate}."
        ]
        if self.coverage < ENOUGH_COVERAGE:
            lines.append(f"Seed more, to cover {percent(ENOUGH_COVERAGE)} at least.")
        if self.used:
            return lines
        if self.speed_m_s is None or self.misfit_m_s is None or self.noise_m_s is None:
            return [*lines, "None came after the filter had settled. Run longer to compare them."]
        return [*lines, Agreement(self.speed_m_s, self.misfit_m_s, self.noise_m_s).sentence()]


def uses_tracers(estimate: Estimate) -> bool:
    return estimate.diagnostics.get("eddy_speed", 0.0) > 0


def percent(share: float) -> str:
    return f"{100 * share:.0f} %"
