"""The Kalman smoother of the tank's own waves: the filter forward, and its adjoint back.

With the covariance P of each forecast, G = S^-1/2 H and the whitened innovation z, the pull of all
later observations on a frame is (Bryson and Frazier 1963; Bierman 1973)

    before its analysis:  p = q + G' (z - G P q)        after the analysis before it:  q = M' p

and the best estimate is the forecast plus P p. That is the minimum of the 4D-Var cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assimilation.cycles.ensemble_filter import EnsembleFilter
from assimilation.cycles.wave_errors import Interval
from assimilation.ensemble.covariance import WaveCovariance
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Observation


@dataclass(frozen=True, eq=False)
class Filtered:
    """One frame of the filter. `model` led up to the members' mean `forecast`.

    `operator` is G and `residuals` each member's z. They have no rows if nothing was seen.
    """

    observation: Observation
    model: Model
    forecast: State
    interval: Interval
    covariance: WaveCovariance
    operator: Floats
    residuals: Floats

    @classmethod
    def record(cls, live: EnsembleFilter, observation: Observation, model: Model) -> "Filtered":
        """Of the analysis that the filter has just made."""
        errors, gain = live.errors, live.last_gain
        assert errors
        if gain and gain.tracked:
            found = (gain.tracked, gain.operator, gain.residuals)
        else:
            none = np.zeros((0, errors.count), np.float32)
            found = (errors.covariance, none, np.zeros((len(live.ensemble.state), 0), np.float32))
        return cls(observation, model, live.last_forecast, errors.interval, *found)

    def scores(self, residuals: Floats) -> Floats:
        """G' z, as [..., height | quadrature, wave]."""
        heights = residuals @ self.operator
        return np.stack([heights, np.zeros_like(heights)], axis=-2)


def pulls(frames: Sequence[Filtered], residuals: Sequence[Floats]) -> list[Floats]:
    """p at each frame, as [member, 2, wave], given each one's z as [member, observation]."""
    found, later = [], np.zeros((len(residuals[0]), 2, frames[0].covariance.count), np.float32)
    for frame, residual in zip(frames[::-1], residuals[::-1], strict=True):
        expected = frame.covariance.times(later)[:, 0] @ frame.operator.T
        found.append(later + frame.scores(residual - expected))
        later = frame.interval.transition.transposed(found[-1])
    return found[::-1]


def hindsight(frames: Sequence[Filtered], count: int) -> list[Floats]:
    """What the later frames add to each member's analysis, in the first `count`."""
    found = pulls(frames, [frame.residuals for frame in frames])
    return [
        frame.covariance.times(pull - frame.scores(frame.residuals))
        for frame, pull in zip(frames[:count], found, strict=False)
    ]


def innovations_of(frames: Sequence[Filtered], changes: Sequence[Floats]) -> list[Floats]:
    """Each z that the filter would see if the waves got these changes, one as each frame came."""
    error, found = np.zeros_like(changes[0]), []
    for frame, change in zip(frames, changes, strict=True):
        error = frame.interval.transition(error) + change
        found.append(error[:, 0] @ frame.operator.T)
        error = error - frame.covariance.times_heights(found[-1] @ frame.operator)
    return found
