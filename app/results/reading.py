"""Opening a result file again: whole, frame by frame, or by time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import netCDF4
import numpy as np

from acquisition.formats.files import NETCDF_LOCK
from acquisition.preprocess.clock import is_dated
from acquisition.source import SetupText
from app.results.growing import is_growing
from app.results.layout import AT_SURFACE, ESTIMATED, FILES_GROUP, FORMAT_VERSION, OF_TRACERS
from app.setup import Setup, parse_setup
from app.setup.document import MAX_FILE_BYTES
from app.setup.setup import Overrides
from assimilation.errors import InputError
from assimilation.estimate import DIAGNOSTICS, Estimate, TracerFlow
from assimilation.numerics.arrays import Floats, Indices

if TYPE_CHECKING:
    import xarray

SETUP_TEXT = "setup_text"  # in the encoding of a result that is held in memory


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
    if is_growing(Path(path)):
        raise InputError(f"{path} is still being written. Wait for its run to end, or stop it.")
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


def _setup_of(result: xarray.Dataset) -> Setup:
    """A dataset lacks the files that its setup names. They are with its run, or in its file."""
    if "setup" not in getattr(result, "attrs", ()) or not {"elevation", "u"} <= set(result):
        raise InputError("That is not a Tankscope result. Give a path, or what app.run returned.")
    text, source = result.encoding.get(SETUP_TEXT), result.encoding.get("source", "")
    if text is None and Path(source).is_file():
        setup = stored_setup(source)
    else:
        setup = parse_setup(text or result.attrs["setup"], name="The result's setup")
    heights = result["elevation"]
    if heights.dims != ("time", "y", "x") or heights.shape[1:] != setup.tank.grid.shape:
        raise InputError("The result no longer covers its tank. Select only a stretch of its time.")
    return setup


def _in_seconds(result: xarray.Dataset) -> xarray.Dataset:
    times = result["time"].to_numpy()
    if times.dtype.kind != "M":
        return result
    since = result["time"].encoding.get("units", "").partition(" since ")[2] or "1970-01-01"
    seconds = (times - np.datetime64(since)) / np.timedelta64(1, "s")
    return result.assign_coords(time=("time", seconds, {"units": f"seconds since {since}"}))


class ResultFrames:
    """`times` count from the source's start; a source without a date keeps its own clock."""

    def __init__(self, result: Path | xarray.Dataset, frames: slice) -> None:
        """A dataset stays its caller's to close."""
        self._is_own = isinstance(result, Path)
        if isinstance(result, Path):
            self.path, self.setup, self._file = result, stored_setup(result), open_result(result)
        else:
            self.setup, self._file = _setup_of(result), _in_seconds(result)
            self.path = Path(result.encoding.get("source", "the result"))
        times, path = self._file["time"].to_numpy(), self.path
        # A run that was killed may have left its last rows unwritten.
        written = np.flatnonzero(np.abs(times) < 1e30)
        self._indices = written[frames]
        if not self._indices.size:
            self.close()
            raise InputError(
                f"No frames are selected from {path}, which has {written.size}. Check --frames."
            )
        self.times: Floats = times[self._indices] + self._undated_start()

    def has(self, name: str) -> bool:
        return name in self._file.variables

    def read(self, name: str, frame: int | Indices) -> Floats:
        """Of one frame, or of several in order."""
        chosen = self._indices[frame]
        first, steps = int(chosen.min()), np.unique(np.diff(chosen.ravel()))
        if len(steps) == 1:  # NetCDF reads a slice much faster than a list
            chosen = slice(first, int(chosen[-1]) + 1, int(steps[0]))
        try:
            return np.asarray(self._file.variables[name][chosen].to_numpy())
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{self.path} is damaged at frame {first}{' or soon after' * (len(steps) > 0)}. "
                "Choose the frames before it with --frames."
            ) from error

    def close(self) -> None:
        if self._is_own:
            with NETCDF_LOCK:
                self._file.close()

    def _undated_start(self) -> float:
        since = self._file["time"].attrs.get("units", "").partition(" since ")[2]
        start = datetime.fromisoformat(since or "1970-01-01")
        offset = (start - datetime(1970, 1, 1)).total_seconds()
        return 0.0 if is_dated(offset) else offset


class StoredResult:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_result(path)
        self._times = self._file["time"].to_numpy()
        self._series = {
            name: self._file[name].to_numpy() for name in DIAGNOSTICS if name in self._file
        }

    def index_at(self, time: float) -> int:
        return int(abs(self._times - time).argmin())

    def at(self, time: float) -> Estimate:
        """The estimate nearest to `time`. Without a stored surface velocity, its shear is NaN.

        Its tracers are known only as gridded.
        """
        index = self.index_at(time)
        stored = self._file.variables
        fields = {name: stored[name][index].to_numpy() for name in ESTIMATED if name in stored}
        diagnostics = {name: float(series[index]) for name, series in self._series.items()}
        u, v = (stored[name][index].to_numpy() if name in stored else np.nan for name in AT_SURFACE)
        shear = u - fields["u"], v - fields["v"]
        tracers = None
        if OF_TRACERS[0] in stored:
            gridded = np.array([stored[name][index].to_numpy() for name in OF_TRACERS])
            none = np.empty((2, 0))
            tracers = TracerFlow(none, none, none, gridded)
        time = float(self._times[index])
        return Estimate(time, **fields, diagnostics=diagnostics, shear=shear, tracers=tracers)

    def close(self) -> None:
        self._file.close()
