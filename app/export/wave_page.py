"""A sea state on one A4 page, for a lab report. There is no pyplot here, so any thread may draw."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from app.presentation.scales import axis_unit
from app.presentation.sea_state import (
    figure_lines,
    highest_frequency,
    mode_name,
    point_rows,
    remarks,
    stretch_of,
)
from app.presentation.wording import significant
from app.system.reporting import program_version
from assimilation.numerics.arrays import Floats
from assimilation.seastate.direction import DIRECTIONS
from assimilation.seastate.figures import SeaState
from assimilation.tank import Tank

_A4, _DPI = (8.27, 11.69), 200
_MARGIN, _LINE = 0.55, 0.175  # inches
_COLOURS = {"water": "#4a4f57", "incident": "#1f6fb2", "reflected": "#c2571a"}
_MOST_PROBES, _MOST_NOTE_LINES = 6, 10
_KINDS = {"closed": "Closed tank", "flume": "Flume", "basin": "Open water"}
_MM = 1e3


def draw_page(state: SeaState, name: str) -> Figure:
    figure = Figure(_A4, _DPI, facecolor="white", layout="constrained")
    FigureCanvasAgg(figure)
    top = _write_heading(figure, state, name)
    bottom = _write_notes(figure, state)
    side = _MARGIN / _A4[0]
    room = (side, bottom / _A4[1], 1 - 2 * side, (top - bottom) / _A4[1])
    figure.set_layout_engine("constrained", rect=room, hspace=0.06)
    rows = figure.add_gridspec(3, 1)
    upper, middle, lower = rows[0], rows[1], rows[2]
    halves = upper.subgridspec(1, 2)
    if state.frequency is None:
        _draw_heights(figure.add_subplot(upper), state)
    elif state.reflection is not None:
        left, right = (figure.add_subplot(halves[n]) for n in (0, 1))
        _draw_spectra(left, state)
        _draw_reflection(right, state)
        _draw_series(figure.add_subplot(middle), state)
        _draw_heights(figure.add_subplot(lower), state)
    elif state.directional is not None:
        whole = rows[:].subgridspec(2, 2)
        _draw_spectra(figure.add_subplot(whole[0]), state)
        _draw_directions(figure.add_subplot(whole[1]), state)
        _draw_heights(figure.add_subplot(whole[2]), state)
        _draw_rose(figure.add_subplot(whole[3], projection="polar"), state)
    else:
        left, right = (figure.add_subplot(halves[n]) for n in (0, 1))
        _draw_spectra(left, state)
        _draw_heights(right, state)
        places = rows[1:].subgridspec(2, 2)
        for number, mode in enumerate(state.modes):
            axes = figure.add_subplot(places[number])
            title = (
                f"{mode_name(number + 1, mode).capitalize()}, {significant(mode.period.value)} s"
            )
            _draw_map(axes, mode.shape, state.tank, title, signed=True)
    for axes in figure.findobj(Axes):
        axes.tick_params(labelsize=8)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set_fontsize(8.5)
    return figure


def _put(figure: Figure, x: float, y: float, text: str, **style: Any) -> None:
    """At inches from the bottom left."""
    style.setdefault("fontsize", 8.5)
    figure.text(x / _A4[0], y / _A4[1], text, va="top", parse_math=False, **style)


def _printable(text: str, most: int) -> str:
    text = "".join(c if c.isprintable() else "?" for c in text)
    return text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def _write_heading(figure: Figure, state: SeaState, name: str) -> float:
    """The title and the tables. Returns the height at which they end."""
    tank = state.tank
    grid, y = tank.grid, _A4[1] - _MARGIN
    _put(figure, _MARGIN, y, f"Waves in {_printable(name, 45)}", fontsize=14, weight="bold")
    size = f"{grid.length:g} \N{MULTIPLICATION SIGN} {grid.width:g} m, {tank.still_depth:g} m deep"
    facts = (
        f"{_KINDS[state.kind]}, {size}. From {stretch_of(state)}. Tankscope {program_version()}."
    )
    _put(figure, _MARGIN, y - 0.3, f"{facts} ± is one standard error.", color="#4a4f57")
    y -= 0.62
    lines = figure_lines(state)
    rows, half = (len(lines) + 1) // 2, _A4[0] / 2 - _MARGIN + 0.1
    for index, line in enumerate(lines):
        x, at = _MARGIN + half * (index // rows), y - _LINE * (index % rows)
        _put(figure, x, at, line.symbol, weight="bold")
        _put(figure, x + 0.55, at, line.meaning, color="#4a4f57", fontsize=8)
        _put(figure, x + 2.38, at, line.text)
    y -= _LINE * (rows + 0.5)
    points = point_rows(state)
    if (more := len(points) - 1 - _MOST_PROBES) > 0:
        points = [*points[: 1 + _MOST_PROBES], [f"{more} more in the tables"]]
    for index, row in enumerate(points):
        for x, cell in zip((0, 2, 3, 4, 5, 6), row, strict=False):
            _put(figure, _MARGIN + x, y, _printable(cell, 28), weight=None if index else "bold")
        y -= _LINE
    return y - 0.05


def _write_notes(figure: Figure, state: SeaState) -> float:
    """Returns the height at which they start."""
    lines = [line for note in remarks(state) for line in textwrap.wrap(_printable(note, 400), 125)]
    lines = lines[:_MOST_NOTE_LINES]
    top = _MARGIN + 0.15 * len(lines)
    _put(figure, _MARGIN, top, "\n".join(lines), fontsize=8, color="#4a4f57", linespacing=1.35)
    return top + 0.1


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=9.5, weight="bold")


def _frequency_axis(axes: Axes, state: SeaState) -> None:
    axes.set(xlim=(0, highest_frequency(state)), xlabel="Frequency (Hz)")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)


def _draw_spectra(axes: Axes, state: SeaState) -> None:
    assert state.frequency is not None
    for name, density in state.spectra.items():
        label = "over the water" if name == "water" else name
        axes.plot(state.frequency, density * _MM**2, color=_COLOURS[name], label=label, lw=1.3)
    shown = list(state.point_spectra.items())[:_MOST_PROBES]
    for (name, density), colour in zip(shown, ("C2", "C4", "C6", "C8", "C9", "C5"), strict=False):
        axes.plot(
            state.frequency, density * _MM**2, colour, label=f" {_printable(name, 14)}", lw=0.7
        )
    if len(axes.lines) > 1:
        for text in axes.legend(fontsize=7.5, frameon=False).get_texts():
            text.set_parse_math(False)
    axes.set_ylabel("S (mm²/Hz)")
    _frequency_axis(axes, state)
    _title(axes, "Spectrum")


def _draw_reflection(axes: Axes, state: SeaState) -> None:
    assert state.reflection is not None and state.frequency is not None
    axes.plot(state.frequency, state.reflection, color=_COLOURS["reflected"])
    axes.axhline(state.figures["reflection"].value, color=_COLOURS["water"], ls="--", lw=0.8)
    axes.set(ylabel="Cr", ylim=(0, min(max(1.05, 1.05 * np.nanmax(state.reflection)), 2)))
    _frequency_axis(axes, state)
    _title(axes, "Reflection, by frequency and overall")


def _draw_series(axes: Axes, state: SeaState) -> None:
    assert state.reach is not None and state.series_times is not None
    for name, series in state.series.items():
        axes.plot(state.series_times, series * _MM, color=_COLOURS[name], lw=0.9, rasterized=True)
    if {"arrival_s", "reflection_arrival_s"} <= state.figures.keys():
        first, last = (state.figures[key].value for key in ("arrival_s", "reflection_arrival_s"))
        axes.axvspan(first, last, color="#2e8b57", alpha=0.15, lw=0, label="before the reflection")
        axes.legend(fontsize=7.5, frameon=False, loc="upper left")
    axes.set(xlim=(state.start, state.end), xlabel="Time (s)", ylabel="Elevation (mm)")
    axes.grid(alpha=0.3)
    _title(axes, f"Incident and reflected waves at x = {np.mean(state.reach):.3g} m")


def _draw_directions(axes: Axes, state: SeaState) -> None:
    assert state.directional is not None and state.frequency is not None
    density = state.directional.sum(axis=0) * (state.frequency[1] - state.frequency[0])
    axes.plot(DIRECTIONS, density * _MM**2, color=_COLOURS["incident"])
    axes.axvline(state.figures["direction_deg"].value, color=_COLOURS["water"], ls="--", lw=0.8)
    axes.set(xlim=(-180, 180), xticks=range(-180, 181, 90), ylabel="mm² a degree")
    axes.set(xlabel="Towards (degrees anticlockwise from x)", ylim=(0, None))
    axes.grid(alpha=0.3)
    _title(axes, "Directions, and their mean")


def _draw_rose(axes: Axes, state: SeaState) -> None:
    assert state.directional is not None and state.frequency is not None
    values = state.directional * _MM**2
    mesh = axes.pcolormesh(
        np.radians(DIRECTIONS),
        state.frequency,
        values,
        cmap="Blues",
        norm=PowerNorm(0.5),
        rasterized=True,
    )
    axes.set_ylim(0, 0.7 * highest_frequency(state))
    axes.yaxis.set_major_formatter("{x:g} Hz")
    axes.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    axes.set_rlabel_position(state.figures["direction_deg"].value + 200)  # type: ignore[attr-defined]
    axes.grid(alpha=0.3)
    axes.figure.colorbar(mesh, label="mm²/Hz a degree", location="bottom", shrink=0.7, aspect=25)
    _title(axes, "Directional spectrum")


def _draw_heights(axes: Axes, state: SeaState) -> None:
    tank = state.tank
    _draw_map(axes, state.hm0_map, tank, "Hm0", signed=False)
    factor = axis_unit(max(tank.grid.length, tank.grid.width))[0]
    if tank.grid.ny > 1:
        for name, (x, y) in list(state.places.items())[:_MOST_PROBES]:
            axes.plot(x * factor, y * factor, "o", color="white", mec="black", markersize=4)
            text = axes.annotate(
                _printable(name, 14), (x * factor, y * factor), (4, 4), "data", "offset points"
            )
            halo = [withStroke(linewidth=2, foreground="white")]
            text.set(parse_math=False, fontsize=7.5, in_layout=False, path_effects=halo)


def _draw_map(axes: Axes, field: Floats, tank: Tank, title: str, signed: bool) -> None:
    grid, values = tank.grid, field * _MM
    factor, unit = axis_unit(max(grid.length, grid.width))
    axes.set_xlabel(f"x ({unit})")
    _title(axes, title)
    if grid.ny == 1:
        axes.plot(grid.x * factor, values[0], color=_COLOURS["incident"])
        axes.set(xlim=(0, grid.length * factor), ylabel="mm", ylim=(None if signed else 0, None))
        axes.grid(alpha=0.3)
        return
    reach = max(float(np.nanmax(abs(values))), 1e-3)
    image = axes.imshow(
        values,
        matplotlib.colormaps["RdBu_r" if signed else "YlGnBu"].with_extremes(bad="#cfc8b8"),
        vmin=-reach if signed else 0,
        vmax=reach,
        origin="lower",
        extent=(0, grid.length * factor, 0, grid.width * factor),
        aspect="equal" if grid.length < 8 * grid.width else "auto",
        interpolation="nearest",
    )
    axes.set_ylabel(f"y ({unit})")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.03, 1)), label="mm")
