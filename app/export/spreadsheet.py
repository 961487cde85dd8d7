"""CSV in SI units that a spreadsheet opens safely."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from app.results.layout import AT_SURFACE, ESTIMATED, OF_TRACERS
from app.results.reading import ResultFrames
from app.setup.sections import Probe, check_inside
from assimilation.numerics.interpolation import Interpolator

_FORMULA_STARTS = ("=", "+", "-", "@")
_VALUE = "%.7g"  # all that single precision holds


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Text stays text, however it begins, and NaN is a blank cell."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def write_probes(
    path: Path, result: ResultFrames, probes: Sequence[Probe], frames: Iterable[int]
) -> None:
    """A row for each time and probe, interpolated between the cells."""
    grid, names = result.setup.tank.grid, _variables(result)
    check_inside(probes, grid)
    points = Interpolator(grid, [probe.x for probe in probes], [probe.y for probe in probes])

    def rows() -> Iterator[list[object]]:
        for frame in frames:
            values = np.column_stack([points(result.read(name, frame)) for name in names])
            for probe, own in zip(probes, values, strict=True):
                rounded = (float(_VALUE % value) for value in own)
                yield [probe.name, probe.x, probe.y, _time(result, frame), *rounded]

    write_table(path, ["probe", "x_m", "y_m", "time_s", *map(_heading, names)], rows())


def write_cells(path: Path, result: ResultFrames, frames: Iterable[int]) -> None:
    """A row for each time and cell, but for the solid ones."""
    tank, names = result.setup.tank, _variables(result)
    water = ~tank.solid
    places = [axis[water] for axis in np.meshgrid(tank.grid.x, tank.grid.y)]
    write_table(path, ["time_s", "x_m", "y_m", *map(_heading, names)], ())
    # Millions of rows that hold only numbers are formatted a frame at a time.
    with path.open("a", encoding="utf-8", newline="") as file:
        for frame in frames:
            values = np.column_stack(
                [*places, *(result.read(name, frame)[water] for name in names)]
            )
            row = ",".join([str(_time(result, frame)), *[_VALUE] * values.shape[1]]) + "\r\n"
            file.write((row * len(values) % tuple(values.ravel().tolist())).replace("nan", ""))


def _variables(result: ResultFrames) -> list[str]:
    return list(filter(result.has, (*ESTIMATED, "observed_elevation", *AT_SURFACE, *OF_TRACERS)))


def _heading(name: str) -> str:
    return f"{name}_m" if "elevation" in name else f"{name}_m_s"


def _time(result: ResultFrames, frame: int) -> float:
    return round(float(result.times[frame]), 9)


def _cell(value: object) -> object:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    return "" if isinstance(value, float | np.floating) and math.isnan(value) else value
