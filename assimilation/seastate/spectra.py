"""Welch's spectra, with every second of a record given the same weight, and their moments.

Segments overlap by half under a sine window, whose squares add to one (Princen and Bradley), so
the same transforms give series back. Only the very ends of an unbroken run are tapered.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from assimilation.numerics.arrays import Floats, Indices
from assimilation.seastate.record import Complexes, FirstLook

# A segment of 32 periods resolves 3 % of the peak frequency; a JONSWAP peak is 8 % wide.
_HOP_PERIODS = 16
_SAMPLES_A_PERIOD = 32  # more than twice this are thinned out
_OCTAVES = 3  # kept on each side of the dominant frequency
_TAIL = 0.0025  # of the variance, on each side of the band that holds the waves
LEAST_PERIODS = 3  # in a run

Rows = Callable[[slice], Floats]  # [frame, channel], of a slice of the first look's frames


@dataclass(frozen=True, eq=False)
class WelchSegment:
    """The squares of `amplitudes`, [frequency, channel], add up over segments to densities."""

    place: slice  # in the even times
    window: Floats
    amplitudes: Complexes


class Welch:
    """Puts a record on an even clock, run by run. `times` are the clock's, without the pauses."""

    def __init__(self, look: FirstLook, period: float, taper: float) -> None:
        """`taper` is in periods, at each end of a run."""
        self._recorded, self.period, self._tapered = look.times, period, taper * period
        self.step = look.interval * max(1, int(period / look.interval / _SAMPLES_A_PERIOD))
        # A cubic bridges a third of a period to within a twentieth of the amplitude.
        self.longest_gap = max(period / 3, 1.5 * look.interval)
        breaks = np.flatnonzero(np.diff(look.times) > self.longest_gap) + 1
        runs = [
            (a, b, np.arange(look.times[a], look.times[b - 1] + self.step / 2, self.step))
            for a, b in pairwise([0, *breaks, len(look.times)])
            if look.times[b - 1] - look.times[a] >= LEAST_PERIODS * period
        ]
        self._runs = [(a, b, even, self._taper(even)) for a, b, even in runs]
        self.times = np.concatenate([[], *(even for _, _, even, _ in self._runs)])
        self.taper = np.concatenate([[], *(taper for *_, taper in self._runs)])
        self._hop = math.ceil(_HOP_PERIODS * period / self.step)
        self._size = scipy.fft.next_fast_len(4 * self._hop, real=True)
        every = scipy.fft.rfftfreq(self._size, self.step)
        self._kept = slice(1, int(np.searchsorted(every, 2**_OCTAVES / period)))
        self.frequency: Floats = every[self._kept]
        self.resolution = float(every[1])
        self.seconds = float(self.taper @ self.taper) * self.step
        self.count = sum(self._hops(len(even)) - 1 for _, _, even, _ in self._runs)

    @property
    def lowest(self) -> float:
        """The frequency under which a change is a drift of the level, and no wave."""
        return max(1 / self.period / 2**_OCTAVES, 1.5 / self.seconds)

    def segments(self, rows: Rows) -> Iterator[WelchSegment]:
        offset, scale = 0, self.step * math.sqrt(2 / self.seconds)
        for first, last, even, taper in self._runs:
            hops = self._hops(len(even))
            hop = math.ceil(len(even) / hops)
            rising = np.sin(np.pi / 2 * (np.arange(hop) + 0.5) / hop)
            halves = (
                self._resampled(rows, first, last, even[n * hop :][:hop]) for n in range(hops)
            )
            for n, pair in enumerate(pairwise(halves)):
                values = np.concatenate(pair)
                window = np.r_[rising ** (n > 0), rising[::-1] ** (n < hops - 2)][: len(values)]
                weights = window * taper[n * hop :][: len(values)]
                values -= weights @ values / weights.sum()
                spectrum = scipy.fft.rfft(values * (scale * weights)[:, None], self._size, axis=0)
                start = offset + n * hop
                yield WelchSegment(slice(start, start + len(values)), window, spectrum[self._kept])
            offset += len(even)

    def add_series(self, total: Floats, segment: WelchSegment, amplitudes: Complexes) -> None:
        """Add a segment's part to series on `times`, from amplitudes of the same scale."""
        values = scipy.fft.irfft(np.pad(amplitudes, ((1, 0), (0, 0))), self._size, axis=0)
        scale = self.step * math.sqrt(2 / self.seconds)
        total[segment.place] += values[: len(segment.window)] * segment.window[:, None] / scale

    def integral(self, density: Floats, weight: Floats | float = 1.0) -> float:
        return float(np.sum((density * weight)[self.frequency >= self.lowest]) * self.resolution)

    def scatter(self, density: Floats, weight: Floats | float = 1.0) -> float:
        """The standard error of that integral, over the integral of the density (Tucker 1957).

        It is that of a Gaussian sea at one point. A density's square is too high by its variance.
        """
        square = self.integral(density**2, weight**2) / (1 + 1 / self.count)
        return math.sqrt(square / self.seconds) / self.integral(density)

    def band(self, density: Floats) -> Indices:
        """The frequencies that hold all but the tails of the variance."""
        below = np.cumsum(density * (self.frequency >= self.lowest))
        first, last = np.searchsorted(below, np.array([_TAIL, 1 - _TAIL]) * below[-1])
        return np.arange(first, last + 1)

    def peak_period(self, density: Floats) -> float:
        """At the top of a parabola through the three highest values."""
        top = int(np.argmax(density * (self.frequency >= self.lowest)))
        shift = 0.0
        if 0 < top < len(density) - 1:
            before, at, after = density[top - 1 : top + 2]
            if at > max(before, after):
                shift = (before - after) / (before - 2 * at + after) / 2
        return float(1 / (self.frequency[top] + shift * self.resolution))

    def smoothed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Over a few of the record's own frequencies, which takes out a short record's spikes."""
        return np.asarray(gaussian_filter1d(values, 1 / self.seconds / self.resolution))

    def random_peak_period(self, density: Floats) -> tuple[float, float]:
        """Of the smoothed density. Its error spans the part within a standard error of the top."""
        smooth = self.smoothed(density) * (self.frequency >= self.lowest)
        estimates = self.count + 2 * math.sqrt(math.pi)  # the Gaussian's breadth, in frequencies
        rivals = self.frequency[smooth >= smooth.max() / (1 + 1 / math.sqrt(estimates))]
        period = self.peak_period(smooth)
        return period, period**2 * (np.ptp(rivals) + self.resolution) / 2

    def mean_period(self, density: Floats, low: int, high: int) -> tuple[float, float]:
        """(m_low / m_high)^(1 / (high - low)) of the spectral moments, and its standard error."""
        first, second = (
            self.frequency**n * self.integral(density) / self.integral(density, self.frequency**n)
            for n in (low, high)
        )
        ratio = self.integral(density, self.frequency**low) / self.integral(
            density, self.frequency**high
        )
        period = ratio ** (1 / (high - low))
        return period, period * self.scatter(density, first - second) / (high - low)

    def _hops(self, samples: int) -> int:
        return max(2, math.ceil(samples / self._hop))

    def _taper(self, even: Floats) -> Floats:
        inside = np.minimum(even - even[0], even[-1] - even) / self._tapered
        return np.asarray(np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2)

    def _resampled(self, rows: Rows, first: int, last: int, even: Floats) -> Floats:
        low, high = np.searchsorted(self._recorded, even[[0, -1]])
        near = slice(max(low - 3, first), min(high + 3, last))
        return np.asarray(scipy.interpolate.CubicSpline(self._recorded[near], rows(near))(even))


def dominant_period(look: FirstLook) -> float:
    """Of the quarter octave with the most variance, which a drifting level cannot be."""
    closed = np.r_[0, np.cumsum(np.minimum(np.diff(look.times), 10 * look.interval))]
    even = np.arange(0, closed[-1], look.interval)
    size = scipy.fft.next_fast_len(max(len(even), 4096), real=True)
    power = np.zeros(size // 2 + 1)
    for series in look.stations.T:
        values = np.interp(even, closed, series)
        values -= np.polyval(np.polyfit(even, values, 1), even)
        power += abs(scipy.fft.rfft(values, size)) ** 2
    octaves = np.log2(np.arange(1, len(power)))
    by_octave = np.bincount((32 * octaves).round().astype(int), power[1:])
    top = gaussian_filter1d(by_octave, 4, mode="constant").argmax() / 32
    return float(size * look.interval / 2**top)
