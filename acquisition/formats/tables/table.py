"""A table's columns as numbers in SI units, and which of them holds a named record."""

import difflib
import logging
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from acquisition.formats.tables.cells import (
    Heading,
    Numeral,
    is_missing,
    is_value,
    name_key,
    parse_numeral,
)
from acquisition.formats.tables.layout import find_layout, sample, split_rows
from acquisition.formats.units import USUAL_UNITS, Dimension, si_factor
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_TOLERATED_SHARE = 0.1  # of a column's cells; more that cannot be read are not a slip
_TOLERATED_CELLS = 3

# For each quantity: its dimension, and the words that head it.
QUANTITIES: dict[str, tuple[Dimension, frozenset[str]]] = {
    "elevation": ("length", frozenset(("elevation", "eta", "η", "level", "z"))),
    "depth": ("length", frozenset(("depth", "h", "d"))),
    "u": ("velocity", frozenset(("u", "vx", "ux"))),
    "v": ("velocity", frozenset(("v", "vy", "uy"))),
    "velocity": ("velocity", frozenset(("velocity", "speed", "u", "v"))),
    "discharge": ("discharge", frozenset(("discharge", "flow", "q"))),
}
_NO_READING = (-999.0, -999.9, -999.99, -9999.0, 9999.0, -9999.9, -99999.0, 99999.0)


class Table:
    """`expected` are names that the header should hold, which help to find it."""

    def __init__(self, text: str, name: str, expected: Collection[str] = ()) -> None:
        self.name = name
        rows, self._separator = split_rows(text, name)
        self.headings, self.rows = find_layout(rows, self._separator, name, expected)

    def label(self, column: int) -> str:
        heading = str(self.headings[column])
        return f"column {heading!r}" if heading else f"column {column + 1}"

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def holds_values(self, column: int) -> bool:
        """Whether a column is one of numbers or times, rather than of words or blanks."""
        cells = [cell for cell in self.cells(column) if cell][:200]
        filled = [cell for cell in cells if not is_missing(cell)]
        return 2 * sum(map(is_value, filled)) > len(filled)

    def numbers(self, column: int, dimension: Dimension) -> Floats:
        """A column in SI units, NaN where it has no finite number."""
        heading, cells = self.headings[column], self.cells(column)
        factor = si_factor(heading.suffix, dimension) or 1.0
        if heading.unit:
            factor = self._factor(heading.unit, dimension, column)
        try:
            values = np.array([cell or "nan" for cell in self._with_points(cells)], float) * factor
        except ValueError:
            values = self._written_numbers(cells, column, dimension, factor)
        return np.where(np.isfinite(values), values, np.nan)

    def report_unread(self, column: int, unread: Sequence[int], kind: str) -> None:
        """Name the cells of these rows: a few are left out, and more are an error."""
        if not unread:
            return
        row = self.rows[unread[0]]
        others = f" (and {len(unread) - 1} more)" if len(unread) > 1 else ""
        fault = (
            f"{self.name}, line {row.line}: {row.cell(column)[:40]!r} in {self.label(column)} "
            f"is not a {kind}{others}."
        )
        if len(unread) > max(_TOLERATED_CELLS, _TOLERATED_SHARE * len(self.rows)):
            raise InputError(f"{fault} Correct those cells, or delete their rows.")
        logging.getLogger("tankscope").warning("%s It is left out.", fault)

    def _factor(self, unit: str, dimension: Dimension, column: int) -> float:
        factor = si_factor(unit, dimension)
        if factor is None:
            raise InputError(
                f"{self.name}: {self.label(column)} is in {unit}, which is not a {dimension}. "
                f"Give it in {USUAL_UNITS[dimension]}."
            )
        return factor

    def _with_points(self, cells: Sequence[str]) -> Sequence[str]:
        """Plain decimal commas as points, which spares a long file the slower reading."""
        if self._has_decimal_commas and not any("." in cell for cell in cells):
            return [cell.replace(",", ".") for cell in cells]
        return cells

    def _written_numbers(
        self, cells: Sequence[str], column: int, dimension: Dimension, factor: float
    ) -> Floats:
        parsed = {cell: parse_numeral(cell) for cell in dict.fromkeys(cells)}
        numerals = {cell: numeral for cell, numeral in parsed.items() if numeral}
        words = {cell for cell in parsed if cell not in numerals and not is_missing(cell)}
        self.report_unread(column, [i for i, cell in enumerate(cells) if cell in words], "number")
        marks = _decimal_marks(numerals.values())
        values = {
            cell: numeral.value(self._decimal_mark(numeral, marks, column))
            * (self._factor(numeral.unit, dimension, column) if numeral.unit else factor)
            for cell, numeral in numerals.items()
        }
        return np.array([values.get(cell, np.nan) for cell in cells])

    def _decimal_mark(self, numeral: Numeral, column_marks: set[str], column: int) -> str:
        """The rest of the column, else of the file, says what the mark in 1,250 means."""
        own = numeral.decimal_mark
        if not numeral.is_ambiguous or own in column_marks:
            return own
        if column_marks:
            return next(iter(column_marks))
        if own == "." or self._has_decimal_commas:
            return own
        raise InputError(
            f"{self.name}: {numeral.digits!r} in {self.label(column)} may have a decimal comma or "
            "count thousands. Save the numbers with a decimal point and no grouping."
        )

    @cached_property
    def _has_decimal_commas(self) -> bool:
        numerals = (parse_numeral(cell) for row in sample(self.rows) for cell in row.cells)
        marks = _decimal_marks([numeral for numeral in numerals if numeral])
        return "," in marks or (self._separator == ";" and not marks)


def named_column(table: Table, name: str, quantity: str) -> int:
    """The column headed `name`, alone or with its quantity, as in `G1 elevation (mm)`."""
    key, words = name_key(name), QUANTITIES[quantity][1]
    qualified = {both for word in words for both in (key + word, word + key)}
    headings = dict(enumerate(table.headings))
    for found in (
        [column for column, heading in headings.items() if name in heading.labels + heading.stems],
        [column for column, heading in headings.items() if key in heading.keys],
        [column for column, heading in headings.items() if qualified & heading.keys],
    ):
        if found:
            return column_of(table, found, quantity, repr(name))
    present = [" ".join(heading.stems) for heading in table.headings if heading.stems]
    if not present:
        raise InputError(f"{table.name} has no header. Add a first line such as `time,{name}`.")
    nearest = difflib.get_close_matches(name, present, 8, 0.0)
    listed = ", ".join(repr(stem[:30]) for stem in present if stem in nearest)
    raise InputError(
        f"{table.name} has no column for the gauge {name!r}; it has {listed[:200]}. "
        "Give the [[gauge]] and its column the same name."
    )


def column_of(table: Table, columns: Collection[int], quantity: str, wanted: str) -> int:
    """The only one of `columns`, or the only one whose heading says that it is the `quantity`."""
    dimension, words = QUANTITIES[quantity]
    by_word = [column for column in columns if table.headings[column].words & words]
    by_unit = [column for column in columns if _is_in(table.headings[column], dimension)]
    for found in (list(columns), by_word, by_unit):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.name} has {len(columns)} columns that could be {wanted}. "
        f"Keep one, or add `{quantity}` to the heading of the right one."
    )


def readings(table: Table, column: int, dimension: Dimension) -> Floats:
    """A column in SI units, NaN where it is blank or has a logger's mark, such as -9999."""
    values, heading = table.numbers(column, dimension), table.headings[column]
    factor = si_factor(heading.unit or heading.suffix, dimension) or 1.0
    return np.where(np.isin(values, factor * np.array(_NO_READING)), np.nan, values)


def _decimal_marks(numerals: Collection[Numeral]) -> set[str]:
    return {numeral.decimal_mark for numeral in numerals if not numeral.is_ambiguous} - {""}


def _is_in(heading: Heading, dimension: Dimension) -> bool:
    return si_factor(heading.unit or heading.suffix, dimension) is not None
