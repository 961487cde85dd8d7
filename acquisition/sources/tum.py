"""A TUM RGB-D sequence: depth.txt lists `seconds path`, and the images hold 5000 per metre."""

import re
from decimal import Decimal
from pathlib import Path

from acquisition.source import SourceOptions
from acquisition.sources.files import date_at
from acquisition.sources.sequence import ImageSequence, index_lines, listed_file
from assimilation.errors import InputError

_UNITS_PER_METRE = 5000.0
_ENTRY = re.compile(r"([-+]?\d{1,12}(?:\.\d*)?(?:[eE][-+]?\d{1,2})?)\s+(.+)")


def open_sequence(index: Path, options: SourceOptions) -> ImageSequence:
    """The depth frames that `index` lists."""
    paths, stamps = [], []
    for number, line in index_lines(index):
        match = _ENTRY.fullmatch(line)
        if not match:
            raise InputError(
                f"{index}, line {number}: {line[:60]!r} is not a time in seconds and a file. "
                "Correct that line, or begin it with #."
            )
        stamps.append(Decimal(match[1]))  # a double blurs the microseconds of a Unix time
        paths.append(listed_file(index, number, match[2]))
    if not paths:
        raise InputError(f"{index} lists no depth images. Give a line `seconds file` for each.")
    return ImageSequence(
        index.parent,
        paths,
        [float(stamp - stamps[0]) for stamp in stamps],
        stated_scale=options.depth_scale,
        usual_scale=_UNITS_PER_METRE,
        start=date_at(float(stamps[0])),
    )
