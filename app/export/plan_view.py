"""The tank from above at true aspect: one field in colour, under the velocity's arrows."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.quiver import Quiver

from app.export.options import Shown
from app.presentation.scales import axis_scale, value_scale
from app.results.reading import ResultFrames
from app.setup.sections import Probe
from assimilation.models.base import DRY_DEPTH
from assimilation.numerics.arrays import Floats
from assimilation.numerics.interpolation import Interpolator

# The layout, in inches.
_WIDTH, _LARGEST_MAP = 10.0, (8.6, 6.0)
_ABOVE, _BELOW, _BAR_BOTTOM, _BAR = 0.6, 1.5, 0.6, (5.0, 0.16)
_ARROW_SPACING = 0.3
_SOLID, _UNSEEN = "#4a4f57", "#cfc8b8"


class PlanView:
    """`artists` are those that `show` changes, or that lie over them, from the bottom up."""

    def __init__(
        self,
        figure: Figure,
        result: ResultFrames,
        frames: Sequence[int],
        shown: Shown,
        probes: Sequence[Probe],
    ) -> None:
        self._result, self._shown, self._tank = result, shown, result.setup.tank
        grid = self._tank.grid
        self._axis = axis_scale(grid)
        self._scale = value_scale(result, shown.variables, frames, shown.is_velocity)
        self._inches_per_metre = min(_LARGEST_MAP[0] / grid.length, _LARGEST_MAP[1] / grid.width)
        axes, bar = self._lay_out(figure)
        extent = (0, grid.length * self._axis.factor, 0, grid.width * self._axis.factor)
        self._image = axes.imshow(
            np.zeros(grid.shape),
            matplotlib.colormaps[shown.colours].with_extremes(bad=_UNSEEN),
            vmin=-self._scale.limit if shown.is_signed else 0,
            vmax=self._scale.limit,
            origin="lower",
            extent=extent,
            interpolation="nearest",
            interpolation_stage="rgba",
        )
        label = f"{shown.title} ({self._scale.unit})"
        ends = "both" if shown.is_signed else "max"
        figure.colorbar(self._image, bar, orientation="horizontal", label=label, extend=ends)
        self.artists: list[Artist] = [self._image]
        if self._tank.solid.any():
            solid = np.where(self._tank.solid, 1.0, np.nan)
            grey = ListedColormap([_SOLID])
            self.artists.append(
                axes.imshow(solid, grey, origin="lower", extent=extent, interpolation="nearest")
            )
        self._arrows, self._tails = self._add_arrows(axes, frames)
        self.artists += [self._arrows, *self._add_marks(axes, probes), *axes.spines.values()]
        axes.set(xlim=extent[:2], ylim=extent[2:])
        axes.set(xlabel=f"x ({self._axis.unit})", ylabel=f"y ({self._axis.unit})")

    def show(self, frame: int) -> None:
        result = self._result
        is_wet = result.read("elevation", frame) + self._tank.rest_depth > DRY_DEPTH

        def wet(field: Floats) -> Floats:
            return np.where(is_wet, field, np.nan)

        values = wet(result.magnitude(self._shown.variables, frame))
        self._image.set_data(values * self._scale.factor)
        self._arrows.set_UVC(*(self._tails(wet(result.read(name, frame))) for name in "uv"))

    def _lay_out(self, figure: Figure) -> tuple[Axes, Axes]:
        grid = self._tank.grid
        width, height = (side * self._inches_per_metre for side in (grid.length, grid.width))
        total = _BELOW + height + _ABOVE
        figure.set_size_inches(_WIDTH, total)

        def centred(bottom: float, wide: float, high: float) -> Axes:
            left = (_WIDTH - wide) / 2 + 0.2
            return figure.add_axes((left / _WIDTH, bottom / total, wide / _WIDTH, high / total))

        return centred(_BELOW, width, height), centred(_BAR_BOTTOM, *_BAR)

    def _add_arrows(self, axes: Axes, frames: Sequence[int]) -> tuple[Quiver, Interpolator]:
        """An arrow of the reference speed is a little longer than the space between two."""
        grid = self._tank.grid
        speed = value_scale(self._result, ("u", "v"), frames, is_velocity=True, share=0.9)
        spacing = _ARROW_SPACING / self._inches_per_metre
        lines = []
        for side, cells in ((grid.length, grid.nx), (grid.width, grid.ny)):
            count = min(cells, max(1, round(side / spacing)))
            lines.append((np.arange(count) + 0.5) * side / count)
        x, y = np.meshgrid(*lines)
        is_dark = not self._shown.is_signed
        arrows = axes.quiver(
            *(x * self._axis.factor, y * self._axis.factor, 0 * x, 0 * y),
            pivot="middle",
            units="inches",
            width=0.018,
            scale=speed.limit / speed.factor / (1.2 * _ARROW_SPACING),
            scale_units="inches",
            color="white" if is_dark else "black",
            edgecolor="black" if is_dark else "white",
            linewidth=0.3,
        )
        height = axes.figure.bbox.height / axes.figure.dpi
        axes.quiverkey(
            arrows,
            *(0.91, (_BAR_BOTTOM + _BAR[1] / 2) / height, speed.limit / speed.factor),
            f"{speed.limit:g} {speed.unit}",
            coordinates="figure",
            labelpos="S",
            color="black",
        )
        return arrows, Interpolator(grid, x, y)

    def _add_marks(self, axes: Axes, probes: Sequence[Probe]) -> list[Artist]:
        """Gauges as squares and probes as circles, each with its name."""
        marks: list[Artist] = []
        halo = [withStroke(linewidth=2.5, foreground="white")]
        for points, marker in ((self._result.setup.gauges, "s"), (probes, "o")):
            for point in points:
                place = point.x * self._axis.factor, point.y * self._axis.factor
                marks += axes.plot(*place, marker, color="white", mec="black", markersize=6)
                name = axes.annotate(point.name[:30], place, (5, 5), textcoords="offset points")
                name.set(parse_math=False, path_effects=halo, fontsize=9)
                marks.append(name)
        return marks
