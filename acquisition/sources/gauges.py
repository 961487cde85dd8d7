"""Gauge records: a table with a clock, and a column for each gauge by name."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from acquisition.formats.files import check_frame_count, date_at
from acquisition.formats.tables.reading import read_table
from acquisition.formats.tables.table import QUANTITIES, Table, named_column
from acquisition.formats.tables.times import TableClock, read_clocks
from acquisition.formats.text import check_size
from acquisition.formats.units import parse_unit
from acquisition.source import Gauge, GaugeFrame, SourceInfo, SourceOptions
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_MAX_READINGS = 50_000_000  # times by records, once channels with their own clocks are merged
_log = logging.getLogger("tankscope")

_Record = tuple[TableClock, Floats]


class GaugeSource:
    """One frame for each time. With no gauges in `options`, every column of numbers is read."""

    def __init__(self, path: Path, options: SourceOptions) -> None:
        gauges = options.gauges
        check_size(path.stat().st_size, str(path))
        table = read_table(path.read_bytes(), str(path), [gauge.name for gauge in gauges])
        columns = [named_column(table, gauge.name, gauge.measures) for gauge in gauges]
        clocks = read_clocks(table, columns, options.fps)
        clock_of = {column: clock for clock in clocks for column in clock.records}
        records = (
            _records(table, gauges, columns, clock_of) if gauges else _all_records(table, clock_of)
        )
        first, times, self._values = _merged(list(records.values()), path)
        self._times = tuple(times.tolist())
        self._closed = False
        self.info = SourceInfo(
            str(path),
            "gauges",
            self._times,
            start=date_at(first),
            columns=(*records,),
            assumptions=table.assumptions,
        )

    def frames(self, start: int = 0) -> Iterator[GaugeFrame]:
        for time, row in zip(self._times[start:], self._values[start:], strict=True):
            if self._closed:
                return
            values = zip(self.info.columns, row.tolist(), strict=True)
            yield GaugeFrame(time, {name: value for name, value in values if not math.isnan(value)})

    def close(self) -> None:
        self._closed = True


def _records(
    table: Table, gauges: Sequence[Gauge], columns: Sequence[int], clocks: Mapping[int, TableClock]
) -> dict[str, _Record]:
    records = {}
    for gauge, column in zip(gauges, columns, strict=True):
        if (first := gauges[columns.index(column)]) is not gauge:
            raise InputError(
                f"{table.name}: the gauges {first.name!r} and {gauge.name!r} both match "
                f"{table.label(column)}. Give each its own column."
            )
        clock = clocks.get(column) or next(iter(clocks.values()))
        if column in clocks:
            records[gauge.name] = clock, clock.table.readings(column, gauge.measures)
        else:  # an empty channel has no clock
            records[gauge.name] = clock, np.full(len(clock.seconds), np.nan)
    empty = [name for name, (_, values) in records.items() if np.isnan(values).all()]
    if len(empty) == len(records):
        raise InputError(f"{table.name} has no readings in its gauges' columns. Fill them in.")
    for name in empty:
        _log.warning("%s has no readings for %r.", table.name, name)
    return records


def _all_records(table: Table, clocks: Mapping[int, TableClock]) -> dict[str, _Record]:
    """A column that no gauge could use, such as one of volts, is reported and left out."""
    records: dict[str, _Record] = {}
    refusals = []
    for column, clock in sorted(clocks.items()):
        if clock.table.holds_values(column):
            name = table.title(column)
            try:
                values = clock.table.readings(column, _likely_quantity(table, column))
            except InputError as error:
                refusals.append(error)
            else:
                records[f"{name} ({column + 1})" if name in records else name] = clock, values
    if not records:
        none = InputError(f"{table.name} has no numbers beside its time. Add the gauges' columns.")
        raise refusals[0] if refusals else none
    for refusal in refusals:
        _log.warning("%s", refusal)
    return records


def _likely_quantity(table: Table, column: int) -> str:
    """By its unit, else by its name, else by the only kind of unit that the titles have for it."""
    heading = table.headings[column]
    stated = heading.unit or heading.suffix
    by_name = [quantity for quantity, (_, words) in QUANTITIES.items() if heading.words & words]
    if not stated and not by_name:
        in_titles, _ = table.titles.units(column, "length")
        stated = in_titles[0].unit if in_titles else ""
    unit = parse_unit(stated)
    fitting = (
        each
        for each in (*by_name, *QUANTITIES)
        if not unit or QUANTITIES[each][0] == unit.dimension
    )
    return next(fitting, "elevation")


def _merged(records: Sequence[_Record], path: Path) -> tuple[float, Floats, Floats]:
    """The first time, the times from it, and a column of values for each record."""
    clocks = list(dict.fromkeys(clock for clock, _ in records))
    orders = {clock: _order(clock) for clock in clocks}
    first = min(float(clock.seconds[order][0]) for clock, order in orders.items())
    digits = 6 if abs(first) > 1e6 else 9  # a distant origin leaves round-off in the times
    since = {clock: np.round(clock.seconds[orders[clock]] - first, digits) for clock in clocks}
    times = since[clocks[0]] if len(clocks) == 1 else np.unique(np.concatenate([*since.values()]))
    check_frame_count(len(times), path)
    if len(times) * len(records) > _MAX_READINGS:
        raise InputError(f"{path} has over the limit of {_MAX_READINGS:,} readings. Split it.")
    values = np.full((len(times), len(records)), np.nan)
    for column, (clock, readings) in enumerate(records):
        rows = slice(None) if len(clocks) == 1 else np.searchsorted(times, since[clock])
        values[rows, column] = readings[orders[clock]]
    return first, times, values


def _order(clock: TableClock) -> slice:
    """Oldest first. A run skips the odd repeated time, but must not skip much of the record."""
    order = slice(None, None, -1 if np.sign(np.diff(clock.seconds)).sum() < 0 else 1)
    times = clock.seconds[order]
    stalled = np.count_nonzero(times[1:] <= np.maximum.accumulate(times)[:-1])
    if stalled > max(3, len(times) / 4):
        raise InputError(
            f"{clock.table.name}: the time in {clock.label} repeats or goes back in {stalled:,} "
            f"of {len(times):,} rows. Save it with more digits or give --fps, and keep one run in "
            "a file."
        )
    return order
