"""Each gauge's record, reduced to its mean and the error of that mean."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.observation import PointReading

_BATCHES = 8
# No length of record removes a gauge's offset or the model's own error. Both together are taken as
# this share of the depth, or of the wave speed.
_LEAST_ERROR = 1e-3


class Records:
    def __init__(self) -> None:
        self._readings: dict[str, list[PointReading]] = {}

    def add(self, points: Iterable[PointReading]) -> None:
        for point in points:
            self._readings.setdefault(point.name, []).append(point)

    def means(self, depth: float, wave_speed: float) -> list[PointReading]:
        """One reading for each gauge, in a flume of this depth."""
        means = []
        for readings in self._readings.values():
            values = np.array([reading.value for reading in readings])
            stated = np.mean([reading.variance for reading in readings]) / len(values)
            scale = wave_speed if readings[0].measures in ("u", "v") else depth
            variance = max(float(stated), _batch_variance(values)) + (_LEAST_ERROR * scale) ** 2
            means.append(replace(readings[0], value=float(values.mean()), variance=variance))
        return means


def _batch_variance(values: Floats) -> float:
    """The variance of the mean, from the means of long stretches, so that slow drifts count."""
    if len(values) < 2:
        return 0.0
    means = [batch.mean() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return float(np.var(means, ddof=1) / len(means))
