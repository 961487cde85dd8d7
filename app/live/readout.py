"""The values under the cursor."""

import numpy as np

from acquisition.preprocess.observed import Rejection
from app.live.history import sample
from app.live.moment import Moment
from app.live.pictures import Picture
from app.live.views import HEIGHT, MM
from app.live.wording import fixed, significant, water
from assimilation.numerics.interpolation import Interpolator

_GAP = "    "


def read_out(picture: Picture, moment: Moment, x: float, y: float) -> str:
    """`x` and `y` are in the picture's own coordinates."""
    if picture.extent.in_pixels:
        return _GAP.join((f"column {round(x)}", f"row {round(y)}", _value_at(picture, x, y)))
    parts = [f"x {fixed(x * MM, 0)} mm", f"y {fixed(y * MM, 0)} mm"]
    if picture.scale.title != HEIGHT.title:
        parts.append(_value_at(picture, x, y))
    if moment.step and moment.setup:
        row = sample(moment.step.estimate, Interpolator(moment.setup.tank.grid, [x], [y]))[0]
        parts += ["obstacle"] if np.isnan(row[0]) else water(row)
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
