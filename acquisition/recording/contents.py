"""What an MCAP file holds, and where its depth frames, notes and intrinsics are.

They are found by stepping from record to record. The index at the end is not used: a file that was
cut off has none, and is read like any other.
"""

import contextlib
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Header, Metadata, Schema

from acquisition.formats.ros import (
    CAMERA_INFO,
    COMPRESSED_IMAGE,
    IMAGE,
    STRING,
    Decoder,
    Image,
    base_encoding,
    decode_camera,
    decode_image,
    image_shape,
    is_depth,
)
from acquisition.recording.records import (
    DAMAGE,
    LEDGER_OPCODE,
    MAGIC,
    METADATA_NAME,
    NOTES_TOPIC,
    ORIGIN_KEY,
    VERSION,
    Ledger,
    Record,
    as_stream,
    split_message,
    unpack,
    walk,
)
from assimilation.errors import InputError
from calibration.camera.model import Camera

# What Tankscope writes before the summary, besides a chunk's message indexes.
_OWN_OPCODES = frozenset(
    (
        *(Opcode.HEADER, Opcode.METADATA, Opcode.ATTACHMENT, Opcode.SCHEMA, Opcode.CHANNEL),
        *(Opcode.CHUNK, LEDGER_OPCODE),
    )
)

_LISTED_TOPICS = 6


@dataclass(slots=True)
class Block:
    """A chunk, or a message outside any chunk."""

    record: Record
    ledger: Ledger | None = None

    def matches_ledger(self, file: BinaryIO) -> bool:
        file.seek(self.record.offset)
        ledger = self.ledger
        return ledger is not None and zlib.crc32(file.read(ledger.span)) == ledger.checksum


class FramePlace(NamedTuple):
    """A frame is the message number `rank`, among those of its channel, in a block."""

    block: Record
    channel: int
    rank: int
    stamp: int = 0
    log_time: int = 0
    time: float | None = None  # from a ledger
    shape: tuple[int, int] | str | None = None  # or what is wrong with the image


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
            case opcode if opcode == LEDGER_OPCODE:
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
        if version.isdecimal() and int(version[:9]) > VERSION:
            raise InputError(
                f"{path} has format version {version[:9]}, from a newer Tankscope; this one reads "
                f"version {VERSION}. Upgrade Tankscope."
            )


class FrameIndex:
    """A chunk with a ledger is not unpacked. With `verify` its checksum is compared."""

    def __init__(self, file: BinaryIO, contents: Contents, verify: bool) -> None:
        self.places: defaultdict[str, list[FramePlace]] = defaultdict(list)  # by topic
        self.encodings: dict[str, str] = {}  # of every image topic
        self.notes: list[tuple[int, str]] = []
        self._contents = contents
        self._lenses: dict[str, tuple[bytes, str]] = {}
        self._own: Channel | None = None
        for block in contents.blocks:
            if block.ledger and self._own and (not verify or block.matches_ledger(file)):
                self.places[self._own.topic] += (
                    FramePlace(block.record, self._own.id, rank, time=time)
                    for rank, time in enumerate(block.ledger.times)
                )
            else:
                self._unpack(block)

    def depth_topic(self, asked: str | None, path: Path) -> str:
        depth = sorted(self.places)
        if asked is not None:
            for topic in depth:
                if topic.lstrip("/") == asked.lstrip("/"):
                    return topic
            if depth:
                raise InputError(
                    f"{path} has no depth images on {asked}. Give --topic {_listed(depth, 'or')}."
                )
        if not depth:
            raise self._no_depth(path)
        # An infrared stream has the same encodings, and a compressed stream is usually a copy.
        depth = [topic for topic in depth if "depth" in topic.lower()] or depth
        depth = [topic for topic in depth if ";" not in self.encodings[topic]] or depth
        if len(depth) > 1:
            raise InputError(
                f"{path} has several depth topics. Choose with --topic {_listed(depth, 'or')}."
            )
        return depth[0]

    def camera(self, topic: str) -> Camera | None:
        """The intrinsics that are published nearest to an image topic, in ROS's naming."""
        beside = [name for name in self._lenses if topic.startswith(name.rpartition("/")[0])]
        for name in sorted(beside, key=len, reverse=True):
            data, encoding = self._lenses[name]
            with contextlib.suppress(ValueError):  # an uncalibrated camera publishes zeros
                return decode_camera(Decoder(memoryview(data), encoding), "rect" in topic)
        return None

    def _unpack(self, block: Block) -> None:
        ranks: Counter[int] = Counter()
        for body in self._contents.messages(block):
            try:
                number, log_time, data = split_message(body)
                ranks[number] += 1
                if channel := self._contents.channels.get(number):
                    place = FramePlace(block.record, number, ranks[number] - 1, log_time=log_time)
                    self._take(channel, place, data, block)
            except DAMAGE:
                self._contents.damaged.append(block.record.offset)

    def _take(self, channel: Channel, place: FramePlace, data: memoryview, block: Block) -> None:
        kind = self._contents.message_type(channel)
        message = Decoder(data, channel.message_encoding)
        if kind in (IMAGE, COMPRESSED_IMAGE):
            if block.ledger and place.rank < len(block.ledger.times):
                place = place._replace(time=block.ledger.times[place.rank])
            self._take_image(channel, place, decode_image(message, kind))
        elif kind == CAMERA_INFO and channel.topic not in self._lenses:
            self._lenses[channel.topic] = (bytes(data), channel.message_encoding)
        elif kind == STRING and channel.topic == NOTES_TOPIC:
            self.notes.append((place.log_time, message.text()))

    def _take_image(self, channel: Channel, place: FramePlace, image: Image) -> None:
        self.encodings.setdefault(channel.topic, image.encoding)
        if ORIGIN_KEY in channel.metadata:
            self._own = channel
        if not is_depth(image.encoding):
            return
        shape: tuple[int, int] | str
        try:
            shape = image_shape(image)
        except ValueError as error:
            shape = str(error)
        self.places[channel.topic].append(place._replace(stamp=image.stamp, shape=shape))

    def _no_depth(self, path: Path) -> InputError:
        contents = self._contents
        if not self.encodings and (contents.damaged or not contents.is_closed):
            return InputError(f"{path} is cut off or damaged, and has no whole frame. Use a copy.")
        found = [f"{topic} ({base_encoding(name)[:20]})" for topic, name in self.encodings.items()]
        found = found or sorted({channel.topic for channel in contents.channels.values()})
        return InputError(
            f"{path} has no depth images; it holds {_listed(found, 'and') or 'no messages'}.\n"
            "Record a sensor_msgs/Image topic in 16UC1, mono16 or 32FC1."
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
    if magic[:5] != MAGIC[:5]:
        raise InputError(f"{path} is not an MCAP recording. Check the name.")
    if magic[5:6].isdigit() and magic[5:6] != MAGIC[5:6]:
        raise InputError(f"{path} is in a newer version of MCAP. Upgrade Tankscope.")


def _listed(names: list[str], last: str) -> str:
    shown = [" ".join(name[:80].split()) for name in names[:_LISTED_TOPICS]]
    if len(names) > _LISTED_TOPICS:
        shown.append(f"{len(names) - _LISTED_TOPICS} more")
    return f" {last} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
