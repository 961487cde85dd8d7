"""One depth frame as text, a line for each row: CSV from a camera's tools, NumPy or MATLAB."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.depth.stack import Stack, StatedUnit, check_frame
from acquisition.formats.depth.values import unit_named
from acquisition.formats.text import is_text, read_text, read_text_file
from acquisition.formats.units import si_factor
from assimilation.errors import InputError

_LEAST_COLUMNS, _LEAST_ROWS = 16, 8
_SAMPLE_BYTES = 1_000_000  # holds the least rows of 4096 numbers in NumPy's 25 characters
_TITLE_LINES = 50
_HOLES = dict.fromkeys(("", "na", "n/a"), "nan")
_NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?(?:nan|inf)|n/?a|", re.I)
_UNIT = re.compile(r"\bunits?\s*[:=,;\t]\s*([^\s,;]+)", re.IGNORECASE)
_UNIT_IN_PASSING = re.compile(r"(?:\bin |[(\[])([^\W\d]+)\b")
Rows = list[tuple[int, str]]  # the number of each line, and its text


def is_matrix(path: Path) -> bool:
    """Whether it is a block of bare numbers, without a table's header or its rising time."""
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    try:
        if not is_text(sample[:4096]):
            return False
        # Only digits matter here, and leaving out the rest spares a guess at the code page.
        text = read_text(re.sub(rb"[\x00\x80-\xff]", b"", sample), path.name)
        lines = text.split("\n")[: -1 if len(sample) == _SAMPLE_BYTES else None]
        titles, rows, separator = _split(lines[: _TITLE_LINES + _LEAST_ROWS])
        # A spoilt line does not make it a table. It is named when the frame is read.
        sound = [row for row in rows[: 2 * _LEAST_ROWS] if _row(row[1], separator) is not None]
        usual = Counter(len(_cells(line, separator)) for _, line in sound).most_common(1)
        sound = [row for row in sound if len(_cells(row[1], separator)) == usual[0][0]]
        values = _without_indexes(_numbers(path, sound, separator))
    except InputError:
        return False
    height, width = values.shape
    named = sum(map(bool, _cells(titles[-1], separator))) if titles else 0
    if height < _LEAST_ROWS or width < _LEAST_COLUMNS or named >= width:
        return False
    # A tilted plane's first column rises too, but its neighbour rises with it.
    first, second = np.diff(values[:, 0]), np.diff(values[:, 1])
    with np.errstate(invalid="ignore"):
        return not ((first > 0).all() and not np.abs(second - first).sum() < first.sum() / 2)


@contextmanager
def open_matrix(path: Path, topic: str | None) -> Iterator[Stack]:
    titles, rows, separator = _split(read_text_file(path).split("\n"))
    width = len(_cells(rows[0][1], separator)) if rows else 0
    check_frame(path, (len(rows), width), np.dtype(float))
    top = _numbers(path, rows[:_LEAST_ROWS], separator)
    inner = _without_indexes(top)
    first_row, first_column = np.subtract(top.shape, inner.shape).tolist()
    shape = (len(rows) - first_row, inner.shape[1])

    def read(_: int) -> NDArray[Any]:
        return _numbers(path, rows, separator)[first_row:, first_column : top.shape[1]]

    yield Stack(1, shape, top.dtype, read, _unit("\n".join(titles)))


def _split(lines: list[str]) -> tuple[list[str], Rows, str | None]:
    """The lines above the numbers, the lines of numbers, and what separates those."""
    filled = [(n, line) for n, line in enumerate(lines, start=1) if line.strip(' \t,;|"\xa0')]
    longest = max((line for _, line in filled[: _TITLE_LINES + 1]), key=len, default="")
    separator = next((mark for mark in "\t;|," if longest.count(mark) >= _LEAST_COLUMNS - 1), None)
    if separator == "," and re.search(r"\d,\d+ +-?\d", longest):
        separator = None  # decimal commas, between spaces

    def is_row(line: str) -> bool:
        cells = _cells(line, separator)
        numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]  # a blank is a hole
        is_mostly = sum(map(bool, numbers)) > len(cells) / 2
        return len(cells) >= _LEAST_COLUMNS and (is_mostly or len(numbers) == len(cells))

    start = next((at for at, (_, line) in enumerate(filled) if is_row(line)), len(filled))
    stop = len(filled)
    while stop > start and not is_row(filled[stop - 1][1]):
        stop -= 1
    if stop == start:
        return [], [], separator
    # Inside the block, a line of bare separators is a row of holes.
    block = range(filled[start][0], filled[stop - 1][0] + 1)
    rows = [(n, lines[n - 1]) for n in block if lines[n - 1].strip(" ")]
    return [line for _, line in filled[:start]], rows, separator


def _cells(line: str, separator: str | None) -> list[str]:
    if separator == "," and '"' in line:
        line = re.sub(r'"(-?\d+),(\d[^",]*)"', r"\1.\2", line)
    return [cell.strip() for cell in line.replace('"', "").split(separator)]


def _numbers(path: Path, rows: Rows, separator: str | None) -> NDArray[Any]:
    values: list[NDArray[Any]] = []
    for number, line in rows:
        row = _row(line, separator)
        if row is None or (values and len(row) != len(values[0])):
            raise InputError(
                f"{path}, line {number}: it is not a row of numbers as long as the others. "
                "Correct it, and keep one whole frame in a file."
            )
        values.append(row)
    frame = np.array(values, ndmin=2)
    ends_in_separator = all(line.rstrip(" ").endswith(separator or "\n") for _, line in rows)
    # A last column of blanks may be of holes, as a Kinect's is. No camera's width is odd.
    return frame[:, :-1] if ends_in_separator and frame.shape[1] % 2 else frame


def _row(line: str, separator: str | None) -> NDArray[Any] | None:
    line = line.replace("\N{MINUS SIGN}", "-")
    line = line if separator == "," else line.replace(",", ".")
    with suppress(ValueError):
        return np.array(line.split(separator), float)  # most lines, and much faster
    with suppress(ValueError):
        return np.array([_HOLES.get(cell.lower(), cell) for cell in _cells(line, separator)], float)
    return None


def _without_indexes(values: NDArray[Any]) -> NDArray[Any]:
    """pandas and R number the columns and the rows."""

    def counts(line: NDArray[Any]) -> bool:
        return len(line) > 2 and line[1] in (0, 1, 2) and bool((np.diff(line[1:]) == 1).all())

    if values.size and counts(values[0]):
        values = values[1:]
        return values[:, 1:] if values.size and counts(values[:, 0]) else values
    return values


def _unit(titles: str) -> StatedUnit | None:
    if stated := _UNIT.search(titles):
        return unit_named(stated[1].strip('"'))
    lengths = (word for word in _UNIT_IN_PASSING.findall(titles) if si_factor(word, "length"))
    return next(map(unit_named, lengths), None)
