"""Dates and times of day, as seconds since 1970. A time without a zone is taken as UTC."""

import logging
import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import numpy as np

from acquisition.tables.cells import STAMP, plain
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

DAY = 86400.0
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y")
_SPELLED = ("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")


def read_stamps(cells: Sequence[str], name: str) -> Floats:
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
    return seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[:1]) < -DAY / 2)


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
