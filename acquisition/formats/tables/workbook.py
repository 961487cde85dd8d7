"""The sheets of an Excel workbook (.xlsx or .xls) as rows of text."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

from acquisition.formats.tables.rows import MAX_COLUMNS, Row
from assimilation.errors import InputError

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 300_000_000
MAX_CELLS = 20_000_000  # in the rectangles that the sheets fill

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^>]*(?<!/)>""")
_BLOCK = 1 << 20
_LAST_DAY = 2_950_000  # Excel's day number, late in the year 9976


class _Sheet(NamedTuple):
    """`lines` are numbered, and are made only as they are asked for."""

    title: str
    height: int
    width: int
    lines: Iterator[tuple[int, Sequence[object]]]


def read_sheets(data: bytes, name: str) -> dict[str, list[Row]]:
    """The visible sheets, in their order."""
    read = _xlsx_sheets if data.startswith(SIGNATURES[0]) else _xls_sheets
    sheets, cells = {}, 0
    try:
        for sheet in read(data, name):
            _check_extent(cells := cells + sheet.height * sheet.width, sheet.width, name)
            rows = (Row(line, list(map(_text, values))) for line, values in sheet.lines)
            sheets[sheet.title] = [_with_comment(row) for row in rows if any(row.cells)]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic of calamine's Rust is no Exception
        raise InputError(
            f"{name} is damaged, locked by a password, or not a workbook. Save it as .xlsx or CSV."
        ) from None
    return sheets


def _xlsx_sheets(data: bytes, name: str) -> Iterator[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def lines(sheet: Any) -> Iterator[tuple[int, Sequence[object]]]:
        yield from enumerate(sheet.to_python(), (sheet.start or (0, 0))[0] + 1)

    _check_archive(data, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for each in book.sheets_metadata:
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(each.name)
            yield _Sheet(each.name, sheet.height, sheet.width, lines(sheet))


def _xls_sheets(data: bytes, _name: str) -> Iterator[_Sheet]:
    """calamine reads these too, but they have no checksum, and damage can hang or abort it."""
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < _LAST_DAY:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment if cell.value % 1 else moment.date()
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def lines(sheet: Any) -> Iterator[tuple[int, Sequence[object]]]:
        rows = [list(map(value, row)) for row in sheet.get_rows()]
        filled = ([n for n, cell in enumerate(row) if cell != ""] for row in rows)
        indent = min((columns[0] for columns in filled if columns), default=0)
        for line, row in enumerate(rows, 1):
            yield line, (row + [""] * (sheet.ncols - len(row)))[indent:]

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, on_demand=True
    )
    for sheet in book:
        if not sheet.visibility:
            yield _Sheet(sheet.name, sheet.nrows, sheet.ncols, lines(sheet))


def _check_archive(data: bytes, name: str) -> None:
    """The library sets aside the whole rectangle round a sheet's cells, so measure that first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if not any(member.filename.lower() == "xl/workbook.xml" for member in members):
            raise InputError(
                f"{name} is an archive, or a workbook of another kind. "
                "Unpack it, or save it as .xlsx or CSV."
            )
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Save the sheet as CSV."
            )
        for member in members:
            rows = columns = 0
            with archive.open(member) as stream:
                tail = b""
                while block := stream.read(_BLOCK):
                    found = _CELL.findall(tail + block)
                    rows = max(rows, max((int(row) for _, row in found), default=0))
                    columns = max(columns, *map(_column_number, {b"A"} | {c for c, _ in found}))
                    _check_extent(rows * columns, columns, name)
                    tail = block[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _check_extent(cells: int, columns: int, name: str) -> None:
    if cells > MAX_CELLS or columns > MAX_COLUMNS:
        raise InputError(
            f"{name} is over the limit of {MAX_CELLS:,} cells in {MAX_COLUMNS:,} columns. "
            "Delete what lies far from the table, or save the sheet as CSV."
        )


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).split())


def _with_comment(row: Row) -> Row:
    if row.cells[0].startswith(("# ", "% ")):
        return Row(row.line, [row.cells[0][2:], *row.cells[1:]], is_comment=True)
    return row
