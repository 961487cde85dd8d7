"""Gauge records: a table with a time column, and a column for each gauge by name."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from acquisition.formats.files import check_frame_count, date_at, since_first
from acquisition.formats.tables.cells import is_stamp
from acquisition.formats.tables.table import QUANTITIES, Table, named_column, readings
from acquisition.formats.tables.times import read_times, time_column
from acquisition.formats.text import read_text_file
from acquisition.formats.units import parse_unit
from acquisition.source import Gauge, GaugeFrame, SourceInfo, SourceOptions
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats


class GaugeSource:
    """One frame for each row. With no gauges in `options`, every column of numbers is read."""

    def __init__(self, path: Path, options: SourceOptions) -> None:
        names = [gauge.name for gauge in options.gauges]
        table = Table(read_text_file(path, names), str(path), names)
        check_frame_count(len(table.rows), path)
        columns = [named_column(table, gauge.name, gauge.measures) for gauge in options.gauges]
        time = time_column(table, columns)
        times = read_times(table, time)
        records = _records(table, options.gauges, columns) if names else _all_records(table, time)
        order = slice(None, None, -1 if _is_newest_first(times) else 1)
        _check_time_advances(times[order], table, time)
        self._values = np.column_stack(list(records.values()))[order]
        self._times = since_first(times[order])
        self._closed = False
        start = date_at(times[order][0])
        self.info = SourceInfo(str(path), "gauges", self._times, start=start, columns=(*records,))

    def frames(self, start: int = 0) -> Iterator[GaugeFrame]:
        for time, row in zip(self._times[start:], self._values[start:], strict=True):
            if self._closed:
                return
            values = zip(self.info.columns, row.tolist(), strict=True)
            yield GaugeFrame(time, {name: value for name, value in values if not math.isnan(value)})

    def close(self) -> None:
        self._closed = True


def _records(table: Table, gauges: Sequence[Gauge], columns: Sequence[int]) -> dict[str, Floats]:
    records = {}
    for gauge, column in zip(gauges, columns, strict=True):
        if (first := gauges[columns.index(column)]) is not gauge:
            raise InputError(
                f"{table.name}: the gauges {first.name!r} and {gauge.name!r} both match "
                f"{table.label(column)}. Give each its own column."
            )
        records[gauge.name] = readings(table, column, QUANTITIES[gauge.measures][0])
    empty = [name for name, values in records.items() if np.isnan(values).all()]
    if len(empty) == len(records):
        raise InputError(f"{table.name} has no readings in its gauges' columns. Fill them in.")
    for name in empty:
        logging.getLogger("tankscope").warning("%s has no readings for %r.", table.name, name)
    return records


def _all_records(table: Table, time: int) -> dict[str, Floats]:
    records = {}
    for column, heading in enumerate(table.headings):
        unit = parse_unit(heading.unit or heading.suffix)
        dimension = unit.dimension if unit else "length"
        is_time = column == time or dimension == "time" or is_stamp(table.rows[0].cell(column))
        if not is_time and table.holds_values(column):
            name = " ".join(heading.stems) or table.label(column)
            records[name] = readings(table, column, dimension)
    if not records:
        raise InputError(f"{table.name} has no numbers beside its time. Add the gauges' columns.")
    return records


def _is_newest_first(times: Floats) -> bool:
    steps = np.diff(times)
    return bool(np.sign(steps).sum() < 0)


def _check_time_advances(times: Floats, table: Table, column: int) -> None:
    """A run skips the odd repeated time, but must not skip a large part of the record."""
    stalled = np.count_nonzero(times[1:] <= np.maximum.accumulate(times)[:-1])
    if stalled > max(3, len(times) / 4):
        raise InputError(
            f"{table.name}: the time in {table.label(column)} repeats or goes back in {stalled:,} "
            f"of {len(times):,} rows. Save it with more digits, and keep one run in a file."
        )
