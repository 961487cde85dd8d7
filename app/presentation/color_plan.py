"""The colour camera's image, straightened onto the tank's plan."""

import math
from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from acquisition.source import ColorFrame
from assimilation.numerics.arrays import Floats
from calibration.result import Calibration

STALE = 0.5  # s; a colour camera slows in dim light, but not this far
_MOST_PIXELS = 640 * 480  # about what the window has room for
_GREY = 64
_DIMMED = 0.6  # so that light arrows stand out on milky water


def color_plan(
    color: ColorFrame | None, calibration: Calibration, time: float
) -> NDArray[np.uint8]:
    """[row, column, red | green | blue] with y up, and grey where there is nothing to show."""
    view = calibration.color
    fits = color and view and color.pixels.shape[:2] == view.camera.shape
    if not (color and fits and abs(color.time - time) < STALE):
        return np.full((1, 1, 3), _GREY, np.uint8)
    columns, rows = _pixels(calibration)
    image = cv2.remap(color.pixels, columns, rows, cv2.INTER_LINEAR, borderValue=(_GREY,) * 3)
    return np.asarray(cv2.convertScaleAbs(image, None, _DIMMED), np.uint8)


@lru_cache(maxsize=1)
def _pixels(calibration: Calibration) -> tuple[Floats, Floats]:
    """The camera's column and row for each pixel of the plan, which is about as fine."""
    view, length, width = calibration.color, calibration.length, calibration.width
    assert view is not None
    side = max(view.pose.height / view.camera.fx, math.sqrt(length * width / _MOST_PIXELS))
    nx, ny = math.ceil(length / side), math.ceil(width / side)
    x, y = (np.arange(nx) + 0.5) * length / nx, (np.arange(ny) + 0.5) * width / ny
    pixels = view.pixels(np.stack(np.meshgrid(x, y[::-1]), axis=-1))
    return pixels[..., 0].astype(np.float32), pixels[..., 1].astype(np.float32)
