"""A sea state in words and numbers, for the terminal, the page and the window."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from app.presentation.pictures import ColourScale, Extent, Picture
from app.presentation.plan_view import Palette
from app.presentation.scales import peak, round_up
from app.presentation.views import MM
from app.presentation.wording import fixed, measured
from assimilation.seastate.figures import FIGURES, FigureName, SeaState, SloshingMode, WaveFigure

SHORT = "*"
_SHOWN = {"m": (1e3, "mm"), "m/s": (1e3, "mm/s"), "deg": (1.0, "\N{DEGREE SIGN}")}
_DECIMALS = {"mm/s": 1, "\N{DEGREE SIGN}": 1, "": 3}
# What an operator asks first, in the words that a narrow list has room for.
_FIRST = {
    "regular_height_m": "Height",
    "regular_period_s": "Period",
    "wavelength_m": "Wavelength",
    "hm0_m": "Height",
    "peak_period_s": "Period",
    "incident_hm0_m": "Incident",
    "reflection": "Reflection",
    "direction_deg": "Towards",
    "spread_deg": "Spread",
    "current_m_s": "Current",
    "mode": "Mode",
}
_MODE_PERIOD, _MODE_DAMPING = FigureName("T", "period", "s"), FigureName("δ", "damping", "1/s")


class FigureLine(NamedTuple):
    """`text` has the value, any standard error, the unit, and a mark if the record is too short."""

    key: str
    symbol: str
    meaning: str
    text: str


def worded(name: FigureName, figure: WaveFigure, with_error: bool = True) -> str:
    factor, unit = _SHOWN.get(name.unit, (1.0, name.unit))
    if name.unit == "m" and figure.value >= 1:
        factor, unit = 1.0, "m"
    value, error = figure.value * factor, figure.error * factor
    size = math.floor(math.log10(abs(value))) if value else 0
    decimals = 0 if name.symbol == "N" else _DECIMALS.get(unit, min(max(2 - size, 0), 3))
    is_shown = with_error and error >= 0.5 * 10**-decimals
    text = measured(value, error, decimals) if is_shown else fixed(value, decimals)
    space = "" if name.unit in ("", "deg") else " "
    return f"{text}{space}{unit}" + f" {SHORT}" * (figure.needs is not None)


def figure_lines(state: SeaState) -> list[FigureLine]:
    """Those over the water, then the modes. A closed tank's current goes without saying."""
    lines = [
        FigureLine(key, FIGURES[key].symbol, FIGURES[key].meaning, worded(FIGURES[key], figure))
        for key, figure in state.figures.items()
        if not (key == "current_m_s" and state.kind == "closed")
    ]
    for number, mode in enumerate(state.modes, 1):
        meaning = f"{mode_name(number, mode)}, {mode.share:.0%} of the variance"
        lines.append(FigureLine("mode", f"T{number}", meaning, worded(_MODE_PERIOD, mode.period)))
        if mode.damping is not None:
            text = worded(_MODE_DAMPING, mode.damping)
            lines.append(FigureLine("mode", f"δ{number}", "its amplitude's decay", text))
    return lines


def panel_lines(state: SeaState) -> list[FigureLine]:
    """For a narrow list: first what an operator asks first, and last each probe's height."""
    every = figure_lines(state)
    lines = [
        line._replace(symbol=f"{word} {line.symbol}")
        for key, word in _FIRST.items()
        for line in every
        if line.key == key
    ]
    lines += [line for line in every if line.key not in _FIRST]
    height = FIGURES["hm0_m"]
    return lines + [
        FigureLine("probe", f"Hm0 at {name[:8]}", "at this probe", worded(height, figures["hm0_m"]))
        for name, figures in state.at_points.items()
    ]


def wave_maps(state: SeaState) -> dict[str, Picture]:
    """Hm0 and each mode's shape, by title."""
    grid, pictures = state.tank.grid, {}
    shapes = {f"Shape of mode {n}": mode.shape for n, mode in enumerate(state.modes, 1)}
    for title, values in {"Hm0 over the water": state.hm0_map, **shapes}.items():
        high = round_up(max(MM * peak(values, 1.0), 0.1))
        palette: Palette = "height" if title in shapes else "speed"
        scale = ColourScale(title, "mm", palette, -high * (title in shapes), high)
        pictures[title] = Picture(MM * values, scale, Extent(0, grid.length, 0, grid.width), True)
    return pictures


def mode_name(number: int, mode: SloshingMode) -> str:
    return f"mode {mode.numbers or number}"


def point_rows(state: SeaState) -> list[list[str]]:
    """A heading, and the main figures of each probe."""
    keys = ("hm0_m", "h13_m", "hmax_m", "peak_period_s", "mean_period_s")
    rows = [
        [name, *(worded(FIGURES[k], figures[k], False) if k in figures else "" for k in keys)]
        for name, figures in state.at_points.items()
    ]
    return [["Probe", *(FIGURES[key].symbol for key in keys)], *rows] if rows else []


def highest_frequency(state: SeaState) -> float:
    """Where a plot of the spectra ends."""
    return round_up(2.5 / state.figures["mean_period_s"].value)


def stretch_of(state: SeaState) -> str:
    return f"{fixed(state.start, 1)} to {fixed(state.end, 1)} s"


def remarks(state: SeaState) -> list[str]:
    """What the marks mean, and then the notes."""
    needs = {name.symbol: each.needs for _, _, name, each in every_figure(state) if each.needs}
    if not needs:
        return state.notes
    usual = min(needs.values())
    others = "".join(
        f", and {symbol} {_roughly(seconds)}"
        for symbol, seconds in needs.items()
        if seconds > 2 * usual
    )
    short = f"{SHORT} The record is too short to stand for this sea. That needs {_roughly(usual)}"
    return [f"{short}{others}.", *state.notes]


def _roughly(seconds: float) -> str:
    return f"{math.ceil(seconds)} s" if seconds < 100 else f"{math.ceil(seconds / 60)} min"


def every_figure(state: SeaState) -> Iterator[tuple[str, str, FigureName, WaveFigure]]:
    """With its place and its key. The water's come first, and have no place."""
    for place, figures in (("", state.figures), *state.at_points.items()):
        yield from ((place, key, FIGURES[key], figure) for key, figure in figures.items())
    for number, mode in enumerate(state.modes, 1):
        place = mode_name(number, mode)
        for key, (name, figure) in mode_figures(mode).items():
            yield place, key, name, figure


def mode_figures(mode: SloshingMode) -> dict[str, tuple[FigureName, WaveFigure]]:
    figures = {
        "period_s": (_MODE_PERIOD, mode.period),
        "amplitude_m": (FigureName("a", "greatest amplitude", "m"), WaveFigure(mode.amplitude)),
        "share": (FigureName("", "share of the variance", ""), WaveFigure(mode.share)),
    }
    if mode.damping is not None:
        factor = mode.period.value / (2 * math.pi)
        ratio = WaveFigure(
            mode.damping.value * factor, mode.damping.error * factor, mode.damping.needs
        )
        figures["damping_per_s"] = _MODE_DAMPING, mode.damping
        figures["damping_ratio"] = FigureName("ζ", "share of critical damping", ""), ratio
    return figures


def as_json(state: SeaState) -> dict[str, Any]:
    report = {"tank": state.kind, "start_s": state.start, "end_s": state.end}
    report |= _plain(state.figures)
    if state.reach:
        report["reach_m"] = state.reach
    if state.at_points:
        report["probes"] = [{"name": name} | _plain(each) for name, each in state.at_points.items()]
    if state.modes:
        report["modes"] = [
            ({"numbers": mode.numbers} if mode.numbers else {})
            | _plain({key: figure for key, (_, figure) in mode_figures(mode).items()})
            for mode in state.modes
        ]
    return report | {"notes": [each.removeprefix(f"{SHORT} ") for each in remarks(state)]}


def _plain(figures: Mapping[str, WaveFigure]) -> dict[str, Any]:
    return {key: each.value for key, each in figures.items()} | {
        "standard_errors": {k: v.error for k, v in figures.items() if math.isfinite(v.error)},
        "too_short": {key: each.needs for key, each in figures.items() if each.needs},
    }
