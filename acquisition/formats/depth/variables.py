"""Depth frames among a file's named arrays.

NumPy, MATLAB and HDF5 files all come here as arrays by path, such as `run/depth`. An attribute
lies below its owner, as `run/depth/units`.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.depth import names
from acquisition.formats.depth.facts import Array, Facts
from acquisition.formats.depth.series import join, several_series
from acquisition.formats.depth.stack import (
    ColourImageError,
    NotDepthError,
    Stack,
    check_frame,
    decoding,
)
from acquisition.formats.files import check_frame_count
from acquisition.source import Assumption
from assimilation.errors import InputError

MAX_ARRAYS = 200_000
_LEAST_SIDE = 8  # pixels; a smaller array is a lens, a pose or a table
_SENSORS = {
    *((240, 320), (288, 320), (360, 640), (400, 640), (424, 512), (480, 640), (480, 848)),
    *((512, 512), (576, 640), (720, 1280), (768, 1024), (800, 1280), (1024, 1024)),
}
_FRAME_NUMBER = re.compile(r"[0-9]{2}")  # what belongs to one frame says nothing of the rest
_WIDEST = 2.0  # columns for each row, in any depth camera


def stack_among(
    path: Path, arrays: Mapping[str, Array], topic: str | None, frames_last: bool = False
) -> Stack:
    """`frames_last` is the format's custom: MATLAB's (row, column, frame)."""
    children: defaultdict[str, dict[str, Array]] = defaultdict(dict)
    for name, array in arrays.items():
        parent, _, leaf = name.rpartition("/")
        if not _may_be_frames(array) and not _FRAME_NUMBER.search(leaf):
            children[parent][leaf] = array

    def stack(name: str) -> Stack:
        where = f"{path}: {name}" if len(arrays) > 1 else str(path)
        with decoding(path):
            return _stack(where, arrays[name], Facts(where, name, children), frames_last)

    chosen = _choose(path, arrays, topic)
    if len(chosen) == 1:
        return stack(chosen[0])
    return join(str(path), {name: name for name in chosen}, lambda name: nullcontext(stack(name)))


def check_array_count(count: int, path: Path) -> None:
    if count > MAX_ARRAYS:
        raise InputError(
            f"{path} is over the limit of {MAX_ARRAYS:,} arrays and attributes. "
            "Save the frames as one array."
        )


def _choose(path: Path, arrays: Mapping[str, Array], topic: str | None) -> list[str]:
    """One array, or a series with an array for each frame."""
    images = [name for name, array in arrays.items() if _may_be_frames(array)]
    if not images:
        held = names.listed([f"{name} {array.shape}" for name, array in arrays.items()], "and")
        raise NotDepthError(
            f"{path} holds no array of depth frames, only {held or 'nothing'}. "
            "Save plain numbers on (frame, row, column)."
        )
    if topic:
        exact = [name for name in images if name == topic.strip("/")]
        asked = exact or [name for name in images if names.is_chosen(name, topic.strip("/"))]
        if not asked:
            raise InputError(f"{path} has no {topic}. Give --topic {names.listed(images, 'or')}.")
        images = asked
    series = names.by_pattern(name for name in images if arrays[name].dtype.itemsize > 1)
    series = series or {images[0]: images[:1]}
    are_streams = [*arrays] != [path.stem]  # an .npy's array has only the file's name
    likely = list(series) if topic and len(series) == 1 else names.likeliest(series, are_streams)
    if not likely:
        raise NotDepthError(
            f"{path} holds infrared images or the like ({names.listed(images, 'and')}), and no "
            "depth. If that is depth after all, name it with --topic."
        )
    found = [name for pattern in likely for name in series[pattern]]
    stacks = [name for name in found if len(_long_axes(arrays[name])) > 2]
    if len(likely) > 1 or (stacks and len(found) > 1):
        raise several_series(str(path), names.listed(likely if len(likely) > 1 else found, "and"))
    return found


def _long_axes(array: Array) -> list[int]:
    return [axis for axis, size in enumerate(array.shape) if size != 1]


def _may_be_frames(array: Array) -> bool:
    return array.dtype.kind in "fiu" and sum(size >= _LEAST_SIDE for size in array.shape) >= 2


def _stack(where: str, array: Array, facts: Facts, frames_last: bool) -> Stack:
    axes = _long_axes(array)
    sizes = [array.shape[axis] for axis in axes]
    if len(axes) > 3 or (len(axes) == 3 and sizes[2] in (3, 4) and not frames_last):
        raise ColourImageError(where) if sizes[-1] in (3, 4) else _odd_shape(where, array)
    along, assumptions = None, []
    if len(axes) == 3:
        is_last, is_sure = _has_frames_last(sizes, facts.lengths_of_times(), frames_last)
        along = axes.pop(2 if is_last else 0)
        order = "(row, column, frame)" if is_last else "(frame, row, column)"
        text = f"that {tuple(sizes)} is {order}; a `time` for each frame beside it settles that"
        assumptions += [] if is_sure else [Assumption("position", text)]
    count = 1 if along is None else array.shape[along]
    shape = (array.shape[axes[0]], array.shape[axes[1]])
    check_frame(where, shape, array.dtype)
    check_frame_count(count, where)
    if not count:
        raise _odd_shape(where, array)
    holes = [facts.number(key) for key in ("fillvalue", "missingvalue", "nodata")]

    def read(index: int) -> NDArray[Any]:
        key = tuple(index if axis == along else slice(None) for axis in range(len(array.shape)))
        with decoding(where), np.errstate(invalid="ignore"):
            frame = np.asarray(array[key]).reshape(shape)
            for hole in filter(None, holes):
                frame = np.where(frame == hole, 0, frame)
        return frame

    unit = facts.unit(array.dtype.kind == "f")
    clock, camera = facts.clock(count), facts.camera(shape)
    return Stack(count, shape, array.dtype, read, unit, clock, camera, tuple(assumptions))


def _odd_shape(where: str, array: Array) -> InputError:
    return NotDepthError(f"{where} has the shape {array.shape}. Save it on (frame, row, column).")


def _has_frames_last(sizes: list[int], times: set[int], usually: bool) -> tuple[bool, bool]:
    """Whether it has, and whether that is sure: by the times, else by what an image looks like."""
    if (sizes[0] in times) != (sizes[2] in times):
        return sizes[2] in times, True

    def likeness(rows: int, columns: int) -> int:
        is_sensor = (rows, columns) in _SENSORS or (columns, rows) in _SENSORS
        return 3 * is_sensor + (rows <= columns <= _WIDEST * rows) + (min(rows, columns) >= 16)

    last, first = likeness(*sizes[:2]), likeness(*sizes[1:])
    is_last = usually if last == first else last > first
    return is_last, is_last == usually and last != first
