"""A sea state as a dataset, which is what Python's users get."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from app.export.wave_report import check_report, write_report
from app.presentation.sea_state import as_json, mode_figures
from app.results.reading import ResultFrames
from app.results.sea_state import sea_state
from app.runs.running import ALL_FRAMES
from app.setup import Probe
from assimilation.seastate.direction import DIRECTIONS
from assimilation.seastate.figures import FIGURES, FigureName, SeaState, WaveFigure

_Variables = dict[str, tuple[Any, ...]]
_DENSITY = {"units": "m2/Hz"}
_METRES = {"units": "m"}


def wave_figures(
    result: str | Path | xarray.Dataset,
    *,
    frames: slice = ALL_FRAMES,
    probes: Mapping[str, tuple[float, float]] | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> xarray.Dataset:
    """The wave figures of a result or of its file. The arguments are `tankscope waves`'s.

    `probes` are (x, y) in metres by name, in place of the setup's.
    """
    source = Path(result) if isinstance(result, str | PathLike) else result
    if out is not None:
        check_report(Path(out), source if isinstance(source, Path) else None, force)
    points = None if probes is None else [Probe(name, *at) for name, at in probes.items()]
    with closing(ResultFrames(source, frames)) as chosen:
        state = sea_state(chosen, points)
    if out is not None:
        write_report(Path(out), state, chosen.path.name, force)
    return as_dataset(state)


def as_dataset(state: SeaState) -> xarray.Dataset:
    grid = state.tank.grid
    variables: _Variables = {
        key: ((), each.value, _described(FIGURES[key]) | _doubts(each))
        for key, each in state.figures.items()
    }
    variables |= {"x": ("x", grid.x, _METRES), "y": ("y", grid.y, _METRES)}
    variables["hm0_map"] = ("y", "x"), state.hm0_map, _METRES
    if state.frequency is not None:
        variables["frequency"] = "frequency", state.frequency, {"units": "Hz"}
    for name, density in state.spectra.items():
        variables[f"{name}_spectrum".removeprefix("water_")] = "frequency", density, _DENSITY
    if state.reflection is not None:
        variables["reflection_by_frequency"] = "frequency", state.reflection
        variables["time"] = "time", state.series_times, {"units": "s"}
        variables |= {name: ("time", each, _METRES) for name, each in state.series.items()}
    if state.directional is not None:
        variables["direction"] = "direction", DIRECTIONS, {"units": "deg"}
        axes = "frequency", "direction"
        variables["directional_spectrum"] = axes, state.directional, {"units": "m2/Hz/deg"}
    if state.at_points:
        variables["probe"] = "probe", list(state.at_points)
        named = [{k: (FIGURES[k], v) for k, v in each.items()} for each in state.at_points.values()]
        variables |= _along("probe", named)
    if state.point_spectra:
        unknown = np.nan * state.spectra["water"]
        densities = [state.point_spectra.get(name, unknown) for name in state.at_points]
        variables["probe_spectrum"] = ("probe", "frequency"), densities, _DENSITY
    if state.modes:
        variables |= _along("mode", [mode_figures(mode) for mode in state.modes])
        variables["mode_shape"] = ("mode", "y", "x"), [each.shape for each in state.modes], _METRES
    report = as_json(state)
    facts = {key: report[key] for key in ("tank", "start_s", "end_s", "reach_m") if key in report}
    return xarray.Dataset(variables, attrs=facts | {"notes": "\n".join(report["notes"])})


def _along(axis: str, rows: Sequence[Mapping[str, tuple[FigureName, WaveFigure]]]) -> _Variables:
    names = {key: name for row in rows for key, (name, _) in row.items()}
    return {
        f"{axis}_{key}": (
            axis,
            [row[key][1].value if key in row else math.nan for row in rows],
            _described(name),
        )
        for key, name in names.items()
    }


def _described(name: FigureName) -> dict[str, Any]:
    return {"long_name": f"{name.symbol} {name.meaning}".strip(), "units": name.unit or "1"}


def _doubts(figure: WaveFigure) -> dict[str, Any]:
    doubts = {"standard_error": figure.error, "needs_s": figure.needs or math.nan}
    return {key: value for key, value in doubts.items() if math.isfinite(value)}
