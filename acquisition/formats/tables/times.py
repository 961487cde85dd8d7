"""The clock of each of a table's columns: a column of times, a date in parts, or a rate."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acquisition.formats.clocks import DAY, as_seconds, is_counter, unit_at_rate
from acquisition.formats.tables.cells import (
    TIME_WORDS,
    is_missing,
    is_value,
    parse_numeral,
    words_of,
)
from acquisition.formats.tables.rows import sample
from acquisition.formats.tables.stamps import (
    date_parts,
    holds_stamps,
    read_parts,
    read_stamps,
    with_dates,
)
from acquisition.formats.tables.table import Table
from acquisition.formats.tables.titles import POSITION_WORDS
from acquisition.formats.units import si_factor
from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_DAY_WORDS = words_of("datenum doy jd mjd julian jday yday yearday")
_COUNTER_WORDS = words_of(
    "n no nr num number index idx i row sample samples scan record frame frames step steps "
    "count counter unnamed"
)
_RISING_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class TableClock:
    """`table` has the rows that have a time, and `records` are the columns that keep this clock."""

    table: Table
    seconds: Floats
    label: str
    records: Sequence[int]


def read_clocks(
    table: Table, taken: Collection[int] = (), fps: float | None = None
) -> list[TableClock]:
    """`taken` are columns known to be records. `fps` goes before a rate in the titles."""
    free = [column for column in range(len(table.headings)) if column not in taken]
    filled = [column for column in free if table.holds_values(column)]
    stamps = [column for column in filled if holds_stamps(table, column)]
    parts = date_parts(table, filled, has_stamps=bool(stamps))
    rest = [column for column in filled if column not in parts.values()]
    times = [column for column in rest if _is_headed_as_time(table, column)] or stamps
    counters = [column for column in rest if column not in times and _counts_rows(table, column)]
    others = {*times, *stamps, *counters, *parts.values()}
    records = [column for column in range(len(table.headings)) if column not in others]
    if parts and set(times) <= set(stamps):
        seconds = read_parts(table, parts, _finest(table, times) if times else None)
        return [_clock(table, seconds, min((*times, *parts.values())), records)]
    if not times:
        return [_without_time_column(table, free, counters, records, fps)]
    shares = _shares(table, times, records)
    apart = [_from_column(table, time, its, fps, is_shared=False) for time, its in shares.items()]
    if apart and max(c.seconds.min() for c in apart) <= min(c.seconds.max() for c in apart):
        return apart
    return [_from_column(table, _finest(table, times), records, fps)]


def _is_headed_as_time(table: Table, column: int) -> bool:
    heading = table.headings[column]
    if words_of(heading.unknown) & _COUNTER_WORDS:  # as in `time (frames)`
        return False
    if heading.unit:
        return si_factor(heading.unit, "time") is not None
    if heading.words & TIME_WORDS or _unit_in_name(table, column):
        return True
    return _names_time(table, column) and _rises(table, column)  # t2 may be a temperature


def _rises(table: Table, column: int) -> bool:
    numerals = filter(None, map(parse_numeral, sample(list(filter(None, table.cells(column))))))
    numbers = [numeral.value(numeral.decimal_mark) for numeral in numerals]
    return len(numbers) > 1 and bool((np.diff(numbers) > 0).all())


def _unit_in_name(table: Table, column: int) -> float | None:
    """Of a column that is headed `ms`, `minutes` or `datenum`. A lone h or d is a depth."""
    if table.headings[column].words & _DAY_WORDS or "dayofyear" in table.headings[column].keys:
        return DAY
    name = table.title(column)
    return None if name.lower() in ("h", "d", "min", "us") else si_factor(name, "time")


def _counts_rows(table: Table, column: int) -> bool:
    heading = table.headings[column]
    has_header = any(each.labels for each in table.headings)
    is_named = bool((heading.words | words_of(heading.unknown)) & _COUNTER_WORDS) or (
        column == 0 and has_header
    )
    if (
        heading.unit
        or not is_named
        or not all(is_value(row.cell(column)) for row in sample(table.rows))
    ):
        return False
    cells = [cell for cell in table.cells(column) if is_value(cell)][:1000]
    try:
        return is_counter(np.array(cells, float))
    except ValueError:
        return False


def _finest(table: Table, columns: Sequence[int]) -> int:
    """Whole seconds may stand beside the time elapsed, and a count or a period beside either."""

    def merit(column: int) -> tuple[int, bool, bool, int]:
        heading = table.headings[column]
        is_plain = not heading.words & _COUNTER_WORDS
        return len(set(table.cells(column))), bool(heading.words & TIME_WORDS), is_plain, -column

    return max(columns, key=merit) if len(columns) > 1 else columns[0]


def _shares(table: Table, times: Sequence[int], records: Sequence[int]) -> dict[int, list[int]]:
    """The records of each time column, where channels have their own. Else nothing."""
    times = [time for time in times if _names_time(table, time)]
    if len(times) < 2:
        return {}
    numeric = [column for column in records if table.holds_values(column)]
    time_follows = bool(numeric) and numeric[0] < times[0] and numeric[-1] < times[-1]
    shares: dict[int, list[int]] = {}
    for column in records:
        own = table.headings[column].words
        named = [time for time in times if own and own <= table.headings[time].words]
        beside = [time for time in times if (time > column) == time_follows] or times
        time = min(named or beside, key=lambda time: abs(time - column))
        shares.setdefault(time, []).append(column)
    shares = {time: its for time, its in shares.items() if set(its) & set(numeric)}
    return shares if len(shares) > 1 else {}


def _names_time(table: Table, column: int) -> bool:
    """As `time`, `t2` and `G1_time` do, and `period (s)` does not."""
    return bool({word.rstrip("0123456789") for word in table.headings[column].words} & TIME_WORDS)


def _from_column(
    table: Table, column: int, records: Sequence[int], fps: float | None, is_shared: bool = True
) -> TableClock:
    """A channel with a clock of its own may end before the others, so its blanks are no fault."""
    if not is_shared:
        table = table.only(np.array([not is_missing(cell) for cell in table.cells(column)]))
    if holds_stamps(table, column):
        clock = _clock(table, read_stamps(with_dates(table, column), table), column, records)
    else:
        unit = table.unit(column, "time") or _unit_in_name(table, column)
        numbers = table.numbers(column, "time", unit or 1.0) / (unit or 1.0)
        clock = _clock(table, numbers, column, records, are_words_reported=True)
        stated = table.titles.rate()
        rate = fps or (stated.hertz if stated else None)
        try:
            seconds, assumed = as_seconds(
                clock.seconds, unit, rate, table.title(column), "a heading such as `time (ms)`"
            )
        except InputError as error:
            raise InputError(f"{table.name}: {error}") from None
        if assumed:
            table.assume(assumed)
        elif unit is None and not fps:
            _rate(table, None)
        clock = replace(clock, seconds=seconds + table.epoch)
    if np.count_nonzero(np.diff(clock.seconds) == 0) > len(clock.seconds) / 4:
        clock = _between_stamps(clock, _rate(table, fps))
    if fps and len(clock.seconds) > 1 and unit_at_rate(clock.seconds, fps) != 1:
        logging.getLogger("tankscope").warning(
            "%s has its own times, so --fps is not used.", table.name
        )
    return clock


def _between_stamps(clock: TableClock, rate: float | None) -> TableClock:
    """Stamps too coarse to tell the rows apart give way to a rate that agrees with them."""
    if rate is None:
        return clock
    even = np.arange(len(clock.seconds)) / rate
    lag = clock.seconds - even
    agrees = np.ptp(lag) < 1.5 * np.diff(np.unique(clock.seconds)).min(initial=np.inf)
    return replace(clock, seconds=even + lag.max()) if agrees else clock


def _clock(
    table: Table,
    seconds: Floats,
    column: int,
    records: Sequence[int],
    are_words_reported: bool = False,
) -> TableClock:
    """Rows without a time are reported and dropped."""
    known = ~np.isnan(seconds)
    unread = np.flatnonzero(~known).tolist()
    if are_words_reported:
        unread = [row for row in unread if is_missing(table.rows[row].cell(column))]
    table.report_unread(column, unread, "time")
    if not known.any():
        raise InputError(f"{table.name}: {table.label(column)} holds no times. Fill it in.")
    return TableClock(table.only(known), seconds[known], table.label(column), records)


def _without_time_column(
    table: Table,
    free: Sequence[int],
    counters: Sequence[int],
    records: Sequence[int],
    fps: float | None,
) -> TableClock:
    if 0 in free and 0 not in counters and _first_column_is_time(table, fps):
        return _from_column(table, 0, [column for column in records if column], fps)
    rate = _rate(table, fps)
    if rate is None:
        for column in free:
            written = table.rows[len(table.rows) // 2].cell(column)
            if table.headings[column].words & TIME_WORDS and written and not is_value(written):
                raise InputError(
                    f"{table.name}: {written[:40]!r} in {table.label(column)} is no time that is "
                    "understood. Write seconds or 2024-01-31 12:00:00.05, or give --fps."
                )
        counter = f": {table.label(counters[0])} only counts the rows" if counters else ""
        raise InputError(
            f"{table.name} has no time column{counter}. Give the rows a second with --fps, or "
            "head the times `time (s)`."
        )
    if counters:
        clock = _clock(table, table.numbers(counters[0], "time"), counters[0], records, True)
        if (np.diff(clock.seconds) > 0).all():
            return replace(clock, seconds=(clock.seconds - clock.seconds[0]) / rate)
    table = table.only(
        np.array(
            [any(map(is_value, row.cells)) or all(map(is_missing, row.cells)) for row in table.rows]
        )
    )
    return TableClock(table, np.arange(len(table.rows)) / rate, "the rows", records)


def _rate(table: Table, fps: float | None) -> float | None:
    stated = table.titles.rate()
    if fps or not stated:
        return fps
    if not stated.is_certain:
        text = f"{stated.hertz:g} rows a second, from line {stated.line}; --fps changes that"
        table.assume(Assumption("clock", text))
    return stated.hertz


def _first_column_is_time(table: Table, fps: float | None) -> bool:
    """Under another name it must rise, at the rate if one is stated, and be no position."""
    heading, stated = table.headings[0], table.titles.rate()
    if not table.holds_values(0) or heading.unit or heading.words & {"z", *POSITION_WORDS} - {"x"}:
        return False
    if heading.keys & {"x"} or len(table.headings) < 2:
        return False
    numbers = table.numbers(0, "time")
    if rate := fps or (stated and stated.is_certain and stated.hertz):
        is_even = not (np.diff(numbers) < 0).any()
        return is_counter(numbers) or (is_even and unit_at_rate(numbers, rate) is not None)
    if not any(each.labels for each in table.headings):
        return True
    rises = np.diff(numbers) > 0
    is_whole = bool(heading.labels) and not np.nan_to_num(numbers % 1).any()
    return not is_whole and bool(rises.sum() > _RISING_SHARE * rises.size)
