"""A boundary's value over time, from a table."""

from typing import Literal

import numpy as np

from acquisition.formats.tables.cells import is_stamp
from acquisition.formats.tables.table import QUANTITIES, Table, column_of, readings
from acquisition.formats.tables.times import read_times, time_column
from acquisition.formats.text import read_text
from assimilation.errors import InputError
from assimilation.tank import Series

SeriesQuantity = Literal["discharge", "velocity", "elevation"]


def read_series(data: bytes, name: str, quantity: SeriesQuantity) -> Series:
    """The `quantity` in SI units, at the file's own times. Two columns need no header."""
    table = Table(read_text(data, name), name)
    time = time_column(table)
    times = read_times(table, time)
    others = [
        column
        for column in range(len(table.headings))
        if column != time
        and table.holds_values(column)
        and not is_stamp(table.rows[0].cell(column))
    ]
    if not others:
        raise InputError(f"{name} has no numbers beside its time. Add a column for the {quantity}.")
    column = column_of(table, others, quantity, f"the {quantity}")
    values = readings(table, column, QUANTITIES[quantity][0])
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        raise InputError(f"{name}: {table.label(column)} holds no readings. Fill it in.")
    if times[known[0]] > times[known[-1]]:
        known = known[::-1]
    backward = np.flatnonzero(np.diff(times[known]) < 0)
    if backward.size:
        line = table.rows[known[backward[0] + 1]].line
        raise InputError(f"{name}, line {line}: the time goes backward. Sort the rows by time.")
    return Series(times[known], values[known])
