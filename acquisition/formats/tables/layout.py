"""Which rows of a table are its titles, its header and its data."""

import logging
import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from acquisition.formats.tables.cells import (
    TIME_WORDS,
    Heading,
    bare_unit,
    is_missing,
    is_value,
    name_key,
    read_heading,
    words_of,
)
from acquisition.formats.tables.rows import (
    MAX_TITLE_ROWS,
    SPACES,
    Row,
    declared_header,
    sample,
    split_line,
)
from acquisition.formats.units import parse_unit, si_factor
from assimilation.errors import InputError

_MAX_HEADER_ROWS = 4
_MAX_NUMERIC_TITLES = 20  # rows of numbers that may stand above the header, as a run's settings
_FOOTER_ROWS = 5
_OVER_UNITS = re.compile(
    r"(?:units?|einheit(?:en)?|unités?):?|ts|h+:m+(?::s+\S*)?", re.I
)  # in a unit row's time column
_OTHER_CUTS = (r"\t", r"\s{2,}|\t", ";", ",", r"(?<=[)\]])\s+")


class TableParts(NamedTuple):
    """`titles` are all the lines of words: above the header, among the data and under it."""

    headings: list[Heading]
    rows: list[Row]
    titles: list[Row]
    separator: str


def find_layout(
    rows: Sequence[Row], separator: str, name: str, expected: Collection[str]
) -> TableParts:
    """`expected` are names to look for, without which a header of numbers cannot be told."""
    width, numeric = _numeric_columns(rows)
    rows = _with_header_recut(rows, separator, width)
    named = row_naming(rows, expected)
    start = _first_data_row(rows, 0 if named is None else named + 1, width, numeric)
    if start is None:
        raise InputError(
            f"{name} has no rows of numbers. Give a table with a header over its columns."
        )
    declared = declared_header(rows[:start], width)
    if declared and re.search("[=:]", rows[start - 1].text):  # no header follows the list
        header = [declared]
    else:
        header = _header_rows(rows[:start], named, width, name)
    repeats = [row.cells for row in header]
    body = [row for row in rows[start:] if not row.is_comment and row.cells not in repeats]
    titles = [row for row in rows[:start] if row not in header]
    titles += [row for row in rows[start:] if row.is_comment][:MAX_TITLE_ROWS]
    titles += [row for row in body[-_FOOTER_ROWS:] if not is_value(row.filled[0])]
    # A unit may end the header, over no column of its own.
    titles += [Row(row.line, row.cells[width:]) for row in header if len(row.filled) == width + 1]
    if header:
        _check_widths(header, body, separator, name)
    width = max(len(row.cells) for row in (*header, *sample(body)))
    return TableParts(_headings(header, width), body, titles, separator)


def row_naming(rows: Sequence[Row], expected: Collection[str]) -> int | None:
    """The row in which most of the expected names stand."""
    keys = {name_key(name) for name in expected}
    best, most, run = None, 0, 0
    for index, row in enumerate(rows[:MAX_TITLE_ROWS] if keys else ()):
        run = run + 1 if is_value(row.filled[0]) else 0
        if run > _MAX_NUMERIC_TITLES and best is not None:
            break
        words = row.filled if not run else ()
        found = {key for cell in words for key in read_heading([cell]).keys}
        # The gauge `G1 u` may be headed `G1`, over a row that says `u`.
        count = sum(key in found or re.sub("[uvh]$", "", key) in found - {""} for key in keys)
        # A title that lists the gauges comes before the header, and so gives way to it.
        if count > most or (count == most > 0 and _is_better_header(row, rows[best or 0])):
            best, most = index, count
    return best if 2 * most > len(keys) else None


def _is_better_header(later: Row, earlier: Row) -> bool:
    is_new = later.cells != earlier.cells and not any(map(is_value, later.cells))
    return is_new and (_heads_time(later) or not _heads_time(earlier))


def _numeric_columns(rows: Sequence[Row]) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and the columns that mostly hold values."""
    typical = [row for row in sample(rows) if any(map(is_value, row.cells)) and not row.is_comment]
    typical = [
        row for row in typical if 2 * sum(map(_is_word, row.cells)) < len(row.cells)
    ] or typical
    lengths = [len(row.cells) for row in typical[len(typical) // 2 :]]
    columns = range(max((len(row.cells) for row in typical), default=0))
    counts = [sum(is_value(row.cell(column)) for row in typical) for column in columns]
    numeric = [column for column, count in enumerate(counts) if 2 * count > max(counts)]
    return max(lengths, default=0), numeric


def _is_word(cell: str) -> bool:
    return not (is_value(cell) or is_missing(cell))


def _heads_time(row: Row) -> bool:
    return any(words_of(cell) & TIME_WORDS for cell in row.cells)


def _with_header_recut(rows: Sequence[Row], separator: str, width: int) -> Sequence[Row]:
    """A header may be spaced otherwise than its numbers, or have spaces within its names."""
    top = [row for row in rows[:MAX_TITLE_ROWS] if row.written and not is_value(row.filled[0])]
    if separator != SPACES:
        has_header = any(len(row.cells) >= width and len(row.filled) > 1 for row in top)
        top = [] if has_header else [row for row in top if len(row.cells) == 1]
    recut = {row.line: _recut(row, width) for row in top}
    return [recut.get(row.line, row) for row in rows] if recut else rows


def _recut(row: Row, width: int) -> Row:
    text = row.written.strip()
    cuts = [[cell.strip() for cell in re.split(cut, text)] for cut in _OTHER_CUTS]
    for cells in (*cuts, split_line(text, SPACES)):
        cut = row._replace(cells=cells)
        if len(cells) == width > 1 and all(cells) and not any(map(is_value, cells)):
            # Any title may happen to have as many words as the table has columns.
            names_axis = _heads_time(cut) or "x" in words_of(cells[0]) or _holds_units(cut)
            if names_axis or cells == cuts[0] or (cells == cuts[1] and len(row.cells) > 1):
                return cut
    return row


def _first_data_row(
    rows: Sequence[Row], first: int, width: int, numeric: Sequence[int]
) -> int | None:
    for index in range(first, min(len(rows), first + MAX_TITLE_ROWS)):
        row = rows[index]
        cells = [row.cell(column) for column in numeric if not is_missing(row.cell(column))]
        follows_header = index > 0 and len(rows[index - 1].filled) > width // 2
        enough = follows_header or sum(map(is_value, row.cells)) > 1 or width == 1
        if cells and is_value(cells[0]) and enough and not row.is_comment:
            is_sentence = len(row.cells) > width and sum(map(_is_word, row.cells)) > 1
            is_count = len(row.cells) == 1 and width > 2
            is_rate = row.cells[0].lower().endswith("hz")
            if not (
                is_sentence
                or is_count
                or is_rate
                or (first == 0 and _header_follows(rows, index, numeric))
            ):
                return index
    return None


def _header_follows(rows: Sequence[Row], index: int, numeric: Sequence[int]) -> bool:
    """Whether this row is a title that begins with a number, with the header still to come."""
    above = [row for row in rows[:index] if _names_columns(row, numeric)]
    for later in range(index + 1, min(len(rows) - 1, index + 1 + _MAX_NUMERIC_TITLES)):
        row = rows[later]
        if _names_columns(row, numeric) and any(is_value(each.filled[0]) for each in rows[later:]):
            is_new = all(row.cells != each.cells for each in above)
            return is_new and (not above or (_heads_time(row) and not row.is_comment))
    return False


def _names_columns(row: Row, numeric: Sequence[int]) -> bool:
    cells = [row.cell(column) for column in numeric]
    fits = len(row.filled) <= max(numeric) + 2 or not row.is_comment
    return fits and all(map(_is_word, cells)) and len(set(cells)) > 1


def _header_rows(above: Sequence[Row], named: int | None, width: int, name: str) -> list[Row]:
    top = _top_of_header(above, width) if named is None else named
    if 0 < top < len(above) and len(above[top - 1].filled) > 2 and _holds_units(above[top - 1]):
        top -= len(above[top - 1].cells) == len(above[top].cells)
    header: list[Row] = []
    for index, row in enumerate(above[top:], start=top):
        if index != named and header and any(map(is_value, row.cells)):
            if not row.is_comment:
                logging.getLogger("tankscope").warning(
                    "%s, line %d is taken as a remark under the header.", name, row.line
                )
        elif (
            index == named
            or (len(row.filled) > (width > 1) and (not header or _fits(row, width)))
            or (header and _holds_units(row) and not row.cells[0])
        ):
            header.append(row)
    return header


def _fits(row: Row, width: int) -> bool:
    """Whether a row's cells stand over the columns, and are not the words of a remark."""
    return len(row.cells) >= width and not any(row.cells[width + 1 :]) and not _is_remark(row)


def _is_remark(row: Row) -> bool:
    return row.cells[0].endswith((":", "=")) or any(cell in ("=", ":") for cell in row.cells)


def _top_of_header(above: Sequence[Row], width: int) -> int:
    """The lowest row that tells the columns apart. Past the end, if all are titles."""
    near = range(len(above) - 1, max(-1, len(above) - 1 - _MAX_HEADER_ROWS), -1)
    near_rows = [index for index in near if _may_head(above[index], width)]
    for index in near_rows:
        row, cells = above[index], above[index].filled
        is_under = any(
            _is_unit_row(above[n], above[n - 1]) for n in range(max(1, index - 1), index + 1)
        )
        is_distinct = len(set(cells)) == len(cells) or _heads_time(row)
        if not (is_under or _is_remark(row) or any(map(is_value, cells))):
            if index > 0 and _spans(above[index - 1], row):
                return index - 1
            if is_distinct:
                return index
    fitting = [n for n in near_rows if len(above[n].cells) >= width and not _is_remark(above[n])]
    fitting = [n for n in fitting if _heads_time(above[n])] or fitting
    return min(fitting, default=len(above))


def _may_head(row: Row, width: int) -> bool:
    """A header that does not fit is refused later, but a sentence is just a title."""
    is_prose = len(row.cells) > width + 1 and (row.is_comment or not _heads_time(row))
    is_of_unit = row.cells[-2:-1] == ["in"] and parse_unit(row.cells[-1])  # as `all in mm`
    return len(row.filled) > (width > 1) and not (is_of_unit or (is_prose and all(row.cells)))


def _spans(upper: Row, lower: Row) -> bool:
    """Whether the upper row names gauges, and the lower only repeats what they measure."""
    repeats = len({read_heading([cell]).stems for cell in lower.filled}) < len(lower.filled)
    is_over = len(upper.cells) >= len(lower.filled) - 1 and not any(map(is_value, upper.cells))
    return repeats and is_over and len(upper.filled) > 1 and not _is_remark(upper)


def _holds_units(row: Row) -> bool:
    if "in" in row.cells[1:-1] and not parse_unit(row.cells[0]):  # as in `levels in cm`
        return False
    units = [parse_unit(bare_unit(cell)) for cell in row.filled]
    known = sum(unit is not None for unit in units)
    is_bracketed = all(cell[0] in "([" for cell in row.filled)
    return 2 * known > len(units) or (known > 0 and is_bracketed)


def _is_unit_row(row: Row, above: Row) -> bool:
    """Also one of units that are not known, by the time's unit in it."""
    under_time = (
        cell
        for cell, name in zip(row.cells, above.cells, strict=False)
        if words_of(name) & TIME_WORDS
    )
    return (_holds_units(row) and len(above.filled) >= len(row.filled) > 0) or any(
        si_factor(bare_unit(cell), "time") or _OVER_UNITS.fullmatch(bare_unit(cell))
        for cell in under_time
    )


def _check_widths(header: Sequence[Row], body: Sequence[Row], separator: str, name: str) -> None:
    """Cells that have slipped into another's column must not pass as its readings."""
    width = max(len(row.cells) for row in header)
    if separator == SPACES:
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
    names = [row for row in header if not _holds_units(row)][:1] or list(header[:1])
    others = [row for row in header if row is not names[0]]
    units = [row for row in others if _holds_units(row) or _is_unit_row(row, names[0])]
    names += [row for row in others if row not in units]
    labels = [[row.cell(column) for row in names] for column in range(width)]
    for left, right in pairwise(labels):
        # A spreadsheet writes a name that spans the columns u and v over the first alone.
        if len(right) > 1 and not right[0] and read_heading(right).words & {"u", "v"}:
            right[0] = left[0]
    headings = []
    for column in range(width):
        stated = [row.cell(column) for row in units if not _OVER_UNITS.fullmatch(row.cell(column))]
        stated += filter(_is_lone_unit, labels[column][1:])
        headings.append(read_heading(labels[column], stated))
    return headings


def _is_lone_unit(cell: str) -> bool:
    """Outside a row of units, a lone h is a depth and a lone v a velocity."""
    return cell.lower() not in ("h", "d", "v") and parse_unit(bare_unit(cell)) is not None
