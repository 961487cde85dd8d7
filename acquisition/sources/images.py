"""Sources with one image file for each frame.

- A folder of depth images in natural order, or a single image.
- A dump from libfreenect's `fakenect-record`: INDEX.txt and `d-<host seconds>-<ticks>.pgm`.
- A TUM RGB-D sequence: depth.txt lists `seconds path`, and the images hold 5000 per metre.
"""

import logging
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np

from acquisition.formats.files import check_frame_count, date_at, find_file, reading
from acquisition.formats.images import (
    MILLIMETRES,
    ColourImageError,
    Shape,
    holds_counts,
    image_shape,
    is_image,
    read_head,
    read_pixels,
)
from acquisition.formats.text import read_text_file
from acquisition.source import DepthFrame, SourceInfo, SourceOptions
from assimilation.errors import InputError
from calibration.camera.kinect import TICK_WRAP, TICKS_PER_SECOND

_SUFFIXES = (".png", ".tif", ".tiff", ".pgm")
_DIGITS = re.compile(r"([0-9]+)")
_DECIMAL = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
_log = logging.getLogger("tankscope")

_HOST_TOLERANCE = 1.0  # s
_LONGEST_STEP_BACK = 10 * TICKS_PER_SECOND
_DUMP_NAME = re.compile(r"d-(\d{1,12}(?:[.,]\d*)?)-(\d{1,15})\.pgm", re.IGNORECASE)

_TUM_UNITS_PER_METRE = 5000.0
_TUM_ENTRY = re.compile(r"([-+]?\d{1,12}(?:\.\d*)?(?:[eE][-+]?\d{1,2})?)\s+(.+)")


class ImageSequence:
    """Every header is checked on opening, so that a long run does not fail at a late frame.

    The scale is `stated_scale`, else `usual_scale`; with neither the pixels are raw counts.
    """

    def __init__(
        self,
        name: Path,
        paths: Sequence[Path],
        times: Sequence[float],
        *,
        stated_scale: float | None,
        usual_scale: float | None,
        start: datetime | None = None,
    ) -> None:
        check_frame_count(len(paths), name)
        self._paths = paths
        self._times = tuple(time - times[0] for time in times)
        self._scale = stated_scale or usual_scale
        self._closed = False
        self._shape = image_shape(paths[0])
        for path in paths[1:]:
            self._check_shape(path, image_shape(path))
        assumed = None if stated_scale else usual_scale
        self.info = SourceInfo(
            str(name), "depth", self._times, start=start, assumed_depth_scale=assumed
        )

    def frames(self, start: int = 0) -> Iterator[DepthFrame]:
        for path, time in zip(self._paths[start:], self._times[start:], strict=True):
            if self._closed:
                return
            with reading(path):
                pixels = read_pixels(path)
            self._check_shape(path, (pixels.shape[0], pixels.shape[1]))
            yield DepthFrame(time, pixels, self._scale)

    def close(self) -> None:
        self._closed = True

    def _check_shape(self, path: Path, shape: Shape) -> None:
        if shape != self._shape:
            raise InputError(
                f"{path} changes the image size to {shape[1]} x {shape[0]} from the "
                f"{self._shape[1]} x {self._shape[0]} of {self._paths[0].name}. "
                "Keep each size in a folder of its own."
            )


def open_images(path: Path, options: SourceOptions) -> ImageSequence:
    """Frames at `options.fps`: raw counts from PGM, and millimetres from the rest."""
    paths = _depth_images(path) if path.is_dir() else [path]
    counts = holds_counts(paths[0])
    _check_one_format(paths)
    return ImageSequence(
        path,
        paths,
        [number / (options.fps or 30.0) for number in _frame_numbers(paths)],
        stated_scale=options.depth_scale,
        usual_scale=None if counts else MILLIMETRES,
    )


def open_dump(index: Path, options: SourceOptions) -> ImageSequence:
    """The depth frames that `index` lists, timed by the device's ticks."""
    paths, hosts, ticks = [], [], []
    for number, line in _index_lines(index):
        name = line.rpartition("/")[2]
        if match := _DUMP_NAME.fullmatch(name):
            paths.append(_listed_file(index, number, line))
            hosts.append(float(match[1].replace(",", ".")))
            ticks.append(int(match[2]))
        elif name.lower().startswith("d-"):
            raise InputError(
                f"{index}, line {number}: {name[:60]!r} is not d-<seconds>-<ticks>.pgm. "
                "Correct that line, or delete it."
            )
    if not paths:
        raise InputError(f"{index} lists no depth frames (d-*.pgm). Record the dump again.")
    return ImageSequence(
        index.parent,
        paths,
        _device_times(ticks, hosts),
        stated_scale=options.depth_scale,
        usual_scale=None if holds_counts(paths[0]) else MILLIMETRES,
        start=date_at(hosts[0]),
    )


def open_tum(index: Path, options: SourceOptions) -> ImageSequence:
    """The depth frames that `index` lists."""
    paths, stamps = [], []
    for number, line in _index_lines(index):
        match = _TUM_ENTRY.fullmatch(line)
        if not match:
            raise InputError(
                f"{index}, line {number}: {line[:60]!r} is not a time in seconds and a file. "
                "Correct that line, or begin it with #."
            )
        stamps.append(Decimal(match[1]))  # a double blurs the microseconds of a Unix time
        paths.append(_listed_file(index, number, match[2]))
    if not paths:
        raise InputError(f"{index} lists no depth images. Give a line `seconds file` for each.")
    return ImageSequence(
        index.parent,
        paths,
        [float(stamp - stamps[0]) for stamp in stamps],
        stated_scale=options.depth_scale,
        usual_scale=_TUM_UNITS_PER_METRE,
        start=date_at(float(stamps[0])),
    )


def _depth_images(folder: Path) -> list[Path]:
    images, colour_error = [], None
    for path in sorted(filter(_is_candidate, folder.iterdir()), key=_natural_key):
        try:
            image_shape(path)
        except ColourImageError as error:
            colour_error = colour_error or error
        else:
            images.append(path)
    if not images:
        raise colour_error or InputError(
            f"{folder} holds no INDEX.txt, no depth.txt and no 16-bit PNG, TIFF or PGM images. "
            "Name the folder that holds the frames themselves."
        )
    return images


def _is_candidate(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    return path.suffix.lower() in _SUFFIXES or is_image(read_head(path))


def _natural_key(path: Path) -> tuple[list[str | float | int], str]:
    """Numbers sort by value: frame9 before frame10, and t0.25 before t0.5."""
    parts = _DECIMAL.split(path.name.casefold())
    key: list[str | float | int] = list(parts)
    key[1::2] = [float(part) if "." in part else int(part) for part in parts[1::2]]
    return key, path.name


def _check_one_format(paths: Sequence[Path]) -> None:
    """PGM and the other formats differ in units, so one scale cannot serve a mixture."""
    is_pgm = [read_head(path).startswith(b"P") for path in paths]
    if any(is_pgm) and not all(is_pgm):
        raise InputError(
            f"{paths[0].parent} mixes {paths[is_pgm.index(True)].name} with "
            f"{paths[is_pgm.index(False)].name}, whose units differ. "
            "Keep each kind in a folder of its own."
        )


def _frame_numbers(paths: Sequence[Path]) -> Sequence[int]:
    """Each image's place in time. A few holes in the numbering are frames that were lost."""
    numbers = _counter(paths)
    steps = [after - before for before, after in pairwise(numbers)]
    if not steps or min(steps) != 1 or max(steps) == 1:
        return range(len(paths))
    missing = sum(steps) - len(steps)
    first = next(place for place, step in enumerate(steps) if step > 1)
    are_lost = missing <= len(paths) / 2
    _log.warning(
        "%s: frame %d is missing, between %s and %s (%d missing in all). %s",
        paths[0].parent,
        numbers[first] + 1,
        paths[first].name,
        paths[first + 1].name,
        missing,
        "The others keep their times." if are_lost else "The images are taken as consecutive.",
    )
    return numbers if are_lost else range(len(paths))


def _counter(paths: Sequence[Path]) -> list[int]:
    """The number in each name, if the names differ in that number alone."""
    names = [_DIGITS.split(path.stem.casefold()) for path in paths]
    if len({len(parts) for parts in names}) > 1:
        return []
    varying = [column for column in zip(*names, strict=True) if len(set(column)) > 1]
    if len(varying) != 1 or not _DIGITS.fullmatch(varying[0][0]):
        return []
    return [int(number) for number in varying[0]]


def _device_times(ticks: Sequence[int], hosts: Sequence[float]) -> list[float]:
    """Unwrap the 32-bit clock. The host's only counts the whole turns that a pause hides."""
    steps = (np.diff(np.array(ticks)) + _LONGEST_STEP_BACK) % TICK_WRAP - _LONGEST_STEP_BACK
    unexplained = np.diff(hosts) * TICKS_PER_SECOND - steps
    turns = np.maximum(np.rint(unexplained / TICK_WRAP), 0)
    agrees = np.abs(unexplained - turns * TICK_WRAP) < _HOST_TOLERANCE * TICKS_PER_SECOND
    elapsed = np.cumsum(steps + np.where(agrees, turns, 0) * TICK_WRAP)
    return [0.0, *(elapsed / TICKS_PER_SECOND).tolist()]


def _index_lines(index: Path) -> Iterator[tuple[int, str]]:
    """The numbered lines of a list of files, without blank lines and comments."""
    for number, line in enumerate(read_text_file(index).split("\n"), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield number, line.strip().replace("\\", "/")


def _listed_file(index: Path, number: int, name: str) -> Path:
    """The file that line `number` of `index` names."""
    path = index.parent / name
    if path.is_file():
        return path
    if path.parent.is_dir() and (other_case := find_file(path.parent, path.name)):
        return other_case
    raise InputError(
        f"{index}, line {number}: the frame {name} is missing. "
        "Restore the file, or delete that line."
    )
