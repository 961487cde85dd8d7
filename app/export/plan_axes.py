"""The plan view on matplotlib's axes: one field in colour, under the velocity's arrows."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke

from acquisition.source import Gauge
from app.presentation.plan_view import (
    COLOUR_MAPS,
    DIVERGING,
    FIELDS,
    ArrowLattice,
    PlanField,
    is_dark,
    where_wet,
)
from app.presentation.scales import axis_unit, value_scale
from app.setup import Probe
from assimilation.numerics.arrays import Floats
from assimilation.tank import Tank

Read = Callable[[str], Floats]  # one time's variables, by their names in a result

ARROW_KEYS = {
    "speed": "depth average",
    "speed_surface": "at the surface",
    "observed_speed_surface": "of the tracers",
}
_ARROW_SPACING = 0.3  # inches
_SOLID, _UNSEEN = "#4a4f57", "#cfc8b8"


class PlanAxes:
    """The ranges hold for all of `survey`. The tank's length is drawn about `inches` long.

    The arrows are the velocity whose speed is the field named `flow`.
    `artists` are those that `show` changes, or that lie over them, from the bottom up.
    """

    def __init__(
        self,
        axes: Axes,
        tank: Tank,
        field: PlanField,
        survey: Sequence[Read],
        inches: float,
        flow: str = "speed",
    ) -> None:
        self._flow, self._level = FIELDS[flow], ARROW_KEYS[flow]
        self._axes, self._tank, self._field = axes, tank, field
        grid = tank.grid
        self._factor, unit = axis_unit(max(grid.length, grid.width))
        self._scale = value_scale(map(field.values, survey), field.is_velocity)
        self._speed = value_scale(map(self._flow.values, survey), True, share=0.9)
        extent = (0, grid.length * self._factor, 0, grid.width * self._factor)
        self._image = axes.imshow(
            np.zeros(grid.shape),
            matplotlib.colormaps[COLOUR_MAPS[field.palette]].with_extremes(bad=_UNSEEN),
            vmin=-self._scale.limit if field.palette in DIVERGING else 0,
            vmax=self._scale.limit,
            origin="lower",
            extent=extent,
            interpolation="nearest",
            interpolation_stage="rgba",
        )
        self.artists: list[Artist] = [self._image]
        if tank.solid.any():
            solid, grey = np.where(tank.solid, 1.0, np.nan), ListedColormap([_SOLID])
            self.artists.append(
                axes.imshow(solid, grey, origin="lower", extent=extent, interpolation="nearest")
            )
        self._add_arrows(inches / _ARROW_SPACING)
        axes.set(xlim=extent[:2], ylim=extent[2:], xlabel=f"x ({unit})", ylabel=f"y ({unit})")

    def show(self, read: Read) -> None:
        elevation, tank = read("elevation"), self._tank
        values = where_wet(self._field.values(read), elevation, tank)
        self._image.set_data(values * self._scale.factor)
        flow = (where_wet(read(name), elevation, tank) for name in self._flow.variables)
        self._arrows.set_UVC(*map(self._lattice.sample, flow))

    def add_colour_bar(self, **placement: Any) -> None:
        label = f"{self._field.title} ({self._scale.unit})"
        ends = "both" if self._field.palette in DIVERGING else "max"
        self._axes.figure.colorbar(self._image, label=label, extend=ends, **placement)

    def add_reference_arrow(self, x: float, y: float) -> None:
        """At these shares of the figure's width and height."""
        limit, factor, unit = self._speed
        place: dict[str, Any] = {"coordinates": "figure", "labelpos": "S", "color": "black"}
        text = f"{limit:g} {unit}\n{self._level}"
        self._axes.quiverkey(self._arrows, x, y, limit / factor, text, **place)

    def add_instruments(self, gauges: Sequence[Gauge], probes: Sequence[Probe]) -> None:
        """Gauges as squares and probes as circles, each with its name."""
        axes, halo = self._axes, [withStroke(linewidth=2.5, foreground="white")]
        for points, marker in ((gauges, "s"), (probes, "o")):
            for point in points:
                place = point.x * self._factor, point.y * self._factor
                self.artists += axes.plot(*place, marker, color="white", mec="black", markersize=6)
                name = axes.annotate(point.name[:30], place, (5, 5), textcoords="offset points")
                name.set(parse_math=False, path_effects=halo, fontsize=9)
                self.artists.append(name)

    def _add_arrows(self, along: float) -> None:
        """An arrow of the reference speed is a little longer than the space between two."""
        grid, on_dark = self._tank.grid, is_dark(self._field.palette)
        across = along * grid.width / grid.length
        self._lattice = ArrowLattice(grid, min(along, grid.nx), min(across, grid.ny))
        x, y = self._lattice.x * self._factor, self._lattice.y * self._factor
        self._arrows = self._axes.quiver(
            *(x, y, 0 * x, 0 * y),
            pivot="middle",
            units="inches",
            width=0.018,
            scale=self._speed.limit / self._speed.factor / (1.2 * _ARROW_SPACING),
            scale_units="inches",
            color="white" if on_dark else "black",
            edgecolor="black" if on_dark else "white",
            linewidth=0.3,
        )
        self.artists.append(self._arrows)
