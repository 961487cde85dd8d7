"""Which column of a table is its time, and that time in seconds."""

import re
from collections.abc import Collection

import numpy as np

from acquisition.tables.cells import CLOCK, DATE, is_missing, is_stamp, plain
from acquisition.tables.rows import sample
from acquisition.tables.stamps import read_stamps
from acquisition.tables.table import Table
from acquisition.units import si_factor
from assimilation.arrays import Floats
from assimilation.errors import InputError

_TIME_WORDS = frozenset(
    (
        *("t", "time", "times", "timestamp", "datetime", "elapsed", "seconds", "sec", "zeit"),
        *("uhrzeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas", "время", "时间", "時間"),
    )
)
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2100, in days since 1899-12-30
_LATEST = 1e11  # s; a larger number counts fractions of a second since 1970


def time_column(table: Table, taken: Collection[int] = ()) -> int:
    """The column headed as a time, else one of dates and times, else the first."""
    free = [column for column in range(len(table.headings)) if column not in taken]
    for is_time in (_is_headed_as_time, _holds_stamps):
        if found := [c for c in free if is_time(table, c) and table.holds_values(c)]:
            # Of several, the finest: whole seconds may stand beside the time elapsed.
            return max(found, key=lambda column: (len(set(table.cells(column))), -column))
    if 0 in free and table.holds_values(0):
        # Whole numbers under another name may count samples, and would pass for seconds.
        counts = all(row.cell(0).isdigit() for row in sample(table.rows))
        rises = np.diff(table.numbers(0, "time")) > 0 if not table.headings[0].unit else [False]
        if not table.headings[0].labels or (not counts and np.sum(rises) > 0.9 * len(rises)):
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
    _check_unit(table, column, times)
    return times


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


def _check_unit(table: Table, column: int, times: Floats) -> None:
    heading, place = table.headings[column], f"{table.name}: {table.label(column)}"
    if np.abs(times).max() > _LATEST:
        raise InputError(f"{place} is too large for seconds. Give its unit, as in `time (ms)`.")
    is_bare = not (heading.unit or heading.suffix or _holds_stamps(table, column))
    in_range = _SPREADSHEET_DAYS[0] < times[0] < _SPREADSHEET_DAYS[1]
    if is_bare and in_range and times.size > 1 and np.ptp(times) < min(1.0, 9e-4 * times.size):
        raise InputError(
            f"{place} looks like a spreadsheet's dates, which count days. "
            "Head it `time (d)` if so, or else `time (s)`."
        )
