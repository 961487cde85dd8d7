"""Outliers in a gridded surface. Points are kept as they are or left out, never smoothed.

A point is suspect when it is further from the local median than the noise and the local relief
explain. A median keeps a bore but cuts a narrow crest, so a suspect is kept after all when more
of its neighbours stand out with it than chance would give.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.special import bdtrc

from acquisition.noise import robust_deviation
from assimilation.arrays import Floats, Mask

_DEVIATIONS = 3.5
_SHARE_OF_RELIEF = 0.5
_ALIKE = 0.25  # two departures are alike within this share of their size, plus the noise
_FALSE_ALARM = 2e-3  # the chance that one neighbourhood vouches for an outlier
_REACH = 3
_BLOCK_POINTS = 100_000

_STEPS = [step for step in range(-_REACH, _REACH + 1) if step]
_NEIGHBOURHOODS = (
    np.array([(j, i) for j in (-1, 0, 1) for i in (-1, 0, 1) if j or i]),
    *(np.outer(_STEPS, direction) for direction in ((0, 1), (1, 0), (1, 1), (1, -1))),
)


class OutlierScreen:
    """One frame's departures from its local median, to be judged against a noise level."""

    def __init__(self, field: Floats) -> None:
        window = _window(field.shape)
        # Where outliers happen to be the majority, the second median mends the first.
        median = _local_median(_local_median(field, window), window)
        self._departure = field - median
        unknown = np.isnan(median)
        highest = maximum_filter(np.where(unknown, -np.inf, median), 5, mode="nearest")
        lowest = minimum_filter(np.where(unknown, np.inf, median), 5, mode="nearest")
        self._relief = highest - lowest

    def rough_deviation(self) -> float:
        """A first guess at the noise, from the departures."""
        known = self._departure[~np.isnan(self._departure)]
        return robust_deviation(known) if known.size else 0.0

    def suspects(self, deviation: float) -> Mask:
        tolerance = np.hypot(_DEVIATIONS * deviation, _SHARE_OF_RELIEF * self._relief)
        return np.asarray(np.abs(self._departure) > tolerance)

    def outliers(self, deviation: float) -> Mask:
        outliers = self.suspects(deviation)
        rows, columns = np.nonzero(outliers)
        own = self._departure[rows, columns]
        margin = np.minimum(_ALIKE * np.abs(own) + deviation, np.abs(own) / 2)
        ranked = np.sort(self._departure[~np.isnan(self._departure)])
        alike = np.searchsorted(ranked, own + margin) - np.searchsorted(ranked, own - margin)
        chance = alike / max(1, ranked.size)
        padded = np.pad(self._departure, _REACH, constant_values=np.nan)
        for offsets in _NEIGHBOURHOODS:
            others = padded[rows + _REACH + offsets[:, :1], columns + _REACH + offsets[:, 1:]]
            witnesses = np.count_nonzero(np.abs(others - own) < margin, axis=0)
            present = np.count_nonzero(~np.isnan(others), axis=0)
            some = np.flatnonzero(witnesses > 1)
            vouched = some[bdtrc(witnesses[some] - 1, present[some], chance[some]) < _FALSE_ALARM]
            outliers[rows[vouched], columns[vouched]] = False
        return outliers


def _window(shape: tuple[int, ...]) -> tuple[int, int]:
    """5 x 5 points, or a longer stretch of a grid that is only a row or two."""
    rows, columns = (min(5, 2 * size - 1) for size in shape)
    return (9 if columns == 1 else rows), (9 if rows == 1 else columns)


def _local_median(field: Floats, window: tuple[int, int]) -> Floats:
    """The median of the known points around each point."""
    margins = [(size // 2, size // 2) for size in window]
    padded = np.pad(field.astype(np.float32), margins, constant_values=np.nan)
    windows = sliding_window_view(padded, window)
    blocks = np.array_split(windows, min(len(field), 1 + field.size // _BLOCK_POINTS))
    return np.concatenate([_median_of_known(block) for block in blocks]).reshape(field.shape)


def _median_of_known(windows: Floats) -> Floats:
    values = np.sort(windows.reshape(-1, windows[0, 0].size))  # NaN sorts last
    counts = np.full(len(values), values.shape[1])
    partial = np.flatnonzero(np.isnan(values[:, -1]))
    counts[partial] = np.count_nonzero(~np.isnan(values[partial]), axis=1)
    points = np.arange(len(values))
    return np.asarray((values[points, (counts - 1) // 2] + values[points, counts // 2]) / 2)
