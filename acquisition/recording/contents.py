"""What an MCAP file holds, and where its messages are.

They are found by stepping from record to record. The index at the end is not used: a file that was
cut off has none, and is read like any other.
"""

import logging
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, BinaryIO

from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Header, Metadata, Schema

from acquisition.formats.ros import (
    Decoder,
)
from acquisition.recording.records import (
    COLOR_LEDGER_OPCODE,
    COLOR_TOPIC,
    DAMAGE,
    LEDGER_OPCODE,
    MAGIC,
    METADATA_NAME,
    ORIGIN_KEY,
    VERSION,
    Ledger,
    Record,
    as_stream,
    split_message,
    unpack,
    unpack_message,
    walk,
)
from acquisition.recording.topics import FramePlace, Topics
from assimilation.errors import InputError

# What Tankscope writes before the summary, besides a chunk's message indexes.
_OWN_OPCODES = frozenset(
    (
        *(Opcode.HEADER, Opcode.METADATA, Opcode.ATTACHMENT, Opcode.SCHEMA, Opcode.CHANNEL),
        *(Opcode.CHUNK, LEDGER_OPCODE, COLOR_LEDGER_OPCODE),
    )
)
VERIFIED_BYTES = 500_000_000  # in a longer file, damage is found when its frames are read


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
        _check_magic(file.read(len(MAGIC)), path)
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
        ours = (record.metadata for record in self.metadata if record.name == METADATA_NAME)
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
            case opcode if opcode in (LEDGER_OPCODE, COLOR_LEDGER_OPCODE):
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
        ledger = Ledger.from_body(record.body(self._file), record.opcode)
        if not self.blocks or self.blocks[-1].record.offset != record.offset - ledger.span:
            raise ValueError("the ledger's chunk is missing")
        self.blocks[-1].ledger = ledger

    def _check_version(self, path: Path) -> None:
        version = self.about.get("format_version", "")
        if version.isdecimal() and int(version[:9]) > VERSION:
            raise InputError(
                f"{path} has format version {version[:9]}, from a newer Tankscope; this one reads "
                f"up to version {VERSION}. Upgrade Tankscope."
            )


class McapPart:
    """A message's key is its block, its channel, and its rank among that channel's there.

    A chunk with a ledger is not unpacked. Its checksum is compared, unless the file is long.
    """

    def __init__(self, path: Path, topics: Topics) -> None:
        self.path, self._topics = path, topics
        self.own_channel: Channel | None = None  # of depth images that Tankscope wrote
        self._own_color: Channel | None = None
        is_long = path.stat().st_size > VERIFIED_BYTES
        with path.open("rb") as file:
            self.contents = contents = Contents(file, path)
            if is_long and not contents.about:
                logging.getLogger("tankscope").info(
                    "%s: reading it through once, to time its frames.", path
                )
            for block in contents.blocks:
                is_color = block.ledger and block.ledger.is_color
                own = self._own_color if is_color else self.own_channel
                if block.ledger and own and (is_long or block.matches_ledger(file)):
                    (topics.colors if is_color else topics.places)[own.topic] += (
                        FramePlace(self, (block.record, own.id, rank), time=time)
                        for rank, time in enumerate(block.ledger.times)
                    )
                else:
                    self._unpack(block)
        self.fault = "" if contents.is_closed else "was cut off, or is still being written"
        if contents.damaged:
            first = min(contents.damaged)
            self.fault = f"is damaged from byte {first}, and the damaged chunks are skipped"

    def read(self, places: Sequence[FramePlace]) -> Iterator[Decoder | None]:
        keys: Iterator[Any] = (place.key for place in places)
        with self.path.open("rb") as file:
            for block, group in groupby(keys, lambda key: key[0]):
                found = _messages_by_channel(file, block)
                for _, channel, rank in group:
                    try:
                        yield _decoder(found[channel][rank], self.contents.channels[channel])
                    except (LookupError, *DAMAGE):
                        yield None

    def _unpack(self, block: Block) -> None:
        ranks: Counter[int] = Counter()
        for body in self.contents.messages(block):
            try:
                number, log_time, data = split_message(body)
                ranks[number] += 1
                if channel := self.contents.channels.get(number):
                    self._take(block, channel, ranks[number] - 1, log_time, data)
            except DAMAGE:
                self.contents.damaged.append(block.record.offset)

    def _take(
        self, block: Block, channel: Channel, rank: int, log_time: int, data: memoryview
    ) -> None:
        kind = self.contents.message_type(channel)
        if self._topics.wants(channel.topic, kind) and kind:
            times = block.ledger.times if block.ledger else ()
            time = times[rank] if rank < len(times) else None
            place = FramePlace(self, (block.record, channel.id, rank), log_time, time=time)
            self._topics.take(channel.topic, kind, _decoder(data, channel), place)
            if ORIGIN_KEY in channel.metadata and channel.topic in self._topics.places:
                self.own_channel = channel
            elif block.ledger and channel.topic == COLOR_TOPIC:
                self._own_color = channel


def _decoder(data: memoryview, channel: Channel) -> Decoder:
    is_cdr = channel.message_encoding == "cdr"
    return Decoder(unpack_message(data) if is_cdr else data, channel.message_encoding)


def _messages_by_channel(file: BinaryIO, block: Record) -> dict[int, list[memoryview]]:
    """Nothing, if the block is damaged."""
    found: dict[int, list[memoryview]] = {}
    try:
        for opcode, body in unpack(file, block):
            if opcode == Opcode.MESSAGE:
                channel, _, data = split_message(body)
                found.setdefault(channel, []).append(data)
    except DAMAGE:
        return {}
    return found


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
    if magic[:5] != MAGIC[:5]:
        raise InputError(f"{path} is not an MCAP file, the only kind that is repaired.")
    if magic[5:6].isdigit() and magic[5:6] != MAGIC[5:6]:
        raise InputError(f"{path} is in a newer version of MCAP. Upgrade Tankscope.")
