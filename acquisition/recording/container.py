"""An MCAP file that grows by whole chunks, so that it can be read wherever the writing stops."""

import contextlib
import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from mcap.data_stream import RecordBuilder
from mcap.records import Channel, DataEnd, Footer, McapRecord, Schema
from mcap.writer import Writer

from acquisition.recording.records import MAGIC, Ledger

_NEVER = 2**62  # a chunk size at which the library does not end chunks by itself


class _Pending:
    """The stream that the library writes to: bytes that have yet to reach the file."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.offset = 0

    def write(self, data: bytes) -> None:
        self.data += data

    def tell(self) -> int:
        return self.offset + len(self.data)

    def flush(self) -> None:
        """Nothing to do: `Container.commit` takes the bytes."""


class Container:
    """Add records through `records`, then `commit` them. After an OSError the file is closed."""

    def __init__(self, path: Path, profile: str) -> None:
        """The file must not exist, or must be empty."""
        self._file = path.open("ab", buffering=0)
        self._pending = _Pending()
        self._schemas: dict[tuple[str, str, bytes], int] = {}
        self.records = Writer(self._pending, chunk_size=_NEVER)  # type: ignore[arg-type]
        self.records.start(profile)

    @property
    def size(self) -> int:
        return self._pending.offset

    def add_channel(
        self, topic: str, encoding: str, schema: Schema | None, metadata: Mapping[str, str]
    ) -> int:
        """The library describes a channel inside the next chunk. This adds a copy outside it,
        so that damage to that chunk does not make all the others unreadable."""
        schema_id = self._add_schema(schema) if schema else 0
        number = self.records.register_channel(topic, encoding, schema_id, dict(metadata))
        self._pending.write(_encoded(Channel(number, topic, encoding, dict(metadata), schema_id)))
        return int(number)

    def _add_schema(self, schema: Schema) -> int:
        key = (schema.name, schema.encoding, schema.data)
        if key not in self._schemas:
            self._schemas[key] = number = self.records.register_schema(*key)
            self._pending.write(_encoded(Schema(number, schema.data, schema.encoding, schema.name)))
        return self._schemas[key]

    def commit(self, frame_times: Sequence[float] = (), is_color: bool = False) -> None:
        """End the chunk, and hand it to the system with the ledger of its frames."""
        start = len(self._pending.data)
        self.records.flush()
        if frame_times:
            chunk = self._pending.data[start:]
            ledger = Ledger(len(chunk), zlib.crc32(chunk), (*frame_times,), is_color)
            self._pending.write(ledger.to_record())
        self._write_pending()

    def sync(self) -> None:
        """Wait until what is committed would survive a power cut. Any thread may call this."""
        with contextlib.suppress(OSError, ValueError):  # not every file system can, or it is closed
            os.fsync(self._file.fileno())

    def close(self) -> None:
        if not self._file.closed:
            self.records.finish()
            self._write_pending()
            self.sync()
            self._file.close()

    def _write_pending(self) -> None:
        data, self._pending.data = self._pending.data, bytearray()
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._seal()
            raise
        self._pending.offset += len(data)

    def _seal(self) -> None:
        """End after the last whole chunk. The index is optional, and would need room."""
        with contextlib.suppress(OSError), self._file:
            self._file.truncate(self.size)
            self._file.write(_encoded(DataEnd(0)) + _encoded(Footer(0, 0, 0)) + MAGIC)


def _encoded(record: McapRecord) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    return bytes(builder.end())
