"""Which format a file of depth frames has, by its content."""

import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from pkgutil import resolve_name

from acquisition.formats.depth.matrix import is_matrix
from acquisition.formats.depth.stack import NotDepthError, Stack
from acquisition.formats.files import read_head

_PNG, _HDF5 = b"\x89PNG", b"\x89HDF"
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PACKAGE = "acquisition.formats.depth."
_USER_BLOCK = 512  # bytes before the HDF5 in MATLAB's version 7.3


def is_image(head: bytes) -> bool:
    return head.startswith((_PNG, *_TIFF)) or _is_pgm(head)


def _is_pgm(head: bytes) -> bool:
    return head.startswith((b"P5", b"P2")) and head[2:3].isspace()


def is_npz(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return b".npy" in head[:300]


def _is_hdf5(path: Path, head: bytes) -> bool:
    if head.startswith(_HDF5):
        return bool(resolve_name("acquisition.formats.depth.hdf5:holds_depth")(path))
    return head[_USER_BLOCK:].startswith(_HDF5)


def _begins(*signatures: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, head: head.startswith(signatures)


# Readers are named, not imported, so that a file loads no other format's library.
_FORMATS: dict[str, Callable[[Path, bytes], bool]] = {
    "images:open_pgm": lambda _, head: _is_pgm(head),
    "images:open_png": _begins(_PNG, b"\xff\xd8\xff", b"P6\n", b"P6 "),
    "tiff:open_tiff": _begins(*_TIFF),
    "numpy_files:open_numpy": lambda path, head: head[:6] == b"\x93NUMPY" or is_npz(path, head),
    "hdf5:open_hdf5": _is_hdf5,
    "matlab:open_matlab": _begins(b"MATLAB 5.0"),
    "matrix:open_matrix": lambda path, _: is_matrix(path),
}


def is_depth_file(path: Path, head: bytes) -> bool:
    return any(recognises(path, head) for recognises in _FORMATS.values())


def open_stack(path: Path, topic: str | None = None) -> AbstractContextManager[Stack]:
    """`topic` chooses among a file's arrays."""
    head = read_head(path)
    for reader, recognises in _FORMATS.items():
        if recognises(path, head):
            opened: AbstractContextManager[Stack] = resolve_name(_PACKAGE + reader)(path, topic)
            return opened
    raise NotDepthError(
        f"{path} is damaged, cut off or not a depth frame. Restore the file, or leave it out."
    )
