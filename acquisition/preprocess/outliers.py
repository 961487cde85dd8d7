"""Outliers in a gridded surface. Points are kept as they are or left out, never smoothed.

A point is suspect when it is further from the local median than the noise and the local relief
explain. A median keeps a bore but cuts a narrow crest, so a suspect is kept after all when more
of its neighbours stand out with it than scattered outliers would by chance.
"""

import math

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtrc

from acquisition.preprocess.noise import robust_deviation, spatial_deviation
from assimilation.numerics.arrays import Floats, Mask

_WINDOW, _WINDOW_OF_A_LINE = 5, 9
_TIGHT_CUT, _WIDE_CUT = 2.5, 4.0  # in deviations of the noise
_TIGHTLY_CUT_DEVIATION = 0.95  # what is left of a normal variable's
_REFINEMENTS = 3
_SHARE_OF_RELIEF = 0.4
_ALIKE = 0.3  # two departures are alike within this share of their size, plus the noise
_FALSE_ALARM = 3e-4  # the chance that one neighbourhood vouches for an outlier
_RAREST = 1e-3
_REACH = 3
_BLOCK_POINTS = 100_000

_STEPS = [step for step in range(-_REACH, _REACH + 1) if step]
_RING = np.array([(j, i) for j in (-1, 0, 1) for i in (-1, 0, 1) if j or i])
_LINES = [np.outer(_STEPS, direction) for direction in ((0, 1), (1, 0), (1, 1), (1, -1))]


def screen(field: Floats, least_noise: float) -> tuple[Floats, Floats]:
    """The field with its outliers as NaN, and the variance that doubt adds to each point."""
    known = ~np.isnan(field)
    if not known.any():
        return field, np.zeros(field.shape)
    # Where outliers happen to be the majority, the second median mends the first.
    median = _local_median(_local_median(field))
    departure, slack = field - median, _SHARE_OF_RELIEF * _relief(median)
    deviation = max(robust_deviation(departure[known]), least_noise)
    # Outliers inflate the noise that reveals them, and pull the median their way.
    for _ in range(_REFINEMENTS):
        calm = np.abs(departure) <= np.hypot(_TIGHT_CUT * deviation, slack)
        departure = departure - _local_mean(departure, calm, _WINDOW)
        measured = spatial_deviation(np.where(calm, field, np.nan)) / _TIGHTLY_CUT_DEVIATION
        deviation = max(min(measured, 2 * deviation), least_noise)

    far = np.abs(departure) > np.hypot(_WIDE_CUT * deviation, slack)
    # Crests are local, so the typical neighbourhood shows how common the outliers are.
    rate = max(float(np.median(_local_mean(far, known, 2 * _WINDOW + 1)[known])), _RAREST)
    cut = _cut(departure[far], deviation, rate) * deviation
    suspects = np.abs(departure) > np.hypot(cut, slack)
    outliers = _unwitnessed(field, departure, suspects, deviation, rate)
    doubt = np.where(np.abs(departure) > cut, rate * departure**2, 0.0)
    return np.where(outliers, np.nan, field), doubt


def _cut(far_departures: Floats, deviation: float, rate: float) -> float:
    """How many deviations out a point is as likely an outlier, spread evenly, as noise."""
    if not far_departures.size:
        return _WIDE_CUT
    spread = 4 * float(np.median(np.abs(far_departures)))
    odds = max(1 - rate, _RAREST) / rate * spread / (deviation * math.sqrt(2 * math.pi))
    return min(max(math.sqrt(2 * math.log(max(odds, 1))), _TIGHT_CUT), _WIDE_CUT)


def _unwitnessed(
    field: Floats, departure: Floats, suspects: Mask, deviation: float, rate: float
) -> Mask:
    """The suspects that neither the ring around them nor any line through them vouches for."""
    rows, columns = np.nonzero(suspects)
    own = departure[rows, columns]
    margin = np.minimum(_ALIKE * np.abs(own) + deviation, np.abs(own) / 2)
    ranked = np.sort(own)
    alike = np.searchsorted(ranked, own + margin) - np.searchsorted(ranked, own - margin)
    chance = rate * alike / max(1, own.size)
    padded, heights = np.pad(departure, _REACH), np.pad(field, _REACH, constant_values=np.nan)
    places = np.ravel_multi_index((rows + _REACH, columns + _REACH), padded.shape)
    outliers = suspects.copy()
    for offsets in (_RING, *_LINES):
        others = places + (offsets @ (padded.shape[1], 1))[:, None]
        agree = np.abs(padded.take(others) - own) < margin
        if offsets is _RING:  # the corner of a plateau is level with the plateau
            agree |= np.abs(heights.take(others) - heights.take(places)) < margin / 2
        witnesses = np.count_nonzero(agree, axis=0)
        some = np.flatnonzero(witnesses > 1)
        vouched = some[bdtrc(witnesses[some] - 1, len(offsets), chance[some]) < _FALSE_ALARM]
        outliers[rows[vouched], columns[vouched]] = False
    return outliers


def _relief(median: Floats) -> Floats:
    """The highest less the lowest around each point."""
    unknown, window = np.isnan(median), np.ones((_WINDOW, _WINDOW), np.uint8)
    highest = cv2.dilate(np.where(unknown, np.nanmin(median), median), window)
    lowest = cv2.erode(np.where(unknown, np.nanmax(median), median), window)
    return np.asarray(np.maximum(highest - lowest, 0), float)


def _local_mean(values: Floats | Mask, used: Mask, size: int) -> Floats:
    """The mean of the `used` points around each point; zero where there are none."""
    total, count = (
        cv2.boxFilter(array, -1, (size, size), normalize=False, borderType=cv2.BORDER_CONSTANT)
        for array in (np.where(used, values, 0.0), used.astype(float))
    )
    return np.asarray(total / np.maximum(count, 1), float)


def _local_median(field: Floats) -> Floats:
    """The median of the known points around each point."""
    size = _WINDOW if min(field.shape) > 1 else _WINDOW_OF_A_LINE
    padded = np.pad(field.astype(np.float32), size // 2, constant_values=np.nan)
    inner = (slice(size // 2, -(size // 2)),) * 2
    # OpenCV's median is fast but knows no NaN, so windows with gaps are sorted here.
    median = np.asarray(cv2.medianBlur(padded, _WINDOW)[inner], float)
    gaps = cv2.dilate(np.isnan(padded).view(np.uint8), np.ones((size, size), np.uint8))[inner]
    windows, points = sliding_window_view(padded, (size, size)), np.argwhere(gaps)
    for block in np.array_split(points, 1 + len(points) // _BLOCK_POINTS):
        rows, columns = block.T
        values = np.sort(windows[rows, columns].reshape(-1, size * size))  # NaN sorts last
        count, each = np.count_nonzero(~np.isnan(values), axis=1), np.arange(len(values))
        median[rows, columns] = (values[each, (count - 1) // 2] + values[each, count // 2]) / 2
    return median
