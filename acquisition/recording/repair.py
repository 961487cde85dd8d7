"""A clean, indexed copy of all that can be read in an MCAP file, whoever wrote it."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from mcap.records import Message

from acquisition.formats.ros import COMPRESSED_IMAGE, IMAGE
from acquisition.recording.container import Container
from acquisition.recording.contents import Block, Contents
from acquisition.recording.records import COLOR_TOPIC, DAMAGE, as_stream
from assimilation.errors import InputError

_LOOSE_BYTES = 4_000_000


@dataclass(frozen=True)
class Repaired:
    frames: int
    messages: int
    was_damaged: bool
    was_cut_off: bool


def repair(path: Path, output: Path, progress: Callable[[int, int], None]) -> Repaired:
    """Copy into the empty file `output`. `progress` is told the chunks done, and of how many."""
    with path.open("rb") as file:
        contents = Contents(file, path)
        with closing(Container(output, contents.profile)) as container:
            copy = _Copy(contents, container)
            for number, block in enumerate(contents.blocks, 1):
                copy.add(block)
                progress(number, len(contents.blocks))
    if not copy.messages:
        raise InputError(f"{path} holds no whole message, so there is nothing to save. Use a copy.")
    return Repaired(copy.frames, copy.messages, bool(contents.damaged), not contents.is_closed)


class _Copy:
    def __init__(self, contents: Contents, container: Container) -> None:
        self.frames = self.messages = 0
        self._contents, self._container = contents, container
        self._channels: dict[int, int] = {}
        self._loose_bytes = 0
        for metadata in contents.metadata:
            container.records.add_metadata(metadata.name, metadata.metadata)
        is_setup_incomplete = contents.about and contents.lost_attachment
        for item in () if is_setup_incomplete else contents.attachments:
            container.records.add_attachment(
                item.create_time, item.log_time, item.name, item.media_type, item.data
            )

    def add(self, block: Block) -> None:
        """A chunk with a ledger stays one chunk. Other blocks are gathered."""
        if block.ledger or self._loose_bytes > _LOOSE_BYTES:
            self._container.commit()
            self._loose_bytes = 0
        faults = len(self._contents.damaged)
        for body in self._contents.messages(block):
            try:
                self._add_message(Message.read(as_stream(body), len(body)))
            except (KeyError, *DAMAGE):
                self._contents.damaged.append(block.record.offset)
        self._loose_bytes += block.record.length
        if block.ledger and len(self._contents.damaged) == faults:
            self._container.commit(block.ledger.times, block.ledger.is_color)

    def _add_message(self, message: Message) -> None:
        channel = self._contents.channels[message.channel_id]
        if channel.id not in self._channels:
            schema = self._contents.schemas.get(channel.schema_id)
            self._channels[channel.id] = self._container.add_channel(
                channel.topic, channel.message_encoding, schema, channel.metadata
            )
        self._container.records.add_message(
            self._channels[channel.id],
            message.log_time,
            message.data,
            message.publish_time,
            message.sequence,
        )
        self.messages += 1
        is_image = self._contents.message_type(channel) in (IMAGE, COMPRESSED_IMAGE)
        self.frames += is_image and channel.topic != COLOR_TOPIC
