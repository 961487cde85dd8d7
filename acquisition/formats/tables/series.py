"""A boundary's value over time, from a table."""

from typing import Literal

import numpy as np

from acquisition.formats.tables.reading import read_table
from acquisition.formats.tables.table import column_of
from acquisition.formats.tables.times import read_clocks
from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.tank import Series

SeriesQuantity = Literal["discharge", "velocity", "elevation"]


def read_series(
    data: bytes, name: str, quantity: SeriesQuantity
) -> tuple[Series, tuple[Assumption, ...]]:
    """The `quantity` in SI units, at the file's own times. Two columns need no header."""
    whole = read_table(data, name)
    clocks = {
        column: clock
        for clock in read_clocks(whole)
        for column in clock.records
        if clock.table.holds_values(column)
    }
    if not clocks:
        raise InputError(f"{name} has no numbers beside its time. Add a column for the {quantity}.")
    column = column_of(whole, clocks, quantity, f"the {quantity}")
    table, times = clocks[column].table, clocks[column].seconds
    values = table.readings(column, quantity)
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        raise InputError(f"{name}: {table.label(column)} holds no readings. Fill it in.")
    if times[known[0]] > times[known[-1]]:
        known = known[::-1]
    backward = np.flatnonzero(np.diff(times[known]) < 0)
    if backward.size:
        line = table.rows[known[backward[0] + 1]].line
        raise InputError(f"{name}, line {line}: the time goes backward. Sort the rows by time.")
    return Series(times[known], values[known]), table.assumptions
