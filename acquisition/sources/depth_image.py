"""One depth image file: 16-bit PGM, PNG or TIFF, checked by its header before it is decoded."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from acquisition.sources import pgm
from assimilation.errors import InputError

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_IMAGE_PIXELS = 4096 * 4096
_MAX_BYTES_PER_PIXEL = 8  # of a PGM written as text
_PGM = (b"P5", b"P2")
_PNG_OR_TIFF = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DAMAGE = (OSError, SyntaxError, ValueError, TypeError, EOFError, LookupError, struct.error)
_REMEDY = "Save the depth as one 16-bit grey PNG or TIFF for each frame."

Shape = tuple[int, int]


class ColourImageError(InputError):
    """A colour image, which a folder may hold beside its depth images."""


def is_image(head: bytes) -> bool:
    """Whether a file that begins with these bytes is a PGM, a PNG or a TIFF."""
    return head.startswith(_PNG_OR_TIFF) or (head.startswith(_PGM) and head[2:3].isspace())


def read_head(path: Path) -> bytes:
    """Enough of a file to recognise it."""
    with path.open("rb") as file:
        return file.read(pgm.HEADER_BYTES)


def image_shape(path: Path) -> Shape:
    """Rows and columns, from the header alone. Anything but a depth image is refused."""
    if header := _pgm_header(path):
        return header.height, header.width
    with _opened(path) as image:
        return image.height, image.width


def read_pixels(path: Path) -> NDArray[np.uint16]:
    """The file's own numbers."""
    if header := _pgm_header(path):
        return pgm.decode(path.read_bytes(), header, path)
    with _opened(path) as image:
        pixels = np.asarray(image)
    if pixels.dtype.kind == "i" and (pixels.min() < 0 or pixels.max() > 65535):
        raise InputError(f"{path} holds values outside 0 to 65535. {_REMEDY}")
    return pixels.astype(np.uint16)


def holds_counts(path: Path) -> bool:
    """Whether the image is of a Kinect's raw counts, which only come as PGM."""
    header = _pgm_header(path)
    return header is not None and pgm.holds_counts(read_pixels(path), header)


def _pgm_header(path: Path) -> pgm.PgmHeader | None:
    head = read_head(path)
    if not head.startswith(_PGM):
        return None
    size = path.stat().st_size
    header = pgm.parse_header(head, path, size)
    _check_size(path, header.width, header.height)
    if header.maxval < 256:
        raise _eight_bits(path)
    count = header.width * header.height
    if size < header.offset + 2 * count - header.is_ascii:
        raise InputError(f"{path} is cut off. Restore the file, or leave it out.")
    if size > header.offset + _MAX_BYTES_PER_PIXEL * count + pgm.HEADER_BYTES:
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
