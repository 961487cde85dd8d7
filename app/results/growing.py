"""Guards an HDF5 file while it grows: no reader meets it half-written, and no write a full disk.

HDF5 survives neither. A reader may get wrong values with no error, and a failed write may leave a
file that does not open.
"""

import errno
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from app.system.files import DISK_FULL

if sys.platform != "win32":
    import fcntl

# A new chunk and a header for every variable come to 0.3 MB, and the chunks' index to under 2 %.
_SPARE_BYTES, _INDEX_SHARE = 2**19, 0.05


class GrowingFile:
    """For a file that HDF5 has just created."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, path.open("r+b", buffering=0)
        self._end = 0
        self._lock()

    def make_room(self, size: int) -> None:
        """Take the space for `size` more bytes of values before they are written, or raise."""
        self._end += round(size * (1 + _INDEX_SHARE))
        present = self._file.seek(0, os.SEEK_END)
        if (lacking := self._end + _SPARE_BYTES - present) <= 0:
            return
        try:
            os.posix_fallocate(self._file.fileno(), present, lacking)
        except (OSError, AttributeError) as error:  # not every system can set space aside
            if getattr(error, "errno", None) in DISK_FULL:
                raise
            if shutil.disk_usage(self._path).free < lacking:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from None

    def flushed(self) -> None:
        """Learn the file's true length, from the superblock that HDF5 has just written."""
        self._file.seek(0)
        superblock = self._file.read(64)
        version = superblock[8]
        place = 28 if version >= 2 else 40 + 4 * version  # of "End of File Address"
        self._end = int.from_bytes(superblock[place : place + 8], "little")

    def trim(self) -> None:
        """Give back the space that was not used, once HDF5 has closed the file."""
        self.flushed()
        self._file.truncate(self._end)

    def close(self) -> None:
        self._file.close()

    def _lock(self) -> None:
        """Take the lock that HDF5 asks for in other programs, if this disk has a harmless one."""
        if sys.platform != "win32":
            with suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                try:
                    with self._path.open("rb", buffering=0) as other:
                        other.read(1)
                except PermissionError:  # on a Windows share it would shut out the writer too
                    fcntl.flock(self._file, fcntl.LOCK_UN)


def is_growing(path: Path) -> bool:
    if sys.platform != "win32":
        with suppress(OSError), path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
    return False
