"""An instrument's noise, measured from its own data by differences that cancel the water."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from assimilation.numerics.arrays import Floats

_MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
_CLIP, _CLIPPED_DEVIATION = 3.0, 0.9866  # a normal variable's deviation, cut at three of them
_FEWEST_SAMPLES = 30
_POOLED_FRAMES = 10
_MOST_SAMPLES = 20_000
_ORDER = 4
_MEMORY = 0.8  # the weight of the earlier frames
_WHITE = 1.2  # two deviations within this ratio are taken to be the same
_STEPPED = 1.3  # the plain deviation over the robust one, which is 1 for normal noise
_LONGEST_LAG = 32


@dataclass(frozen=True)
class GridNoise:
    """The standard deviation, and how many points share an error along y and along x."""

    deviation: float
    shared: tuple[float, float] = (1.0, 1.0)


def robust_deviation(samples: Floats) -> float:
    """The standard deviation of the normal core of zero-mean samples."""
    sizes = np.abs(samples[:: max(1, samples.size // _MOST_SAMPLES)])
    deviation = float(np.median(sizes)) / _MEDIAN_OF_NORMAL
    for _ in range(3):
        core = sizes[sizes <= _CLIP * deviation]
        deviation = math.sqrt(np.mean(core**2)) / _CLIPPED_DEVIATION
    return deviation


def spatial_deviation(field: Floats) -> float:
    """White noise in one frame, from the highest differences that its gaps leave enough of."""
    return _deviation_from(field, _spatial_differences(field, _ORDER))


def _deviation_from(field: Floats, samples: Floats) -> float:
    """From `samples` of the field's highest differences, or if they are few from lower ones."""
    for order in (2, 1):
        if samples.size < _FEWEST_SAMPLES:
            samples = _spatial_differences(field, order)
    return robust_deviation(samples) if samples.size else 0.0


class NoiseMeter:
    """Follows the noise of a sequence of frames whose outliers are NaN.

    Differences between neighbours miss the noise that they share, as after an instrument's own
    smoothing. Differences in time show it, if the frames come fast enough to cancel the water.
    """

    def __init__(self) -> None:
        self._frames: deque[Floats] = deque(maxlen=_ORDER + 1)
        self._samples: deque[Floats] = deque(maxlen=_POOLED_FRAMES)
        self._white = 0.0
        self.correlated: GridNoise | None = None

    def update(self, field: Floats) -> GridNoise:
        self._measure_in_space(field)
        self._frames.append(field)
        if len(self._frames) > _ORDER:
            self._measure_in_time(np.array(self._frames))
        return self.correlated or GridNoise(self._white)

    def _measure_in_space(self, field: Floats) -> None:
        """A coarse frame with gaps has few high differences, and lower ones show the water."""
        latest = _spatial_differences(field, _ORDER)
        self._samples.append(latest[:_FEWEST_SAMPLES])
        pooled = np.concatenate(self._samples)
        if latest.size < _FEWEST_SAMPLES <= pooled.size:
            self._white = robust_deviation(pooled) or self._white
        elif white := _deviation_from(field, latest):
            self._white = _blend(self._white, white)

    def _measure_in_time(self, frames: Floats) -> None:
        high, low = (_differences(frames, order, 0)[-1] for order in (_ORDER, 2))
        if _known(high).size < 10 * _FEWEST_SAMPLES:
            return
        deviation = robust_deviation(_known(high))
        if deviation <= _WHITE * self._white:
            self.correlated = None
        elif 1 / _WHITE < robust_deviation(_known(low)) / deviation < _WHITE:
            # Both orders agree, so what they show is white in time: noise, or passing bores.
            errors = np.where(np.abs(high) < _CLIP * deviation, high, np.nan)
            if _is_stepped(errors):
                return
            shared = _shared_points(errors.T), _shared_points(errors)
            last = self.correlated or GridNoise(deviation, shared)
            along_y, along_x = map(_blend, last.shared, shared)
            self.correlated = GridNoise(_blend(last.deviation, deviation), (along_y, along_x))


def _differences(field: Floats, order: int, axis: int) -> Floats:
    """Scaled to leave white noise with its own variance."""
    return np.diff(field, order, axis) / math.sqrt(math.comb(2 * order, order))


def _spatial_differences(field: Floats, order: int) -> Floats:
    return np.concatenate([_known(_differences(field, order, axis)) for axis in (0, 1)])


def _is_stepped(errors: Floats) -> bool:
    """Whether neighbours mostly agree and then jump, as behind bores. Noise varies evenly."""
    steps = _spatial_differences(errors, 1)
    return not steps.size or math.sqrt(np.mean(steps**2)) > _STEPPED * robust_deviation(steps)


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _blend(earlier: float, latest: float) -> float:
    return _MEMORY * earlier + (1 - _MEMORY) * latest if earlier else latest


def _shared_points(errors: Floats) -> float:
    """The sum of the correlations along a row, as far as they stay clear of zero."""
    variance, total = float(np.mean(_known(errors) ** 2)), 1.0
    for lag in range(1, min(_LONGEST_LAG, errors.shape[1] // 2)):
        products = _known(errors[:, lag:] * errors[:, :-lag])
        correlation = float(products.mean()) / variance if products.size else 0.0
        if correlation < 0.05:
            break
        total += 2 * correlation
    return total
