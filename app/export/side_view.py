"""A one-row flume from the side: its surface, its velocity, and its water over the bed."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.export.result import ResultFrames
from app.export.scales import axis_scale, surveyed, value_scale
from assimilation.models.base import DRY_DEPTH
from assimilation.numerics.arrays import Floats

_WATER, _FLOW, _BED = "#1f6fb2", "#c2571a", "#8d8676"
_HEADROOM = 1.15


class _Profile:
    """One variable along the flume, within two standard errors where the result has them."""

    def __init__(
        self, axes: Axes, x: Floats, result: ResultFrames, frames: Sequence[int], name: str
    ) -> None:
        self._x, self._result, self._name = x, result, name
        title, colour = ("Velocity", _FLOW) if name == "u" else ("Elevation", _WATER)
        scale = value_scale(result, (name,), frames, is_velocity=name == "u")
        self._factor = scale.factor
        self._band = axes.fill_between(x, 0, 0, color=colour, alpha=0.25, linewidth=0)
        (self._line,) = axes.plot(x, 0 * x, color=colour)
        self.artists: list[Artist] = [self._band, self._line]
        limit = _HEADROOM * scale.limit
        axes.set(ylim=(-limit, limit), ylabel=f"{title} ({scale.unit})")
        axes.grid(alpha=0.3)
        if name == "u" and result.has("u_std"):
            axes.set_title("Bands: two standard errors", loc="right", fontsize=9)

    def show(self, frame: int, is_wet: np.ndarray) -> None:
        mean = np.where(is_wet, self._result.read(self._name, frame)[0] * self._factor, np.nan)
        self._line.set_ydata(mean)
        if self._result.has(spread_name := f"{self._name}_std"):
            spread = 2 * self._result.read(spread_name, frame)[0] * self._factor
            self._band.set_data(self._x, mean - spread, mean + spread)


class SideView:
    """`artists` are those that `show` changes."""

    def __init__(self, figure: Figure, result: ResultFrames, frames: Sequence[int]) -> None:
        self._result, self._tank = result, result.setup.tank
        self._axis = axis_scale(self._tank.grid)
        self._x = self._tank.grid.x * self._axis.factor
        figure.set_size_inches(10, 6.5)
        figure.subplots_adjust(0.09, 0.09, 0.97, 0.93, hspace=0.22)
        surface, flow, section = figure.subplots(3, sharex=True, height_ratios=(3, 3, 2))
        self._profiles = [
            _Profile(axes, self._x, result, frames, name)
            for axes, name in ((surface, "elevation"), (flow, "u"))
        ]
        self._bed = -self._tank.rest_depth[0] * self._axis.factor
        self._water = section.fill_between(self._x, 0, 0, color=_WATER, alpha=0.5, linewidth=0)
        self._draw_flume(section, frames)
        self._mark_gauges(surface)
        self.artists = [self._water, *(a for each in self._profiles for a in each.artists)]
        figure.align_ylabels()

    def show(self, frame: int) -> None:
        elevation = self._result.read("elevation", frame)[0]
        self._water.set_data(self._x, self._bed, elevation * self._axis.factor)
        for profile in self._profiles:
            profile.show(frame, elevation + self._tank.rest_depth[0] > DRY_DEPTH)

    def _draw_flume(self, axes: Axes, frames: Sequence[int]) -> None:
        unit, factor = self._axis.unit, self._axis.factor
        highest = max(np.nanmax(self._result.read("elevation", each)) for each in surveyed(frames))
        low, high = self._bed.min(), max(highest * factor, self._bed.max(), 0)
        margin = (_HEADROOM - 1) * (high - low)
        axes.fill_between(self._x, low - margin, self._bed, color=_BED, linewidth=0)
        axes.set(xlim=(0, self._tank.grid.length * factor), ylim=(low - margin, high + margin))
        axes.set(xlabel=f"x ({unit})", ylabel=f"z ({unit})")

    def _mark_gauges(self, axes: Axes) -> None:
        for gauge in self._result.setup.gauges:
            x = gauge.x * self._axis.factor
            axes.axvline(x, color="grey", linestyle=":", linewidth=1)
            name = axes.text(x, 0.97, f" {gauge.name[:30]}", va="top", fontsize=9, parse_math=False)
            name.set_transform(axes.get_xaxis_transform())
