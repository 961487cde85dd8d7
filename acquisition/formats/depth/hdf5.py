"""HDF5, and MATLAB's version 7.3, which is HDF5 with every array's axes reversed."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from acquisition.formats.depth.facts import Array
from acquisition.formats.depth.names import says_depth
from acquisition.formats.depth.stack import Stack, check_loaded, decoding
from acquisition.formats.depth.variables import check_array_count, stack_among

_ELEVATIONS = {"elevation", "eta", "zeta", "surface_elevation"}
_LONGEST_TEXT = 200


def holds_depth(path: Path) -> bool:
    """Whether it is a camera's, and not a grid of elevations, which has those or x and y."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            keys = {key.lower() for key in file}
            depths = [file.get(key) for key in list(file)[:100] if says_depth(key)]
            kinds = {each.dtype.kind for each in depths if getattr(each, "ndim", 0) == 3}
            is_netcdf = "_NCProperties" in file.attrs
    except Exception:  # the reader of grids says that it is damaged
        return False
    if keys & _ELEVATIONS:
        return False
    return bool(kinds - {"f"}) if {"x", "y"} & keys else bool(kinds) or not is_netcdf


@contextmanager
def open_hdf5(path: Path, topic: str | None) -> Iterator[Stack]:
    with path.open("rb") as start:
        is_matlab = start.read(6) == b"MATLAB"
    with ExitStack() as files:
        with decoding(path):
            file = files.enter_context(h5py.File(path, "r", locking=False))
            arrays = _arrays(path, file, is_matlab)
        yield stack_among(path, arrays, topic, frames_last=is_matlab)


def _arrays(path: Path, file: Any, is_matlab: bool) -> dict[str, Array]:
    arrays: dict[str, Array] = dict(_attributes("", file))

    def take(name: str, item: Any) -> None:
        if name.startswith("#refs#"):  # the contents of MATLAB's cells
            return
        arrays.update(_attributes(f"{name}/", item))
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            cells = item.size if h5py.check_ref_dtype(item.dtype) else 0
            check_array_count(len(arrays) + cells, path)
            if is_matlab and cells:
                for number, cell in enumerate(item[()].flat, start=1):
                    if isinstance(file[cell], h5py.Dataset):
                        arrays[f"{name}{{{number}}}"] = _array(path, file[cell], is_matlab)
            else:
                arrays[name] = _array(path, item, is_matlab)

    file.visititems(take)
    return arrays


def _attributes(prefix: str, item: Any) -> Iterator[tuple[str, Array]]:
    for key in item.attrs:
        if not key.startswith(("MATLAB_", "DIMENSION_", "REFERENCE_")):
            yield prefix + key, np.asarray(item.attrs[key])


def _array(path: Path, dataset: Any, is_matlab: bool) -> Array:
    chunk = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    check_loaded(path, chunk, "Save it in chunks of one frame.")
    if dataset.attrs.get("MATLAB_class") == b"char" and dataset.size < _LONGEST_TEXT:
        return np.array("".join(map(chr, dataset[()].flat)))
    if h5py.check_string_dtype(dataset.dtype) and dataset.size == 1:
        return np.array(np.ravel(dataset[()])[0])
    return _Transposed(dataset) if is_matlab else dataset


class _Transposed:
    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, key: Any) -> Any:
        return np.transpose(self._dataset[key[::-1]])
