"""Gauge readings against the ensemble."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.gain import Comparison
from assimilation.methods.filter.noise import draw_modes

_LARGEST_SURPRISE = 3.0  # standard deviations; a reading further off counts for less


def compare_points(
    readings: Floats, variances: Floats, members: Floats, random: np.random.Generator
) -> Comparison:
    """`members[member, gauge]` against the readings."""
    innovation, predicted = readings - members.mean(axis=0), members - members.mean(axis=0)
    needed = (innovation / _LARGEST_SURPRISE) ** 2 - members.var(axis=0, ddof=1)
    variances = np.maximum(variances, needed).astype(np.float32)
    return Comparison(
        innovation.astype(np.float32),
        predicted.astype(np.float32),
        draw_modes(random, len(members), variances),
        np.diag(variances),
        np.ones(len(readings)),
    )
