"""What one place's record says of the waves there, and of the noise that the filter needs."""

import math
from typing import NamedTuple

_FIRST_HEIGHT = 0.05  # of the depth; weighs as much as one sample
_MEMORY_PERIODS = 10.0
_TRUST_LIMITS = (0.1, 5.0)
_STARTLING = 3.5  # standard deviations


class HeightSample(NamedTuple):
    """Heights in metres, and their variances."""

    observed: float
    innovation: float
    forecast_variance: float
    error_variance: float


class SignalStatistics:
    """Follows the signal's height and frequency, and a factor on the noise that explains it.

    The signal sets the noise at once. The innovations trim it over a period or so, which is slow
    enough for noise that takes time to travel here. Changes quicker than `smoothing` seconds, such
    as a gauge's hum, do not count towards the frequency.
    """

    def __init__(
        self, depth: float, frequency: float, height: float = 0.0, smoothing: float = 0.0
    ) -> None:
        self.factor, self._smoothing = 1.0, smoothing
        self._variance = max(_FIRST_HEIGHT * depth, height) ** 2
        self._rate_variance = self._variance * frequency**2
        self._slowest = frequency / 4
        self._mean = self._last = math.nan
        self._last_time, self._count, self._recent = 0.0, 1, 0.0

    @property
    def height(self) -> float:
        return math.sqrt(self._variance)

    @property
    def frequency(self) -> float:
        return max(math.sqrt(max(self._rate_variance, 0) / self._variance), self._slowest)

    def assume(self, height: float, frequency: float) -> None:
        """For a place that has no record of its own."""
        self._variance, self._rate_variance = height**2, (height * frequency) ** 2

    def update(self, time: float, sample: HeightSample) -> None:
        duration, self._last_time = time - self._last_time, time
        if math.isnan(self._last):
            self._mean = self._last = sample.observed
            return
        lag, change = duration + self._smoothing, sample.observed - self._last
        self._last += change * duration / lag
        turn = min(self.frequency * duration, 1.0)
        self._count += 1
        share = max(1 / self._count, turn / (2 * math.pi * _MEMORY_PERIODS))
        self._variance += share * ((sample.observed - self._mean) ** 2 - self._variance)
        self._variance = max(self._variance, sample.error_variance)
        self._mean += share * (sample.observed - self._mean)
        rate_squared = (change**2 - 2 * sample.error_variance / (2 - duration / lag)) / lag**2
        self._rate_variance += share * (rate_squared - self._rate_variance)

        # A well-tuned filter's innovations are white, so this running sum has variance 1.
        kept = math.exp(-4 * turn)
        normalised = sample.innovation / math.sqrt(sample.forecast_variance + sample.error_variance)
        if abs(normalised) > _STARTLING:  # a wave out of calm water cannot wait for a period
            self._variance = max(self._variance, 4 * sample.innovation**2)
            self._rate_variance = max(self._rate_variance, (sample.innovation / lag) ** 2)
            self.factor = max(self.factor, min(self.factor * abs(normalised), 1))
        self._recent = kept * self._recent + math.sqrt(1 - kept**2) * max(-4, min(normalised, 4))
        self.factor *= math.exp(turn / 20 * min(self._recent**2 - 1, 5))
        self.factor = min(max(self.factor, _TRUST_LIMITS[0]), _TRUST_LIMITS[1])
