"""A calibrated tank as lines in the camera's image, for the window and the picture alike."""

from dataclasses import dataclass

import numpy as np

from app.setup import Setup
from app.setup.setup import obstacles_of
from assimilation.numerics.arrays import Floats
from calibration.outline import CIRCLE
from calibration.result import Calibration

SIDE_NAMES = {"wall": "Wall", "open": "Open", "inflow": "Inflow", "level": "Held level"}
SIDE_COLOURS = {"wall": "#ffffff", "open": "#56b4e9", "inflow": "#f29ad0", "level": "#f29ad0"}
OBSTACLE_COLOUR, SHORE_COLOUR = "#e69f00", "#f0e442"
COLOR_LINE_COLOUR = "#ff3df0"  # over a photograph of any water
_POINTS = np.linspace(0, 1, 65)  # along a side, which a lens may bend


@dataclass(frozen=True, eq=False)
class TankLines:
    """Every array is of pixels (column, row). `sides` are by their index, each with its kind."""

    corners: Floats
    sides: dict[int, tuple[Floats, str]]
    obstacles: list[Floats]
    shores: list[Floats]
    gauges: dict[str, Floats]


def tank_lines(setup: Setup) -> TankLines:
    calibration, tank = setup.calibration, setup.tank
    assert calibration is not None
    outline, pixels = calibration.outline, calibration.pixels

    def kind(side: int) -> str:
        return "wall" if side == CIRCLE else tank.boundaries[side].kind

    return TankLines(
        calibration.corners,
        {side: (pixels(outline.along(side, _POINTS)[0]), kind(side)) for side in outline.sides},
        [pixels(polygon) for polygon in obstacles_of(setup)],
        [pixels(line) for line in _shores(setup)],
        {gauge.name: pixels(np.array([gauge.x, gauge.y])) for gauge in setup.gauges},
    )


def color_lines(calibration: Calibration) -> tuple[list[Floats], list[Floats]]:
    """The still water's sides in the colour image, and the inner edges of the walls' rims."""
    view, outline, rim = calibration.color, calibration.outline, calibration.rim_height
    assert view is not None
    sides = {side: outline.along(side, _POINTS)[0] for side in outline.sides}
    rims = [view.pixels(sides[side], rim) for side in outline.walled if rim]
    return [view.pixels(spots) for spots in sides.values()], rims


def _shores(setup: Setup) -> list[Floats]:
    tank = setup.tank
    if tank.grid.ny < 2 or (tank.rest_depth > 0).all():
        return []
    import contourpy

    depth = np.ma.masked_array(tank.rest_depth, tank.solid)
    lines = contourpy.contour_generator(tank.grid.x, tank.grid.y, depth).lines(0.0)
    return [np.asarray(line) for line in lines]
