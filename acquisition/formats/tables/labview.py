"""LabVIEW's measurement files (.lvm), after National Instruments' specification.

Segments follow each other, each under rows of tags that have a cell for each channel. Times stand
in one column, in one before each channel, or only in the tags `X0` and `Delta_X`.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import zip_longest

import numpy as np

from acquisition.formats.clocks import ASSUMED_ZONE, is_counter
from acquisition.formats.tables.cells import read_heading
from acquisition.formats.tables.layout import TableParts
from acquisition.formats.tables.rows import MAX_COLUMNS, Row
from acquisition.formats.tables.table import Table
from acquisition.formats.units import si_factor
from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

SIGNATURE = "LabVIEW Measurement"
MAX_CELLS = 20_000_000  # of all channels, each as long as the longest

_TAG = re.compile(r"[A-Z*][\w*]+")
_NOT_A_TAG = ("NaN", "Inf")
_TIMING = ("Delta_X", "X0", "Date", "Time")
_LEAST_ABSOLUTE = 2e9  # s; larger times count from 1904
_SECONDS_TO_1970 = 2_082_844_800
_JOINED = Assumption("clock", "that its segments follow each other without a pause")


@dataclass
class _Segment:
    tags: dict[str, Row]
    names: Row
    rows: list[Row] = field(default_factory=list)

    @property
    def channels(self) -> list[int]:
        return [
            n for n, name in enumerate(self.names.cells) if name not in ("", "X_Value", "Comment")
        ]

    def tag(self, tag: str, column: int) -> str:
        row = self.tags.get(tag)
        if row is None:
            return ""
        values, channels = row.filled[1:], self.channels
        if len(values) == len(channels):
            return values[channels.index(column)]
        return row.cell(1 if tag in _TIMING and len(values) == 1 else column)


@dataclass
class _Channel:
    unit: str
    times: list[Floats] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    first_stamp: float = math.nan


def separator_of(text: str) -> str:
    match = re.search(r"^Separator(.)", text[:2000], re.M)
    return match[1] if match and match[1] in "\t,;" else ""


def read_labview(rows: Sequence[Row], name: str) -> Table:
    """A table with a time column before each channel."""
    segments = [segment for segment in _segments(rows) if segment.rows and segment.channels]
    if not segments:
        raise InputError(
            f"{name} has no readings under a row that starts with X_Value. Save it again."
        )
    stamps = [_stamp(segments[0], column) for column in segments[0].channels]
    epoch = min(filter(math.isfinite, stamps), default=math.nan)
    channels: dict[tuple[str, int], _Channel] = {}
    is_joined = False
    for segment in segments:
        for column in segment.channels:
            label, unit = segment.names.cells[column], segment.tag("Y_Unit_Label", column)
            twins = segment.names.cells[:column].count(label)
            channel = channels.setdefault((_unescaped(label), twins), _Channel(unit))
            if unit and unit != channel.unit:
                raise InputError(
                    f"{name}, line {segment.names.line}: the unit of {label!r} changes to {unit}. "
                    "Keep one run in a file."
                )
            is_joined |= _extend(channel, segment, column, epoch, name)
    table = _as_table(
        {key: each for key, each in channels.items() if each.cells}, rows, epoch, name
    )
    if is_joined:
        table.assume(_JOINED)
    return table


def _segments(rows: Sequence[Row]) -> Iterator[_Segment]:
    tags: dict[str, Row] = {}
    segment, is_special = None, False
    for row in rows:
        first = row.cells[0]
        if first in ("***Start_Special***", "***End_Special***"):
            is_special = "Start" in first
        elif is_special or row.is_comment:
            continue
        elif first == "X_Value":
            if segment:
                yield segment
            segment = _Segment(dict(tags), row)
        elif _TAG.fullmatch(first) and first not in _NOT_A_TAG:
            tags[first] = row
        elif segment:
            segment.rows.append(row)
    if segment:
        yield segment


def _extend(channel: _Channel, segment: _Segment, column: int, epoch: float, name: str) -> bool:
    """Add a segment's readings. Says whether their place in time had to be assumed."""
    rows, times = _readings(segment, column, name)
    if not rows:
        return False
    stamp, is_joined = _stamp(segment, column), False
    if not channel.times:
        channel.first_stamp = stamp
        # Channels that started at different times say so in X0, or else in their stamps.
        if len({segment.tag("X0", each) for each in segment.channels}) == 1 and not times[0]:
            times = times + np.nan_to_num(stamp - epoch)
    elif times[0] <= (last := channel.times[-1][-1]):
        start = channel.times[0][0] + stamp - channel.first_stamp
        if not start > last:
            step = (
                _number(segment.tag("Delta_X", column)) if len(times) < 2 else times[1] - times[0]
            )
            start, is_joined = last + step, True
        times = times - times[0] + start
    channel.times.append(times)
    channel.cells += [row.cell(column) for row in rows]
    channel.lines += [row.line for row in rows]
    return is_joined


def _readings(segment: _Segment, column: int, name: str) -> tuple[list[Row], Floats]:
    """A channel's rows, and their seconds by its own column or its own tags."""
    dimension, unit = segment.tag("X_Dimension", column), segment.tag("X_Unit_Label", column)
    factor = si_factor(unit, "time") if unit else 1.0
    if factor is None or dimension.lower() not in ("", "time"):
        raise InputError(
            f"{name}: its readings go by {unit if factor is None else dimension}, not by time. "
            "Save the signals themselves."
        )
    x = max(n for n in range(column) if segment.names.cells[n] == "X_Value")
    is_as_first = all(
        segment.tag(tag, column) == segment.tag(tag, segment.channels[0]) for tag in _TIMING
    )
    rows = [row for row in segment.rows if row.cell(x)]
    if rows and (x == column - 1 or is_as_first):
        times = np.array([_number(row.cell(x)) for row in rows])
    else:
        # A slower channel's readings stand one under the other, and leave the last rows blank.
        rows = [row for row in segment.rows if is_as_first or row.cell(column)]
        start, step = (
            _number(segment.tag(tag, column) or default)
            for tag, default in (("X0", "0"), ("Delta_X", "1"))
        )
        times = start + step * np.arange(len(rows))
    if not np.isfinite(times).all():
        line = rows[int(np.argmin(np.isfinite(times)))].line
        raise InputError(
            f"{name}, line {line} has no time by X_Value, or by X0 and Delta_X. Correct it."
        )
    return (rows, factor * times) if any(row.cell(column) for row in rows) else ([], times[:0])


def _as_table(
    channels: dict[tuple[str, int], _Channel], rows: Sequence[Row], epoch: float, name: str
) -> Table:
    longest = max(channels.values(), key=lambda channel: len(channel.cells), default=_Channel(""))
    if not 0 < len(longest.cells) * len(channels) <= MAX_CELLS or len(channels) > MAX_COLUMNS:
        raise InputError(
            f"{name} must have from 1 to {MAX_CELLS:,} readings. Check it, or split it."
        )
    headings, columns, last = [], [], None
    for (label, _), channel in channels.items():
        times = np.concatenate(channel.times)
        if times[0] > _LEAST_ABSOLUTE:
            times, epoch = times - _SECONDS_TO_1970, math.nan
        if last is None or not np.array_equal(times, last):
            # LabVIEW steps by 1 when a signal has no timing.
            headings.append(read_heading(["time" if is_counter(times) else "time (s)"]))
            columns.append(list(map(repr, np.round(times, 9).tolist())))
        last = times
        headings.append(read_heading([label], [channel.unit]))
        columns.append(channel.cells)
    lines = zip(longest.lines, zip_longest(*columns, fillvalue=""), strict=True)
    body = [Row(line, list(cells)) for line, cells in lines]
    notes = [
        row._replace(cells=row.cells[1:], written="")
        for row in rows[:100]
        if row.cells[0] in ("Notes", "Description")
    ]
    # A comma in a cell can only be a decimal one, as between semicolons.
    has_commas = any("," in cell for cell in longest.cells[:1000])
    parts = TableParts(headings, body, notes, ";" if has_commas else "\t")
    table = Table(parts, name, float(np.nan_to_num(epoch)))
    if table.epoch:
        table.assume(ASSUMED_ZONE)
    return table


def _stamp(segment: _Segment, column: int) -> float:
    """When a channel's segment began, in seconds since 1970, or NaN."""
    text = f"{segment.tag('Date', column)} {segment.tag('Time', column)}"
    match = re.fullmatch(r"(\d{4})\D(\d\d?)\D(\d\d?) (\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", text)
    if not match:
        return math.nan
    year, month, day, hour, minute = map(int, match.groups()[:5])
    try:
        stamp = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + _number(match[6])
    except ValueError:
        return math.nan
    return stamp if stamp > 0 else math.nan  # a signal with no date has 1904's


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _unescaped(text: str) -> str:
    return re.sub(r"\\(2C|09|0A|0D|5C)", lambda match: chr(int(match[1], 16)), text)
