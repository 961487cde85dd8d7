"""One height field from a NetCDF file that the setup names."""

from typing import Any

import netCDF4
import numpy as np

from acquisition.formats.files import NETCDF_LOCK
from acquisition.formats.units import si_factor
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.tank import MAX_CELLS, Grid

MAX_VALUES = 4 * MAX_CELLS


def read_netcdf_field(data: bytes, name: str, variable: str, grid: Grid) -> Floats:
    """`variable(y, x)` at the grid's centres. Without coordinates it spans the whole tank."""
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
    if not 0 < field.size <= MAX_VALUES:
        raise InputError(f"{variable} must have from 1 to {MAX_VALUES:,} values.")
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
