"""What a result file holds, under which names."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import netCDF4
import numpy as np

from acquisition.source import SourceInfo
from app.setup import Setup
from app.system.reporting import program_version
from assimilation.estimate import DIAGNOSTICS
from assimilation.observations.data import Observation

FORMAT_VERSION = 1
FILES_GROUP = "setup_files"
_CHUNK_VALUES = 4096

_HEIGHT = "water_surface_height_above_reference_datum"
# Name: (units, description, CF standard name)
_MEANS = {
    "elevation": ("m", "height of the surface over the still level", _HEIGHT),
    "u": ("m s-1", "depth-averaged velocity along x", "barotropic_sea_water_x_velocity"),
    "v": ("m s-1", "depth-averaged velocity along y", "barotropic_sea_water_y_velocity"),
}
_SPREADS = {
    f"{name}_std": (units, f"standard error of the {description}", f"{standard} standard_error")
    for name, (units, description, standard) in _MEANS.items()
}
ESTIMATED = (*_MEANS, *_SPREADS)
_AT_SURFACE = {
    "u_surface": ("m s-1", "velocity along x at the surface", "sea_water_x_velocity"),
    "v_surface": ("m s-1", "velocity along y at the surface", "sea_water_y_velocity"),
}
AT_SURFACE = tuple(_AT_SURFACE)  # results of release 1.0 lack these
_OF_TRACERS = {
    f"observed_{name}": (units, f"{description}, measured by tracers", standard)
    for name, (units, description, standard) in _AT_SURFACE.items()
}
OF_TRACERS = tuple(_OF_TRACERS)  # only where colour frames could have shown tracers
_VELOCITIES = ("u", "v", *AT_SURFACE)
NO_EDDIES = "The velocity is the waves' and the current's only; eddies are not seen."
_FIELDS = {
    **_MEANS,
    **_SPREADS,
    **_AT_SURFACE,
    "observed_elevation": ("m", "measured elevation", _HEIGHT),
    **_OF_TRACERS,
}
_SERIES = {
    **DIAGNOSTICS,
    "coverage": ("1", "share of the water, or of the gauges, that was seen"),
    "restarted": ("1", "1 where the estimator started afresh, after a gap or a divergence"),
}


def lay_out(file: netCDF4.Dataset, setup: Setup, info: SourceInfo) -> None:
    """Write all that does not change with time."""
    file.setncatts(_attributes(setup, info))
    tank = setup.tank
    file.createDimension("time", None)
    time = file.createVariable("time", "f8", ("time",), chunksizes=(_CHUNK_VALUES // 8,))
    time.setncatts(
        {
            "standard_name": "time",
            "long_name": "time by the source's clock",
            "units": f"seconds since {_epoch(info.start)}",
            "calendar": "standard",
            "axis": "T",
        }
    )
    for name, centres, side in (("y", tank.grid.y, "width"), ("x", tank.grid.x, "length")):
        file.createDimension(name, len(centres))
        axis = file.createVariable(name, "f8", (name,))
        axis.setncatts({"long_name": f"distance along the tank's {side}", "units": "m"})
        axis[:] = centres
    bed = file.createVariable("bed", "f4", ("y", "x"), fill_value=np.nan)
    bed.setncatts({"long_name": "height of the bed over the still depth's level", "units": "m"})
    bed[:] = np.where(tank.solid, np.nan, tank.bed)
    if setup.text.files:
        _store_files(file.createGroup(FILES_GROUP), setup.text.files)


def add_variable(file: netCDF4.Dataset, name: str) -> Any:
    """Create a field on (time, y, x), or a diagnostic on time."""
    dimensions = ("time", "y", "x") if name in _FIELDS else ("time",)
    shape = [len(file.dimensions[each]) for each in dimensions[1:]]
    chunk = (max(1, _CHUNK_VALUES // max(8, math.prod(shape))), *shape)
    variable = file.createVariable(name, "f4", dimensions, chunksizes=chunk, fill_value=np.nan)
    # With no cache, values go straight to the disk and memory does not grow with the file.
    variable.set_var_chunk_cache(size=1, nelems=1)
    variable.set_auto_maskandscale(False)
    described = _FIELDS.get(name) or _SERIES[name]
    attributes = zip(("units", "long_name", "standard_name"), described, strict=False)
    variable.setncatts({key: text for key, text in attributes if text})
    if name in _SPREADS:
        file[name.removesuffix("_std")].ancillary_variables = name
    if name in _VELOCITIES:
        variable.comment = NO_EDDIES
    return variable


def gauges_velocity(observation: Observation) -> bool:
    """An eddy hardly marks the surface, so only tracers or such a gauge show it."""
    return any(point.measures in ("u", "v") for point in observation.points)


def remove_eddy_comments(file: netCDF4.Dataset) -> None:
    for holder in (file, *(file[name] for name in _VELOCITIES if name in file.variables)):
        holder.delncattr("comment")


def _attributes(setup: Setup, info: SourceInfo) -> dict[str, object]:
    settings, version = setup.settings.filter, program_version()
    assumed = "\n".join(each.line for each in setup.assumptions_with(info))
    return {
        "Conventions": "CF-1.8",
        "title": "Water height and velocity in a tank",
        "source": f"Tankscope {version}, method {settings.method}",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by Tankscope {version}",
        "comment": NO_EDDIES,
        "tankscope_version": version,
        "format_version": np.int32(FORMAT_VERSION),
        "input": info.name.encode(errors="replace").decode(),
        "assumptions": assumed.encode(errors="replace").decode(),
        "method": settings.method,
        "seed": settings.seed,
        "still_depth": setup.tank.still_depth,
        "setup": setup.text.toml,
        "status": "unfinished",
    }


def _epoch(start: datetime | None) -> str:
    if start is None:
        return "1970-01-01 00:00:00"
    return (start.astimezone(UTC).replace(tzinfo=None) if start.tzinfo else start).isoformat(" ")


def _store_files(group: netCDF4.Group, files: Mapping[str, bytes]) -> None:
    for number, (name, data) in enumerate(files.items(), 1):
        size = group.createDimension(f"size_{number}", len(data))
        variable = group.createVariable(f"file_{number}", "i1", (size,), fill_value=False)
        variable.setncatts({"long_name": "a file that the setup names", "file_name": name})
        variable[:] = np.frombuffer(data, np.int8)
