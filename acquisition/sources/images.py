"""A folder of depth images in natural order, or a single image."""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from acquisition.source import SourceOptions
from acquisition.sources import depth_image
from acquisition.sources.sequence import MILLIMETRES, ImageSequence
from assimilation.errors import InputError

_SUFFIXES = (".png", ".tif", ".tiff", ".pgm")
_DIGITS = re.compile(r"([0-9]+)")
_DECIMAL = re.compile(r"([0-9]+(?:\.[0-9]+)?)")

_log = logging.getLogger("tankscope")


def open_images(path: Path, options: SourceOptions) -> ImageSequence:
    """Frames at `options.fps`: raw counts from PGM, and millimetres from the rest."""
    paths = _depth_images(path) if path.is_dir() else [path]
    counts = depth_image.holds_counts(paths[0])
    _check_one_format(paths)
    return ImageSequence(
        path,
        paths,
        [number / options.fps for number in _frame_numbers(paths)],
        stated_scale=options.depth_scale,
        usual_scale=None if counts else MILLIMETRES,
    )


def _depth_images(folder: Path) -> list[Path]:
    images, colour_error = [], None
    for path in sorted(filter(_is_candidate, folder.iterdir()), key=_natural_key):
        try:
            depth_image.image_shape(path)
        except depth_image.ColourImageError as error:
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
    return path.suffix.lower() in _SUFFIXES or depth_image.is_image(depth_image.read_head(path))


def _natural_key(path: Path) -> tuple[list[str | float | int], str]:
    """Numbers sort by value: frame9 before frame10, and t0.25 before t0.5."""
    parts = _DECIMAL.split(path.name.casefold())
    key: list[str | float | int] = list(parts)
    key[1::2] = [float(part) if "." in part else int(part) for part in parts[1::2]]
    return key, path.name


def _check_one_format(paths: Sequence[Path]) -> None:
    """PGM and the other formats differ in units, so one scale cannot serve a mixture."""
    is_pgm = [depth_image.read_head(path).startswith(b"P") for path in paths]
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
