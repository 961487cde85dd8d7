"""Perceptually uniform colour maps, and pictures as images of the size they are shown at."""

from functools import cache

import cv2
import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PySide6.QtGui import QColor, QImage

from acquisition.preprocess.observed import Rejection
from app.presentation.pictures import Picture
from app.presentation.plan_view import COLOUR_MAPS, DIVERGING, Palette
from assimilation.numerics.arrays import Floats

_DARKEST = 34.0  # CIE lightness at both ends of a diverging map; dark arrows still show on it
# Okabe and Ito's colours, which colour-blind readers tell apart, and greys for what is not water.
REASONS = {
    Rejection.ACCEPTED: "#56b4e9",
    Rejection.OUTSIDE: "#59626e",
    Rejection.WALL: "#c9ced6",
    Rejection.SHADOW: "#14181e",
    Rejection.INVALID: "#1d4f9c",
    Rejection.REFLECTION: "#f0e442",
    Rejection.OUTLIER: "#d55e00",
    Rejection.OCCLUDED: "#cc79a7",
}


@cache
def colour_table(palette: Palette) -> NDArray[np.uint32]:
    """Opaque colours from the range's low end to its high end, as Qt packs them."""
    if palette == "reasons":
        return np.array([QColor(REASONS[reason]).rgb() for reason in Rejection], np.uint32)
    table = colormaps[COLOUR_MAPS[palette]](np.linspace(0, 1, 255))[:, :3]
    if palette in DIVERGING:
        table = np.vstack([_evened(table[:128]), _evened(table[:126:-1])[-2::-1]])
    red, green, blue = np.rint(255 * table).astype(np.uint32).T
    return np.array(0xFF000000 | red << 16 | green << 8 | blue, np.uint32)


def _evened(dark_to_light: Floats) -> Floats:
    """Half of a diverging map, resampled so that its lightness rises in equal steps."""
    lightness = cv2.cvtColor(dark_to_light[None].astype(np.float32), cv2.COLOR_RGB2Lab)[0, :, 0]
    even = np.linspace(_DARKEST, lightness[-1], len(lightness))
    return np.column_stack([np.interp(even, lightness, channel) for channel in dark_to_light.T])


def render(picture: Picture, width: int, height: int, unseen: str) -> NDArray[np.uint8]:
    """OpenCV scales the colours, for it lets go of the interpreter and Qt's painter does not."""
    scale, table = picture.scale, colour_table(picture.scale.palette)
    top = len(table) - 1
    values = picture.values if picture.extent.in_pixels else picture.values[::-1]
    level = np.clip((values - scale.low) * (top / (scale.high - scale.low)) + 0.5, 0, top)
    index = np.fmin(level, top + 1).astype(np.uint8)  # NaN takes the colour after the last
    colours = np.append(table, np.uint32(QColor(unseen).rgb())).take(index)
    channels = colours.view(np.uint8).reshape(*index.shape, 4)
    method = cv2.INTER_LINEAR if picture.smooth else cv2.INTER_NEAREST_EXACT
    return np.asarray(cv2.resize(channels, (width, height), interpolation=method), np.uint8)


def as_image(pixels: NDArray[np.uint8]) -> QImage:
    """The image shares the array's memory, and keeps it alive."""
    height, width = pixels.shape[:2]
    return QImage(pixels.data, width, height, 4 * width, QImage.Format.Format_RGB32)
