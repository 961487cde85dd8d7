"""Opening a result file again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import netCDF4
import numpy as np

from acquisition.formats.files import NETCDF_LOCK
from acquisition.source import SetupText
from app.results.layout import FILES_GROUP, FORMAT_VERSION
from app.setup import Setup, parse_setup
from app.setup.document import MAX_FILE_BYTES
from app.setup.setup import Overrides
from assimilation.errors import InputError

if TYPE_CHECKING:
    import xarray


class _SharedLock:
    """Stands for the process's NetCDF lock in a dataset, which Dask may send to other processes."""

    def acquire(self, blocking: bool = True) -> bool:
        return NETCDF_LOCK.acquire(blocking)

    def release(self, *_: object) -> None:
        NETCDF_LOCK.release()

    __enter__, __exit__ = acquire, release


def open_result(path: str | Path, decode_times: bool = False) -> xarray.Dataset:
    """The result, read as it is used. `time` is in seconds unless it is decoded to dates."""
    import xarray

    with _checked(path):
        result = xarray.open_dataset(
            Path(path).absolute(), engine="netcdf4", decode_times=decode_times, lock=_SharedLock()
        )
    result.encoding.pop("unlimited_dims", None)  # or saving a single time would warn
    return result


def stored_setup(path: str | Path, overrides: Overrides | None = None) -> Setup:
    """The setup that a result was made with, calibration included."""
    with _checked(path) as file:
        stored = file[FILES_GROUP].variables.values() if FILES_GROUP in file.groups else ()
        if any(each.size > MAX_FILE_BYTES for each in stored):
            raise InputError(f"{path} holds a file too large for a setup. Give the setup itself.")
        files = {each.file_name: np.asarray(each[:]).tobytes() for each in stored}
        text = SetupText(str(file.getncattr("setup")), files)
    return parse_setup(text, overrides, f"The setup in {path}")


@contextmanager
def _checked(path: str | Path) -> Iterator[netCDF4.Dataset]:
    if not Path(path).is_file():
        raise InputError(f"{path} is not a file. Name a result that tankscope run wrote.")
    try:
        with NETCDF_LOCK, netCDF4.Dataset(Path(path).absolute()) as file:
            _check_format(file, path)
            yield file
    except (OSError, RuntimeError, AttributeError):
        raise InputError(
            f"{path} is not a NetCDF file, or is damaged. Name a result that tankscope run wrote."
        ) from None


def _check_format(file: netCDF4.Dataset, path: str | Path) -> None:
    version = getattr(file, "format_version", None)
    if isinstance(version, np.number) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer Tankscope; this one reads version "
            f"{FORMAT_VERSION}. Upgrade Tankscope."
        )
    if not isinstance(version, np.number) or not {"elevation", "u", "v"} <= set(file.variables):
        raise InputError(f"{path} is not a Tankscope result. Make one with tankscope run.")
