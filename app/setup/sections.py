"""The sections that describe the experiment: tank, grid, boundary, model, gauges and probes."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, get_type_hints

import numpy as np

from acquisition.source import Gauge
from app.setup.document import NamedFiles
from app.setup.fields import POINTS, Point, cells_inside, read_field
from app.setup.table import Length, SetupTable, convert, field_names, parse_length
from assimilation.errors import InputError
from assimilation.models.base import DRY_DEPTH
from assimilation.models.catalogue import SCHEMES
from assimilation.numerics.arrays import Mask
from assimilation.observations.data import Quantity
from assimilation.settings import FilterSettings
from assimilation.tank import MAX_CELLS, SIDES, WALLS, Boundary, Grid, Physics, Series, Tank
from assimilation.waves.dispersion import long_wave_speed
from assimilation.waves.margins import Domain, default_grid

MIN_SIZE, MAX_SIZE = 1e-4, 1e8  # m, from a film to an ocean basin
MAX_MANNING = 1.0
MAX_OBSTACLE_CORNERS = 10_000

Shape = Literal["rectangle", "round", "flume", "patch"]
_OPEN_SIDES = {"flume": SIDES[:2], "patch": SIDES}

TANK_KEYS = ("shape", "length", "width", "still_depth", "bed", "manning", "obstacles", "current")
MODEL_KEYS = ("scheme", "walls", *(name for name in field_names(Physics) if name != "no_slip"))
_DEFAULT_SCHEME = "staggered"
_BOUNDARY_KEYS = {
    "wall": (),
    "inflow": ("discharge", "velocity", "elevation", "profile"),
    "level": ("elevation",),
    "open": ("elevation",),
}
_Polygons = tuple[tuple[Point, ...], ...]
_POLYGONS: Any = tuple[POINTS, ...]

MAX_INSTRUMENTS = 1000


def read_tank(root: SetupTable, files: NamedFiles, gravity: float) -> tuple[Tank, Shape, Grid]:
    """The tank, its shape, and the grid that it has when the setup chooses none."""
    if "tank" not in root:
        raise InputError("[tank] is missing. Add it, with length, width and still_depth.")
    table = root.section("tank", TANK_KEYS)
    length, width, depth = (_size(table, key) for key in ("length", "width", "still_depth"))
    manning = table.get("manning", float, Tank.manning)
    if not 0 <= manning <= MAX_MANNING:
        raise InputError(f"tank.manning must be from 0 to {MAX_MANNING:g}; glass has about 0.01.")
    sides = root.section("boundary", SIDES)
    shape: Shape = table.get("shape", Shape, "rectangle")
    if shape == "round" and not math.isclose(length, width, rel_tol=1e-6):
        raise InputError("A round tank's length and width are both its diameter. Make them equal.")
    west, east, south, north = (_read_boundary(sides, side, shape, files) for side in SIDES)
    boundaries, obstacles = (west, east, south, north), read_obstacles(table)

    def on(grid: Grid) -> Tank:
        bed, solid = read_field(table, "bed", grid, depth, files), _solid(obstacles, shape, grid)
        return Tank(grid, depth, bed, solid, manning, boundaries)

    tank = on(Grid.default(length, width))
    is_flat = replace(tank, boundaries=WALLS).is_flat_rectangle
    default = default_grid(length, width, boundaries, is_flat, "calibration" in root)
    grid = _read_grid(root.section("grid", ("nx", "ny")), default)
    tank = tank if grid == tank.grid else on(grid)
    _check_obstacles(obstacles, tank)
    return replace(tank, current=_read_current(table, tank, gravity)), shape, default


def check_holds_water(tank: Tank, elevation: np.ndarray) -> None:
    depth = np.maximum(elevation, 0.0) + tank.rest_depth
    if tank.closed and not (depth[~tank.solid] > DRY_DEPTH).any():
        raise InputError(
            "tank.bed is above the water everywhere. Give it in metres, or with units."
        )


def check_current_acts(tank: Tank, scheme: str, physics: Physics, settings: FilterSettings) -> None:
    """A current goes round through the margins, which only the tank's own waves have."""
    hindrances = {
        f"with the {scheme} scheme": scheme != "staggered",
        "beside a side with a stated level or inflow": not Domain.suits(tank.boundaries),
        "with rotation or wind": physics.has_body_forces,
        'with filter.noise = "all"': settings.noise == "all",
    }
    for circumstance, applies in hindrances.items():
        if applies:
            refuse_current(tank, circumstance)


def refuse_current(tank: Tank, circumstance: str) -> None:
    """Unless none is stated, or it is zero."""
    if any(tank.current or ()):
        raise InputError(
            f"tank.current would be ignored {circumstance}. Remove it, and give the upstream side "
            'kind = "inflow" and a velocity in [boundary].',
            remedy="setup",
        )


def _size(table: SetupTable, key: str) -> float:
    size: float = table.get(key, Length)
    if not MIN_SIZE <= size <= MAX_SIZE:
        raise InputError(
            f"{table.path(key)} is {size:g} m. Give from 0.1 mm to {MAX_SIZE / 1e3:,.0f} km."
        )
    return size


def _read_grid(table: SetupTable, default: Grid) -> Grid:
    """A count that is left out follows from near-square cells."""
    length, width = default.length, default.width
    nx, ny = table.get("nx", int, None), table.get("ny", int, None)
    if any(count is not None and abs(count) > MAX_CELLS for count in (nx, ny)):
        raise InputError(f"The grid is too large. Choose at most {MAX_CELLS:,} cells.")
    if nx is None and ny is None:
        return default
    if nx is None:
        nx = default.nx if ny == 1 else max(2, round(ny * length / width))
    return Grid(length, width, nx, max(1, round(nx * width / length)) if ny is None else ny)


def read_obstacles(table: SetupTable) -> _Polygons:
    polygons: _Polygons = table.get("obstacles", _POLYGONS, ())
    if sum(map(len, polygons)) > MAX_OBSTACLE_CORNERS:
        raise InputError(f"tank.obstacles has over {MAX_OBSTACLE_CORNERS:,} corners. Simplify it.")
    for number, polygon in enumerate(polygons, 1):
        if len(polygon) < 3:
            raise InputError(f"Obstacle {number} needs at least three [x, y] corners.")
    return polygons


def _solid(obstacles: _Polygons, shape: Shape, grid: Grid) -> Mask:
    solid = np.zeros(grid.shape, bool)
    if shape == "round":
        radius = grid.length / 2
        solid |= np.hypot(grid.x - radius, grid.y[:, None] - radius) > radius
    for polygon in obstacles:
        solid |= cells_inside(polygon, grid)
    return solid


def _check_obstacles(obstacles: _Polygons, tank: Tank) -> None:
    for number, polygon in enumerate(obstacles, 1):
        if not cells_inside(polygon, tank.grid).any():
            logging.getLogger("tankscope").warning(
                "Obstacle %d covers no cell's centre. Check its units, or refine the grid.", number
            )
    if tank.solid.all():
        raise InputError("tank.obstacles covers the whole tank. Check the corners and their units.")


def _read_current(table: SetupTable, tank: Tank, gravity: float) -> tuple[float, float] | None:
    if "current" not in table:
        return None
    if isinstance(table.values["current"], list):
        u, v = table.get("current", tuple[float, float])
    else:
        u, v = table.get("current", float), 0.0
    for axis, component, first in (("x", u, 0), ("y", v, 2)):
        pair = slice(first, first + 2)
        if component and any(side.kind != "open" for side in list(tank.boundaries)[pair]):
            raise InputError(
                f"tank.current runs along {axis}, but {' and '.join(SIDES[pair])} are not both "
                'open. Give each kind = "open" in [boundary], or no current that way.'
            )
    limit = long_wave_speed(max(float(tank.rest_depth[~tank.solid].max()), 0.0), gravity)
    if (speed := math.hypot(u, v)) and speed >= limit:
        raise InputError(
            f"tank.current is {speed:.3g} m/s, and no wave could go against it: long waves move at "
            f'{limit:.3g} m/s here. Give it in m/s, or for so fast a flow use kind = "inflow".'
        )
    return u, v


def _read_boundary(sides: SetupTable, side: str, shape: Shape, files: NamedFiles) -> Boundary:
    given = sides.values.get(side, "open" if side in _OPEN_SIDES.get(shape, ()) else "wall")
    values = {"kind": given} if isinstance(given, str) else given
    table, hints = (
        SetupTable(sides.path(side), values, field_names(Boundary)),
        get_type_hints(Boundary),
    )
    kind = table.get("kind", hints["kind"])
    for key in table.values:
        if key != "kind" and key not in _BOUNDARY_KEYS[kind]:
            raise InputError(f"{table.path(key)} has no meaning for the kind {kind}. Remove it.")
    if kind == "inflow" and ("discharge" in table) == ("velocity" in table):
        raise InputError(f"{table.name} needs either a discharge (m^3/s) or a velocity (m/s).")
    discharge = _read_series(table, "discharge", files)
    velocity = _read_series(table, "velocity", files)
    elevation = _read_series(table, "elevation", files)
    if kind == "level" and elevation is None:
        elevation = Series.steady(0.0)
    profile = table.get("profile", hints["profile"], Boundary.profile)
    return Boundary(kind, discharge, velocity, elevation, profile)


def _read_series(
    table: SetupTable, key: Literal["discharge", "velocity", "elevation"], files: NamedFiles
) -> Series | None:
    if key not in table:
        return None
    value = table.values[key]
    with table.about(key):
        try:
            return Series.steady(
                parse_length(value) if key == "elevation" else convert(value, float)
            )
        except InputError:
            if not isinstance(value, str):
                raise
        from acquisition.formats.tables.series import read_series

        series, files.assumptions[table.path(key)] = read_series(files(value), value, key)
        return series


def read_model(root: SetupTable) -> tuple[str, Physics]:
    """The scheme's name, and the physics."""
    table = root.section("model", MODEL_KEYS)
    scheme = table.get("scheme", Literal[tuple(SCHEMES)], _DEFAULT_SCHEME)
    walls = table.get("walls", Literal["slip", "no-slip"], "slip")
    implied = {"dispersion": SCHEMES[scheme].dispersive, "no_slip": walls == "no-slip"}
    physics = Physics(**{**implied, **table.fields_of(Physics)})
    if not 0 < physics.gravity <= 1000:
        raise InputError("model.gravity must be above 0 and at most 1000 m/s^2.")
    for key in ("surface_tension", "viscosity", "linear_drag", "wind_gyres"):
        if getattr(physics, key) < 0:
            raise InputError(f"model.{key} is negative. Give zero or more.")
    return scheme, physics


@dataclass(frozen=True)
class Probe:
    """A named point at which the estimate is traced and exported."""

    name: str
    x: float
    y: float


def read_gauges(root: SetupTable, grid: Grid) -> tuple[Gauge, ...]:
    gauges = []
    for table in _entries(root, "gauge", field_names(Gauge)):
        measures = table.get("measures", Quantity, Gauge.measures)
        noise = table.get("noise", float if measures in ("u", "v") else Length, None)
        if noise is not None and noise <= 0:
            raise InputError(f"{table.path('noise')} must be above zero. Or leave it out.")
        name = " ".join(table.get("name", str).split())
        if not name:
            raise InputError(f"{table.path('name')} is empty. Give the heading of its column.")
        gauges.append(Gauge(name, *_position(table, grid), measures, noise))
    names = [gauge.name for gauge in gauges]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two gauges are named {name!r}. Give each its own column's name.")
    return tuple(gauges)


def read_probes(root: SetupTable, grid: Grid) -> tuple[Probe, ...]:
    return tuple(
        Probe(table.get("name", str, f"P{number}"), *_position(table, grid))
        for number, table in enumerate(_entries(root, "probe", field_names(Probe)), 1)
    )


def check_inside(probes: Iterable[Probe], grid: Grid) -> None:
    for probe in probes:
        if not (
            0 <= probe.x <= grid.length * (1 + 1e-9) and 0 <= probe.y <= grid.width * (1 + 1e-9)
        ):
            raise InputError(
                f"The probe at ({probe.x:g}, {probe.y:g}) m is outside the tank of "
                f"{grid.length:g} x {grid.width:g} m. Give metres, or add units."
            )


def _entries(root: SetupTable, key: str, known: list[str]) -> list[SetupTable]:
    entries = root.sections(key, known)
    if len(entries) > MAX_INSTRUMENTS:
        raise InputError(f"There are {len(entries):,} {key}s. Keep at most {MAX_INSTRUMENTS:,}.")
    return entries


def _position(table: SetupTable, grid: Grid) -> tuple[float, float]:
    x, y = table.get("x", Length), table.get("y", Length, grid.width / 2)
    slack = 1 + 1e-9  # "70 cm" and 0.7 differ in their last bit
    if not (0 <= x <= grid.length * slack and 0 <= y <= grid.width * slack):
        raise InputError(
            f"{table.name} at ({x:g}, {y:g}) m is outside the tank of "
            f"{grid.length:g} x {grid.width:g} m. Give metres, or add units."
        )
    return x, y
