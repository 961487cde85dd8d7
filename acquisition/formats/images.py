"""One depth image file: 16-bit PGM, PNG or TIFF, checked by its header before it is decoded.

Standard PGM is big-endian, but fakenect and its imitators write little-endian. Image libraries
rescale or byte-swap one kind or the other, so that format is read here.
"""

from __future__ import annotations

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from assimilation.errors import InputError
from calibration.camera.kinect import INVALID_COUNT

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_IMAGE_PIXELS = 4096 * 4096
_MAX_BYTES_PER_PIXEL = 8  # of a PGM written as text
_PGM = (b"P5", b"P2")
_PNG_OR_TIFF = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DAMAGE = (OSError, SyntaxError, ValueError, TypeError, EOFError, LookupError, struct.error)
_REMEDY = "Save the depth as one 16-bit grey PNG or TIFF for each frame."
MILLIMETRES = 1000.0  # units per metre
Shape = tuple[int, int]

_HEADER_BYTES = 4096
_MAX_COUNT = INVALID_COUNT + 1  # some tools state, and write, 2048
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"P([25])" + (_GAP + rb"(\d{1,12})") * 3 + rb"\s")
_SAMPLED_ROWS = 8
_JUMP = 128  # swapping the bytes turns a step of 1 into one of 256
_DECISIVE_SHARE = 0.02


class ColourImageError(InputError):
    """A colour image, which a folder may hold beside its depth images."""


@dataclass(frozen=True)
class PgmHeader:
    """`offset` is where the pixels begin."""

    width: int
    height: int
    maxval: int
    offset: int
    is_ascii: bool
    is_fakenect: bool


def is_image(head: bytes) -> bool:
    """Whether a file that begins with these bytes is a PGM, a PNG or a TIFF."""
    return head.startswith(_PNG_OR_TIFF) or (head.startswith(_PGM) and head[2:3].isspace())


def read_head(path: Path) -> bytes:
    """Enough of a file to recognise it."""
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def image_shape(path: Path) -> Shape:
    """Rows and columns, from the header alone. Anything but a depth image is refused."""
    if header := _pgm_header(path):
        return header.height, header.width
    with _opened(path) as image:
        return image.height, image.width


def read_pixels(path: Path) -> NDArray[np.uint16]:
    """The file's own numbers."""
    if header := _pgm_header(path):
        return _decode_pgm(path.read_bytes(), header, path)
    with _opened(path) as image:
        pixels = np.asarray(image)
    if pixels.dtype.kind == "i" and (pixels.min() < 0 or pixels.max() > 65535):
        raise InputError(f"{path} holds values outside 0 to 65535. {_REMEDY}")
    return pixels.astype(np.uint16)


def holds_counts(path: Path) -> bool:
    """Whether the image is of a Kinect's raw counts, which only come as PGM."""
    header = _pgm_header(path)
    return header is not None and _pgm_holds_counts(read_pixels(path), header)


def _pgm_header(path: Path) -> PgmHeader | None:
    head = read_head(path)
    if not head.startswith(_PGM):
        return None
    size = path.stat().st_size
    header = _parse_pgm_header(head, path, size)
    _check_size(path, header.width, header.height)
    if header.maxval < 256:
        raise _eight_bits(path)
    count = header.width * header.height
    if size < header.offset + 2 * count - header.is_ascii:
        raise InputError(f"{path} is cut off. Restore the file, or leave it out.")
    if size > header.offset + _MAX_BYTES_PER_PIXEL * count + _HEADER_BYTES:
        raise InputError(f"{path} holds far more than the one image in its header. {_REMEDY}")
    return header


@contextmanager
def _opened(path: Path) -> Iterator[Image]:
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow remarks on odd tags, and on large images
            image = Image.open(path, formats=("PNG", "TIFF", "JPEG", "PPM"))
        with image:
            _check_image(image, path)
            yield image
    except InputError:
        raise
    except Image.DecompressionBombError as error:
        raise _too_large(path, "a huge image") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, cut off or not a PGM, PNG or TIFF image. "
            "Restore the file, or leave it out."
        ) from error


def _check_image(image: Image, path: Path) -> None:
    if image.mode in ("1", "L", "LA"):
        raise _eight_bits(path)
    if image.mode == "F":
        raise InputError(f"{path} holds floating-point pixels. {_REMEDY}")
    if not image.mode.startswith("I"):
        raise ColourImageError(f"{path} is a colour image, not a depth image. {_REMEDY}")
    _check_size(path, image.width, image.height)
    if getattr(image, "is_animated", False):
        raise InputError(f"{path} holds several pages. {_REMEDY}")


def _check_size(path: Path, width: int, height: int) -> None:
    if width * height == 0:
        raise InputError(f"{path} has no pixels. Restore the file, or leave it out.")
    if width * height > MAX_IMAGE_PIXELS:
        raise _too_large(path, f"{width} x {height}")


def _too_large(path: Path, size: str) -> InputError:
    return InputError(
        f"{path} is {size}, over the limit of {MAX_IMAGE_PIXELS:,} pixels. Crop it to the tank."
    )


def _eight_bits(path: Path) -> InputError:
    return InputError(f"{path} is an 8-bit image, too coarse to hold depth. {_REMEDY}")


def _parse_pgm_header(head: bytes, path: Path, file_size: int) -> PgmHeader:
    """The header that a file of `file_size` bytes begins with."""
    match = _HEADER.match(head[:_HEADER_BYTES])
    if not match or int(match[4]) > 65535:
        raise InputError(f"{path} has a damaged PGM header. Restore the file, or leave it out.")
    width, height, maxval = (int(match[group]) for group in (2, 3, 4))
    offset = match.end()
    if head[offset - 1 : offset + 1] == b"\r\n" and file_size == offset + 1 + 2 * width * height:
        offset += 1
    is_fakenect = maxval == 65535 and b"\n" not in match[0].rstrip()
    return PgmHeader(width, height, maxval, offset, match[1] == b"2", is_fakenect)


def _decode_pgm(data: bytes, header: PgmHeader, path: Path) -> NDArray[np.uint16]:
    """The pixels of a file whose size is known to suit its header."""
    shape, count = (header.height, header.width), header.height * header.width
    if header.is_ascii:
        try:
            words = data[header.offset :].split(maxsplit=count)[:count]
            return np.array([int(word) for word in words], np.uint16).reshape(shape)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{path} is damaged. Restore the file, or leave it out.") from error
    little = np.frombuffer(data, "<u2", count, header.offset).reshape(shape)
    pixels = little if _is_little_endian(little, header) else little.view(">u2")
    return pixels.astype(np.uint16)


def _pgm_holds_counts(pixels: NDArray[np.uint16], header: PgmHeader) -> bool:
    """Whether the pixels are raw counts rather than depths, by their range and their holes."""
    if header.maxval <= _MAX_COUNT:
        return True
    if np.mean((pixels > _MAX_COUNT) & (pixels < 65535)) > _DECISIVE_SHARE:
        return False
    return bool(np.count_nonzero(pixels == 0) <= np.count_nonzero(pixels == INVALID_COUNT))


def _is_little_endian(little: NDArray[np.uint16], header: PgmHeader) -> bool:
    """The right order is the smooth one; failing that, the one in range; then the header's."""
    rows = little[:: max(1, len(little) // _SAMPLED_ROWS)].ravel()
    orders = np.array([rows, rows.view(">u2")], np.int32)
    for faults in (np.abs(np.diff(orders)) > _JUMP, orders > _MAX_COUNT):
        as_little, as_big = np.count_nonzero(faults[0]), np.count_nonzero(faults[1])
        if abs(as_little - as_big) > _DECISIVE_SHARE * rows.size:
            return bool(as_little < as_big)
    return header.is_fakenect
