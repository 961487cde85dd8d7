"""A table's columns as numbers in SI units, and which of them holds a named record."""

import copy
import difflib
import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from acquisition.formats.tables.cells import (
    Heading,
    Numeral,
    is_missing,
    is_value,
    name_key,
    parse_numeral,
)
from acquisition.formats.tables.layout import TableParts
from acquisition.formats.tables.rows import sample
from acquisition.formats.tables.titles import Titles
from acquisition.formats.units import (
    NO_READING,
    SI_UNITS,
    USUAL_UNITS,
    Dimension,
    parse_unit,
    si_factor,
)
from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Mask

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
_LISTED = 6


class Table:
    """`assumptions` grow as columns are read. `epoch` is the date that its times count from."""

    def __init__(self, parts: TableParts, name: str, epoch: float = 0.0) -> None:
        self.name, self.epoch = name, epoch
        self.headings, self.rows, titles, self._separator = parts
        self.titles = Titles(titles, self.headings)
        self._assumed: dict[Assumption, None] = {}
        self._without_unit: dict[Dimension, dict[str, None]] = {}

    @property
    def assumptions(self) -> tuple[Assumption, ...]:
        units = []
        for dimension, names in self._without_unit.items():
            listed = ", ".join(list(names)[:_LISTED]) + ", ..." * (len(names) > _LISTED)
            text = f"{SI_UNITS[dimension]} for {listed}; a unit in the header changes that"
            units.append(Assumption("unit", text, self.name))
        return (*self._assumed, *units)

    def assume(self, assumption: Assumption) -> None:
        self._assumed[replace(assumption, file=self.name)] = None

    def only(self, rows: Mask) -> "Table":
        """Some of the rows, with the same header and assumptions."""
        part = copy.copy(self)
        part.rows = list(compress(self.rows, rows))
        return part

    def title(self, column: int) -> str:
        """A column's name without its unit."""
        return " ".join(self.headings[column].stems).strip() or f"column {column + 1}"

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

    def unit(self, column: int, dimension: Dimension, is_position: bool = False) -> float | None:
        """The size in SI of the unit that the header states, else the cells, else the titles."""
        heading = self.headings[column]
        suffix = parse_unit(heading.suffix)
        if heading.unit or (suffix and suffix.dimension in (dimension, "other")):
            return self._factor(heading.unit or heading.suffix, dimension, column)
        if heading.unknown:
            return self._factor(heading.unknown, dimension, column)
        if in_cells := self.units_in_cells(column):
            return self._factor(in_cells[0], dimension, column)
        stated, is_certain = self.titles.units(column, dimension, is_position)
        if not stated:
            return None
        first = stated[0]
        sizes = {self._factor(each.unit, dimension, column, each.line): each for each in stated}
        if len(sizes) > 1:
            units = " and ".join(f"{each.unit} (line {each.line})" for each in sizes.values())
            raise InputError(
                f"{self.name}: {self.label(column)} may be in {units}. Put its unit in its heading."
            )
        if not is_certain:
            text = f"the {first.unit} of line {first.line}; a unit in the header changes that"
            self.assume(Assumption("unit", text))
        return next(iter(sizes))

    def units_in_cells(self, column: int) -> list[str]:
        """Those of a sample, if most of its cells carry one, as in `12 mm`."""
        numerals = [each for row in sample(self.rows) if (each := parse_numeral(row.cell(column)))]
        units = [numeral.unit for numeral in numerals if numeral.unit]
        return units if 2 * len(units) > len(numerals) else []

    def numbers(self, column: int, dimension: Dimension, factor: float = 1.0) -> Floats:
        """A column times `factor`, or a cell's own unit. NaN where it has no finite number."""
        cells = self.cells(column)
        try:
            values = np.array([cell or "nan" for cell in self._with_points(cells)], float) * factor
        except ValueError:
            values = self._written_numbers(cells, column, dimension, factor)
        return np.where(np.isfinite(values), values, np.nan)

    def readings(self, column: int, quantity: str) -> Floats:
        """A column in SI units, NaN where it is blank or has a logger's mark, such as -9999."""
        dimension = QUANTITIES[quantity][0]
        factor = self.unit(column, dimension)
        if factor is None:
            self._without_unit.setdefault(dimension, {})[self.title(column)] = None
        values = self.numbers(column, dimension, factor or 1.0)
        marks = (factor or 1.0) * np.array([*NO_READING, *self.titles.no_data()])
        is_down = quantity == "elevation" and self.titles.positive(column) == "down"
        return np.where(np.isin(values, marks), np.nan, -values if is_down else values)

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

    def _factor(self, unit: str, dimension: Dimension, column: int, line: int = 0) -> float:
        factor = si_factor(unit, dimension)
        if factor is None:
            fault = f"not a {dimension}" if parse_unit(unit) else "not a known unit"
            raise InputError(
                f"{self.name}{f', line {line}' * bool(line)}: {self.label(column)} is in "
                f"{unit[:40]}, which is {fault}. Give it in {USUAL_UNITS[dimension]}, and put "
                "that in brackets in its heading."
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
            column = column_of(table, found, quantity, repr(name))
            if headings[column].unknown and name_key(headings[column].unknown) in key:
                # What the gauge's own name has in brackets is no unit.
                table.headings[column] = replace(headings[column], unknown="")
            return column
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


def _decimal_marks(numerals: Collection[Numeral]) -> set[str]:
    return {numeral.decimal_mark for numeral in numerals if not numeral.is_ambiguous} - {""}


def _is_in(heading: Heading, dimension: Dimension) -> bool:
    return si_factor(heading.unit or heading.suffix, dimension) is not None
