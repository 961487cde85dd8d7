"""Text cut into cells at whichever separator its numbers show, then into header and data."""

import csv
import logging
import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from acquisition.formats.tables.cells import (
    CLOCK,
    DATE,
    Heading,
    bare_unit,
    is_missing,
    is_value,
    name_key,
    parse_numeral,
    read_heading,
)
from acquisition.formats.units import parse_unit
from assimilation.errors import InputError

MAX_COLUMNS = 4096
MAX_LINE_LENGTH = 100_000
_SPACES = " "
_SAMPLE_ROWS = 50
_COMMENT_MARK = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)[#%\s]*?(?=[^#% ]|$)")
_RULE = re.compile(r"```.*|[-=_+|:\s]{3,}|sep=.")
_WORD = re.compile(rf'"[^"]*"|{DATE} {CLOCK}\S*|\S+(?: ?[(\[][^\d()\[\]][^()\[\]]{{0,20}}[)\]])?')
_Item = TypeVar("_Item")

MAX_TITLE_ROWS = 500
_MAX_HEADER_ROWS = 4


class Row(NamedTuple):
    """`line` counts from 1. A comment may still be the header, as numpy writes it."""

    line: int
    cells: list[str]
    is_comment: bool

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def split_rows(text: str, name: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and their separator."""
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(
            f"{name} has a line over the limit of {MAX_LINE_LENGTH:,} characters. "
            "Give each time a row, and each gauge a column."
        )
    separator = _separator(sample([line for line in lines if re.search(r"\d", line)]))
    rows = []
    for number, line in enumerate(lines, start=1):
        comment = _COMMENT_MARK.match(line)
        cells = _split(line[comment.end() :] if comment else line, separator)
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"{name}, line {number}: {len(cells):,} columns are over the limit of "
                f"{MAX_COLUMNS:,}. Give each time a row, and each gauge a column."
            )
        if any(cells) and not _RULE.fullmatch(line.strip()):
            rows.append(Row(number, cells, comment is not None))
    return rows, separator


def find_layout(
    rows: Sequence[Row], separator: str, name: str, expected: Collection[str]
) -> tuple[list[Heading], list[Row]]:
    """A heading for each column, and the rows of data. `expected` are names to look for."""
    named = _row_naming(rows, expected)
    start = _first_data_row(rows, 0 if named is None else named + 1)
    if start is None:
        raise InputError(
            f"{name} has no rows of numbers. Give a table with a header, a time column and a "
            "column for each record."
        )
    body = [row for row in rows[start:] if not row.is_comment]
    header = _header_rows(rows[:start], named, name)
    width = max(len(row.cells) for row in (*header, *sample(body)))
    if header:
        _check_widths(header, body, separator, name)
    return _headings(header, width), body


def sample(items: Sequence[_Item]) -> Sequence[_Item]:
    """A few items spread over the later two thirds, where the titles have ended."""
    later = items[len(items) // 3 :]
    return later[:: max(1, len(later) // _SAMPLE_ROWS)]


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        return [word[0].strip('"') for word in _WORD.finditer(line)]
    if '"' in line:  # one line at a time, so that a stray quote cannot swallow the rest
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _separator(lines: Sequence[str]) -> str:
    """Commas come last, because they are decimal marks too."""
    scores = {mark: sum(_splits_well(line, mark) for line in lines) for mark in "\t;| ,"}
    best = max(scores.values())
    if best == 0:
        return next((mark for mark in "\t;," if any(mark in line for line in lines)), _SPACES)
    return next(mark for mark, score in scores.items() if 2 * score > best)


def _splits_well(line: str, separator: str) -> bool:
    cells = _split(line, separator)[:MAX_COLUMNS]
    if separator == _SPACES:
        is_clean = not any("," in (cell[:1], cell[-1:]) or cell.count(",") > 1 for cell in cells)
        return is_clean and sum(map(is_value, cells)) > 1 and any(map(parse_numeral, cells))
    return sum(map(is_value, cells)) > 1


def _row_naming(rows: Sequence[Row], expected: Collection[str]) -> int | None:
    """The row in which most of the expected names stand."""
    keys = {name_key(name) for name in expected}
    best, most = None, 0
    for index, row in enumerate(rows[:MAX_TITLE_ROWS] if keys else ()):
        if len(row.filled) > 1 or not row.cells[0]:
            words = row.filled if not is_value(row.filled[0]) else ()
            found = {key for cell in words for key in read_heading([cell]).keys}
            # The gauge `G1 u` may be headed `G1`, over a row that says `u`.
            count = sum(key in found or re.sub("[uvh]$", "", key) in found - {""} for key in keys)
            # Titles that each describe one gauge come before the header, and so give way to it.
            if count > most or (count == most == 1 and not any(map(is_value, words))):
                best, most = index, count
    return best if 2 * most > len(keys) else None


def _first_data_row(rows: Sequence[Row], first: int) -> int | None:
    typical = [row for row in sample(rows[first:]) if any(map(is_value, row.cells))]
    width = max((len(row.cells) for row in typical), default=0)
    counts = [sum(is_value(row.cell(column)) for row in typical) for column in range(width)]
    numeric = [column for column, count in enumerate(counts) if 2 * count > max(counts)]
    for index in range(first, min(len(rows), first + MAX_TITLE_ROWS)):
        row = rows[index]
        cells = [row.cell(column) for column in numeric if not is_missing(row.cell(column))]
        follows_header = index > 0 and len(rows[index - 1].filled) > max(1, width // 2)
        enough = follows_header or sum(map(is_value, row.cells)) > 1
        if cells and is_value(cells[0]) and enough and not row.is_comment:
            return index
    return None


def _header_rows(above: Sequence[Row], named: int | None, name: str) -> list[Row]:
    top = _top_of_header(above) if named is None else named
    if top > 0 and len(above[top - 1].filled) > 2 and _holds_units(above[top - 1]):
        top -= 1
    header: list[Row] = []
    for index, row in enumerate(above[top:], start=top):
        if index != named and header and any(map(is_value, row.cells)):
            logging.getLogger("tankscope").warning(
                "%s, line %d is taken as a remark under the header, and left out.", name, row.line
            )
        elif index == named or len(row.filled) > 1 or _holds_units(row):
            header.append(row)
    return header


def _top_of_header(above: Sequence[Row]) -> int:
    """The lowest row that tells the columns apart."""
    for index in range(len(above) - 1, max(-1, len(above) - 1 - _MAX_HEADER_ROWS), -1):
        cells = above[index].filled
        is_distinct = len(set(cells)) == len(cells) > 1 and not _holds_units(above[index])
        if is_distinct and not any(map(is_value, cells)):
            return index
        if len(cells) > 1 and index == 0:
            return index
    return max(0, len(above) - 2)


def _holds_units(row: Row) -> bool:
    units = [parse_unit(bare_unit(cell)) for cell in row.filled]
    known = sum(unit is not None for unit in units)
    is_bracketed = all(cell[0] in "([" for cell in row.filled)
    return 2 * known > len(units) or (known > 0 and is_bracketed)


def _check_widths(header: Sequence[Row], body: Sequence[Row], separator: str, name: str) -> None:
    """Cells that have slipped into another's column must not pass as its readings."""
    width = max(len(row.cells) for row in header)
    if separator == _SPACES:
        uneven = (row for row in body[:-1] if len(row.cells) != width and is_value(row.cells[0]))
        remedy = "Separate them with commas or tabs, or write NaN in the blank ones."
    elif separator == ",":
        uneven = (row for row in body if any(map(is_value, row.cells[width:])))
        remedy = "Name every column; with decimal commas, separate the cells with semicolons."
    else:
        return
    if row := next(uneven, None):
        raise InputError(
            f"{name}, line {row.line} has {len(row.cells)} cells, but the header has {width}. "
            + remedy
        )


def _headings(header: Sequence[Row], width: int) -> list[Heading]:
    names = [row for row in header if not _holds_units(row)] or list(header[:1])
    labels = [[row.cell(column) for row in names] for column in range(width)]
    for left, column in pairwise(labels):
        # A spreadsheet writes a name that spans the columns u and v over the first alone.
        if len(column) > 1 and not column[0] and read_heading(column).words & {"u", "v"}:
            column[0] = left[0]
    units = [row for row in header if row is not names[0]]
    return [
        read_heading(labels[column], (_unit_cell(row, column) for row in units))
        for column in range(width)
    ]


def _unit_cell(row: Row, column: int) -> str:
    """Outside a row of units, a lone h is a depth and a lone v a velocity."""
    cell = row.cell(column)
    return "" if cell.lower() in ("h", "d", "v") and not _holds_units(row) else cell
