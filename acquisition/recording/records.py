"""MCAP's records, and what Tankscope adds: its names, its version, and a ledger after each chunk.

Records are read from bytes that may be damaged, so no stated length is taken on trust.
"""

from __future__ import annotations

import io
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode

VERSION = 2
DEPTH_ONLY_VERSION = 1  # so that the first release still opens a recording without colour
MAGIC = b"\x89MCAP0\r\n"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_RECORD_HEAD = struct.Struct("<BQ")  # opcode, length of the body
METADATA_NAME = "tankscope"
ASSUMED_KEY = "assumed_"  # in that metadata, before what an assumption is about
SETUP_NAME = "setup.toml"
SETUP_MEDIA_TYPE = "application/toml"
COUNTS_TOPIC = "/camera/depth/counts"
MILLIMETRES_TOPIC = "/camera/depth/image_raw"
SCALED_TOPIC = "/camera/depth/scaled"
CAMERA_TOPIC = "/camera/depth/camera_info"
COLOR_TOPIC = "/camera/color/image_raw/compressed"
COLOR_CAMERA_TOPIC = "/camera/color/camera_info"
NOTES_TOPIC = "/tankscope/notes"
# Keys of the image channel's metadata.
SCALE_KEY = "units_per_metre"  # empty for raw counts
ORIGIN_KEY = "origin_ns"  # the stamp of time zero
# MCAP leaves 0x80 and up to applications, and other readers skip them. These differ in every bit
# but the highest, so that a flipped one does not make depth of colour.
LEDGER_OPCODE, COLOR_LEDGER_OPCODE = 0xD4, 0xAB
_LEDGER_HEAD = struct.Struct("<QI")

MAX_RECORD_BYTES = 500_000_000
DAMAGE = (ValueError, OverflowError, RuntimeError, struct.error, McapError, zstandard.ZstdError)
_CHUNK_HEAD = struct.Struct("<16xQII")  # unpacked size, checksum, length of the compression's name
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
# The opcode, a length under 4 GB and two times; then the unpacked size, the checksum, and a
# compression's name, or none and that size again.
_CHUNK_START = re.compile(
    rb"\x06.{4}\0{4}.{16}((?!\0{4}).{4}\0{4}).{4}(?:\x04\0{3}zstd|\x03\0{3}lz4|\0{4}\1)", re.DOTALL
)
_SEARCH_BYTES = 1 << 20
_SEARCH_OVERLAP = 64


@dataclass(frozen=True)
class Ledger:
    """The frames of the chunk that starts `span` bytes before this record.

    It lets a reader count, time and check frames without unpacking them, and it keeps each time
    to the last bit, which a stamp in nanoseconds does not.
    """

    span: int
    checksum: int  # CRC-32 of those bytes
    times: tuple[float, ...]
    is_color: bool = False

    def to_record(self) -> bytes:
        body = _LEDGER_HEAD.pack(self.span, self.checksum)
        body += struct.pack(f"<{len(self.times)}d", *self.times)
        body += zlib.crc32(body).to_bytes(4, "little")
        opcode = COLOR_LEDGER_OPCODE if self.is_color else LEDGER_OPCODE
        return _RECORD_HEAD.pack(opcode, len(body)) + body

    @classmethod
    def from_body(cls, body: bytes, opcode: int) -> Ledger:
        if zlib.crc32(body[:-4]).to_bytes(4, "little") != body[-4:]:
            raise ValueError("the checksum differs")
        span, checksum = _LEDGER_HEAD.unpack_from(body)
        times = struct.iter_unpack("<d", body[_LEDGER_HEAD.size : -4])
        return cls(span, checksum, tuple(time for (time,) in times), opcode == COLOR_LEDGER_OPCODE)


@dataclass(frozen=True, slots=True)
class Record:
    """Where a record lies in the file."""

    opcode: int
    offset: int
    length: int  # of its body

    def body(self, file: BinaryIO) -> bytes:
        if self.length > MAX_RECORD_BYTES:
            raise ValueError("the record is over the size limit")
        file.seek(self.offset + _RECORD_HEAD.size)
        return file.read(self.length)


def stamp_of(date: datetime) -> int:
    """Nanoseconds since 1970."""
    return round(date.timestamp() * 1e6) * 1000


def walk(file: BinaryIO) -> Iterator[Record | int]:
    """Each record up to the footer. For a stretch that is no record, its offset."""
    size = file.seek(0, io.SEEK_END)
    offset, previous = len(MAGIC), 0
    while offset < size:
        if record := _record_at(file, offset, size):
            yield record
            if record.opcode == Opcode.FOOTER and size - offset < _SEARCH_OVERLAP:
                return
            offset, previous = offset + _RECORD_HEAD.size + record.length, offset
            continue
        # The fault may be in the length of the record before, so the search starts there.
        resume = _find_chunk(file, previous + 1, size)
        if resume is None:
            return
        yield offset
        offset = resume


def _record_at(file: BinaryIO, offset: int, size: int) -> Record | None:
    file.seek(offset)
    head = file.read(_RECORD_HEAD.size)
    if len(head) < _RECORD_HEAD.size:
        return None
    opcode, length = _RECORD_HEAD.unpack(head)
    fits = 0 < length <= size - offset - _RECORD_HEAD.size
    return Record(opcode, offset, length) if opcode and fits else None


def _find_chunk(file: BinaryIO, start: int, size: int) -> int | None:
    for offset in range(start, size, _SEARCH_BYTES):
        file.seek(offset)
        for match in _CHUNK_START.finditer(file.read(_SEARCH_BYTES + _SEARCH_OVERLAP)):
            if _record_at(file, offset + match.start(), size):
                return offset + match.start()
    return None


def unpack(file: BinaryIO, record: Record) -> list[tuple[int, memoryview]]:
    """The opcodes and bodies inside a chunk, or those of a lone record. Raises one of DAMAGE."""
    body = memoryview(record.body(file))
    if record.opcode != Opcode.CHUNK:
        return [(record.opcode, body)]
    rest, inside = _chunk_contents(body), []
    while rest:
        opcode, length = _RECORD_HEAD.unpack_from(rest)
        end = _RECORD_HEAD.size + length
        if not opcode or end > len(rest):
            raise ValueError("the chunk holds something other than records")
        inside.append((opcode, rest[_RECORD_HEAD.size : end]))
        rest = rest[end:]
    return inside


def _chunk_contents(body: memoryview) -> memoryview:
    size, checksum, name_length = _CHUNK_HEAD.unpack_from(body)
    if size > MAX_RECORD_BYTES:
        raise ValueError("the chunk is over the size limit")
    name_end = _CHUNK_HEAD.size + name_length
    compression = bytes(body[_CHUNK_HEAD.size : name_end])
    (packed_size,) = struct.unpack_from("<Q", body, name_end)
    data = body[name_end + 8 : name_end + 8 + packed_size]
    if compression == b"zstd":
        reader = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True)
        data = memoryview(reader.read(size))
    elif compression == b"lz4":
        data = memoryview(lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=size))
    if len(data) != size or checksum not in (0, zlib.crc32(data)):
        raise ValueError("the checksum differs")
    return data


def split_message(body: memoryview) -> tuple[int, int, memoryview]:
    """A message record's channel, log time and data."""
    channel, log_time = _MESSAGE_HEAD.unpack_from(body)
    return channel, log_time, body[_MESSAGE_HEAD.size :]


def unpack_message(data: memoryview) -> memoryview:
    """A bag may compress each message by itself. Raises one of DAMAGE."""
    if data[: len(ZSTD_MAGIC)] != ZSTD_MAGIC:  # a message in CDR begins with a zero
        return data
    size = zstandard.frame_content_size(data)
    if size > MAX_RECORD_BYTES:
        raise ValueError("the message is over the size limit")
    reader = zstandard.ZstdDecompressor().stream_reader(data)
    return memoryview(reader.read(size if size >= 0 else MAX_RECORD_BYTES))


def as_stream(body: bytes | memoryview) -> ReadDataStream:
    """A body in the form that the library's record classes read."""
    return ReadDataStream(io.BytesIO(body))
