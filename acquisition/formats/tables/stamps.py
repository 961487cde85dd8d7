"""Dates and times of day, in one column or spread over several, as seconds since 1970."""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import numpy as np

from acquisition.formats.clocks import ASSUMED_ZONE, DAY
from acquisition.formats.tables.cells import CLOCK, DATE, STAMP, is_stamp, name_key, plain
from acquisition.formats.tables.rows import sample
from acquisition.formats.tables.table import Table
from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y")
_SPELLED = ("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")

# Each part of a date: the headings that name it, its seconds, and the bound that it stays under.
_PARTS = {
    "year": ("year yyyy yy yr jahr", 0.0, 2200),
    "month": ("month mon mo monat", 0.0, 13),
    "day": ("day dd dy tag", DAY, 32),
    "day of the year": ("doy dayofyear jday julianday yday", DAY, 367),
    "hour": ("hour hours hh hr h stunde", 3600.0, 25),
    "minute": ("minute minutes min mn mi", 60.0, 60),
    "second": ("second seconds sec secs ss s sekunde", 1.0, 10**10),
    "millisecond": ("millisecond milliseconds millis msec ms", 1e-3, 1000),
    "microsecond": ("microsecond microseconds micros usec", 1e-6, 10**6),
    "nanosecond": ("nanosecond nanoseconds nanosec nsec nsecs ns", 1e-9, 10**9),
}
_PART_NAMED = {name: part for part, (names, _, _) in _PARTS.items() for name in names.split()}
_NUMBER = re.compile(r"\d{1,10}\.?\d*(?:e[-+]?\d\d?)?", re.I | re.A)
_DATE_VECTOR = ("year", "month", "day", "hour", "minute", "second")


def holds_stamps(table: Table, column: int) -> bool:
    rows = sample(table.rows)
    return 2 * sum(is_stamp(row.cell(column)) for row in rows) > len(rows)


def date_parts(table: Table, free: Sequence[int], has_stamps: bool) -> dict[str, int]:
    """The columns that each hold one part of a date or time, if together they make a clock."""
    parts: dict[str, int] = {}
    for column in free:
        key = name_key("".join(table.headings[column].stems[:1]))
        if key in ("mm", "m"):
            key = "minute" if "hour" in parts or "month" in parts else "month"
        if key in _PART_NAMED and _is_part(table, column, _PART_NAMED[key]):
            parts.setdefault(_PART_NAMED[key], column)
    if not any(heading.labels for heading in table.headings) and len(free) > len(_DATE_VECTOR):
        unnamed = dict(zip(_DATE_VECTOR, free, strict=False))
        is_year = re.fullmatch(r"(19|20)\d\d(\.0*)?", table.rows[0].cell(free[0]))
        if is_year and all(_is_part(table, column, part) for part, column in unnamed.items()):
            return unnamed
    # Seconds are a part if they stay under a minute, or if they are whole beside their fraction.
    seconds = _sampled(table, parts["second"], "second") if "second" in parts else []
    are_whole = all(number.is_integer() for number in seconds)
    if seconds and not (max(seconds) < 61 if "minute" in parts else are_whole):
        del parts["second"]
    needed = [{"minute", "second"}, {"hour", "minute"}]
    needed += [{"second", f"{prefix}second"} for prefix in ("milli", "micro", "nano")]
    needed += [{"year", "month", "day"}, {"millisecond"}] if has_stamps else []
    return parts if any(each <= parts.keys() for each in needed) else {}


def read_parts(table: Table, parts: dict[str, int], stamps: int | None) -> Floats:
    """The seconds that the parts add up to, with what a column of `stamps` has beside them."""
    if stamps is None:
        return _sum_of_parts(table, parts)
    stamped = read_stamps(with_dates(table, stamps), table)
    if "minute" in parts:
        seconds = _sum_of_parts(table, parts)
        return seconds if "year" in parts else stamped // DAY * DAY + seconds % DAY
    if "millisecond" in parts and not np.nan_to_num(stamped % 1).any():
        stamped = stamped + table.numbers(parts["millisecond"], "time", 1e-3)
    dates = {part: column for part, column in parts.items() if part in ("year", "month", "day")}
    return _sum_of_parts(table, dates) + stamped % DAY if len(dates) == 3 else stamped


def _sum_of_parts(table: Table, parts: dict[str, int]) -> Floats:
    """With no date they count from the first midnight."""
    values = {
        part: table.numbers(column, "time") for part, column in parts.items() if part != "year"
    }
    if "year" in parts:
        cells = (_plain_part(cell, "year") for cell in table.cells(parts["year"]))
        values["year"] = np.array(
            [float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in cells]
        )
    seconds = np.asarray(sum(_PARTS[part][1] * each for part, each in values.items()))
    if "year" in values:
        years = values["year"] + np.select(
            [values["year"] < 70, values["year"] < 100], [2000, 1900]
        )
        months = 12 * (years - 1970) + values.get("month", 1) - 1
        known = np.abs(months) < 12_000
        firsts = np.where(known, months, 0).astype(int).astype("datetime64[M]")
        table.assume(ASSUMED_ZONE)
        return np.where(known, firsts.astype("datetime64[s]").astype(float) + seconds - DAY, np.nan)
    known = ~np.isnan(seconds)
    seconds[known] = _past_midnight(seconds[known])
    return seconds


def with_dates(table: Table, column: int) -> list[str]:
    """A column's times of day, joined to their dates if those have a column of their own."""
    times, middle = table.cells(column), table.rows[len(table.rows) // 2]
    dates = [n for n, cell in enumerate(middle.cells) if re.fullmatch(DATE, plain(cell))]
    if not (dates and re.fullmatch(CLOCK, plain(middle.cell(column)))):
        return times
    pairs = zip(table.cells(min(dates, key=lambda n: abs(n - column))), times, strict=True)
    return [f"{date} {time}" if time else "" for date, time in pairs]


def _plain_part(cell: str, part: str) -> str:
    """A spreadsheet may write the year as 2,024."""
    cell = re.sub(r"^([12])[\s.,'](?=\d{3}$)", r"\1", cell) if part == "year" else cell
    return cell.replace(",", ".")


def _sampled(table: Table, column: int, part: str) -> list[float]:
    cells = (_plain_part(row.cell(column), part) for row in sample(table.rows))
    return [float(cell) for cell in cells if _NUMBER.fullmatch(cell)]


def _is_part(table: Table, column: int, part: str) -> bool:
    numbers = _sampled(table, column, part)
    is_whole = part.endswith("second") or all(number.is_integer() for number in numbers)
    return bool(numbers) and is_whole and max(numbers) < _PARTS[part][2]


def read_stamps(cells: Sequence[str], table: Table) -> Floats:
    """NaN where a cell is not a time. Times of day without a date fall on 1970-01-01."""
    stamps = [STAMP.fullmatch(plain(cell)) if cell else None for cell in cells]
    seconds: Floats = np.array([_seconds_of_day(stamp) if stamp else np.nan for stamp in stamps])
    dates = [stamp[1] if stamp else None for stamp in stamps]
    if any(dates):
        midnights = _midnights(dict.fromkeys(filter(None, dates)), table)
        if not any(stamp and stamp[7] for stamp in stamps):
            table.assume(ASSUMED_ZONE)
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
    part = float(f".{fraction[1:]}") if fraction else 0.0
    return 3600 * hours + 60 * minutes + seconds + part - _zone_offset(zone)


def _zone_offset(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    minutes = int(zone[-2:]) if len(zone) > 3 else 0
    return (3600 * int(zone[1:3]) + 60 * minutes) * (-1 if zone[0] == "-" else 1)


def _past_midnight(seconds: Floats) -> Floats:
    """Or past the hour, on a clock of minutes and seconds that shows both its ends."""
    turn = 3600 if 3540 < seconds.max(initial=0) < 3600 else DAY
    return seconds + turn * np.cumsum(np.diff(seconds, prepend=seconds[:1]) < -turn / 2)


def _midnights(dates: Collection[str], table: Table) -> dict[str, float]:
    """Of the orders of day and month that fit every date, the one with the shortest record."""
    fits = [found for form in (*_ORDERS, *_SPELLED) if (found := _parsed(dates, form))]
    first = next(iter(dates))
    if not fits:
        raise InputError(
            f"{table.name}: the dates, from {first!r} on, fit no calendar. "
            "Write them as 2024-01-31."
        )
    spans = [max(found.values()) - min(found.values()) for found in fits]
    best, *rivals = (found for found, span in zip(fits, spans, strict=True) if span == min(spans))
    if "." not in first and not first[:4].isdigit() and any(rival != best for rival in rivals):
        text = f"that {first} has the day first; dates such as 2024-01-31 leave no doubt"
        table.assume(Assumption("date", text))
    return best


def _parsed(dates: Collection[str], form: str) -> dict[str, float] | None:
    try:
        return {
            date: datetime.strptime(re.sub(r"\W+", " ", date), form).replace(tzinfo=UTC).timestamp()
            for date in dates
        }
    except ValueError:
        return None
