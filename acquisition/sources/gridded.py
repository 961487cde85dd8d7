"""Gridded `elevation(time, y, x)` in NetCDF, from any instrument."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np

from acquisition.formats.clocks import as_seconds
from acquisition.formats.files import EPOCH, NETCDF_LOCK, check_frame_count, date_at, since_first
from acquisition.formats.netcdf import attribute, numbers, stated_rate, unit_of, unit_text
from acquisition.formats.units import is_no_reading, si_factor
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
_COUNTS = ("1", "frame", "frames", "count", "index", "sample", "samples", "step", "steps")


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
        unit = unit_of(self._variable, "length")
        is_down = attribute(self._variable, "positive").lower() == "down"
        self._scale = (unit or 1.0) * (-1 if is_down else 1)
        assumed = [] if unit else [_metres_for("unit", self._variable.name)]
        self._x, self._columns, has_unit = _positions(self._file, self._axes["x"], "x")
        without_unit = [] if has_unit else ["x"]
        if sizes.get("y", 1) > 1 or self._axes.get("y") in self._file.variables:
            self._y, self._rows, has_unit = _positions(self._file, self._axes["y"], "y")
            without_unit += [] if has_unit else ["y"]
        else:
            self._y, self._rows = np.zeros(1), np.zeros(1, int)
        assumed += [_metres_for("position", " and ".join(without_unit))] if without_unit else []
        seconds, origin, clock = _seconds(self._file, self._axes.get("time"), options.fps)
        self._indices = np.flatnonzero(np.isfinite(seconds)).tolist()
        self._times = since_first(seconds[self._indices])
        self.info = SourceInfo(
            str(self._path),
            "gridded",
            self._times,
            start=date_at(float(seconds[self._indices[0]]), origin),
            assumptions=(*assumed, clock) if clock else tuple(assumed),
        )

    def _read(self, index: int) -> Floats:
        dimensions, axes = self._variable.dimensions, self._axes
        picks = {axes.get("time"): index, axes.get("y"): slice(None), axes["x"]: slice(None)}
        values = numbers(self._variable[tuple(picks.get(name, 0) for name in dimensions)])
        values[is_no_reading(values)] = np.nan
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


def _metres_for(about: Literal["unit", "position"], names: str) -> Assumption:
    return Assumption(about, f"metres for {names}; a `units` attribute changes that")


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
        if attribute(variable, "standard_name").startswith(_STANDARD_NAMES)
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
    units, marked = unit_text(coordinate), attribute(coordinate, "axis").lower()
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


def _positions(file: netCDF4.Dataset, dimension: str, axis: str) -> tuple[Floats, Indices, bool]:
    """An axis in metres and increasing, the order that makes it so, and whether it has a unit."""
    coordinate = _coordinate(file, dimension, axis)
    if coordinate is None:
        raise InputError(
            f"the dimension {dimension} has no coordinates. Add {axis}({dimension}), in metres "
            "from the tank's corner."
        )
    unit = unit_of(coordinate, "length")
    positions = numbers(coordinate[:]) * (unit or 1.0)
    order = np.argsort(positions)
    if not (np.isfinite(positions).all() and (np.diff(positions[order]) > 0).all()):
        raise InputError(f"{coordinate.name} has missing or repeated values. Correct them.")
    return positions[order], order, unit is not None


def _seconds(
    file: netCDF4.Dataset, dimension: str | None, fps: float | None
) -> tuple[Floats, datetime, Assumption | None]:
    """Each frame's time, the date that it counts from, and what had to be assumed."""
    if dimension is None:
        return np.zeros(1), EPOCH, None
    coordinate = _coordinate(file, dimension, "time")
    rate, units = fps or stated_rate(coordinate, _elevation(file), file), unit_text(coordinate)
    values = np.arange(len(file.dimensions[dimension]), dtype=float)
    if coordinate is not None:
        values = numbers(coordinate[:])
    if not np.isfinite(values).any():
        raise InputError("none of its times is a number. Write them in seconds.")
    is_count = coordinate is None or (coordinate.name.startswith(("frame", "nt")) and not units)
    if is_count or units.lower() in _COUNTS:
        return values / (rate or USUAL_FPS), EPOCH, None if rate else assumed_rate()
    unit, date = unit_of(coordinate, "time"), units.partition(" since ")[2]
    if unit is None or not date:
        seconds, assumed = as_seconds(values, unit, rate, coordinate.name, "a `units` attribute")
        return seconds, EPOCH, assumed
    try:
        origin = np.asarray(
            netCDF4.num2date([0], f"seconds since {date}", only_use_cftime_datetimes=False)
        )[0]
    except (ValueError, TypeError):
        origin = None
    return (
        values * unit,
        origin.replace(tzinfo=UTC) if isinstance(origin, datetime) else EPOCH,
        None,
    )
