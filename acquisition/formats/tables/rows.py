"""Text cut into rows of cells, at whichever separator its numbers show."""

import csv
import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

from acquisition.formats.files import MAX_FRAMES
from acquisition.formats.tables.cells import CLOCK, DATE, is_value, parse_numeral
from assimilation.errors import InputError

MAX_COLUMNS = 4096
MAX_LINE_LENGTH = 100_000
MAX_TITLE_ROWS = 500
SPACES = " "

_MAX_LINES = 3 * MAX_FRAMES  # with the blank ones
_SAMPLE_ROWS = 50
_COMMENT_MARK = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)[#%\s]*?(?=[^#% ]|$)")
_RULE = re.compile(r"```.*|[-=_+|:\s]{3,}|sep=.")
_WORD = re.compile(rf'"[^"]*"|{DATE} {CLOCK}\S*|\S+(?: ?[(\[][^\d()\[\]][^()\[\]]{{0,20}}[)\]])?')
_LINE_WITH_DIGITS = re.compile(r"^(?![#%])[^\d\n]*\d.*", re.M)
_LINE_WITHOUT = re.compile(r"\n(?:[#%]|[^\d\n]*+(?=\n|\Z))")
_NUMBERED_COLUMN = re.compile(r"col(?:umn|\.)? ?(\d{1,4}) ?[:=] *(.+)", re.I)
_Item = TypeVar("_Item")


class Row(NamedTuple):
    """`line` counts from 1. A comment may still be the header, as numpy writes it."""

    line: int
    cells: list[str]
    is_comment: bool = False
    written: str = ""  # kept for the rows that may be titles

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def text(self) -> str:
        return self.written or "\t".join(self.cells)


def split_rows(text: str, name: str, separator: str = "") -> tuple[list[Row], str]:
    """The rows that hold anything, and their separator."""
    _check_row_count(text, name)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(
            f"{name} has a line over the limit of {MAX_LINE_LENGTH:,} characters. "
            "Give each time a row, and each gauge a column."
        )
    separator = separator or _separator(sample([line for line in lines if re.search(r"\d", line)]))
    rows: list[Row] = []
    for number, line in enumerate(lines, start=1):
        if comment := _COMMENT_MARK.match(line):
            line = line[comment.end() :]
        cells = split_line(line, separator)
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"{name}, line {number}: {len(cells):,} columns are over the limit of "
                f"{MAX_COLUMNS:,}. Give each time a row, and each gauge a column."
            )
        if any(cells) and not _RULE.fullmatch(line.strip()):
            written = line if comment or len(rows) < MAX_TITLE_ROWS else ""
            rows.append(Row(number, cells, comment is not None, written))
    return rows, separator


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [word[0].strip('"') for word in _WORD.finditer(line)]
    if '"' in line:  # one line at a time, so that a stray quote cannot swallow the rest
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def declared_header(titles: Sequence[Row], width: int) -> Row | None:
    """Names that are listed, as in `Column 2: G1 (cm)` or in Tecplot's `VARIABLES = "t", "G1"`."""
    numbered = {
        int(m[1]): m[2] for row in titles if (m := _NUMBERED_COLUMN.fullmatch(row.text.strip()))
    }
    names = [numbered[number] for number in sorted(numbered)]
    for row in titles:
        if re.match(r"\s*variables\s*=", row.text, re.I):
            listed = row.text.partition("=")[2]
            names = re.findall(r'"([^"]*)"', listed) or listed.replace(",", " ").split()
    return Row(0, names) if len(names) == width > 0 else None


def sample(items: Sequence[_Item]) -> Sequence[_Item]:
    """A few items spread over the later two thirds, where the titles have ended."""
    later = items[len(items) // 3 :]
    return later[:: max(1, len(later) // _SAMPLE_ROWS)]


def _check_row_count(text: str, name: str) -> None:
    """Counted before the text is cut up, which takes thirty times its size."""
    if text.count("\n") < MAX_FRAMES:
        return
    if text.count("\n") > _MAX_LINES:
        raise InputError(f"{name} is over the limit of {_MAX_LINES:,} lines. Split it.")
    found = list(islice(_LINE_WITH_DIGITS.finditer(text), MAX_TITLE_ROWS))
    top, end = [line[0][:MAX_LINE_LENGTH] for line in found], found[-1].end() if found else 0
    rest = text.count("\n", end) - sum(1 for _ in _LINE_WITHOUT.finditer(text, end))
    separator = _separator(sample(top))
    count = sum(_splits_well(line, separator) for line in top) + rest
    if count > MAX_FRAMES:
        raise InputError(f"{name} has {count:,} rows, over the limit of {MAX_FRAMES:,}. Split it.")


def _separator(lines: Sequence[str]) -> str:
    """Commas come last, because they are decimal marks too."""
    scores = {mark: sum(_splits_well(line, mark) for line in lines) for mark in "\t;| ,"}
    best = max(scores.values())
    if best == 0:
        return next((mark for mark in "\t;," if any(mark in line for line in lines)), SPACES)
    return next(mark for mark, score in scores.items() if 2 * score > best)


def _splits_well(line: str, separator: str) -> bool:
    cells = split_line(line, separator)[:MAX_COLUMNS]
    if separator == SPACES:
        is_clean = not any("," in (cell[:1], cell[-1:]) or cell.count(",") > 1 for cell in cells)
        return is_clean and sum(map(is_value, cells)) > 1 and any(map(parse_numeral, cells))
    return sum(map(is_value, cells)) > 1
