"""Where a file's depth frames are, with the notes and the intrinsics that go with them."""

import contextlib
from collections import Counter, defaultdict
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.records import Channel

from acquisition.recording import layout, messages
from acquisition.recording.cdr import Decoder
from acquisition.recording.contents import Block, Contents
from acquisition.recording.pixels import base_encoding, image_shape, is_depth
from acquisition.recording.records import DAMAGE, Record, split_message
from assimilation.errors import InputError
from calibration.camera import Camera

_LISTED_TOPICS = 6


class Place(NamedTuple):
    """A frame is the message number `rank`, among those of its channel, in a block."""

    block: Record
    channel: int
    rank: int
    stamp: int = 0
    log_time: int = 0
    time: float | None = None  # from a ledger
    shape: tuple[int, int] | str | None = None  # or what is wrong with the image


class Survey:
    """A chunk with a ledger is not unpacked. With `verify` its checksum is compared."""

    def __init__(self, file: BinaryIO, contents: Contents, verify: bool) -> None:
        self.places: defaultdict[str, list[Place]] = defaultdict(list)  # by topic
        self.encodings: dict[str, str] = {}  # of every image topic
        self.notes: list[tuple[int, str]] = []
        self._contents = contents
        self._lenses: dict[str, tuple[bytes, str]] = {}
        self._own: Channel | None = None
        for block in contents.blocks:
            if block.ledger and self._own and (not verify or block.matches_ledger(file)):
                self.places[self._own.topic] += (
                    Place(block.record, self._own.id, rank, time=time)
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
                return messages.decode_camera(Decoder(memoryview(data), encoding), "rect" in topic)
        return None

    def _unpack(self, block: Block) -> None:
        ranks: Counter[int] = Counter()
        for body in self._contents.messages(block):
            try:
                number, log_time, data = split_message(body)
                ranks[number] += 1
                if channel := self._contents.channels.get(number):
                    place = Place(block.record, number, ranks[number] - 1, log_time=log_time)
                    self._take(channel, place, data, block)
            except DAMAGE:
                self._contents.damaged.append(block.record.offset)

    def _take(self, channel: Channel, place: Place, data: memoryview, block: Block) -> None:
        kind = self._contents.message_type(channel)
        message = Decoder(data, channel.message_encoding)
        if kind in (messages.IMAGE, messages.COMPRESSED_IMAGE):
            if block.ledger and place.rank < len(block.ledger.times):
                place = place._replace(time=block.ledger.times[place.rank])
            self._take_image(channel, place, messages.decode_image(message, kind))
        elif kind == messages.CAMERA_INFO and channel.topic not in self._lenses:
            self._lenses[channel.topic] = (bytes(data), channel.message_encoding)
        elif kind == messages.STRING and channel.topic == layout.NOTES_TOPIC:
            self.notes.append((place.log_time, message.text()))

    def _take_image(self, channel: Channel, place: Place, image: messages.Image) -> None:
        self.encodings.setdefault(channel.topic, image.encoding)
        if layout.ORIGIN_KEY in channel.metadata:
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


def _listed(names: list[str], last: str) -> str:
    shown = [" ".join(name[:80].split()) for name in names[:_LISTED_TOPICS]]
    if len(names) > _LISTED_TOPICS:
        shown.append(f"{len(names) - _LISTED_TOPICS} more")
    return f" {last} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
