"""Whether a setup's tank agrees with the still scene that its calibration keeps.

A wall stated where there is none reflects every wave, and nothing in the result shows it.
"""

import numpy as np

from assimilation.numerics.arrays import Floats, Indices, Mask
from assimilation.tank import SIDES, Tank
from calibration.outline import CIRCLE
from calibration.result import Calibration, Region

_STATIONS = np.linspace(0.02, 0.98, 97)
_INSIDE, _OUTSIDE = np.arange(-12, -2), np.arange(0, 13)  # pixels across a side
_LEVEL = 2.5  # counts; a wall that stands less over the water cannot be told from it
_OPEN_SHARE = 0.15  # of a side; a gate or a side channel is at least so wide
_CLEARLY_DRY = 10  # counts; the foot of a beach is not told from the camera's fixed error
_WRONG_SHARE = 0.01  # of the cells


def water_past_walls(calibration: Calibration, tank: Tank) -> str | None:
    """A warning that names each side which is stated as a wall, but has water on both hands."""
    sides = [
        side
        for side in calibration.outline.sides
        if (side == CIRCLE or not tank.passable[side]) and _goes_on(calibration, tank, side)
    ]
    if not sides:
        return None
    if sides == [CIRCLE]:
        return "The water goes on past the round wall. Check --diameter and --corners."
    others = len(sides) > 1
    names = f"{listed([SIDES[side] for side in sides])} side{'s' * others}"
    remedy = {(0, 1): "Calibrate with --shape flume", (0, 1, 2, 3): "Calibrate with --shape patch"}
    return (
        f"The water goes on past the {names}, where the setup has a wall, so velocities will be "
        f"wrong. {remedy.get(tuple(sides), 'Check the outline')}, or make "
        f'{"them" if others else "it"} "open" in [boundary].'
    )


def walls_at_open_sides(calibration: Calibration, tank: Tank) -> str | None:
    """A warning that names each side which is stated as open, but has a wall along it."""
    names = [
        name
        for side, name in enumerate(SIDES)
        if tank.boundaries[side].kind == "open" and _is_walled(calibration, tank, side)
    ]
    if not names:
        return None
    return f"A wall is seen to the {listed(names)}, where the setup is open. Check --shape."


def water_on_land(calibration: Calibration, tank: Tank) -> str | None:
    """A warning if still water is seen where the setup has an obstacle or a high, dry bed."""
    centres = np.dstack(np.meshgrid(tank.grid.x, tank.grid.y))
    rows, columns = _pixels(calibration, centres)
    seen = calibration.samples[rows, columns] >= min(2, calibration.samples.max())
    seen &= _is_in_view(calibration, centres)
    high = tank.rest_depth < -_CLEARLY_DRY * calibration.count_height
    lands = {"an obstacle": tank.solid, "a dry bed": high & ~tank.solid}
    for name, land in lands.items():
        if (wrong := land & seen).mean() > _WRONG_SHARE:
            x, y = np.median(centres[wrong], axis=0) * 1e3
            return (
                f"Water is seen near x = {x:.0f}, y = {y:.0f} mm, where the setup has {name}; "
                "check that, and which corner is the origin."
            )
    return None


def listed(names: list[str]) -> str:
    """Such as "west, east and north"."""
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _goes_on(calibration: Calibration, tank: Tank, side: int) -> bool:
    steps, is_wet = _steps_beyond(calibration, tank, side)
    goes_on = ((abs(steps) < 1).mean(axis=1) > 0.8) & ~(abs(steps) > 1).any(axis=1)
    return bool(np.mean(goes_on & is_wet) > _OPEN_SHARE)


def _is_walled(calibration: Calibration, tank: Tank, side: int) -> bool:
    steps, is_wet = _steps_beyond(calibration, tank, side)
    return bool(np.mean((steps > 2).any(axis=1) & is_wet) > 1 - 2 * _OPEN_SHARE)


def _steps_beyond(calibration: Calibration, tank: Tank, side: int) -> tuple[Floats, Mask]:
    """How far the scene stands over the water on lines out from a side, in the least steps that
    can be told; and which of the lines are in view and start from water."""
    grid = tank.grid
    stations, outward = calibration.outline.along(side, _STATIONS)

    def across(steps: Indices) -> tuple[Floats, Floats]:
        spots = stations[:, None] + calibration.pixel_size * steps[:, None] * outward[:, None]
        rows, columns = _pixels(calibration, spots)
        rays = calibration.camera.rays(columns, rows)
        rise = calibration.reference[rows, columns] - rays @ calibration.pose.plane(
            calibration.camera
        )
        return rise, calibration.regions[rows, columns] == Region.WATER

    (inside, wet), (outside, _) = across(_INSIDE), across(_OUTSIDE)
    level = np.where(wet, inside, 0).sum(axis=1) / np.maximum(wet.sum(axis=1), 1)
    beyond = stations + _OUTSIDE[-1] / 2 * calibration.pixel_size * outward
    cells = (stations - outward * min(grid.dx, grid.dy)) / (grid.dx, grid.dy)
    column, row = np.clip(cells, 0, (grid.nx - 1, grid.ny - 1)).astype(int).T
    is_wet = (wet.mean(axis=1) > 0.5) & _is_in_view(calibration, beyond) & ~tank.solid[row, column]
    return (outside - level[:, None]) / max(_LEVEL, 3 * calibration.noise.counts), is_wet


def _pixels(calibration: Calibration, spots: Floats) -> tuple[Indices, Indices]:
    """The rows and columns nearest to points on the still level."""
    columns, rows = np.rint(np.nan_to_num(calibration.project(spots[..., 0], spots[..., 1])))
    height, width = calibration.camera.shape
    return np.clip(rows, 0, height - 1).astype(int), np.clip(columns, 0, width - 1).astype(int)


def _is_in_view(calibration: Calibration, spots: Floats) -> Mask:
    pixels = calibration.pixels(spots)
    return np.asarray(((pixels > 0) & (pixels < calibration.camera.shape[::-1])).all(axis=-1))
