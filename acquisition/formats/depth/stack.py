"""What every format of depth frames is read into, and the limits that they share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.depth.clock import FrameClock
from acquisition.source import Assumption
from assimilation.errors import InputError
from calibration.camera.model import Camera

MAX_IMAGE_PIXELS = 4096 * 4096
MAX_LOADED_BYTES = 1_000_000_000  # of what a format can only unpack in one piece
SAVE_AS_IMAGES = "Save the depth as one 16-bit grey PNG or TIFF for each frame."
Shape = tuple[int, int]


class NotDepthError(InputError):
    """A sound file of something else, which a folder may hold beside its depth frames."""


class ColourImageError(NotDepthError):
    def __init__(self, path: Path | str) -> None:
        super().__init__(f"{path} is a colour image, not a depth image. {SAVE_AS_IMAGES}")


@dataclass(frozen=True)
class StatedUnit:
    """What a file says of its numbers: so many `per_metre`, raw counts, or a word not known."""

    per_metre: float | None = None
    is_counts: bool = False
    unknown: str = ""


@dataclass(frozen=True)
class Stack:
    """Frames of one size. `read` gives one by its index, in the file's own numbers."""

    count: int
    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[int], NDArray[Any]]
    unit: StatedUnit | None = None
    clock: FrameClock = FrameClock()  # noqa: RUF009
    camera: Camera | None = None
    assumptions: tuple[Assumption, ...] = ()


def check_frame(path: Path | str, shape: Shape, dtype: np.dtype[Any]) -> None:
    """Refuse, by a header's word, what is too large or too coarse."""
    height, width = shape
    if dtype.kind not in "fiu" or dtype.itemsize < 2:
        kind = "8-bit" if dtype.itemsize < 2 else dtype.name
        raise NotDepthError(f"{path} has {kind} pixels, which cannot hold depth. {SAVE_AS_IMAGES}")
    if min(shape) <= 0:
        raise InputError(f"{path} has no pixels. Restore the file, or leave it out.")
    if width * height > MAX_IMAGE_PIXELS:
        raise too_large(path, f"{width} x {height}")


def too_large(path: Path | str, size: str) -> InputError:
    return InputError(
        f"{path} is {size}, over the limit of {MAX_IMAGE_PIXELS:,} pixels. Crop it to the tank."
    )


def check_loaded(path: Path | str, size: int, remedy: str) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{path} unpacks to {size / 1e9:.1f} GB in one piece, over the limit of "
            f"{MAX_LOADED_BYTES / 1e9:g} GB. {remedy}"
        )


@contextmanager
def decoding(path: Path | str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every class, which become one message."""
    try:
        yield
    except (InputError, PermissionError, FileNotFoundError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged or cut off. Restore the file, or leave it out."
        ) from error
