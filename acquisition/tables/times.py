"""Which column of a table is its time, and that time in seconds."""

import logging
import re
from collections.abc import Collection

import numpy as np

from acquisition.tables.cells import CLOCK, DATE, is_missing, is_stamp, plain
from acquisition.tables.rows import sample
from acquisition.tables.stamps import DAY, read_stamps
from acquisition.tables.table import Table
from acquisition.units import si_factor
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
        times = read_stamps(_with_dates(table, cells), table.name)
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
    elif factor != DAY:
        return times
    return (numbers - _SPREADSHEET_1970) * DAY
