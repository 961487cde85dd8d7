"""What an MCAP file holds, found by stepping from record to record.

The index at the end is not used: a file that was cut off has none, and is read like any other.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Header, Metadata, Schema

from acquisition.recording import layout
from acquisition.recording.layout import Ledger
from acquisition.recording.records import DAMAGE, Record, as_stream, unpack, walk
from assimilation.errors import InputError

# What Tankscope writes before the summary, besides a chunk's message indexes.
_OWN_OPCODES = frozenset(
    (
        *(Opcode.HEADER, Opcode.METADATA, Opcode.ATTACHMENT, Opcode.SCHEMA, Opcode.CHANNEL),
        *(Opcode.CHUNK, layout.LEDGER_OPCODE),
    )
)


@dataclass(slots=True)
class Block:
    """A chunk, or a message outside any chunk."""

    record: Record
    ledger: Ledger | None = None

    def matches_ledger(self, file: BinaryIO) -> bool:
        file.seek(self.record.offset)
        ledger = self.ledger
        return ledger is not None and zlib.crc32(file.read(ledger.span)) == ledger.checksum


class Contents:
    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.profile = "ros2"
        self.schemas: dict[int, Schema] = {}
        self.channels: dict[int, Channel] = {}
        self.attachments: list[Attachment] = []
        self.metadata: list[Metadata] = []
        self.blocks: list[Block] = []
        self.damaged: list[int] = []  # offsets
        self.lost_attachment = False
        self.is_closed = False
        self._file = file
        _check_magic(file.read(len(layout.MAGIC)), path)
        records = []
        for found in walk(file):
            if isinstance(found, int):
                self.damaged.append(found)
                continue
            records.append(found)
            try:
                self._take(found)
            except DAMAGE:
                self.damaged.append(found.offset)
                self.lost_attachment |= found.opcode == Opcode.ATTACHMENT
        self._check_version(path)
        if any(block.ledger for block in self.blocks):
            self.damaged += _out_of_place(records)

    @property
    def about(self) -> dict[str, str]:
        """Tankscope's own metadata, which another program's file lacks."""
        ours = (record.metadata for record in self.metadata if record.name == layout.METADATA_NAME)
        return next(ours, {})

    def message_type(self, channel: Channel) -> str:
        """Such as `sensor_msgs/msg/Image`, in ROS 2's spelling."""
        schema = self.schemas.get(channel.schema_id)
        if schema is None or channel.message_encoding not in ("cdr", "ros1"):
            return ""
        return schema.name if "/msg/" in schema.name else schema.name.replace("/", "/msg/")

    def messages(self, block: Block) -> Iterator[memoryview]:
        """A block's message records. Channels described among them are taken in on the way."""
        try:
            inside = unpack(self._file, block.record)
            for opcode, body in inside:
                if opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
                    self._describe(opcode, body, checked=True)
        except DAMAGE:
            self.damaged.append(block.record.offset)
            return
        yield from (body for opcode, body in inside if opcode == Opcode.MESSAGE)

    def _take(self, record: Record) -> None:
        match record.opcode:
            case Opcode.CHUNK | Opcode.MESSAGE:
                self.blocks.append(Block(record))
            case Opcode.SCHEMA | Opcode.CHANNEL:
                self._describe(record.opcode, record.body(self._file), checked=False)
            case Opcode.HEADER:
                self.profile = Header.read(as_stream(record.body(self._file))).profile
            case Opcode.METADATA:
                self.metadata.append(Metadata.read(as_stream(record.body(self._file))))
            case Opcode.ATTACHMENT:
                self._attach(record.body(self._file))
            case layout.LEDGER_OPCODE:
                self._enter_ledger(record)
            case Opcode.FOOTER:
                self.is_closed = True

    def _describe(self, opcode: int, body: bytes | memoryview, checked: bool) -> None:
        """A description from a chunk, which has a checksum, replaces one from outside."""
        if opcode == Opcode.SCHEMA:
            schema = Schema.read(as_stream(body))
            if checked or schema.id not in self.schemas:
                self.schemas[schema.id] = schema
        else:
            channel = Channel.read(as_stream(body))
            if checked or channel.id not in self.channels:
                self.channels[channel.id] = channel

    def _attach(self, body: bytes) -> None:
        if int.from_bytes(body[-4:], "little") not in (0, zlib.crc32(body[:-4])):
            raise ValueError("the checksum differs")
        self.attachments.append(Attachment.read(as_stream(body)))

    def _enter_ledger(self, record: Record) -> None:
        ledger = Ledger.from_body(record.body(self._file))
        if not self.blocks or self.blocks[-1].record.offset != record.offset - ledger.span:
            raise ValueError("the ledger's chunk is missing")
        self.blocks[-1].ledger = ledger

    def _check_version(self, path: Path) -> None:
        version = self.about.get("format_version", "")
        if version.isdecimal() and int(version[:9]) > layout.VERSION:
            raise InputError(
                f"{path} has format version {version[:9]}, from a newer Tankscope; this one reads "
                f"version {layout.VERSION}. Upgrade Tankscope."
            )


def _out_of_place(records: list[Record]) -> Iterator[int]:
    """In Tankscope's own file, the offsets of records that a spoilt opcode has disguised."""
    for before, record in pairwise(records):
        if record.opcode == Opcode.DATA_END:
            return
        follows_chunk = before.opcode in (Opcode.CHUNK, Opcode.MESSAGE_INDEX)
        is_index = record.opcode == Opcode.MESSAGE_INDEX and follows_chunk
        if record.opcode not in _OWN_OPCODES and not is_index:
            yield record.offset


def _check_magic(magic: bytes, path: Path) -> None:
    if magic[:5] != layout.MAGIC[:5]:
        raise InputError(f"{path} is not an MCAP recording. Check the name.")
    if magic[5:6].isdigit() and magic[5:6] != layout.MAGIC[5:6]:
        raise InputError(f"{path} is in a newer version of MCAP. Upgrade Tankscope.")
