"""MATLAB's .mat up to version 7, which can only be read whole. Version 7.3 is in `hdf5`."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from acquisition.formats.depth.facts import Array
from acquisition.formats.depth.stack import Stack, check_loaded, decoding
from acquisition.formats.depth.variables import stack_among

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))
_CONTAINERS = (1, 2, 3)  # the classes of a cell, a struct and an object
_REMEDY = "Save it with '-v7.3', which is read a frame at a time."


@contextmanager
def open_matlab(path: Path, topic: str | None) -> Iterator[Stack]:
    with decoding(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _check(path)
        variables = loadmat(path, appendmat=False, simplify_cells=True)
        public = {name: value for name, value in variables.items() if not name.startswith("__")}
        arrays = dict(_flattened("", public))
    yield stack_among(path, arrays, topic, frames_last=True)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), field)
    elif isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object):
        for number, cell in enumerate(value if isinstance(value, list) else value.flat, start=1):
            yield from _flattened(f"{name}{{{number}}}", cell)
    else:
        yield name, np.asarray(value)


def _check(path: Path) -> None:
    """The size, before anything is unpacked; then the tags, since SciPy crashes on a wrong one."""
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">"
        tag, spans, total = struct.Struct(f"{order}II"), [], 0
        while head := file.read(tag.size):
            (kind, size), start = tag.unpack(head), file.tell()
            if kind == _COMPRESSED:
                unpacked = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
                spans.append((start, size, unpacked + tag.size))
            else:
                spans.append((start - tag.size, size + tag.size, 0))
            total += max(spans[-1][1:])
            check_loaded(path, total, _REMEDY)
            file.seek(start + size)
        for start, size, unpacked in spans:
            file.seek(start)
            data = file.read(size)
            if unpacked:
                stream = zlib.decompressobj()
                data = stream.decompress(data, unpacked + tag.size)
                if not stream.eof:
                    raise ValueError("the compressed variable is not whole")
            _check_elements(memoryview(data), order)


def _check_elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    elements = []
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        start = 8
        if kind >> 16:  # a small element, whose data shares the tag's eight bytes
            kind, size, start = kind & 0xFFFF, kind >> 16, 4
        body, data = data[start : start + size], data[start + size + -(start + size) % 8 :]
        if len(body) < size or not (kind == _MATRIX or kind in _PLAIN_TYPES):
            raise ValueError("an element's tag is wrong")
        if kind == _MATRIX and size:
            _check_matrix(_check_elements(body, order), order)
        elements.append((kind, body))
    return elements


def _check_matrix(parts: list[tuple[int, memoryview]], order: str) -> None:
    """Its parts are its flags, sizes and name, and then its numbers or its members."""
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    members = sum(each == _MATRIX for each, _ in parts)
    if kind in _CONTAINERS:
        is_sound = math.prod(np.frombuffer(parts[1][1], f"{order}i4").tolist()) <= max(members, 1)
    elif kind < 16:
        is_sound = not members and len(parts) == (6 if kind == 5 else 4) + is_complex
    else:
        is_sound = True
    if not is_sound or len(parts[0][1]) != 8:
        raise ValueError("a matrix has the wrong parts")
