"""The picture beside a setup: its outline, axes and obstacles over the still depth image."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.presentation.plan_view import COLOUR_MAPS
from app.presentation.tank_outline import (
    COLOR_LINE_COLOUR,
    OBSTACLE_COLOUR,
    SHORE_COLOUR,
    SIDE_COLOURS,
    SIDE_NAMES,
    TankLines,
    color_lines,
    tank_lines,
)
from app.setup import Setup
from app.setup.calibrating import describe
from app.system.files import atomic_output
from calibration.result import Calibration

_INK, _UNSEEN = "#10141a", "#c9ced6"
_AXES = (("x", 1, "#ff6b5e"), ("y", 3, "#4fd08b"))
_HALO = [patheffects.withStroke(linewidth=4, foreground=_INK)]
_ARROW = 60  # pixels at most


def picture_path(setup_path: Path) -> Path:
    return setup_path.with_name(f"{setup_path.stem}.calibration.png")


def save_with_picture(
    setup: Setup, path: Path, force: bool, color: np.ndarray | None = None
) -> None:
    """Both appear, or neither."""
    with atomic_output(picture_path(path), force) as partial:
        partial.write_bytes(calibration_picture(setup, color))
        setup.save(path, force)


def calibration_picture(setup: Setup, color: np.ndarray | None = None) -> bytes:
    """A PNG file. Any `color` image goes beside the depth's."""
    calibration = setup.calibration
    assert calibration is not None
    with np.errstate(divide="ignore"):
        millimetres = 1e3 * calibration.camera.count_scale / calibration.reference
    low, high = np.nanpercentile(millimetres, (0.5, 98))
    panels = 1 if color is None else 2
    figure = Figure((2 + 7 * panels, 6.4), dpi=120, facecolor="white", layout="compressed")
    axes = figure.add_subplot(1, panels, 1, xlabel="column (pixels)", ylabel="row (pixels)")
    colours = colormaps[COLOUR_MAPS["range"]].with_extremes(bad=_UNSEEN)
    image = axes.imshow(millimetres, colours, vmin=low, vmax=high, interpolation="nearest")
    figure.colorbar(image, label="Range (mm); pale grey has no reading")
    axes.set_title(describe(setup), loc="left")
    axes.autoscale(False)
    _draw(axes, tank_lines(setup))
    named = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(named.values(), named, loc="outside lower center", ncols=6, frameon=False)
    if color is not None:
        _draw_color(figure.add_subplot(1, 2, 2, xlabel="column (pixels)"), calibration, color)
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()


def _draw_color(axes: Axes, calibration: Calibration, image: np.ndarray) -> None:
    axes.imshow(image, interpolation="nearest")
    axes.autoscale(False)
    if calibration.color is None:
        axes.set_title("The colour camera, which is not placed", loc="left")
        return
    axes.set_title("The colour camera: the still water, and the rim dashed", loc="left")
    water, rims = color_lines(calibration)
    for lines, dashes in ((water, "-"), (rims, (0, (4, 4)))):
        for points in lines:
            axes.plot(*points.T, c=COLOR_LINE_COLOUR, ls=dashes, lw=0.9)


def _draw(axes: Axes, lines: TankLines) -> None:
    for points, kind in lines.sides.values():
        colour, dashes = SIDE_COLOURS[kind], "-" if kind == "wall" else (0, (3, 2))
        axes.plot(*points.T, c=colour, ls=dashes, label=SIDE_NAMES[kind], path_effects=_HALO)
    for polygon in lines.obstacles:
        axes.fill(
            *polygon.T, fill=False, ec=OBSTACLE_COLOUR, hatch="////", lw=1.5, label="Obstacle"
        )
    for shore in lines.shores:
        axes.plot(*shore.T, c=SHORE_COLOUR, ls=":", label="Shoreline", path_effects=_HALO)
    text: dict[str, Any] = {
        "color": "white",
        "path_effects": _HALO,
        "parse_math": False,
        "ha": "center",
    }
    for name, place in lines.gauges.items():
        axes.plot(*place, "D", mfc="white", mec=_INK, label="Gauge")
        axes.annotate(name, tuple(place), (0, 8), textcoords="offset points", **text)
    origin = lines.corners[0]
    for name, corner, colour in _AXES:
        step = lines.corners[corner] - origin
        step *= min(0.7, _ARROW / np.linalg.norm(step))
        style = {"fc": colour, "ec": _INK, "width": 3.5, "headwidth": 11}
        axes.annotate("", origin + step, origin, arrowprops=style, annotation_clip=False)
        outward = origin - lines.corners[4 - corner]
        label = origin + step + 14 * outward / np.linalg.norm(outward)
        axes.text(label[0], label[1], name, size=13, va="center", **text)
