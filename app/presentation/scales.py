"""Round ranges and units for axes, colour bars and arrows, which hold still as values move."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats

_ROUND = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0)
_PATIENCE = 5.0  # seconds that the values must stay small; longer than a tank's waves last
_HEADROOM = 1.3
_MOST_SAMPLES = 20_000
_AXIS_IN_MILLIMETRES = 5.0  # metres at most

_SURVEYED_FRAMES = 100
_SMALLEST = 1e-5  # m or m/s; still water is not stretched to show its round-off
_MILLIMETRES_UP_TO = 0.5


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


def axis_unit(reach: float) -> tuple[float, str]:
    """The factor from metres, and its unit: millimetres on a tank, metres along a long flume."""
    return (1e3, "mm") if reach <= _AXIS_IN_MILLIMETRES else (1.0, "m")


class UnitScale(NamedTuple):
    """`factor` turns SI values into `unit`, and `limit` is in that unit."""

    limit: float
    factor: float
    unit: str


def value_scale(fields: Iterable[Floats], is_velocity: bool, share: float = 0.995) -> UnitScale:
    """A round limit that holds this `share` of the values in every field."""
    # Where only a small part of the water moves, its largest value still bounds the range.
    peaks = [max(peak(field, share), peak(field, 1.0) / 3) for field in fields]
    limit = round_up(max(*peaks, _SMALLEST), (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0))
    factor, unit = (1e3, "mm") if limit <= _MILLIMETRES_UP_TO else (1.0, "m")
    return UnitScale(limit * factor, factor, unit + "/s" * is_velocity)


def surveyed(frames: Sequence[int]) -> list[int]:
    """The few of many frames that a range is taken from."""
    places = np.linspace(0, len(frames) - 1, _SURVEYED_FRAMES).round().astype(int)
    return sorted({frames[place] for place in places})
