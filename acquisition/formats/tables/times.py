"""Which column of a table is its time, and that time in seconds.

Dates count from 1970, and a time without a zone is taken as UTC.
"""

import logging
import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import numpy as np

from acquisition.formats.tables.cells import CLOCK, DATE, STAMP, is_missing, is_stamp, plain
from acquisition.formats.tables.layout import sample
from acquisition.formats.tables.table import Table
from acquisition.formats.units import si_factor
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_TIME_WORDS = frozenset(
    (
        *("t", "time", "times", "timestamp", "datetime", "elapsed", "seconds", "sec", "zeit"),
        *("uhrzeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas", "время", "时间", "時間"),
    )
)
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2100, in days since 1899-12-30
_SPREADSHEET_1970 = 25_569
_POSITION_NAMES = frozenset(("x", "y", "z", "distance", "position", "chainage"))
_LATEST = 1e11  # s; a larger number counts fractions of a second since 1970

_DAY = 86400.0
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y")
_SPELLED = ("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")


def time_column(table: Table, taken: Collection[int] = ()) -> int:
    """The column headed as a time, else one of dates and times, else the first."""
    free = [column for column in range(len(table.headings)) if column not in taken]
    for is_time in (_is_headed_as_time, _holds_stamps):
        if found := [c for c in free if is_time(table, c) and table.holds_values(c)]:
            # Of several, the finest: whole seconds may stand beside the time elapsed.
            return max(found, key=lambda column: (len(set(table.cells(column))), -column))
    if 0 in free and _first_column_is_time(table):
        return 0
    raise InputError(f"{table.name} has no time column. Head it `time`, or `time (ms)`.")


def read_times(table: Table, column: int) -> Floats:
    """Each row's time on the file's own clock. Rows without one are reported and dropped."""
    cells = table.cells(column)
    if _holds_stamps(table, column):
        times = _read_stamps(_with_dates(table, cells), table.name)
        unread = np.flatnonzero(np.isnan(times)).tolist()
    else:
        times = table.numbers(column, "time")
        unread = [row for row in np.flatnonzero(np.isnan(times)).tolist() if is_missing(cells[row])]
    table.report_unread(column, unread, "time")
    table.rows = [row for row, time in zip(table.rows, times, strict=True) if not np.isnan(time)]
    times = times[~np.isnan(times)]
    if not times.size:
        raise InputError(f"{table.name}: {table.label(column)} holds no times. Fill it in.")
    if np.abs(times).max() > _LATEST:
        raise InputError(
            f"{table.name}: {table.label(column)} is too large for seconds. "
            "Give its unit, as in `time (ms)`."
        )
    return times if _holds_stamps(table, column) else _with_serial_dates(table, column, times)


def _first_column_is_time(table: Table) -> bool:
    """Under another name it must rise, and be neither a position nor a count of samples."""
    heading = table.headings[0]
    if not table.holds_values(0) or heading.unit or heading.keys & _POSITION_NAMES:
        return False
    if not heading.labels:
        return True
    counts_samples = all(row.cell(0).isdigit() for row in sample(table.rows))
    rises = np.diff(table.numbers(0, "time")) > 0
    return not counts_samples and bool(rises.sum() > 0.9 * rises.size)


def _is_headed_as_time(table: Table, column: int) -> bool:
    heading = table.headings[column]
    if heading.unit:
        return si_factor(heading.unit, "time") is not None
    return bool(heading.words & _TIME_WORDS)


def _holds_stamps(table: Table, column: int) -> bool:
    rows = sample(table.rows)
    return 2 * sum(is_stamp(row.cell(column)) for row in rows) > len(rows)


def _with_dates(table: Table, times: list[str]) -> list[str]:
    """Times of day, joined to their dates if those have a column of their own."""
    middle = len(times) // 2
    if re.fullmatch(CLOCK, plain(times[middle])):
        for column, cell in enumerate(table.rows[middle].cells):
            if re.fullmatch(DATE, plain(cell)):
                pairs = zip(table.cells(column), times, strict=True)
                return [f"{date} {time}" if time else "" for date, time in pairs]
    return times


def _with_serial_dates(table: Table, column: int, times: Floats) -> Floats:
    """A spreadsheet's dates, which count days, as seconds since 1970. Other times as they are."""
    heading = table.headings[column]
    factor = si_factor(heading.unit or heading.suffix, "time")
    numbers = times / (factor or 1.0)
    if not _SPREADSHEET_DAYS[0] < numbers[0] < _SPREADSHEET_DAYS[1]:
        return times
    # As seconds, these would be under a second of record at over a kilohertz.
    if factor is None and 0 < np.ptp(numbers) < min(1.0, 9e-4 * numbers.size):
        logging.getLogger("tankscope").warning(
            "%s: %s is read as a spreadsheet's dates. If it counts seconds, head it `time (s)`.",
            *(table.name, table.label(column)),
        )
    elif factor != _DAY:
        return times
    return (numbers - _SPREADSHEET_1970) * _DAY


def _read_stamps(cells: Sequence[str], name: str) -> Floats:
    """NaN where a cell is not a time. Times of day without a date fall on 1970-01-01."""
    stamps = [STAMP.fullmatch(plain(cell)) if cell else None for cell in cells]
    seconds: Floats = np.array([_seconds_of_day(stamp) if stamp else np.nan for stamp in stamps])
    dates = [stamp[1] if stamp else None for stamp in stamps]
    if any(dates):
        midnights = _midnights(dict.fromkeys(filter(None, dates)), name)
        seconds += [midnights[date] if date else np.nan for date in dates]
        return seconds
    known = ~np.isnan(seconds)
    seconds[known] = _past_midnight(seconds[known])
    return seconds


def _seconds_of_day(stamp: re.Match[str]) -> float:
    _, first, second, third, fraction, half, zone = stamp.groups()
    if first is None:
        return 0.0
    fields = (first, second, third or 0)
    if third is None and fraction:  # a stopwatch's minutes and seconds
        fields = (0, first, second)
    hours, minutes, seconds = map(int, fields)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    part = float(fraction.replace(",", ".")) if fraction else 0.0
    return 3600 * hours + 60 * minutes + seconds + part - _zone_offset(zone)


def _zone_offset(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    minutes = int(zone[-2:]) if len(zone) > 3 else 0
    return (3600 * int(zone[1:3]) + 60 * minutes) * (-1 if zone[0] == "-" else 1)


def _past_midnight(seconds: Floats) -> Floats:
    return seconds + _DAY * np.cumsum(np.diff(seconds, prepend=seconds[:1]) < -_DAY / 2)


def _midnights(dates: Collection[str], name: str) -> dict[str, float]:
    """Of the orders of day and month that fit every date, the one with the shortest record."""
    fits = [found for form in (*_ORDERS, *_SPELLED) if (found := _parsed(dates, form))]
    first = next(iter(dates))
    if not fits:
        raise InputError(
            f"{name}: the dates, from {first!r} on, fit no calendar. Write them as 2024-01-31."
        )
    spans = [max(found.values()) - min(found.values()) for found in fits]
    best, *rivals = (found for found, span in zip(fits, spans, strict=True) if span == min(spans))
    if "/" in first and any(rival != best for rival in rivals):
        logging.getLogger("tankscope").warning(
            "%s: %s is read day first. Write dates as 2024-01-31 to leave no doubt.", name, first
        )
    return best


def _parsed(dates: Collection[str], form: str) -> dict[str, float] | None:
    try:
        return {
            date: datetime.strptime(re.sub(r"\W+", " ", date), form).replace(tzinfo=UTC).timestamp()
            for date in dates
        }
    except ValueError:
        return None
