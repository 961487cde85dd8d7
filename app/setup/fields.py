"""Beds, first guesses and obstacles, from the setup or a NetCDF file, put on the tank's grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acquisition.formats.units import si_factor
from app.setup.document import MAX_FILE_BYTES, read_limited
from app.setup.table import Length, SetupTable, convert, parse_length
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Mask
from assimilation.tank import MAX_CELLS, Grid

if TYPE_CHECKING:
    import netCDF4

ReadFile = Callable[[str], bytes]
Point = tuple[float, float]
POINTS: Any = tuple[tuple[Length, Length], ...]

_MAX_VALUES = 4 * MAX_CELLS


def read_bed(path: str | Path, grid: Grid, still_depth: float) -> Floats:
    """The bed's height in each cell, from a file in any form that `[tank] bed` takes."""
    return _read_netcdf_field(read_limited(Path(path), MAX_FILE_BYTES), str(path), "bed", grid)


def read_field(table: SetupTable, key: str, grid: Grid, read_file: ReadFile) -> Floats:
    """A height in each cell: from one length, from (x, z) points, or from a NetCDF file."""
    value = table.values.get(key, 0.0)
    with table.about(key):
        if isinstance(value, list):
            return _along_length(convert(value, POINTS), grid)
        try:
            return np.full(grid.shape, parse_length(value))
        except InputError:
            if not isinstance(value, str):
                raise
        return _read_netcdf_field(read_file(value), value, key, grid)


def _along_length(points: Sequence[Point], grid: Grid) -> Floats:
    if not points:
        raise InputError("The list is empty. Give [x, z] points along the tank.")
    x, z = np.array(points).T
    if (np.diff(x) < 0).any():
        raise InputError("x goes backward. List the points from x = 0 on; repeat an x for a step.")
    if x[-1] > 20 * grid.length:
        raise InputError(f'x = {x[-1]:g} m is far beyond the tank. Give metres, or "{x[-1]:g} mm".')
    return np.tile(np.interp(grid.x, x, z), (grid.ny, 1))


def cells_inside(polygon: Sequence[Point], grid: Grid) -> Mask:
    """The cells whose centres a polygon covers, by the even-odd rule along each row."""
    inside = np.zeros(grid.shape, bool)
    x, y = grid.x, grid.y
    for (x0, y0), (x1, y1) in zip(polygon, [*polygon[1:], polygon[0]], strict=True):
        rows = (y0 > y) != (y1 > y)
        if rows.any():
            crossing = x0 + (y[rows] - y0) * (x1 - x0) / (y1 - y0)
            inside[rows] ^= x < crossing[:, None]
    return inside


def _read_netcdf_field(data: bytes, name: str, variable: str, grid: Grid) -> Floats:
    """`variable(y, x)` at the grid's centres. Without coordinates it spans the whole tank."""
    import netCDF4

    from acquisition.formats.files import NETCDF_LOCK

    try:
        with NETCDF_LOCK, netCDF4.Dataset("field.nc", memory=data) as file:
            x, y, values = _read(file, variable, grid)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (OSError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{name} is not a NetCDF file of numbers, or is damaged.") from None
    rows = np.array([np.interp(grid.x, x, row) for row in _without_holes(values)])
    return np.column_stack([np.interp(grid.y, y, column) for column in rows.T])


def _read(file: netCDF4.Dataset, variable: str, grid: Grid) -> tuple[Floats, Floats, Floats]:
    field = file.variables.get(variable)
    if field is None or field.ndim != 2:
        raise InputError(f"It has no variable {variable}(y, x). Write one with that name.")
    if not 0 < field.size <= _MAX_VALUES:
        raise InputError(f"{variable} must have from 1 to {_MAX_VALUES:,} values.")
    values, (y_name, x_name) = _metres(field), field.dimensions
    if y_name.lower() == "x" or x_name.lower() == "y":
        values, x_name, y_name = values.T, y_name, x_name
    if not np.isfinite(values).any():
        raise InputError(f"All of {variable} is missing. Write its values.")
    x, y = _axis(file, x_name, grid.length), _axis(file, y_name, grid.width)
    return np.sort(x), np.sort(y), values[np.ix_(np.argsort(y), np.argsort(x))]


def _axis(file: netCDF4.Dataset, name: str, extent: float) -> Floats:
    count = len(file.dimensions[name])
    if name not in file.variables or file[name].dimensions != (name,):
        return (np.arange(count) + 0.5) * extent / count
    axis = _metres(file[name])
    if not np.isfinite(axis).all() or axis.min() > extent or not 0 <= axis.max() <= 100 * extent:
        raise InputError(f"{name} does not fit the tank's {extent:g} m. Check it and its units.")
    return axis


def _metres(variable: Any) -> Floats:
    unit = str(getattr(variable, "units", "")).strip() or "m"
    scale = si_factor(unit, "length")
    if scale is None:
        raise InputError(f"{variable.name} is in {unit!r}. Use m, cm or mm.")
    return np.asarray(scale * np.ma.filled(variable[:].astype(float), np.nan))


def _without_holes(values: Floats) -> Floats:
    """Missing values, as under an obstacle, take the nearest known one."""
    missing = ~np.isfinite(values)
    if not missing.any():
        return values
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return np.asarray(values[tuple(nearest)])
