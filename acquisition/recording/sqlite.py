"""A ROS 2 bag's SQLite file, which is also what a RealSense's `.db3` is.

It is two tables. Read directly, a frame is found by its row, a message's size is known before it
is fetched, and the log that a crashed recorder leaves beside the file is taken in.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from acquisition.formats.ros import Decoder
from acquisition.recording.records import DAMAGE, MAX_RECORD_BYTES, unpack_message
from acquisition.recording.topics import FramePlace, Topics
from assimilation.errors import InputError

_FAULTS = (*DAMAGE, sqlite3.Error, TypeError, MemoryError)


class SqlitePart:
    """A message's key is its row."""

    def __init__(self, path: Path, topics: Topics) -> None:
        self.path, self.fault = path, ""
        try:
            with closing(self._connect()) as file:
                self._look_through(file, topics)
        except _FAULTS as error:
            if isinstance(error, InputError):
                raise
            self.fault = "is cut off or damaged"

    def read(self, places: Sequence[FramePlace]) -> Iterator[Decoder | None]:
        with closing(self._connect()) as file:
            for place in places:
                try:
                    yield _message(file, place.key)
                except _FAULTS:
                    yield None

    def _connect(self) -> sqlite3.Connection:
        # Unless it is called immutable, SQLite makes files beside it, which a folder may forbid.
        log = Path(f"{self.path}-wal")
        mode = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
        address = f"{self.path.resolve().as_uri()}?{mode}"
        file = sqlite3.connect(address, uri=True, check_same_thread=False)
        file.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_RECORD_BYTES)
        file.execute("PRAGMA writable_schema = ON")  # which lets a file that was cut off be read
        return file

    def _look_through(self, file: sqlite3.Connection, topics: Topics) -> None:
        tables = {
            name for (name,) in file.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        }
        if not {"topics", "messages"} <= tables:
            raise InputError(
                f"{self.path} is an SQLite database, but no ROS 2 bag. Check the name."
            )
        described = "SELECT id, name, type FROM topics WHERE serialization_format = 'cdr'"
        names = {number: (str(name), str(kind)) for number, name, kind in file.execute(described)}
        for row, number, log_time in file.execute("SELECT id, topic_id, timestamp FROM messages"):
            try:
                if number in names and topics.wants(*names[number]):
                    place = FramePlace(self, row, int(log_time))
                    topics.take(*names[number], _message(file, row), place)
            except _FAULTS:
                self.fault = "is damaged, and the damaged messages are skipped"


def _message(file: sqlite3.Connection, row: object) -> Decoder:
    (data,) = file.execute("SELECT data FROM messages WHERE id = ?", (row,)).fetchone()
    return Decoder(unpack_message(memoryview(data)), "cdr")
