"""A recording as a source: Tankscope's own, or any ROS recording in MCAP with depth images."""

import logging
import math
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.opcode import Opcode

from acquisition.formats.files import check_frame_count, date_at, reading
from acquisition.formats.images import MILLIMETRES
from acquisition.formats.ros import (
    FLOAT_SCALE,
    NANOSECONDS,
    Decoder,
    base_encoding,
    decode_image,
    read_pixels,
)
from acquisition.recording.contents import Contents, FrameIndex, FramePlace
from acquisition.recording.records import (
    COUNTS_TOPIC,
    DAMAGE,
    ORIGIN_KEY,
    SCALE_KEY,
    SETUP_MEDIA_TYPE,
    Record,
    split_message,
    stamp_of,
    unpack,
)
from acquisition.source import DepthFrame, Note, SetupText, SourceInfo, SourceOptions
from assimilation.errors import InputError

VERIFIED_BYTES = 500_000_000  # in a longer file, damage is found when its frames are read
_log = logging.getLogger("tankscope")


class _Reading(NamedTuple):
    """How a topic's stamps and pixels are to be understood."""

    times: tuple[float, ...]
    origin: int  # the stamp of time zero
    start: datetime | None
    scale: float | None


class RecordingSource:
    def __init__(self, path: Path, options: SourceOptions) -> None:
        self._path = path
        self._closed = False
        self._contents, index = _look_through(path)
        topic = index.depth_topic(options.topic, path)
        self._places = places = index.places[topic]
        check_frame_count(len(places), path)
        self._check_images(topic)
        own = _own_reading(places, self._contents, path)
        found = own or _foreign_reading(places, topic)
        is_float = base_encoding(index.encodings[topic]) == "32FC1"
        self._scale = FLOAT_SCALE if is_float else options.depth_scale or found.scale
        self._floats_per_metre = options.depth_scale or 1.0
        self._times = found.times
        camera = index.camera(topic)
        self.info = SourceInfo(
            str(path),
            "depth",
            found.times,
            start=found.start,
            setup=self._setup() if own else None,
            notes=tuple(Note((at - found.origin) / NANOSECONDS, text) for at, text in index.notes),
            assumed_depth_scale=None if own or is_float or options.depth_scale else found.scale,
            camera=camera if camera and camera.shape == places[0].shape else None,
        )
        self._warn_of_damage()

    def frames(self, start: int = 0) -> Iterator[DepthFrame]:
        wanted = range(len(self._places))[start:]
        with reading(self._path), self._path.open("rb") as file:
            for _, group in groupby(wanted, lambda index: self._places[index].block):
                for frame in self._read_block(file, list(group)):
                    if self._closed:
                        return
                    yield frame

    def close(self) -> None:
        self._closed = True

    def _read_block(self, file: BinaryIO, indices: list[int]) -> Iterator[DepthFrame]:
        try:
            found = _messages_by_channel(file, self._places[indices[0]].block)
        except DAMAGE:
            self._warn_of_loss(indices)
            return
        for index in indices:
            place = self._places[index]
            channel = self._contents.channels[place.channel]
            try:
                message = Decoder(found[place.channel][place.rank], channel.message_encoding)
                image = decode_image(message, self._contents.message_type(channel))
                pixels = read_pixels(image, self._floats_per_metre)
            except (LookupError, *DAMAGE):
                self._warn_of_loss([index])
            else:
                yield DepthFrame(self._times[index], pixels, self._scale)

    def _check_images(self, topic: str) -> None:
        first = self._places[0].shape
        for number, (*_, shape) in enumerate(self._places):
            where = f"{self._path}: frame {number} of {topic}"
            if isinstance(shape, str):
                raise InputError(f"{where} {shape}. Record the camera's plain depth topic.")
            if shape and isinstance(first, tuple) and shape != first:
                raise InputError(
                    f"{where} changes the image size to {shape[1]} x {shape[0]} from "
                    f"{first[1]} x {first[0]}. Split the recording there."
                )

    def _setup(self) -> SetupText | None:
        if self._contents.lost_attachment:
            _log.warning("%s: the setup in it is damaged. Give one with --setup.", self._path)
            return None
        toml, files = None, {}
        for attachment in self._contents.attachments:
            if attachment.media_type == SETUP_MEDIA_TYPE:
                toml = attachment.data.decode(errors="replace")
            else:
                files[attachment.name] = attachment.data
        return None if toml is None else SetupText(toml, files)

    def _warn_of_damage(self) -> None:
        kept = f"{len(self._times)} frames can be read; tankscope repair writes a clean copy."
        if damaged := self._contents.damaged:
            _log.warning(
                "%s is damaged from byte %d, and the damaged chunks are skipped. %s",
                *(self._path, min(damaged), kept),
            )
        elif not self._contents.is_closed:
            _log.warning("%s was cut off, or is still being written. %s", self._path, kept)

    def _warn_of_loss(self, indices: list[int]) -> None:
        _log.warning(
            "%s is damaged at %.2f s, and %d frames there are skipped.",
            *(self._path, self._times[indices[0]], len(indices)),
        )


def _messages_by_channel(file: BinaryIO, block: Record) -> dict[int, list[memoryview]]:
    found: dict[int, list[memoryview]] = {}
    for opcode, body in unpack(file, block):
        if opcode == Opcode.MESSAGE:
            channel, _, data = split_message(body)
            found.setdefault(channel, []).append(data)
    return found


def _look_through(path: Path) -> tuple[Contents, FrameIndex]:
    with path.open("rb") as file:
        contents = Contents(file, path)
        is_long = path.stat().st_size > VERIFIED_BYTES
        if is_long and not contents.about:
            _log.info("%s: reading it through once, to time its frames.", path)
        return contents, FrameIndex(file, contents, verify=not is_long)


def _own_reading(places: list[FramePlace], contents: Contents, path: Path) -> _Reading | None:
    """None unless Tankscope wrote the channel."""
    about = contents.channels[places[0].channel].metadata
    try:
        origin, text = int(about[ORIGIN_KEY]), about[SCALE_KEY]
        scale = float(text) if text else None
    except (KeyError, ValueError):
        return None
    if scale is not None and not 0 < scale < math.inf:
        return None
    times = tuple(
        (place.stamp - origin) / NANOSECONDS if place.time is None else place.time
        for place in places
    )
    written = contents.about.get("start")
    start = _start_date(written or "")
    has_ledgers = any(block.ledger for block in contents.blocks)
    # Metadata has no checksum, but the origin repeats the date inside a chunk, which has.
    if has_ledgers and written != "" and not _is_date_of(origin, start):
        _log.warning("%s: the date in it is damaged, and is left out.", path)
        start = None
    return _Reading(times, origin, start, scale)


def _is_date_of(origin: int, start: datetime | None) -> bool:
    """A date that no stamp can hold is recorded with an origin of zero."""
    return start is not None and origin in (0, stamp_of(start))


def _foreign_reading(places: list[FramePlace], topic: str) -> _Reading:
    """Sorts `places` as a player would. Log times stand in for stamps that were left blank."""
    places.sort(key=lambda place: place.log_time)
    stamps = [place.stamp for place in places]
    if len(set(stamps)) == 1:
        stamps = [place.log_time for place in places]
    times = tuple((stamp - stamps[0]) / NANOSECONDS for stamp in stamps)
    # A ROS tool that rewrites a recording keeps its topics, but not their metadata.
    scale = None if topic == COUNTS_TOPIC else MILLIMETRES
    return _Reading(times, stamps[0], date_at(stamps[0] / NANOSECONDS), scale)


def _start_date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        return None
