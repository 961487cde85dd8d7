"""Text cut into rows of cells, at whichever separator its numbers show."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from acquisition.tables.cells import CLOCK, DATE, is_value, parse_numeral
from assimilation.errors import InputError

MAX_COLUMNS = 4096
MAX_LINE_LENGTH = 100_000
SPACES = " "

_SAMPLE_ROWS = 50
_COMMENT_MARK = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)[#%\s]*?(?=[^#% ]|$)")
_RULE = re.compile(r"```.*|[-=_+|:\s]{3,}|sep=.")
_WORD = re.compile(rf'"[^"]*"|{DATE} {CLOCK}\S*|\S+(?: ?[(\[][^\d()\[\]][^()\[\]]{{0,20}}[)\]])?')

_Item = TypeVar("_Item")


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


def sample(items: Sequence[_Item]) -> Sequence[_Item]:
    """A few items spread over the later two thirds, where the titles have ended."""
    later = items[len(items) // 3 :]
    return later[:: max(1, len(later) // _SAMPLE_ROWS)]


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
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
        return next((mark for mark in "\t;," if any(mark in line for line in lines)), SPACES)
    return next(mark for mark, score in scores.items() if 2 * score > best)


def _splits_well(line: str, separator: str) -> bool:
    cells = _split(line, separator)[:MAX_COLUMNS]
    if separator == SPACES:
        is_clean = not any("," in (cell[:1], cell[-1:]) or cell.count(",") > 1 for cell in cells)
        return is_clean and sum(map(is_value, cells)) > 1 and any(map(parse_numeral, cells))
    return sum(map(is_value, cells)) > 1
