"""A result's frames as figures. There is no pyplot here, so any thread may draw."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from app.export.movie import Image
from app.export.plan_axes import ARROW_KEYS, PlanAxes, Read
from app.presentation.plan_view import FIELDS, PlanField, is_deep, where_wet
from app.presentation.scales import axis_unit, surveyed, value_scale
from app.results.layout import AT_SURFACE, OF_TRACERS
from app.results.reading import ResultFrames
from app.setup import Probe
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_MOVIE_DPI, _PICTURE_DPI = 128, 200
# The plan's layout, in inches.
_WIDTH, _LARGEST_MAP = 10.0, (8.6, 6.0)
_ABOVE, _BELOW, _BAR_BOTTOM, _BAR = 0.6, 1.5, 0.6, (5.0, 0.16)

_WATER, _FLOW, _BED = "#1f6fb2", "#c2571a", "#8d8676"
_HEADROOM = 1.15


class Drawing:
    """The tank from above, or a one-row flume from the side. The ranges hold for all `frames`."""

    def __init__(
        self, result: ResultFrames, frames: Sequence[int], field: str, probes: Sequence[Probe]
    ) -> None:
        shown = FIELDS[field]
        if not all(map(result.has, shown.variables)):
            remedy = "Run an ensemble method, such as wenkf"
            if shown.variables[0] in AT_SURFACE:
                remedy = "An earlier Tankscope wrote it. Run its source again"
            elif shown.variables[0] in OF_TRACERS:
                remedy = "Run a source with colour frames, and a calibration that places them"
            raise InputError(f"{result.path} has no {field}. {remedy}, or choose another field.")
        self._times = result.times
        self.figure = Figure(dpi=_MOVIE_DPI, facecolor="white")
        self._canvas = FigureCanvasAgg(self.figure)
        self._view: _PlanFigure | _SideFigure
        if result.setup.tank.grid.ny == 1 and field == "elevation":
            self._view = _SideFigure(self.figure, result, frames)
        else:
            self._view = _PlanFigure(self.figure, result, frames, shown, probes)
        name = result.path.name.encode(errors="replace").decode()
        axes = self.figure.axes[0]
        self._title = axes.set_title("", loc="left", parse_math=False)
        self._name = name if len(name) <= 40 else f"{name[:39]}\N{HORIZONTAL ELLIPSIS}"
        self._background: object = None

    def save(self, path: Path, frame: int) -> None:
        self._show(frame)
        self.figure.savefig(path, format="png", dpi=_PICTURE_DPI)

    def image(self, frame: int) -> Image:
        """Only what changes is drawn again, over a copy of the axes and their labels."""
        moving = [*self._view.artists, self._title]
        if self._background is None:
            for artist in moving:
                artist.set_animated(True)
            self._canvas.draw()
            self._background = self._canvas.copy_from_bbox(self.figure.bbox)
        self._show(frame)
        self._canvas.restore_region(self._background)
        for artist in moving:
            self.figure.draw_artist(artist)
        return np.array(np.asarray(self._canvas.buffer_rgba())[..., :3])

    def _show(self, frame: int) -> None:
        self._view.show(frame)
        self._title.set_text(f"{self._name}    t = {self._times[frame]:.3f} s")


class _PlanFigure:
    """The tank at true aspect over its colour bar. `artists` are those to draw for each frame."""

    def __init__(
        self,
        figure: Figure,
        result: ResultFrames,
        frames: Sequence[int],
        field: PlanField,
        probes: Sequence[Probe],
    ) -> None:
        self._result, tank = result, result.setup.tank
        zoom = min(_LARGEST_MAP[0] / tank.grid.length, _LARGEST_MAP[1] / tank.grid.width)
        width, height = zoom * tank.grid.length, zoom * tank.grid.width
        total = _BELOW + height + _ABOVE
        figure.set_size_inches(_WIDTH, total)

        def centred(bottom: float, wide: float, high: float) -> Axes:
            left = (_WIDTH - wide) / 2 + 0.2
            return figure.add_axes((left / _WIDTH, bottom / total, wide / _WIDTH, high / total))

        axes = centred(_BELOW, width, height)
        flow = _arrows(result, field)
        self._plan = PlanAxes(axes, tank, field, _survey(result, frames), width, flow)
        self._plan.add_colour_bar(cax=centred(_BAR_BOTTOM, *_BAR), orientation="horizontal")
        self._plan.add_reference_arrow(0.91, (_BAR_BOTTOM + _BAR[1] / 2) / total)
        self._plan.add_instruments(result.setup.gauges, probes)
        self.artists = [*self._plan.artists, *axes.spines.values()]

    def show(self, frame: int) -> None:
        self._plan.show(partial(self._result.read, frame=frame))


def _arrows(result: ResultFrames, field: PlanField) -> str:
    """Over a velocity the arrows are that velocity's. Otherwise the tank decides."""
    if field.is_velocity:
        return next(
            (name for name in ARROW_KEYS if field.variables[0] in FIELDS[name].variables), "speed"
        )
    at_surface = is_deep(result.setup.tank) and all(map(result.has, AT_SURFACE))
    return "speed_surface" if at_surface else "speed"


def _survey(result: ResultFrames, frames: Sequence[int]) -> list[Read]:
    return [partial(result.read, frame=frame) for frame in surveyed(frames)]


class _Profile:
    """One variable along the flume, within two standard errors where the result has them."""

    def __init__(
        self, axes: Axes, x: Floats, result: ResultFrames, frames: Sequence[int], name: str
    ) -> None:
        self._x, self._result, self._name = x, result, name
        title, colour = ("Velocity", _FLOW) if name == "u" else ("Elevation", _WATER)
        names = [name, "u_surface"] if name == "u" and result.has("u_surface") else [name]
        surveyed_fields = (read(each) for read in _survey(result, frames) for each in names)
        scale = value_scale(surveyed_fields, name == "u")
        self._factor = scale.factor
        self._band = axes.fill_between(x, 0, 0, color=colour, alpha=0.25, linewidth=0)
        styles = zip(names, ("-", "--"), strict=False)
        self._lines = {each: axes.plot(x, 0 * x, style, color=colour)[0] for each, style in styles}
        self.artists: list[Artist] = [self._band, *self._lines.values()]
        if len(names) > 1:
            axes.set_title("Solid: depth average. Dashed: at the surface", loc="left", fontsize=9)
        limit = _HEADROOM * scale.limit
        axes.set(ylim=(-limit, limit), ylabel=f"{title} ({scale.unit})")
        axes.grid(alpha=0.3)
        if name == "u" and result.has("u_std"):
            axes.set_title("Bands: two standard errors", loc="right", fontsize=9)

    def show(self, frame: int, elevation: Floats) -> None:
        for name, line in self._lines.items():
            values = self._result.read(name, frame) * self._factor
            line.set_ydata(where_wet(values, elevation, self._result.setup.tank)[0])
        mean = np.asarray(self._lines[self._name].get_ydata())
        if self._result.has(spread_name := f"{self._name}_std"):
            spread = 2 * self._result.read(spread_name, frame)[0] * self._factor
            self._band.set_data(self._x, mean - spread, mean + spread)


class _SideFigure:
    """A flume's surface, its velocity, and its water over the bed. `show` changes `artists`."""

    def __init__(self, figure: Figure, result: ResultFrames, frames: Sequence[int]) -> None:
        self._result, self._tank = result, result.setup.tank
        self._factor, self._unit = axis_unit(max(self._tank.grid.length, self._tank.grid.width))
        self._x = self._tank.grid.x * self._factor
        figure.set_size_inches(10, 6.5)
        figure.subplots_adjust(0.09, 0.09, 0.97, 0.93, hspace=0.22)
        surface, flow, section = figure.subplots(3, sharex=True, height_ratios=(3, 3, 2))
        self._profiles = [
            _Profile(axes, self._x, result, frames, name)
            for axes, name in ((surface, "elevation"), (flow, "u"))
        ]
        self._bed = -self._tank.rest_depth[0] * self._factor
        self._water = section.fill_between(self._x, 0, 0, color=_WATER, alpha=0.5, linewidth=0)
        self._draw_flume(section, frames)
        self._mark_gauges(surface)
        self.artists = [self._water, *(a for each in self._profiles for a in each.artists)]
        figure.align_ylabels()

    def show(self, frame: int) -> None:
        elevation = self._result.read("elevation", frame)[0]
        self._water.set_data(self._x, self._bed, elevation * self._factor)
        for profile in self._profiles:
            profile.show(frame, elevation)

    def _draw_flume(self, axes: Axes, frames: Sequence[int]) -> None:
        unit, factor = self._unit, self._factor
        highest = max(np.nanmax(self._result.read("elevation", each)) for each in surveyed(frames))
        low, high = self._bed.min(), max(highest * factor, self._bed.max(), 0)
        margin = (_HEADROOM - 1) * (high - low)
        axes.fill_between(self._x, low - margin, self._bed, color=_BED, linewidth=0)
        axes.set(xlim=(0, self._tank.grid.length * factor), ylim=(low - margin, high + margin))
        axes.set(xlabel=f"x ({unit})", ylabel=f"z ({unit})")

    def _mark_gauges(self, axes: Axes) -> None:
        for gauge in self._result.setup.gauges:
            x = gauge.x * self._factor
            axes.axvline(x, color="grey", linestyle=":", linewidth=1)
            name = axes.text(x, 0.97, f" {gauge.name[:30]}", va="top", fontsize=9, parse_math=False)
            name.set_transform(axes.get_xaxis_transform())
