"""16-bit PGM. The standard is big-endian, but fakenect and its imitators write little-endian.

Image libraries rescale or byte-swap one kind or the other, so the format is read here.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from acquisition.frames import INVALID_COUNT
from assimilation.errors import InputError

HEADER_BYTES = 4096
MAX_COUNT = INVALID_COUNT + 1  # some tools state, and write, 2048

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"P([25])" + (_GAP + rb"(\d{1,12})") * 3 + rb"\s")
_SAMPLED_ROWS = 8
_JUMP = 128  # swapping the bytes turns a step of 1 into one of 256
_DECISIVE_SHARE = 0.02


@dataclass(frozen=True)
class PgmHeader:
    """`offset` is where the pixels begin."""

    width: int
    height: int
    maxval: int
    offset: int
    is_ascii: bool
    is_fakenect: bool


def parse_header(head: bytes, path: Path, file_size: int) -> PgmHeader:
    """The header that a file of `file_size` bytes begins with."""
    match = _HEADER.match(head[:HEADER_BYTES])
    if not match or int(match[4]) > 65535:
        raise InputError(f"{path} has a damaged PGM header. Restore the file, or leave it out.")
    width, height, maxval = (int(match[group]) for group in (2, 3, 4))
    offset = match.end()
    if head[offset - 1 : offset + 1] == b"\r\n" and file_size == offset + 1 + 2 * width * height:
        offset += 1
    is_fakenect = maxval == 65535 and b"\n" not in match[0].rstrip()
    return PgmHeader(width, height, maxval, offset, match[1] == b"2", is_fakenect)


def decode(data: bytes, header: PgmHeader, path: Path) -> NDArray[np.uint16]:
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


def holds_counts(pixels: NDArray[np.uint16], header: PgmHeader) -> bool:
    """Whether the pixels are raw counts rather than depths, by their range and their holes."""
    if header.maxval <= MAX_COUNT:
        return True
    if np.mean((pixels > MAX_COUNT) & (pixels < 65535)) > _DECISIVE_SHARE:
        return False
    return bool(np.count_nonzero(pixels == 0) <= np.count_nonzero(pixels == INVALID_COUNT))


def _is_little_endian(little: NDArray[np.uint16], header: PgmHeader) -> bool:
    """The right order is the smooth one; failing that, the one in range; then the header's."""
    rows = little[:: max(1, len(little) // _SAMPLED_ROWS)].ravel()
    orders = np.array([rows, rows.view(">u2")], np.int32)
    for faults in (np.abs(np.diff(orders)) > _JUMP, orders > MAX_COUNT):
        as_little, as_big = np.count_nonzero(faults[0]), np.count_nonzero(faults[1])
        if abs(as_little - as_big) > _DECISIVE_SHARE * rows.size:
            return bool(as_little < as_big)
    return header.is_fakenect
