"""The standard ROS messages that a recording holds. Stamps are nanoseconds since 1970."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acquisition.recording.cdr import Decoder, Encoder
from calibration.camera import Camera

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
STRING = "std_msgs/msg/String"
NANOSECONDS = 10**9

_FRAME_ID = "camera_depth_optical_frame"
_PLUMB_BOB_TERMS, _RATIONAL_TERMS = 5, 8
_FIELDS = {
    IMAGE: "std_msgs/Header header; uint32 height; uint32 width; string encoding; "
    "uint8 is_bigendian; uint32 step; uint8[] data",
    CAMERA_INFO: "std_msgs/Header header; uint32 height; uint32 width; string distortion_model; "
    "float64[] d; float64[9] k; float64[9] r; float64[12] p; uint32 binning_x; "
    "uint32 binning_y; sensor_msgs/RegionOfInterest roi",
    STRING: "string data",
    "std_msgs/Header": "builtin_interfaces/Time stamp; string frame_id",
    "builtin_interfaces/Time": "int32 sec; uint32 nanosec",
    "sensor_msgs/RegionOfInterest": "uint32 x_offset; uint32 y_offset; uint32 height; "
    "uint32 width; bool do_rectify",
}


@dataclass(frozen=True)
class Image:
    """An image message whose pixels are still bytes. A compressed one states no size."""

    stamp: int
    encoding: str
    data: memoryview
    height: int = 0
    width: int = 0
    step: int = 0
    is_bigendian: bool = False


def definition(name: str) -> str:
    """A type's `ros2msg` schema: its own fields, then those of each type that it uses."""
    fields = _FIELDS[name].split("; ")
    used = [kind for field in fields if "/" in (kind := field.split()[0])]
    parts = [f"{'=' * 80}\nMSG: {kind}\n{definition(kind)}" for kind in used]
    return "\n".join(fields) + "\n" + "".join(parts)


def encode_image(stamp: int, pixels: NDArray[np.uint16], encoding: str) -> bytes:
    message = _stamped(stamp)
    message.numbers("I", *pixels.shape)
    message.text(encoding)
    message.numbers("B", 0)
    message.numbers("I", 2 * pixels.shape[1])
    message.octets(pixels.astype("<u2", copy=False).tobytes())
    return bytes(message.data)


def decode_image(message: Decoder, kind: str) -> Image:
    stamp = _read_stamp(message)
    if kind == COMPRESSED_IMAGE:
        return Image(stamp, message.text(), message.octets())
    height, width = message.numbers("I", 2)
    encoding = message.text()
    is_bigendian = bool(message.numbers("B", 1)[0])
    step = message.count()
    return Image(stamp, encoding, message.octets(), height, width, step, is_bigendian)


def encode_camera(stamp: int, camera: Camera) -> bytes:
    is_rational = len(camera.distortion) > _PLUMB_BOB_TERMS
    terms = _RATIONAL_TERMS if is_rational else _PLUMB_BOB_TERMS
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    message = _stamped(stamp)
    message.numbers("I", camera.height, camera.width)
    message.text("rational_polynomial" if is_rational else "plumb_bob")
    message.numbers("I", terms)
    message.numbers("d", *camera.distortion, *[0.0] * (terms - len(camera.distortion)))
    message.numbers("d", *matrix.flat, *np.eye(3).flat, *(matrix @ np.eye(3, 4)).flat)
    message.numbers("I", *[0] * 6)  # no binning, and the whole image
    message.numbers("B", 0)
    return bytes(message.data)


def decode_camera(message: Decoder, rectified: bool) -> Camera:
    """The lens of the raw or the rectified image. ValueError for one that cannot be used."""
    _read_stamp(message)
    height, width = message.numbers("I", 2)
    model = message.text()
    distortion = message.numbers("d", message.count())
    k, _, p = (message.numbers("d", count) for count in (9, 9, 12))
    if rectified and p[0] > 0:
        return Camera(width, height, p[0], p[5], p[2], p[6])
    if any(distortion) and model not in ("plumb_bob", "rational_polynomial"):
        raise ValueError(f"the lens model is {model}")
    return Camera(width, height, k[0], k[4], k[2], k[5], distortion if any(distortion) else ())


def encode_string(text: str) -> bytes:
    message = Encoder()
    message.text(text)
    return bytes(message.data)


def _stamped(stamp: int) -> Encoder:
    message = Encoder()
    message.numbers("I", *divmod(stamp, NANOSECONDS))
    message.text(_FRAME_ID)
    return message


def _read_stamp(message: Decoder) -> int:
    if message.is_ros1:
        message.count()  # a sequence number
    seconds, nanoseconds = message.count(), message.count()
    message.text()
    return seconds * NANOSECONDS + nanoseconds
