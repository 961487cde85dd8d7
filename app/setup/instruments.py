"""Gauges, which measure the water, and probes, which only read the estimate."""

from dataclasses import dataclass

from acquisition.source import Gauge
from app.setup.table import Length, Table, field_names
from assimilation.errors import InputError
from assimilation.observations.data import Quantity
from assimilation.tank import Grid

MAX_INSTRUMENTS = 1000


@dataclass(frozen=True)
class Probe:
    """A named point at which the estimate is traced and exported."""

    name: str
    x: float
    y: float


def read_gauges(root: Table, grid: Grid) -> tuple[Gauge, ...]:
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


def read_probes(root: Table, grid: Grid) -> tuple[Probe, ...]:
    return tuple(
        Probe(table.get("name", str, f"P{number}"), *_position(table, grid))
        for number, table in enumerate(_entries(root, "probe", field_names(Probe)), 1)
    )


def _entries(root: Table, key: str, known: list[str]) -> list[Table]:
    entries = root.sections(key, known)
    if len(entries) > MAX_INSTRUMENTS:
        raise InputError(f"There are {len(entries):,} {key}s. Keep at most {MAX_INSTRUMENTS:,}.")
    return entries


def _position(table: Table, grid: Grid) -> tuple[float, float]:
    x, y = table.get("x", Length), table.get("y", Length, grid.width / 2)
    slack = 1 + 1e-9  # "70 cm" and 0.7 differ in their last bit
    if not (0 <= x <= grid.length * slack and 0 <= y <= grid.width * slack):
        raise InputError(
            f"{table.name} at ({x:g}, {y:g}) m is outside the tank of "
            f"{grid.length:g} x {grid.width:g} m. Give metres, or add units."
        )
    return x, y
