"""A view of one frame as values with their place and colour range, and those under the cursor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acquisition.preprocess.observed import Rejection
from app.presentation.color_plan import color_plan
from app.presentation.history import sample
from app.presentation.plan_view import DIVERGING, Palette
from app.presentation.scales import SteadyLimit, peak, round_up
from app.presentation.views import (
    CAMERA,
    HEIGHT,
    MM,
    OBSERVED,
    TRACERS,
    ProcessedFrame,
    View,
)
from app.presentation.wording import fixed, significant, water
from assimilation.numerics.arrays import Floats
from assimilation.numerics.interpolation import Interpolator

_CROP_MARGIN = 0.2  # of the tank's extent in the image

_GAP = "    "


@dataclass(frozen=True)
class Extent:
    """The edges of a picture as it is drawn: metres with y up, or pixels with rows down."""

    left: float
    right: float
    bottom: float
    top: float
    in_pixels: bool = False


@dataclass(frozen=True)
class ColourScale:
    """What the colours mean, in the unit shown."""

    title: str
    unit: str
    palette: Palette
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Picture:
    """`values` are in the scale's unit, and NaN where there is nothing to show.

    A `photo`, as [row, column, red | green | blue], is drawn in their place.
    """

    values: Floats
    scale: ColourScale
    extent: Extent
    smooth: bool = False
    photo: NDArray[np.uint8] | None = None


class PictureMaker:
    """Makes pictures whose colour ranges hold still from one frame to the next."""

    def __init__(self) -> None:
        self._limits: dict[str, SteadyLimit] = {}
        self._spans: dict[str, tuple[float, float]] = {}

    def picture(
        self, view: View, processed: ProcessedFrame, around: Floats | None = None
    ) -> Picture | None:
        """A camera's view is cropped to the tank; the raw depth, only to any corners `around`."""
        values = view.field(processed)
        if values is None:
            return None
        if view.of_camera:
            if view is not CAMERA and processed.setup and processed.setup.calibration:
                around = processed.setup.calibration.corners
            values, extent = _in_image(values, around)
        else:
            assert processed.setup is not None
            grid = processed.setup.tank.grid
            extent = Extent(0, grid.length, 0, grid.width)
        values = values * np.float32(view.factor)
        title = view.title
        if view is TRACERS and processed.setup and not processed.setup.settings.tracers.use:
            title = "Tracers (yellow), height (white)"
        scale = ColourScale(title, view.unit, view.palette, *self._range(view, values, processed))
        photo = None
        if view is TRACERS and processed.setup and processed.setup.calibration:
            photo = color_plan(processed.color, processed.setup.calibration, processed.frame.time)
        return Picture(values, scale, extent, view.smooth, photo)

    def _range(self, view: View, values: Floats, processed: ProcessedFrame) -> tuple[float, float]:
        if view.palette == "reasons":
            return 0, len(Rejection) - 1
        if view.palette == "range":
            return self._span(view.title, values)
        limit = self._limits.setdefault(view.limit or view.title, SteadyLimit(view.floor))
        # The estimate sets the range of the observed height too, which noise would widen.
        if view is OBSERVED and processed.step:
            values = processed.step.estimate.elevation * MM
        high = limit.update(peak(values, 0.95 if view.of_camera else 0.99), processed.frame.time)
        return -high if view.palette in DIVERGING else 0, high

    def _span(self, key: str, values: Floats) -> tuple[float, float]:
        """Round ends about most values, kept until these leave them or fill little of them."""
        sample = values.ravel()[:: values.size // 4001 + 1]
        sample = sample[np.isfinite(sample)]
        low, high = map(float, np.percentile(sample, (2, 98))) if sample.size else (0.0, 1.0)
        width = max(high - low, 1.0)
        start, end = self._spans.get(key, (np.inf, np.inf))
        slack = width / 10
        if low < start - slack or high > end + slack or width < (end - start) / 4:
            step = round_up(width / 8, (1.0, 2.0, 5.0, 10.0))
            start = step * float(np.floor(low / step))
            self._spans[key] = start, step * float(np.ceil((low + width) / step))
        return self._spans[key]


def _in_image(values: Floats, corners: Floats | None) -> tuple[Floats, Extent]:
    """A pixel's centre has whole coordinates, as the calibration's corners do."""
    size = np.array(values.shape[::-1])
    (left, top), (right, bottom) = (0, 0), size.tolist()
    if corners is not None:
        margin = _CROP_MARGIN * np.ptp(corners, axis=0).max()
        left, top = np.clip(corners.min(axis=0) - margin, 0, size - 1).astype(int).tolist()
        right, bottom = np.clip(corners.max(axis=0) + margin, 1, size).astype(int).tolist()
    extent = Extent(left - 0.5, right - 0.5, bottom - 0.5, top - 0.5, in_pixels=True)
    return values[top:bottom, left:right], extent


def read_out(picture: Picture, processed: ProcessedFrame, x: float, y: float) -> str:
    """`x` and `y` are in the picture's own coordinates."""
    if picture.extent.in_pixels:
        return _GAP.join((f"column {round(x)}", f"row {round(y)}", _value_at(picture, x, y)))
    parts = [f"x {fixed(x * MM, 0)} mm", f"y {fixed(y * MM, 0)} mm"]
    if picture.scale.title != HEIGHT.title:
        parts.append(_value_at(picture, x, y))
    if processed.step and processed.setup:
        row = sample(processed.step.estimate, Interpolator(processed.setup.tank.grid, [x], [y]))[0]
        height, *velocities = ["obstacle"] if np.isnan(row[0]) else water(row)
        return f"{_GAP.join([*parts, height])}\n{_GAP.join(velocities)}".strip()
    return _GAP.join(parts)


def _value_at(picture: Picture, x: float, y: float) -> str:
    extent, (rows, columns) = picture.extent, picture.values.shape
    first, last = sorted((extent.bottom, extent.top))
    row = min(int((y - first) / (last - first) * rows), rows - 1)
    column = min(int((x - extent.left) / (extent.right - extent.left) * columns), columns - 1)
    value = float(picture.values[row, column])
    if np.isnan(value):
        return "no value"
    if picture.scale.palette == "reasons":
        return Rejection(int(value)).label
    return f"here {significant(value)} {picture.scale.unit}"
