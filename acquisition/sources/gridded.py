"""Gridded `elevation(time, y, x)` in NetCDF, from any instrument."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from acquisition.formats.files import EPOCH, NETCDF_LOCK, check_frame_count, date_at, since_first
from acquisition.formats.units import USUAL_UNITS, Dimension, si_factor
from acquisition.source import (
    USUAL_FPS,
    Assumption,
    GriddedFrame,
    SourceInfo,
    SourceOptions,
    assumed_rate,
)
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Indices

MAX_GRID_POINTS = 2048 * 2048

_NAMES = ("elevation", "eta", "zeta", "surface_elevation")
_STANDARD_NAMES = ("water_surface_height", "sea_surface_height", "sea_surface_elevation")
_AXIS_NAMES = {
    "time": ("time", "t", "times", "frame", "frames", "nt"),
    "y": ("y", "ny", "yc", "row", "rows", "j"),
    "x": ("x", "nx", "xc", "col", "column", "columns", "i"),
}
_UNMARKED_FILL = 1e30  # NetCDF's default fill is 9.97e36


class GriddedSource:
    """Reads one time at a time, so that a file may be larger than the memory."""

    def __init__(self, path: Path, options: SourceOptions) -> None:
        self._path = path
        with self._reading():
            # An absolute path can never be taken for a URL.
            self._file = netCDF4.Dataset(path.resolve())
            try:
                self._describe(options)
            except BaseException:
                self._file.close()
                raise

    def frames(self, start: int = 0) -> Iterator[GriddedFrame]:
        for index, time in zip(self._indices[start:], self._times[start:], strict=True):
            with self._reading():
                if not self._file.isopen():
                    return
                elevation = self._read(index)
            yield GriddedFrame(time, self._x, self._y, elevation)

    def close(self) -> None:
        with NETCDF_LOCK:
            if self._file.isopen():
                self._file.close()

    def _describe(self, options: SourceOptions) -> None:
        _check_whole(self._file, self._path)
        self._variable = _elevation(self._file)
        self._axes = _axes(self._file, self._variable)
        sizes = {axis: len(self._file.dimensions[name]) for axis, name in self._axes.items()}
        check_frame_count(sizes.get("time", 1), Path("it"))
        _check_grid(sizes["x"], sizes.get("y", 1))
        if not self._variable.size:
            raise InputError("it holds no frames. Write it again.")
        self._scale = _factor(self._variable, "length")
        self._x, self._columns = _positions(self._file, self._axes["x"], "x")
        if sizes.get("y", 1) > 1 or self._axes.get("y") in self._file.variables:
            self._y, self._rows = _positions(self._file, self._axes["y"], "y")
        else:
            self._y, self._rows = np.zeros(1), np.zeros(1, int)
        assumed: list[Assumption] = []
        seconds, origin = _seconds(self._file, self._axes.get("time"), options.fps, assumed)
        self._indices = np.flatnonzero(np.isfinite(seconds)).tolist()
        if not self._indices:
            raise InputError("none of its times is a number. Write them in seconds.")
        self._times = since_first(seconds[self._indices])
        start = date_at(float(seconds[self._indices[0]]), origin)
        self.info = SourceInfo(
            str(self._path), "gridded", self._times, start=start, assumptions=tuple(assumed)
        )

    def _read(self, index: int) -> Floats:
        dimensions, axes = self._variable.dimensions, self._axes
        picks = {axes.get("time"): index, axes.get("y"): slice(None), axes["x"]: slice(None)}
        values = _numbers(self._variable[tuple(picks.get(name, 0) for name in dimensions)])
        if "y" in axes and dimensions.index(axes["x"]) < dimensions.index(axes["y"]):
            values = values.T
        return np.asarray(self._scale * np.atleast_2d(values)[np.ix_(self._rows, self._columns)])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with NETCDF_LOCK:
                yield
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None
        except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
            raise InputError(
                f"{self._path} is damaged, cut off, or still open in the program that writes it. "
                "Copy it or write it again."
            ) from error


def _check_whole(file: netCDF4.Dataset, path: Path) -> None:
    """The library reads zeros past the end of a classic file, without a word."""
    if file.data_model.startswith("NETCDF3"):
        stored = sum(each.size * each.dtype.itemsize for each in file.variables.values())
        if path.stat().st_size < stored:
            raise InputError("it is cut off. Copy it or write it again.")


def _elevation(file: netCDF4.Dataset) -> Any:
    variables = {name.lower(): variable for name, variable in file.variables.items()}
    found = [variables[name] for name in _NAMES if name in variables] or [
        variable
        for variable in variables.values()
        if _attribute(variable, "standard_name").startswith(_STANDARD_NAMES)
    ]
    if not found:
        present = ", ".join(list(file.variables)[:8]) or "nothing"
        raise InputError(
            f"it has no variable elevation(time, y, x), only {present[:200]}. "
            "Give the height over the still level that name."
        )
    if np.dtype(found[0].dtype).kind not in "fiu":
        raise InputError(f"{found[0].name} does not hold numbers. Write it as floating point.")
    return found[0]


def _axes(file: netCDF4.Dataset, variable: Any) -> dict[str, str]:
    """The dimension of each axis: by its name or attributes, else by its place in (time, y, x)."""
    axes: dict[str, str] = {}
    unknown = []
    for name in variable.dimensions:
        axis = _axis_of(name, file)
        if axis and axis not in axes:
            axes[axis] = name
        elif len(file.dimensions[name]) != 1:
            unknown.append(name)
    free = [axis for axis in _AXIS_NAMES if axis not in axes]
    if len(free) > len(unknown) and "y" in free:
        free.remove("y")
    if len(unknown) > len(free) or ("x" not in axes and not unknown):
        raise InputError(
            f"{variable.name} is on ({', '.join(variable.dimensions)}). Write it on (time, y, x)."
        )
    return axes | dict(zip(reversed(free), reversed(unknown), strict=False))


def _axis_of(name: str, file: netCDF4.Dataset) -> str | None:
    coordinate = file.variables.get(name)
    units, marked = _attribute(coordinate, "units"), _attribute(coordinate, "axis").lower()
    if " since " in units or si_factor(units, "time"):
        return "time"
    clues = {name.lower(), name.lower().partition("_")[0], marked}
    clues |= {
        axis for axis in _AXIS_NAMES if axis in file.variables and file[axis].dimensions == (name,)
    }
    return next((axis for axis, names in _AXIS_NAMES.items() if clues & set(names)), None)


def _check_grid(nx: int, ny: int) -> None:
    if nx * ny > MAX_GRID_POINTS:
        raise InputError(
            f"its grid of {nx} x {ny} is over the limit of {MAX_GRID_POINTS:,} points. "
            "Crop it to the tank, or average it down."
        )


def _coordinate(file: netCDF4.Dataset, dimension: str, axis: str) -> Any:
    named = (file.variables.get(name) for name in (axis, dimension, *_AXIS_NAMES[axis][:3]))
    return next((v for v in named if v is not None and v.dimensions == (dimension,)), None)


def _positions(file: netCDF4.Dataset, dimension: str, axis: str) -> tuple[Floats, Indices]:
    """An axis in metres and increasing, and the order that makes it so."""
    coordinate = _coordinate(file, dimension, axis)
    if coordinate is None:
        raise InputError(
            f"the dimension {dimension} has no coordinates. Add {axis}({dimension}), in metres "
            "from the tank's corner."
        )
    positions = _numbers(coordinate[:]) * _factor(coordinate, "length")
    order = np.argsort(positions)
    if not (np.isfinite(positions).all() and (np.diff(positions[order]) > 0).all()):
        raise InputError(f"{coordinate.name} has missing or repeated values. Correct them.")
    return positions[order], order


def _seconds(
    file: netCDF4.Dataset, dimension: str | None, fps: float | None, assumed: list[Assumption]
) -> tuple[Floats, datetime]:
    """Each frame's time, and the date that it counts from."""
    if dimension is None:
        return np.zeros(1), EPOCH
    coordinate = _coordinate(file, dimension, "time")
    if coordinate is None or (coordinate.name.startswith("frame") and not _attribute(coordinate)):
        if fps is None:
            assumed.append(assumed_rate())
        return np.arange(len(file.dimensions[dimension])) / (fps or USUAL_FPS), EPOCH
    seconds = _numbers(coordinate[:]) * _factor(coordinate, "time")
    date = _attribute(coordinate).partition(" since ")[2]
    try:
        origin = np.asarray(
            netCDF4.num2date([0], f"seconds since {date}", only_use_cftime_datetimes=False)
        )[0]
    except (ValueError, TypeError):
        return seconds, EPOCH
    return seconds, origin.replace(tzinfo=UTC) if isinstance(origin, datetime) else EPOCH


def _factor(variable: Any, dimension: Dimension) -> float:
    unit = _attribute(variable).partition(" since ")[0]
    factor = si_factor(unit, dimension) if unit else 1.0
    if factor is None:
        raise InputError(
            f"{variable.name} is in {unit[:40]!r}. Give its `units` as {USUAL_UNITS[dimension]}."
        )
    return factor


def _attribute(variable: Any, name: str = "units") -> str:
    return str(getattr(variable, name, "")).strip()


def _numbers(stored: Any) -> Floats:
    values: Floats = np.ma.filled(np.ma.asarray(stored, float), np.nan)
    return np.where(np.abs(values) < _UNMARKED_FILL, values, np.nan)
