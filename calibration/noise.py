"""What the changes from frame to frame tell: the camera's noise, and the water's motion."""

import math

import cv2
import numpy as np

from assimilation.numerics.arrays import Floats, Mask
from calibration.levels import smooth
from calibration.result import ROUNDING, Noise
from calibration.still import Still, median
from calibration.window import bounding_crop

_FAR_NOISE = 0.05  # the share of the noise that even distant pixels may seem to have in common
_MAX_ROUGHNESS = 2.5  # counts
_MAX_WAVE = 8.0  # counts; larger departures are clipped, so that outliers weigh little


def motion(still: Still, water: Mask) -> float:
    """The water's rms motion in counts.

    Two pixels that share no matching window share no noise, so their covariance is the waves'.
    """
    crop = bounding_crop(water)
    frames = np.where(water[crop], still.frames[:, crop[0], crop[1]], np.nan)
    departures = np.clip(np.nan_to_num(frames - median(frames)), -_MAX_WAVE, _MAX_WAVE)
    departures = np.array([cv2.medianBlur(frame, 5) for frame in departures])
    departures -= departures.mean(axis=0)
    departures[np.isnan(frames)] = np.nan
    lag = still.camera.window + 6  # the median filter reaches farther than the window
    shared = max(_covariance(departures, lag, axis) for axis in (1, 2))
    return math.sqrt(max(0.0, shared - _FAR_NOISE * _covariance(departures, 0, 1)))


def measure_noise(departures: Floats, samples: Floats, window: int) -> Noise:
    """From each frame's departures from the means of `samples` values; NaN where left out."""
    departures = departures * np.sqrt(samples / np.where(samples > 1, samples - 1, np.nan))
    variance = _covariance(departures, 0, 1)
    if variance < ROUNDING**2:
        return Noise(ROUNDING, math.sqrt(2) * ROUNDING, window)
    neighbours = min(_covariance(departures, 1, axis) for axis in (1, 2))
    # Rounding adds noise of its own to each pixel, so the shared part is taken from lag 1 on.
    shared = max(2 * neighbours - _covariance(departures, 2, 2), 0.0)
    shared = min(shared, variance)
    sides = [
        shared + 2 * sum(_covariance(departures, lag, axis) for lag in range(1, window + 3))
        for axis in (1, 2)
    ]
    area = variance - shared + max(0.0, sides[0] * sides[1]) / max(shared, 0.1 * variance)
    between = math.sqrt(max(2 * (variance - neighbours), ROUNDING**2))
    return Noise(math.sqrt(variance), between, math.sqrt(max(1.0, area / variance)))


def noise_of_one_picture(disparity: Floats, window: int) -> Noise:
    """Frames that are all alike show no change, so the picture's roughness stands for the noise."""
    roughness = disparity - smooth(disparity, np.isfinite(disparity), 1.5 * window)
    roughness[abs(roughness) > _MAX_ROUGHNESS] = np.nan
    return measure_noise(roughness[None], np.array(1e6), window)


def _covariance(departures: Floats, lag: int, axis: int) -> float:
    """Of pixels `lag` apart along an axis; zero when there is no such pair."""
    values = np.moveaxis(departures, axis, 0)
    products = values[lag:] * values[: max(0, len(values) - lag)]
    seen = np.isfinite(products)
    return float(products.sum(where=seen, dtype=float) / max(1, np.count_nonzero(seen)))
