"""Innovations."""

from dataclasses import dataclass

import numpy as np

from assimilation.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Innovations:
    """The ensemble against one set of observations."""

    innovation: Floats  # observed minus the members' mean
    predicted: Floats  # [member, observation], about their mean
    errors: Floats  # [member, observation], drawn with the covariance below and no mean
    error_covariance: Floats
    seen: Floats  # 1 for an ordinary observation, down to 0 for a missing one

    def rms(self) -> float:
        return float(np.sqrt(np.average(self.innovation**2, weights=self.seen)))

    def misfit(self) -> float:
        """Squared innovations over their expected value."""
        expected = np.mean(self.predicted**2, axis=0) + np.diag(self.error_covariance)
        return float(np.average(self.innovation**2 / expected, weights=self.seen))
