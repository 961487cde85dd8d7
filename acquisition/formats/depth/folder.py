"""The one series of depth frames among a folder's files."""

import logging
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from acquisition.formats.depth import names
from acquisition.formats.depth.clock import doubting
from acquisition.formats.depth.files import is_image, open_stack
from acquisition.formats.depth.series import join, natural_key, several_series
from acquisition.formats.depth.sidecars import with_sidecars
from acquisition.formats.depth.stack import ColourImageError, NotDepthError, Stack
from acquisition.formats.depth.values import unit_in_name, unit_named
from acquisition.formats.files import check_frame_count, read_head
from assimilation.errors import InputError

# The kinds of file, by suffix. The same frames in two kinds are read from the first.
_KINDS = {
    "image": (".png", ".tif", ".tiff", ".pgm"),
    "array": (".npy", ".npz", ".mat", ".h5", ".hdf5"),
    "text": (".csv", ".tsv", ".txt"),
}
_TRIED = 3  # files of a series that is not of images, before it is passed over
_RATE = re.compile(r"(?<![\d.])(\d{1,3}(?:\.\d+)?)[ _-]?fps(?![a-z])", re.IGNORECASE)
Series = dict[str, list[Path]]  # by the pattern of the names, as `depth_#.png`


def stack_in(folder: Path, topic: str | None) -> tuple[AbstractContextManager[Stack], Path]:
    """The frames, and the first one's file. `topic` chooses files, or else an array in each."""
    paths = list(folder.iterdir())
    check_frame_count(len(paths), folder)
    paths.sort(key=lambda path: natural_key(path.name))
    paths = [path for path in paths if not path.name.startswith(".") and path.is_file()]
    asked = [path for path in paths if topic and names.is_chosen(path.name, topic)]
    array = None if asked else topic
    check_not_infrared(folder, folder.resolve().name, topic, whole=True)
    try:
        frames = _choose(folder, _depth_series(folder, asked or paths, array), bool(topic))
    except NotDepthError:
        inner = [
            path for path in folder.iterdir() if path.name.lower() == "depth" and path.is_dir()
        ]
        if inner and not inner[0].is_symlink():
            return stack_in(inner[0], topic)
        raise
    others = sorted(set(paths).difference(frames))

    @contextmanager
    def opened() -> Iterator[Stack]:
        stems = {path.name: _stem(path) for path in frames}
        if len(frames) > 1:
            whole: AbstractContextManager[Stack]
            whole = nullcontext(join(str(folder), stems, lambda n: open_stack(folder / n, array)))
        else:
            whole = open_stack(frames[0], array)
        with whole as stack:
            yield with_named_facts(with_sidecars(stack, frames, others), frames[0])

    return opened(), frames[0]


def check_not_infrared(path: Path, name: str, topic: str | None, whole: bool = False) -> None:
    """A folder's name tells of the experiment too, so it counts only as a `whole`."""
    if not topic and names.says_other(name) and not (whole and len(names.words(name)) > 1):
        raise _only_infrared(path)


def with_named_facts(stack: Stack, path: Path) -> Stack:
    """With the unit and the rate in a name such as `depth_mm_15fps`, if it states none inside."""
    unit = unit_in_name(_stem(path))
    stack = replace(stack, unit=stack.unit or (unit_named(unit) if unit else None))
    rate, clock = _RATE.search(path.name), stack.clock
    if rate and float(rate[1]) and clock.stamps is None and clock.step is None:
        assumed = doubting(f"{rate[1]} frames a second, as the name says")
        clock = replace(clock, step=1 / float(rate[1]), unit=1.0, assumed=assumed)
        return replace(stack, clock=clock)
    return stack


def _only_infrared(path: Path) -> InputError:
    return NotDepthError(
        f"{path} holds infrared images or the like, to judge by the name, and no depth. Give the "
        "depth frames; if these are they, add --topic and a part of their name."
    )


def _stem(path: Path) -> str:
    return path.stem if path.suffix[1:2].isalpha() else path.name


def _kind(path: Path) -> str | None:
    known = (kind for kind, suffixes in _KINDS.items() if path.suffix.lower() in suffixes)
    return next(known, None) or ("image" if is_image(read_head(path)) else None)


def _depth_series(folder: Path, paths: list[Path], array: str | None) -> Series:
    kinds = {path: _kind(path) for path in paths}
    found: Series = {}
    patterns, refusals = set(), []
    for kind in _KINDS:
        by_stem: Series = {}
        for path in (path for path in paths if kinds[path] == kind):
            by_stem.setdefault(_stem(path), []).append(path)
        for pattern, stems in names.by_pattern(by_stem).items():
            files = [path for stem in stems for path in by_stem[stem]]
            try:
                if pattern not in patterns:
                    found[pattern + files[0].suffix] = _depth_files(files, kind, array)
                    patterns.add(pattern)
            except NotDepthError as error:
                refusals += [error] * (kind != "text")
    if not found:
        if refusals:
            raise refusals[0]
        raise NotDepthError(
            f"{folder} holds no depth frames: no INDEX.txt, no depth.txt, no bag, and no 16-bit "
            "images or arrays. Name the folder that holds the frames themselves."
        )
    return found


def _depth_files(files: list[Path], kind: str, array: str | None) -> list[Path]:
    """Without colour images. Other faults are left for the series to report, if it is chosen."""
    kept, refusals = [], []
    tried = files if kind == "image" else files[:_TRIED]
    for path in tried:
        try:
            with open_stack(path, array):
                pass
        except InputError as error:
            refusals += [error] * isinstance(error, NotDepthError)
            if isinstance(error, ColourImageError):
                continue
        kept.append(path)
    if len(refusals) == len(tried):
        raise refusals[0]
    return kept if kind == "image" else files


def _choose(folder: Path, series: Series, is_asked: bool) -> list[Path]:
    longest = max(map(len, series.values()))
    strays = [name for name, files in series.items() if len(files) == 1 and longest > 2]
    running = [name for name in series if name not in strays]
    likely = running if is_asked and len(running) == 1 else names.likeliest(running)
    if not likely:
        raise _only_infrared(folder)
    if longest == 1:  # names with no numbers, such as a.png and b.png
        images = [name for name in likely if _kind(series[name][0]) == "image"]
        likely = images or likely
    elif len(likely) > 1:
        raise several_series(str(folder), names.listed(likely, "and"))
    if others := [name for name in series if name not in likely]:
        shown = [series[name][0].name if len(series[name]) == 1 else name for name in others]
        logging.getLogger("tankscope").log(
            logging.INFO if all(map(names.says_other, others)) else logging.WARNING,
            "%s: reading %s as depth, and passing over %s. --topic chooses others.",
            *(folder, names.listed(likely, "and"), names.listed(shown, "and")),
        )
    return _of_one_format([path for name in likely for path in series[name]])


def _of_one_format(paths: list[Path]) -> list[Path]:
    """PGM and the other formats differ in units, so one scale cannot serve a mixture."""
    is_pgm = [path.suffix.lower() == ".pgm" for path in paths]
    if any(is_pgm) and not all(is_pgm):
        raise InputError(
            f"{paths[0].parent} mixes {paths[is_pgm.index(True)].name} with "
            f"{paths[is_pgm.index(False)].name}, whose units differ. "
            "Keep each kind in a folder of its own."
        )
    return paths
