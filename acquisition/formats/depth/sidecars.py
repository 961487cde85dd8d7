"""What small files beside a folder's frames state: a list of times, or a recorder's description."""

import json
import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from acquisition.formats.depth import names
from acquisition.formats.depth.clock import FrameClock
from acquisition.formats.depth.facts import Facts, as_groups
from acquisition.formats.depth.stack import Stack
from acquisition.formats.text import read_text_file
from acquisition.formats.units import si_factor
from assimilation.errors import InputError

_DESCRIPTIONS = ("intrinsic", "intrinsics", "camera", "camera_info", "metadata", "meta", "info")
_MAX_DESCRIPTION_BYTES = 1_000_000
_LISTS = (".txt", ".csv", ".tsv")
_BYTES_A_FRAME = 1000  # a longer file is no list of frames
_TIME = re.compile(r"(?<![a-z])(?:t|ts|times?|(?:time)?stamps?)(?![a-z])", re.IGNORECASE)
# The name of such a list, unlike `color_timestamps` and `gauge_time_series`.
_LIST_OF_TIMES = re.compile(r"(depth_?|frame_?)?(times?|(time_?)?stamps?)(_[mnu]?s|_depth)?", re.I)
_NUMBER = re.compile(r"\d+\.?\d*(?:[eE][-+]?\d\d?)?")


def with_sidecars(stack: Stack, frames: Sequence[Path], others: Sequence[Path]) -> Stack:
    """What the frames themselves state comes first. `others` are the folder's other files."""
    folder = frames[0].parent
    if path := _description(folder):
        stack = _described(stack, path)
    if stack.clock.stamps is None:
        lists = {path.name: path for path in others if path.suffix.lower() in _LISTS}
        alone = [lists[name] for name, *more in names.by_pattern(lists).values() if not more]
        clocks = (_listed_times(path, frames) for path in alone)
        stack = replace(stack, clock=next(filter(None, clocks), stack.clock))
    return stack


def _description(folder: Path) -> Path | None:
    """Open3D's recorder puts it beside the folders `depth` and `color`."""
    is_inner = folder.resolve().name.lower() == "depth"
    for place in (folder, folder.resolve().parent)[: 1 + is_inner]:
        present = {path.name.lower(): path for path in place.iterdir()}
        for suffix, name in product((".json", ".yaml", ".yml"), _DESCRIPTIONS):
            path = present.get(name + suffix)
            if path and path.is_file() and path.stat().st_size <= _MAX_DESCRIPTION_BYTES:
                return path
    return None


def _described(stack: Stack, path: Path) -> Stack:
    try:
        values = (json.loads if path.suffix.lower() == ".json" else _yaml)(read_text_file(path))
    except (ValueError, RecursionError, yaml.YAMLError):
        logging.getLogger("tankscope").warning("%s cannot be read, and is passed over.", path)
        return stack
    facts = Facts(str(path), "", as_groups(values if isinstance(values, dict) else {}))
    unit = stack.unit or facts.unit(stack.dtype.kind == "f")
    camera, clock = stack.camera or facts.camera(stack.shape), stack.clock
    stated = facts.clock(stack.count)
    if clock.stamps is None and clock.step is None and (stated.step or stated.stamps is not None):
        clock = replace(stated, slots=clock.slots)
    used = {"unit": unit is not stack.unit, "lens": camera is not stack.camera}
    used["clock"] = clock is not stack.clock
    if any(used.values()):
        taken = names.listed([name for name in used if used[name]], "and")
        logging.getLogger("tankscope").info("%s gives the frames' %s.", path, taken)
    return replace(stack, unit=unit, camera=camera, clock=clock)


def _yaml(text: str) -> Any:
    if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.BaseLoader)):
        raise ValueError("aliases can repeat a list without end")
    return yaml.safe_load(text)


def _listed_times(path: Path, frames: Sequence[Path]) -> FrameClock | None:
    """From a file that lists the frames by name, or is called like timestamps.txt."""
    is_named = bool(_LIST_OF_TIMES.fullmatch(path.stem))
    if path.stat().st_size > _BYTES_A_FRAME * (len(frames) + 10):
        return None
    try:
        rows = [_cells(line) for line in read_text_file(path).split("\n")]
    except InputError:
        return None
    files = {frame.name for frame in frames}
    by_file = {name: row for row in rows for name in files.intersection(map(_leaf, row))}
    is_data = [bool(row) and row[0][:1] != "#" and any(map(_NUMBER.fullmatch, row)) for row in rows]
    table = [row for row, has_numbers in zip(rows, is_data, strict=True) if has_numbers]
    if by_file:
        table = [by_file[frame.name] for frame in frames if frame.name in by_file]
    if not (is_named or len(by_file) > len(frames) / 2) or not any(is_data):
        return None
    if len(table) != len(frames) or len(set(map(len, table))) > 1:
        return FrameClock(fault=f"{path.name} does not list a time for each of its frames")
    above = [row for row in rows[: min(rows.index(table[0]), rows.index(table[-1]))] if row]
    return _time_column(path, table, " ".join(above[-1]).lstrip("# ") if above else "", is_named)


def _time_column(
    path: Path, table: list[list[str]], header: str, is_named: bool
) -> FrameClock | None:
    headings = re.sub(r" ([(\[])", r"\1", header).split()
    headings = headings if len(headings) == len(table[0]) else [""] * len(table[0])
    columns: list[tuple[str, Any]] = [
        (heading, np.array([float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in cells]))
        for heading, cells in zip(headings, zip(*table, strict=True), strict=True)
        if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)
    ]
    timed = [column for column in columns if _TIME.search(column[0])]
    if not timed and (is_named or not header):
        timed = [column for column in columns if (np.diff(column[1]) != 1).any()]
    if len(timed) > 1:
        return FrameClock(fault=f"{path.name} has several columns that could be the time")
    for heading, stamps in timed:
        spelt = names.words(f"{heading or header} {path.stem}")
        return FrameClock(stamps, next(filter(None, (si_factor(w, "time") for w in spelt)), None))
    return None


def _cells(line: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line)
    if ";" in line or "\t" in line:
        line = line.replace(",", ".")
    return [cell for cell in re.split(r'[\s,;"]+', line) if cell]


def _leaf(name: str) -> str:
    return re.split(r"[/\\]", name)[-1]
