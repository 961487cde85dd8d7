"""A dump from libfreenect's `fakenect-record`: INDEX.txt and `d-<host seconds>-<ticks>.pgm`."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acquisition.source import SourceOptions
from acquisition.sources.depth_image import holds_counts
from acquisition.sources.files import date_at
from acquisition.sources.sequence import MILLIMETRES, ImageSequence, index_lines, listed_file
from assimilation.errors import InputError

TICKS_PER_SECOND = 60_000_000
_WRAP = 2**32
_HOST_TOLERANCE = 1.0  # s
_LONGEST_STEP_BACK = 10 * TICKS_PER_SECOND
_DEPTH_NAME = re.compile(r"d-(\d{1,12}(?:[.,]\d*)?)-(\d{1,15})\.pgm", re.IGNORECASE)


def open_dump(index: Path, options: SourceOptions) -> ImageSequence:
    """The depth frames that `index` lists, timed by the device's ticks."""
    paths, hosts, ticks = [], [], []
    for number, line in index_lines(index):
        name = line.rpartition("/")[2]
        if match := _DEPTH_NAME.fullmatch(name):
            paths.append(listed_file(index, number, line))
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


def _device_times(ticks: Sequence[int], hosts: Sequence[float]) -> list[float]:
    """Unwrap the 32-bit clock. The host's only counts the whole turns that a pause hides."""
    steps = (np.diff(np.array(ticks)) + _LONGEST_STEP_BACK) % _WRAP - _LONGEST_STEP_BACK
    unexplained = np.diff(hosts) * TICKS_PER_SECOND - steps
    turns = np.maximum(np.rint(unexplained / _WRAP), 0)
    agrees = np.abs(unexplained - turns * _WRAP) < _HOST_TOLERANCE * TICKS_PER_SECOND
    elapsed = np.cumsum(steps + np.where(agrees, turns, 0) * _WRAP)
    return [0.0, *(elapsed / TICKS_PER_SECOND).tolist()]
