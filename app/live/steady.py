"""Ranges for colour bars, arrows and plots that hold still while the values move."""

import math

import numpy as np

from assimilation.numerics.arrays import Floats

_ROUND = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0)
_PATIENCE = 5.0  # seconds that the values must stay small; longer than a tank's waves last
_HEADROOM = 1.3
_MOST_SAMPLES = 20_000


def round_up(value: float, steps: tuple[float, ...] = _ROUND) -> float:
    """The least of `steps` times a power of ten that is not under a positive `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(
        float(f"{step * power:.3g}") for step in steps if step * power >= value * (1 - 1e-9)
    )


def ticks(low: float, high: float, most: float) -> list[float]:
    """Round values from `low` to `high`, in at most `most` intervals."""
    step = round_up((high - low) / max(most, 1), (1.0, 2.0, 5.0, 10.0))
    first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
    return [round(index * step, 12) for index in range(first, last + 1)]


def peak(values: Floats, share: float = 0.99) -> float:
    """The magnitude that `share` of the finite values stay under."""
    sample = values.ravel()[:: values.size // _MOST_SAMPLES + 1]
    sample = abs(sample[np.isfinite(sample)])
    if not sample.size:
        return 0.0
    rank = round(share * (sample.size - 1))
    return float(np.partition(sample, rank)[rank])


class SteadyLimit:
    """A round limit that rises at once, and falls only after the values have long been small."""

    def __init__(self, floor: float) -> None:
        self.value = self._floor = round_up(floor)
        self._since: float | None = None
        self._highest = 0.0

    def update(self, magnitude: float, time: float) -> float:
        if magnitude > self.value:
            self.value = round_up(magnitude)
        if magnitude * _HEADROOM > self.value or self._since is None or time < self._since:
            self._since, self._highest = time, 0.0
        self._highest = max(self._highest, magnitude)
        if time - self._since >= _PATIENCE:
            self.value = min(self.value, round_up(max(self._floor, self._highest * _HEADROOM)))
            self._since = None
        return self.value
