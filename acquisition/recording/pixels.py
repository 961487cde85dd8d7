"""Depth in the encodings that ROS cameras publish, as 16-bit pixels."""

import io
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.recording.messages import Image
from acquisition.sources.depth_image import MAX_IMAGE_PIXELS

FLOAT_SCALE = 5000.0  # units per metre for floating-point depth: 0.2 mm steps, up to 13 m
_TYPES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}
_COMPRESSED_HEAD = struct.Struct("<4xff")  # of compressedDepth: depth = a / (value - b)


def base_encoding(encoding: str) -> str:
    """`16UC1` from `16UC1; compressedDepth png`."""
    return encoding.partition(";")[0].strip()


def is_depth(encoding: str) -> bool:
    return base_encoding(encoding) in _TYPES


def image_shape(image: Image) -> tuple[int, int]:
    """Rows and columns, checked against the data and the limit. ValueError says what is wrong."""
    height, width = image.height, image.width
    if ";" in image.encoding:
        width, height = struct.unpack(">II", _png(image)[16:24].tobytes().ljust(8, b"\0"))
    if not 0 < height * width <= MAX_IMAGE_PIXELS:
        raise ValueError(f"is {width} x {height}; the limit is {MAX_IMAGE_PIXELS:,} pixels")
    if ";" not in image.encoding:
        row = width * np.dtype(_TYPES[image.encoding]).itemsize
        if image.step < row or len(image.data) < image.step * (height - 1) + row:
            raise ValueError(f"has too few bytes for {width} x {height}")
    return height, width


def read_pixels(image: Image, floats_per_metre: float = 1.0) -> NDArray[np.uint16]:
    """Integers as they are, and floating-point depth in units of FLOAT_SCALE."""
    shape = image_shape(image)
    if ";" in image.encoding:
        values = _decompress(image)
    else:
        kind = np.dtype((">" if image.is_bigendian else "<") + _TYPES[image.encoding])
        values = np.ndarray(shape, kind, image.data, strides=(image.step, kind.itemsize))
    if values.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.rint(values * (FLOAT_SCALE / floats_per_metre))
        values = np.where((values > 0) & (values < 65535), values, 0)
    return values.astype(np.uint16)


def _png(image: Image) -> memoryview:
    for data in (image.data, image.data[_COMPRESSED_HEAD.size :]):
        if bytes(data[:4]) == b"\x89PNG":
            return data
    raise ValueError(f"is compressed as {image.encoding[:60]!r}, and only PNG is read")


def _decompress(image: Image) -> NDArray[Any]:
    from PIL.Image import open as open_image

    try:
        with open_image(io.BytesIO(_png(image)), formats=("PNG",)) as png:
            values = np.asarray(png)
    except (OSError, SyntaxError) as error:
        raise ValueError("is a damaged PNG") from error
    if values.ndim != 2 or values.itemsize < 2:
        raise ValueError("is not a 16-bit grey PNG")
    if base_encoding(image.encoding) != "32FC1":
        return values
    a, b = _COMPRESSED_HEAD.unpack_from(image.data)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, np.divide(a, values - b), 0.0)
