"""NumPy's .npy and .npz. Frames are read one at a time, and nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from acquisition.formats.depth.facts import Array, small_values
from acquisition.formats.depth.stack import Stack, check_loaded, decoding
from acquisition.formats.depth.variables import check_array_count, stack_among
from acquisition.formats.files import read_head


@contextmanager
def open_numpy(path: Path, topic: str | None) -> Iterator[Stack]:
    with _arrays(path) as arrays:
        # The only array of an .npy has the file's name, which `topic` need not repeat.
        yield stack_among(path, arrays, path.stem if topic and [*arrays] == [path.stem] else topic)


def small_arrays(path: Path) -> Any:
    """As lists by name, or as one list if there is just one."""
    with _arrays(path) as arrays, decoding(path):
        found = small_values(arrays.items())
    return next(iter(found.values())) if len(arrays) == len(found) == 1 else found


@contextmanager
def _arrays(path: Path) -> Iterator[dict[str, Array]]:
    with ExitStack() as files:
        arrays: dict[str, Array] = {}
        file = files.enter_context(path.open("rb"))
        with decoding(path):
            if read_head(path).startswith(npy.MAGIC_PREFIX):
                arrays[path.stem] = _StoredArray(path, file, path.stat().st_size)
            else:
                archive = files.enter_context(zipfile.ZipFile(file))
                check_array_count(len(archive.infolist()), path)
                for member in archive.infolist():
                    if member.filename.endswith(".npy"):
                        stream = files.enter_context(archive.open(member))
                        arrays[member.filename[:-4]] = _StoredArray(path, stream, member.file_size)
        yield arrays


class _StoredArray:
    """An array in an open file of `size` bytes."""

    def __init__(self, path: Path, file: IO[bytes], size: int) -> None:
        self._path, self._file = path, file
        is_first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        self.shape, self._is_fortran, self.dtype = read_header(file)
        self._start, self._bytes = file.tell(), math.prod(self.shape) * self.dtype.itemsize
        self._size = size
        self._whole: Any = None

    def __getitem__(self, key: Any) -> Any:
        if self._start + self._bytes > self._size:
            raise EOFError
        shape, picks = (self.shape[::-1], key[::-1]) if self._is_fortran else (self.shape, key)
        along = next((axis for axis, pick in enumerate(picks) if isinstance(pick, int)), None)
        if along is not None and math.prod(shape[:along]) == 1:
            size = self._bytes // shape[along]
            return self._read(picks[along] * size, size, shape[along + 1 :])
        if along is None:
            return self._read(0, self._bytes, shape)
        if self._whole is None:
            self._whole = self._read(0, self._bytes, shape)
        return self._whole[key]

    def _read(self, offset: int, size: int, shape: tuple[int, ...]) -> Any:
        check_loaded(self._path, size, "Save it on (frame, row, column), in C order.")
        self._file.seek(self._start + offset)
        values = np.frombuffer(self._file.read(size), self.dtype).reshape(shape)
        return values.T if self._is_fortran else values
