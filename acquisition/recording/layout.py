"""What Tankscope adds to plain MCAP: its names, its version, and a ledger after each chunk."""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass
from datetime import datetime

VERSION = 1
MAGIC = b"\x89MCAP0\r\n"
RECORD_HEAD = struct.Struct("<BQ")  # opcode, length of the body

METADATA_NAME = "tankscope"
SETUP_NAME = "setup.toml"
SETUP_MEDIA_TYPE = "application/toml"
COUNTS_TOPIC = "/camera/depth/counts"
MILLIMETRES_TOPIC = "/camera/depth/image_raw"
SCALED_TOPIC = "/camera/depth/scaled"
CAMERA_TOPIC = "/camera/depth/camera_info"
NOTES_TOPIC = "/tankscope/notes"

# Keys of the image channel's metadata.
SCALE_KEY = "units_per_metre"  # empty for raw counts
ORIGIN_KEY = "origin_ns"  # the stamp of time zero

LEDGER_OPCODE = 0xD4  # MCAP leaves 0x80 and up to applications, and other readers skip them
_LEDGER_HEAD = struct.Struct("<QI")


def stamp_of(date: datetime) -> int:
    """Nanoseconds since 1970."""
    return round(date.timestamp() * 1e6) * 1000


@dataclass(frozen=True)
class Ledger:
    """The frames of the chunk that starts `span` bytes before this record.

    It lets a reader count, time and check frames without unpacking them, and it keeps each time
    to the last bit, which a stamp in nanoseconds does not.
    """

    span: int
    checksum: int  # CRC-32 of those bytes
    times: tuple[float, ...]

    def to_record(self) -> bytes:
        body = _LEDGER_HEAD.pack(self.span, self.checksum)
        body += struct.pack(f"<{len(self.times)}d", *self.times)
        body += zlib.crc32(body).to_bytes(4, "little")
        return RECORD_HEAD.pack(LEDGER_OPCODE, len(body)) + body

    @classmethod
    def from_body(cls, body: bytes) -> Ledger:
        if zlib.crc32(body[:-4]).to_bytes(4, "little") != body[-4:]:
            raise ValueError("the checksum differs")
        span, checksum = _LEDGER_HEAD.unpack_from(body)
        times = struct.iter_unpack("<d", body[_LEDGER_HEAD.size : -4])
        return cls(span, checksum, tuple(time for (time,) in times))
