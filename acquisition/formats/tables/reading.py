"""A table from a file's bytes, whichever program wrote it."""

import re
from collections.abc import Collection, Sequence

from acquisition.formats.tables import labview, workbook
from acquisition.formats.tables.cells import is_value
from acquisition.formats.tables.layout import find_layout, row_naming
from acquisition.formats.tables.rows import Row, sample, split_rows
from acquisition.formats.tables.table import Table
from acquisition.formats.text import check_size, read_text
from acquisition.source import Assumption
from assimilation.errors import InputError

_LEAST_SHARE = 0.2  # of the longest sheet's rows of numbers; a sheet with fewer holds notes
_NOTE = re.compile(r"\bunits?\b|\bsampl", re.I)


def read_table(data: bytes, name: str, expected: Collection[str] = ()) -> Table:
    """`expected` are names that the header should hold, which help to find it."""
    if data.startswith(workbook.SIGNATURES):
        check_size(len(data), name)
        return _from_sheets(workbook.read_sheets(data, name), name, expected)
    text = read_text(data, name, expected)
    separator = labview.separator_of(text) if text.startswith(labview.SIGNATURE) else ""
    return _from_rows(*split_rows(text, name, separator), name, expected)


def _from_rows(
    rows: list[Row], separator: str, name: str, expected: Collection[str], notes: Sequence[Row] = ()
) -> Table:
    if rows and rows[0].text.startswith(labview.SIGNATURE):
        return labview.read_labview(rows, name)
    parts = find_layout(rows, separator, name, expected)
    return Table(parts._replace(titles=[*parts.titles, *notes]), name)


def _from_sheets(sheets: dict[str, list[Row]], name: str, expected: Collection[str]) -> Table:
    """The first sheet that holds a table, with the expected names if any has them."""
    sizes = {title: _rows_of_numbers(rows) for title, rows in sheets.items()}
    if not any(sizes.values()):
        raise InputError(f"{name} has no sheet with rows of numbers. Check that it was saved.")
    named = [title for title, rows in sheets.items() if row_naming(rows, expected) is not None]
    named = [title for title in named if sizes[title]] or list(sheets)
    longest = max(sizes[title] for title in named)
    chosen, *rivals = (title for title in named if sizes[title] > _LEAST_SHARE * longest)
    short = [title for title in sheets if sizes[title] <= _LEAST_SHARE * longest]
    notes = [row for title in short for row in sheets[title][:100] if _NOTE.search(row.text)]
    table = _from_rows(sheets[chosen], "\t", name, expected, [Row(0, [chosen]), *notes])
    if rivals:
        text = f"that the sheet {chosen!r} is meant, not {rivals[0]!r}; the first one is read"
        table.assume(Assumption("content", text))
    return table


def _rows_of_numbers(rows: Sequence[Row]) -> float:
    picked = sample(rows)
    numeric = sum(2 * sum(map(is_value, row.cells)) > len(row.filled) for row in picked)
    return len(rows) * numeric / max(len(picked), 1)
