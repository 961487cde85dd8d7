"""Gauge files that tests write, and what a reader makes of them."""

import io
import struct
import zipfile
from xml.sax.saxutils import escape

import numpy as np

from acquisition.source import Gauge, SourceOptions
from acquisition.sources.catalogue import open_source

GAUGES = (Gauge("G1", 0, 0), Gauge("G2", 0, 0))
_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def read(folder, content, gauges=GAUGES, **options):
    """The source's info, and a row of the time and the records for each frame."""
    path = folder / "gauges.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    source = open_source(path, SourceOptions(gauges=gauges, **options))
    rows = [[f.time, *map(f.values.get, source.info.columns)] for f in source.frames()]
    return source.info, np.array(rows, float)


def assumed(info):
    return " ".join(each.line for each in info.assumptions)


def xlsx(sheets, extra=""):
    """`sheets` maps names to rows. A tuple of one number is a cell formatted as a date."""

    def cell(place, value):
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        style, number = (1, value[0]) if isinstance(value, tuple) else (0, value)
        return f'<c r="{place}" s="{style}"><v>{number!r}</v></c>'

    def sheet(rows):
        lines = (
            "".join(cell(f"{chr(65 + c)}{r}", v) for c, v in enumerate(row) if v is not None)
            for r, row in enumerate(rows, 1)
        )
        body = "".join(f'<row r="{r}">{line}</row>' for r, line in enumerate(lines, 1))
        return f'<worksheet xmlns="{_MAIN}"><sheetData>{body}{extra}</sheetData></worksheet>'

    listed = "".join(
        f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in enumerate(sheets, 1)
    )
    links = "".join(
        f'<Relationship Id="r{n}" Type="{_RELATIONS}/worksheet" Target="worksheets/sheet{n}.xml"/>'
        for n in range(1, len(sheets) + 1)
    )
    parts = {
        "_rels/.rels": f'<Relationships><Relationship Id="r" Type="{_RELATIONS}/officeDocument" '
        'Target="xl/workbook.xml"/></Relationships>',
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}">'
        f"<sheets>{listed}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs>'
        "</styleSheet>",
        **{f"xl/worksheets/sheet{n}.xml": sheet(rows) for n, rows in enumerate(sheets.values(), 1)},
    }
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return data.getvalue()


def xls(rows):
    """One sheet of Excel 97's records, in a compound file of one allocation sector.

    A tuple of one number is a cell formatted as a date.
    """

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(part):
        return record(0x809, struct.pack("<HH12x", 0x600, part))

    def cell(r, c, value):
        if isinstance(value, str):
            return record(
                0x204, struct.pack("<4HB", r, c, 0, len(value), 1) + value.encode("utf-16-le")
            )
        style, number = (1, value[0]) if isinstance(value, tuple) else (0, value)
        return record(0x203, struct.pack("<3Hd", r, c, style, number))

    def book(offset):
        styles = b"".join(record(0xE0, struct.pack("<HH16x", 0, form)) for form in (0, 22))
        sheet = record(0x85, struct.pack("<IHBB", offset, 0, 1, 0) + b"A")
        return begin(5) + styles + sheet + record(10)

    cells = (
        cell(r, c, v) for r, row in enumerate(rows) for c, v in enumerate(row) if v is not None
    )
    stream = book(len(book(0))) + begin(16) + b"".join(cells) + record(10)
    count = max(8, -(-len(stream) // 512))  # a shorter stream would belong in the mini stream
    chain = [-3, -2, *range(3, count + 2), -2] + [-1] * (126 - count)

    def entry(name, kind, child, start, size):
        encoded = (name + "\0").encode("utf-16-le")
        return struct.pack(
            "<64sHBB3i36xiQ", encoded, len(encoded), kind, 1, -1, -1, child, start, size
        )

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9i109i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0, *[-1] * 108
    )
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 512 * count)
    sectors = struct.pack("<128i", *chain) + directory.ljust(512, b"\0")
    return header + sectors + stream.ljust(512 * count, b"\0")
