"""The colour in ROS's image messages."""

import re

import numpy as np

from acquisition.formats.color import Pixels, decode_color
from acquisition.formats.ros import Image, base_encoding, check_size

JPEG_FORMAT = "rgb8; jpeg compressed bgr8"  # as ROS's own transport labels an ordinary JPEG

# Bytes a pixel, and OpenCV's conversion. It names a mosaic by its second row, and ROS by its first.
_ENCODINGS = {
    "rgb8": (3, ""),
    "bgr8": (3, "BGR2RGB"),
    "8uc3": (3, "BGR2RGB"),
    "rgba8": (4, "RGBA2RGB"),
    "bgra8": (4, "BGRA2RGB"),
    "8uc4": (4, "BGRA2RGB"),
    "mono8": (1, "GRAY2RGB"),
    "8uc1": (1, "GRAY2RGB"),
    "bayer_rggb8": (1, "BayerBG2RGB"),
    "bayer_bggr8": (1, "BayerRG2RGB"),
    "bayer_gbrg8": (1, "BayerGR2RGB"),
    "bayer_grbg8": (1, "BayerGB2RGB"),
    "yuv422": (2, "YUV2RGB_UYVY"),
    "uyvy": (2, "YUV2RGB_UYVY"),
    "yuv422_yuy2": (2, "YUV2RGB_YUY2"),
    "yuyv": (2, "YUV2RGB_YUY2"),
}
_FILE_FORMAT = re.compile(r"(image/)?(jpe?g|png)")


def is_color(encoding: str) -> bool:
    """A compressed image may state no more than its file format."""
    return _name(encoding) in _ENCODINGS or bool(_FILE_FORMAT.fullmatch(_name(encoding)))


def is_grey(encoding: str) -> bool:
    return _name(encoding) in ("mono8", "8uc1")


def read_color(image: Image) -> Pixels:
    """ValueError for one that is damaged."""
    name = _name(image.encoding)
    if not image.step:
        pixels = decode_color(image.data)
        is_mosaic = name.startswith("bayer") and name in _ENCODINGS
        return _converted(pixels[..., 0], _ENCODINGS[name][1]) if is_mosaic else pixels
    size, conversion = _ENCODINGS[name]
    check_size(image, size)
    shape = (image.height, image.width, size)
    pixels = np.ndarray(shape, np.uint8, image.data, strides=(image.step, size, 1))
    return _converted(pixels, conversion) if conversion else pixels.copy()


def _name(encoding: str) -> str:
    return base_encoding(encoding).lower()


def _converted(pixels: Pixels, conversion: str) -> Pixels:
    import cv2

    try:
        return np.asarray(cv2.cvtColor(pixels, getattr(cv2, f"COLOR_{conversion}")), np.uint8)
    except cv2.error as error:
        raise ValueError("has a size that its encoding cannot have") from error
