"""A ROS 1 bag, which is also what a RealSense's `.bag` is."""

import bz2
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lz4.frame
from rosbags.rosbag1 import Reader, ReaderError

from acquisition.formats.files import check_frame_count
from acquisition.formats.ros import COMPRESSED_IMAGE, IMAGE, Decoder
from acquisition.recording.records import DAMAGE, MAX_RECORD_BYTES
from acquisition.recording.topics import FramePlace, Topics
from assimilation.errors import InputError

_PIECE_BYTES = 2_000_000
# The library checks a file with assertions, and lets its decompressors' errors through.
_FAULTS = (*DAMAGE, ReaderError, AssertionError, LookupError, OSError, EOFError, MemoryError)


class Ros1Part:
    """A message's key is its topic, its log time, and its rank among those that share both."""

    def __init__(self, path: Path, topics: Topics) -> None:
        self.path, self.fault = path, ""
        with self._opened() as bag:
            wanted = [each for each in bag.connections if topics.wants(each.topic, each.msgtype)]
            for each in wanted:
                if each.msgtype in (IMAGE, COMPRESSED_IMAGE):
                    check_frame_count(each.msgcount, path)
            for key, kind, message in self._messages(bag, wanted, 0):
                try:
                    if topics.wants(key[0], kind):
                        topics.take(key[0], kind, message, FramePlace(self, key, key[1]))
                except DAMAGE:
                    self.fault = "is damaged"

    def read(self, places: Sequence[FramePlace]) -> Iterator[Decoder | None]:
        keys: list[Any] = [place.key for place in places]
        with self._opened() as bag:
            connections = [each for each in bag.connections if each.topic == keys[0][0]]
            messages = self._messages(bag, connections, places[0].log_time)
            found = next(messages, None)
            for key in keys:
                while found and found[0] < key:
                    found = next(messages, None)
                yield found[2] if found and found[0] == key else None

    def _messages(
        self, bag: Reader, connections: Collection[Any], start: int
    ) -> Iterator[tuple[tuple[str, int, int], str, Decoder]]:
        """In order of time. After a damaged chunk they go on from the next."""
        latest: dict[str, tuple[str, int, int]] = {}
        while connections:
            try:
                for connection, start, data in bag.messages(connections, start):  # noqa: B020
                    _, before, rank = latest.get(connection.topic, ("", -1, 0))
                    key = (connection.topic, start, rank + 1 if before == start else 0)
                    latest[connection.topic] = key
                    yield key, connection.msgtype, Decoder(memoryview(data), "ros1")
                return
            except _FAULTS:
                self.fault = "is damaged, and the damaged chunks are skipped"
            later = [each.start_time for each in bag.chunk_infos if each.start_time > start]
            if not later:
                return
            start = min(later)

    @contextmanager
    def _opened(self) -> Iterator[Reader]:
        bag = Reader(self.path)
        try:
            bag.open()
        except PermissionError:
            raise
        except _FAULTS as error:
            raise InputError(
                f"{self.path} is a ROS 1 bag that was cut off, is damaged or is encrypted. "
                "`rosbag reindex` mends one that was not closed."
            ) from error
        try:
            for at, chunk in bag.chunks.items():
                if chunk.datasize > MAX_RECORD_BYTES:
                    raise InputError(
                        f"{self.path} has a chunk over the limit of {MAX_RECORD_BYTES // 10**6} "
                        "MB. Write it again with `rosbag filter`."
                    )
                bag.chunks[at] = chunk._replace(decompressor=_limited(chunk.decompressor))
            yield bag
        finally:
            bag.close()


def _limited(decompress: Callable[[bytes], bytes]) -> Callable[[bytes], bytes]:
    """The library's own would unpack a chunk of any size."""
    kinds = {
        bz2.decompress: bz2.BZ2Decompressor,
        lz4.frame.decompress: lz4.frame.LZ4FrameDecompressor,
    }
    if decompress not in kinds:
        return decompress

    def within_limit(data: bytes) -> bytes:
        stream = kinds[decompress]()
        pieces: list[bytes] = []
        while not stream.eof:
            pieces.append(stream.decompress(b"" if pieces else data, max_length=_PIECE_BYTES))
            if len(pieces) * _PIECE_BYTES > MAX_RECORD_BYTES or not (pieces[-1] or stream.eof):
                raise ValueError("the chunk is cut off, or over the size limit")
        return b"".join(pieces)

    return within_limit
