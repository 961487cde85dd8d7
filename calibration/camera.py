"""The depth camera: its lens, and the meaning of its pixel values.

A structured-light camera measures disparity, `count_scale / depth`, in counts. Its errors add in
that unit, and a plane's disparity is linear across the image, so the statistics use it throughout.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

MAX_SIDE = 8192  # pixels
BASELINE = 0.075  # from the camera to the projector, which sits to the image's right
RANGE_ERROR = 0.01  # by which one Kinect's ranges differ from another's
_KINECT_FOCAL = 580.0
_KINECT_WIDTH = 640
_KINECT_WINDOW = 9
_INVALID_COUNT = 2047
DISTORTION_TERMS = 8
_UNDISTORT_ITERATIONS = 20


@dataclass(frozen=True)
class Camera:
    """A pinhole with OpenCV's distortion terms (k1, k2, p1, p2, k3, k4, k5, k6, or the first few).

    A raw count stands for the depth `count_scale / (count_offset - count)` in metres. The defaults
    are those of a Kinect v1.
    """

    width: int = _KINECT_WIDTH
    height: int = 480
    fx: float = _KINECT_FOCAL
    fy: float = _KINECT_FOCAL
    cx: float = 319.5
    cy: float = 239.5
    distortion: tuple[float, ...] = ()
    count_scale: float = 345.489
    count_offset: float = 1089.4

    def __post_init__(self) -> None:
        positive = (self.fx, self.fy, self.count_scale, self.count_offset)
        if not all(map(math.isfinite, (*positive, self.cx, self.cy, *self.distortion))):
            raise InputError("The camera's values must be finite numbers. Check its intrinsics.")
        if min(positive) <= 0:
            raise InputError("The camera's focal lengths and count constants must be positive.")
        if not (0 < self.width <= MAX_SIDE and 0 < self.height <= MAX_SIDE):
            raise InputError(f"The camera's image must be 1 to {MAX_SIDE} pixels a side.")
        if len(self.distortion) > DISTORTION_TERMS:
            raise InputError(f"The lens may have at most {DISTORTION_TERMS} distortion terms.")

    @classmethod
    def for_image(cls, shape: tuple[int, ...]) -> Camera:
        """A Kinect's field of view on an image of `shape` (rows, columns)."""
        height, width = shape
        focal = _KINECT_FOCAL * width / _KINECT_WIDTH
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)

    def with_lens_of(self, other: Camera) -> Camera:
        """Intrinsics say nothing of what a count means, so that stays."""
        return replace(other, count_scale=self.count_scale, count_offset=self.count_offset)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def window(self) -> int:
        """The side in pixels, odd, of the patch that the camera matches to get one depth."""
        return max(3, 2 * int(_KINECT_WINDOW * self.width / _KINECT_WIDTH / 2) + 1)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self.shape:
            raise InputError(
                f"The frames are {' x '.join(map(str, shape[::-1]))} pixels, but the camera "
                f"is described for {self.width} x {self.height}. Use intrinsics and a calibration "
                "made for this size.",
                remedy="calibrate",
            )

    def disparity(self, pixels: NDArray[np.uint16], units_per_metre: float | None) -> Floats:
        """Disparity in counts, NaN where invalid. Without a unit the pixels are raw counts."""
        table = _disparity_table(self.count_scale, self.count_offset, units_per_metre)
        return table.take(pixels, mode="wrap")  # no index is out of range, so skip the check

    def depth(self, pixels: NDArray[np.uint16], units_per_metre: float | None) -> Floats:
        """Metres along the optical axis, NaN where invalid."""
        return self.count_scale / self.disparity(pixels, units_per_metre)

    def rays(self, columns: ArrayLike, rows: ArrayLike) -> Floats:
        """The points at unit depth (right, down, forward) that these pixels look at."""
        seen_x, seen_y = np.broadcast_arrays(
            (np.asarray(columns, float) - self.cx) / self.fx,
            (np.asarray(rows, float) - self.cy) / self.fy,
        )
        x, y = seen_x, seen_y
        for _ in range(_UNDISTORT_ITERATIONS if any(self.distortion) else 0):
            radial, shift_x, shift_y = self._lens(x, y)
            x, y = (seen_x - shift_x) / radial, (seen_y - shift_y) / radial
        return np.stack([x, y, np.ones_like(x)], axis=-1)

    def pixels(self, points: Floats) -> tuple[Floats, Floats]:
        """The columns and rows at which points in the camera's frame appear."""
        x, y = points[..., 0] / points[..., 2], points[..., 1] / points[..., 2]
        radial, shift_x, shift_y = self._lens(x, y)
        columns = self.fx * (x * radial + shift_x) + self.cx
        return columns, self.fy * (y * radial + shift_y) + self.cy

    def _lens(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The Brown-Conrady model's radial factor and tangential shifts."""
        padding = (0.0,) * (DISTORTION_TERMS - len(self.distortion))
        k1, k2, p1, p2, k3, k4, k5, k6 = (*self.distortion, *padding)
        r2 = x * x + y * y
        radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        shift_x = 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
        return radial, shift_x, 2 * p2 * x * y + p1 * (r2 + 2 * y * y)


@lru_cache(maxsize=8)
def _disparity_table(scale: float, offset: float, units_per_metre: float | None) -> Floats:
    """The disparity of every 16-bit pixel value."""
    values = np.arange(2**16, dtype=float)
    table = np.full(values.size, np.nan, np.float32)
    if units_per_metre is None:
        valid = values < min(offset - 1, _INVALID_COUNT)
        table[valid] = offset - values[valid]
    else:
        table[1:-1] = scale * units_per_metre / values[1:-1]
    return table
