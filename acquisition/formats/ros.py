"""The standard ROS messages that a recording holds, and the depth in their images.

ROS 2 encodes them in CDR, which starts with four bytes that give the byte order, and aligns each
number to its own size, counted from there. ROS 1, which is only read, is little-endian and
unaligned, and its strings have no closing zero. Stamps are nanoseconds since 1970.
"""

import copy
import io
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.depth.stack import MAX_IMAGE_PIXELS
from calibration.camera.lens_files import check_model
from calibration.camera.model import DISTORTION_TERMS, Camera

_LITTLE_ENDIAN = b"\0\1\0\0"
_PREAMBLE = len(_LITTLE_ENDIAN)

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
STRING = "std_msgs/msg/String"
NANOSECONDS = 10**9
DEPTH_FRAME_ID, COLOR_FRAME_ID = "camera_depth_optical_frame", "camera_color_optical_frame"
_PLUMB_BOB_TERMS, _RATIONAL_TERMS = 5, 8
_FIELDS = {
    IMAGE: "std_msgs/Header header; uint32 height; uint32 width; string encoding; "
    "uint8 is_bigendian; uint32 step; uint8[] data",
    COMPRESSED_IMAGE: "std_msgs/Header header; string format; uint8[] data",
    CAMERA_INFO: "std_msgs/Header header; uint32 height; uint32 width; string distortion_model; "
    "float64[] d; float64[9] k; float64[9] r; float64[12] p; uint32 binning_x; "
    "uint32 binning_y; sensor_msgs/RegionOfInterest roi",
    STRING: "string data",
    "std_msgs/Header": "builtin_interfaces/Time stamp; string frame_id",
    "builtin_interfaces/Time": "int32 sec; uint32 nanosec",
    "sensor_msgs/RegionOfInterest": "uint32 x_offset; uint32 y_offset; uint32 height; "
    "uint32 width; bool do_rectify",
}

_TYPES = {"16UC1": "u2", "mono16": "u2", "16SC1": "i2", "32FC1": "f4", "64FC1": "f8"}
_COMPRESSED_HEAD = struct.Struct("<4xff")  # of compressedDepth: depth = a / (value - b)


@dataclass(frozen=True)
class Image:
    """An image message whose pixels are still bytes. A compressed one states no size."""

    stamp: int
    frame_id: str
    encoding: str
    data: memoryview
    height: int = 0
    width: int = 0
    step: int = 0
    is_bigendian: bool = False


class Encoder:
    def __init__(self) -> None:
        self.data = bytearray(_LITTLE_ENDIAN)

    def numbers(self, code: str, *values: float) -> None:
        """Append values of one `struct` type."""
        self.data += bytes(-(len(self.data) - _PREAMBLE) % struct.calcsize(code))
        self.data += struct.pack(f"<{len(values)}{code}", *values)

    def octets(self, data: bytes) -> None:
        self.numbers("I", len(data))
        self.data += data

    def text(self, text: str) -> None:
        self.octets(text.replace("\0", "").encode(errors="replace") + b"\0")


class Decoder:
    """Reads fields in order. A message that is too short raises ValueError."""

    def __init__(self, data: memoryview, encoding: str) -> None:
        self.is_ros1 = encoding == "ros1"
        self._order = ">" if not self.is_ros1 and bytes(data[1:2]) == b"\0" else "<"
        self._data = data if self.is_ros1 else data[_PREAMBLE:]
        self._position = 0

    def copy(self) -> "Decoder":
        """One that reads on from here by itself, and keeps no larger buffer alive."""
        other = copy.copy(self)
        other._data = memoryview(bytes(self._data))
        return other

    def numbers(self, code: str, count: int) -> tuple[Any, ...]:
        size = struct.calcsize(code)
        if count and not self.is_ros1:
            self._position += -self._position % size
        data = self._take(size * count)
        return struct.unpack(f"{self._order}{count}{code}", data)

    def count(self) -> int:
        return int(self.numbers("I", 1)[0])

    def octets(self) -> memoryview:
        return self._take(self.count())

    def text(self) -> str:
        return str(self.octets(), "utf-8", "replace").rstrip("\0")

    def _take(self, size: int) -> memoryview:
        start, self._position = self._position, self._position + size
        if self._position > len(self._data):
            raise ValueError("the message is cut short")
        return self._data[start : self._position]


def definition(name: str) -> str:
    """A type's `ros2msg` schema: its own fields, then those of each type that it uses."""
    fields = _FIELDS[name].split("; ")
    used = [kind for field in fields if "/" in (kind := field.split()[0])]
    parts = [f"{'=' * 80}\nMSG: {kind}\n{definition(kind)}" for kind in used]
    return "\n".join(fields) + "\n" + "".join(parts)


def encode_image(stamp: int, pixels: NDArray[np.uint16], encoding: str) -> bytes:
    message = _stamped(stamp, DEPTH_FRAME_ID)
    message.numbers("I", *pixels.shape)
    message.text(encoding)
    message.numbers("B", 0)
    message.numbers("I", 2 * pixels.shape[1])
    message.octets(pixels.astype("<u2", copy=False).tobytes())
    return bytes(message.data)


def encode_compressed(stamp: int, data: bytes, file_format: str) -> bytes:
    message = _stamped(stamp, COLOR_FRAME_ID)
    message.text(file_format)
    message.octets(data)
    return bytes(message.data)


def decode_image(message: Decoder, kind: str) -> Image:
    header = _read_header(message)
    if kind == COMPRESSED_IMAGE:
        return Image(*header, message.text(), message.octets())
    height, width = message.numbers("I", 2)
    encoding = message.text()
    is_bigendian = bool(message.numbers("B", 1)[0])
    step = message.count()
    return Image(*header, encoding, message.octets(), height, width, step, is_bigendian)


def encode_camera(stamp: int, camera: Camera, frame: str = DEPTH_FRAME_ID) -> bytes:
    is_rational = len(camera.distortion) > _PLUMB_BOB_TERMS
    terms = _RATIONAL_TERMS if is_rational else _PLUMB_BOB_TERMS
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    message = _stamped(stamp, frame)
    message.numbers("I", camera.height, camera.width)
    message.text("rational_polynomial" if is_rational else "plumb_bob")
    message.numbers("I", terms)
    message.numbers("d", *camera.distortion, *[0.0] * (terms - len(camera.distortion)))
    message.numbers("d", *matrix.flat, *np.eye(3).flat, *(matrix @ np.eye(3, 4)).flat)
    message.numbers("I", *[0] * 6)  # no binning, and the whole image
    message.numbers("B", 0)
    return bytes(message.data)


def decode_camera(message: Decoder, rectified: bool) -> Camera | None:
    """The lens of the raw or the rectified image. ValueError for one that cannot be used."""
    _read_header(message)
    height, width = message.numbers("I", 2)
    model = message.text()
    distortion = message.numbers("d", message.count())
    k, _, p = (message.numbers("d", count) for count in (9, 9, 12))
    if rectified and p[0] > 0:
        (fx, fy, cx, cy), distortion = (p[0], p[5], p[2], p[6]), ()
    elif any(k):
        fx, fy, cx, cy = k[0], k[4], k[2], k[5]
        check_model(model, list(distortion))
    else:
        return None  # an uncalibrated camera publishes zeros
    # The figures are of the whole sensor, of which the image may be a binned window.
    across, down, left, top, rows, columns = message.numbers("I", 6)
    across, down = max(across, 1), max(down, 1)
    size = ((columns or width) // across, (rows or height) // down)
    centre = ((cx - left) / across, (cy - top) / down)
    terms = distortion[:DISTORTION_TERMS] if any(distortion) else ()
    return Camera(*size, fx / across, fy / down, *centre, terms)


def frame_id(message: Decoder) -> str:
    """The name of the optical frame that a message's header gives."""
    return _read_header(message)[1]


def encode_string(text: str) -> bytes:
    message = Encoder()
    message.text(text)
    return bytes(message.data)


def base_encoding(encoding: str) -> str:
    """`16UC1` from `16UC1; compressedDepth png`."""
    return encoding.partition(";")[0].strip()


def is_depth(encoding: str) -> bool:
    return base_encoding(encoding) in _TYPES


def image_shape(image: Image) -> tuple[int, int]:
    """Rows and columns, checked against the data and the limit. ValueError says what is wrong."""
    if ";" not in image.encoding:
        check_size(image, np.dtype(_TYPES[image.encoding]).itemsize)
        return image.height, image.width
    width, height = struct.unpack(">II", _png(image)[16:24].tobytes().ljust(8, b"\0"))
    _check_limit(height, width)
    return height, width


def check_size(image: Image, pixel_bytes: int) -> None:
    """Of an image that is not compressed. ValueError says what is wrong."""
    _check_limit(image.height, image.width)
    row = image.width * pixel_bytes
    if image.step < row or len(image.data) < image.step * (image.height - 1) + row:
        raise ValueError(f"has too few bytes for {image.width} x {image.height}")


def read_values(image: Image) -> NDArray[Any]:
    shape = image_shape(image)
    if ";" in image.encoding:
        return _decompress(image)
    kind = np.dtype((">" if image.is_bigendian else "<") + _TYPES[image.encoding])
    return np.ndarray(shape, kind, image.data, strides=(image.step, kind.itemsize))


def _check_limit(height: int, width: int) -> None:
    if not 0 < height * width <= MAX_IMAGE_PIXELS:
        raise ValueError(f"is {width} x {height}; the limit is {MAX_IMAGE_PIXELS:,} pixels")


def _stamped(stamp: int, frame: str) -> Encoder:
    message = Encoder()
    seconds, nanoseconds = divmod(stamp, NANOSECONDS)
    message.numbers("i", seconds)
    message.numbers("I", nanoseconds)
    message.text(frame)
    return message


def _read_header(message: Decoder) -> tuple[int, str]:
    if message.is_ros1:
        message.count()  # a sequence number
    (seconds,) = message.numbers("I" if message.is_ros1 else "i", 1)
    return seconds * NANOSECONDS + message.count(), message.text()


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
