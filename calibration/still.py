"""A short run of frames of a scene at rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Indices
from calibration.bands import ROWS, BandTracker
from calibration.camera import Camera

MAX_PIXELS = 10_000_000
_MIN_REACH = 2.5  # counts; five times a Kinect's noise
_REACH_IN_MEDIANS = 4.5  # of the change between two frames; about four standard deviations
_MEDIAN_FRAMES = 15
_MIN_SEEN = 0.3  # of the frames


@dataclass(frozen=True, eq=False)
class Still:
    """Disparity without the bands: each of the `frames`, and their robust `mean`.

    A value farther than `reach` from its pixel's mean is an outlier.
    """

    camera: Camera
    frames: Floats
    mean: Floats
    reach: float
    band_spacing: float

    @classmethod
    def from_depths(cls, depths: Sequence[Floats], camera: Camera) -> Still:
        """From depths in metres, NaN where invalid."""
        if not len(depths):
            raise InputError("There are no frames. Record a second or two of the still water.")
        if camera.width * camera.height > MAX_PIXELS:
            raise InputError(
                f"Frames of over {MAX_PIXELS // 10**6} million pixels cannot be calibrated. "
                "Record at a lower resolution."
            )
        frames = np.empty((len(depths), *camera.shape), np.float32)
        bands = BandTracker(camera.width)
        for frame, depth in zip(frames, depths, strict=True):
            camera.check_shape(depth.shape)
            valid = np.isfinite(depth) & (depth > 0)
            frame[:] = camera.count_scale / np.where(valid, depth, np.nan)
            frame -= bands.update(frame[ROWS])
        centre = median(frames[:: len(frames) // _MEDIAN_FRAMES or 1])
        reach = _reach(frames)
        mean, samples = mean_near(frames, centre, reach)
        mean = np.where(samples > 0, mean, centre)
        mean[np.isfinite(frames).mean(axis=0) < _MIN_SEEN] = np.nan
        return cls(camera, frames, mean, reach, bands.spacing)

    @cached_property
    def rays(self) -> Floats:
        """Of every pixel."""
        rows, columns = np.ogrid[: self.camera.height, : self.camera.width]
        return self.camera.rays(columns, rows)


def _reach(frames: Floats) -> float:
    change = abs(frames[-1, ::4, ::4] - frames[0, ::4, ::4])
    change = change[np.isfinite(change)]
    # Whole counts make the median jump, so the lower two thirds' mean stands in for it.
    typical = np.sort(change)[: 2 * change.size // 3 + 1].mean() * 1.5 if change.size else 0.0
    return max(_MIN_REACH, _REACH_IN_MEDIANS * float(typical))


def median(frames: Floats) -> Floats:
    """Along the first axis, of the values that are not NaN; NaN where there is none."""
    ordered = np.sort(frames, axis=0)
    middle = np.isfinite(frames).sum(axis=0, keepdims=True) // 2
    return np.asarray(np.take_along_axis(ordered, middle, axis=0)[0])


def mean_near(frames: Floats, centre: Floats, reach: float) -> tuple[Floats, Indices]:
    """Each pixel's mean of the values within `reach` of `centre`, and how many they are."""
    total, samples = np.zeros(centre.shape, np.float32), np.zeros(centre.shape, np.int32)
    for frame in frames:
        departure = frame - centre
        near = abs(departure) < reach
        total += np.where(near, departure, 0)
        samples += near
    mean = centre + total / np.where(samples, samples, np.nan)
    return np.asarray(mean, np.float32), samples
