"""A sea state on disk: one page, or tables."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from app.export.spreadsheet import write_table
from app.presentation.sea_state import every_figure
from app.system.files import atomic_output, check_not_input, check_output
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.seastate.direction import DIRECTIONS
from assimilation.seastate.figures import SeaState

_PAGES = (".png", ".pdf", ".svg")
_COMPANIONS = ("map", "spectra", "series", "directions")

_Table = tuple[list[str], Iterable[Iterable[object]]]


def check_report(out: Path, result: Path | None, force: bool) -> None:
    """Before any work is done."""
    if out.suffix.lower() not in (*_PAGES, ".csv"):
        raise InputError(
            f"{out} names no format for wave figures. End it with {', '.join(_PAGES)} or .csv."
        )
    others = _COMPANIONS if out.suffix.lower() == ".csv" else ()
    for path in (out, *(_companion(out, name) for name in others)):
        check_not_input(path, result)
        check_output(path, force)


def write_report(out: Path, state: SeaState, name: str, force: bool) -> list[Path]:
    """The files written. The figures' table has the others beside it, and all appear or none."""
    check_report(out, None, force)
    if out.suffix.lower() in _PAGES:
        from app.export.wave_page import draw_page

        with atomic_output(out, force) as draft:
            draw_page(state, name).savefig(draft, format=out.suffix[1:].lower())
        return [out]
    tables = {out: _figures(state)} | {_companion(out, k): v for k, v in _arrays(state)}
    with ExitStack() as outputs:
        for path, (header, rows) in tables.items():
            write_table(outputs.enter_context(atomic_output(path, force)), header, rows)
    return list(tables)


def _companion(out: Path, name: str) -> Path:
    return out.with_name(f"{out.stem}.{name}{out.suffix}")


def _figures(state: SeaState) -> _Table:
    header = ["place", "figure", "symbol", "value", "standard_error", "unit", "needs_s"]
    rows = [
        [
            place or "water",
            key,
            name.symbol,
            *_rounded([each.value, each.error]),
            name.unit,
            *_rounded([each.needs or math.nan]),
        ]
        for place, key, name, each in every_figure(state)
    ]
    return header, rows


def _arrays(state: SeaState) -> Iterator[tuple[str, _Table]]:
    x, y = np.meshgrid(state.tank.grid.x, state.tank.grid.y)
    maps = {"x_m": x, "y_m": y, "hm0_m": state.hm0_map}
    maps |= {f"mode_{number}_m": mode.shape for number, mode in enumerate(state.modes, 1)}
    yield "map", _columns({name: each[~state.tank.solid] for name, each in maps.items()})
    if state.frequency is None:
        return
    spectra = {"frequency_hz": state.frequency}
    spectra |= {f"{name}_m2_hz": each for name, each in state.spectra.items()}
    if state.reflection is not None:
        spectra["reflection"] = state.reflection
    spectra |= {f"probe_{name}_m2_hz": each for name, each in state.point_spectra.items()}
    yield "spectra", _columns(spectra)
    if state.series_times is not None:
        rows = zip(state.series_times, *state.series.values(), strict=True)
        header = ["time_s", *(f"{name}_m" for name in state.series)]
        yield "series", (header, ([round(time, 6), *_rounded(rest)] for time, *rest in rows))
    if state.directional is not None:
        angle, frequency = (each.ravel() for each in np.meshgrid(DIRECTIONS, state.frequency))
        cells = {"frequency_hz": frequency, "direction_deg": angle}
        yield "directions", _columns(cells | {"density_m2_hz_deg": state.directional.ravel()})


def _columns(columns: dict[str, Floats]) -> _Table:
    return list(columns), map(_rounded, zip(*columns.values(), strict=True))


def _rounded(values: Iterable[float]) -> list[object]:
    return [float(f"{value:.6g}") for value in values]
