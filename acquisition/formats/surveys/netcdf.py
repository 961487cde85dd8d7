"""Heights in NetCDF: on a lattice, along a profile, or at listed points."""

from typing import Any

import numpy as np

from acquisition.formats.files import NETCDF_LOCK
from acquisition.formats.netcdf import attribute, numbers, unit_of
from acquisition.formats.surveys.survey import HEIGHT_WORDS, HeightSurvey, SurveyOptions, check_size
from acquisition.formats.tables.cells import words_of
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_AXES = {
    "x": words_of("x xc easting distance lon longitude"),
    "y": words_of("y yc northing lat latitude"),
}


def read_netcdf(data: bytes, usual_name: str, options: SurveyOptions) -> HeightSurvey:
    """`usual_name` is the variable to look for first."""
    import netCDF4

    try:
        with NETCDF_LOCK, netCDF4.Dataset("survey.nc", memory=data) as file:
            return _survey(file, _heights(file, usual_name, options.variable), options)
    except InputError:
        raise
    except (OSError, RuntimeError, TypeError, ValueError, LookupError, AttributeError):
        raise InputError("It is damaged, or does not hold numbers. Write it again.") from None


def _heights(file: Any, usual_name: str, wanted: str | None) -> Any:
    fields = [
        variable
        for variable in file.variables.values()
        if variable.ndim and len(_long_dimensions(variable)) <= 2 and not _axis_of(variable)
        if variable.dimensions != (variable.name,) and np.dtype(variable.dtype).kind in "fiu"
    ]
    named = [each for each in fields if each.name.lower() == (wanted or usual_name).lower()]
    usual = [each for each in fields if words_of(_label(each)) & HEIGHT_WORDS]
    planes = [each for each in usual or fields if each.ndim > 1]
    for found in (named,) if wanted else (named, usual, planes, fields):
        if len(found) == 1:
            return found[0]
    present = ", ".join(each.name for each in fields[:8])[:200] or "nothing on (y, x)"
    raise InputError(
        f"Its heights cannot be told; it has {present}. Call them {usual_name}, or name them "
        "with `variable`."
    )


def _survey(file: Any, field: Any, options: SurveyOptions) -> HeightSurvey:
    check_size(int(np.prod(field.shape, dtype=object)))
    dimensions = _long_dimensions(field) if field.ndim != 2 else list(field.dimensions)
    z = numbers(field[:]).reshape([len(file.dimensions[name]) for name in dimensions] or [1])
    on_these = [v for v in file.variables.values() if v.ndim and set(v.dimensions) <= {*dimensions}]
    x, y = (next((v for v in on_these if _axis_of(v) == axis), None) for axis in "xy")
    if z.ndim == 2 and (x is None or y is None or x.ndim == y.ndim == 1):
        first = dimensions[0]
        is_x_first = first.lower() == "x" or dimensions[1].lower() == "y"
        if (x is not None and x.dimensions == (first,)) or (x is None and is_x_first):
            z, dimensions = z.T, dimensions[::-1]
        y, x = (
            v if v is not None else _own(file, d) for v, d in zip((y, x), dimensions, strict=True)
        )
    elif z.ndim == 1 and x is None and dimensions:
        x = _own(file, dimensions[0])
    (along, x_unit), (across, y_unit) = (_positions(each, options) for each in (x, y))
    if z.ndim == 2 and along is not None and across is not None and along.ndim + across.ndim > 2:
        along, across = (_spread(v, each, dimensions, z) for v, each in ((x, along), (y, across)))
        z = z.ravel()
    positive = attribute(field, "positive").lower() or None
    unit = options.unit or unit_of(field, "length")
    positive = positive if positive in ("up", "down") else None
    return HeightSurvey(along, across, z, (x_unit, y_unit), unit, positive, _label(field))


def _positions(variable: Any, options: SurveyOptions) -> tuple[Floats | None, float | None]:
    if variable is None:
        return None, None
    return numbers(variable[:]), options.xy_unit or unit_of(variable, "length")


def _spread(variable: Any, values: Floats, dimensions: list[str], z: Floats) -> Floats:
    """A coordinate at every point of a curved grid."""
    if variable.dimensions[0] == dimensions[0]:
        return np.broadcast_to(values.reshape(len(values), -1), z.shape).ravel()
    return np.broadcast_to(values.T, z.shape).ravel()


def _own(file: Any, dimension: str) -> Any:
    variable = file.variables.get(dimension)
    return variable if variable is not None and variable.dimensions == (dimension,) else None


def _axis_of(variable: Any) -> str | None:
    clues = {variable.name.lower().partition("_")[0], attribute(variable, "axis").lower()}
    return next((axis for axis, names in _AXES.items() if clues & names), None)


def _long_dimensions(variable: Any) -> list[str]:
    return [
        name for name, size in zip(variable.dimensions, variable.shape, strict=True) if size != 1
    ]


def _label(variable: Any) -> str:
    """A name such as `bed` is not overruled by a description that speaks of the still depth."""
    return f"{variable.name} {attribute(variable, 'standard_name')}"
