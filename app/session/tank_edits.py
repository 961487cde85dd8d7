"""What the operator changes in a calibrated tank: its sides, obstacles and gauges.

Places are kept as pixels, so that they stay on the things in the picture when the outline moves.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.path import Path as Polygon

from app.setup import Setup, document
from app.setup.calibrating import polygons_as_toml
from app.setup.setup import obstacles_of
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.tank import SIDES
from calibration.result import Calibration

_AFTER_A_QUARTER = (3, 2, 0, 1)  # what each side becomes when the origin moves on by one corner


@dataclass(frozen=True, eq=False)
class TankEdits:
    """`erased` are points inside obstacles. `gauges` hold a `pixel`, and are None if untouched."""

    sides: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    drawn: tuple[Floats, ...] = ()
    erased: tuple[Floats, ...] = ()
    gauges: tuple[Mapping[str, Any], ...] | None = None

    def applied_to(self, setup: Setup) -> Setup:
        calibration = _calibration(setup)
        changes: dict[str, Any] = {
            f"boundary.{SIDES[side]}": dict(table) for side, table in self.sides.items()
        }
        if self.drawn or self.erased:
            erased = calibration.spots(np.reshape(self.erased, (-1, 2)))
            kept = [each for each in obstacles_of(setup) if not _holds(each, erased)]
            polygons = [*kept, *map(calibration.spots, self.drawn)]
            changes["tank.obstacles"] = polygons_as_toml(polygons) if polygons else None
        if self.gauges is not None:
            inside = (each for each in self.gauges if _is_inside(each["pixel"], calibration))
            changes["gauge"] = [_placed(each, calibration) for each in inside] or None
        return setup.with_overrides(changes)

    def doubts(self, setup: Setup) -> tuple[str, ...]:
        return tuple(
            f"The gauge {gauge['name']} is outside the outline, and is left out."
            for gauge in self.gauges or ()
            if not _is_inside(gauge["pixel"], _calibration(setup))
        )

    def with_side(self, side: int, kind: str, **values: float) -> "TankEdits":
        return replace(self, sides={**self.sides, side: {"kind": kind, **values}})

    def turned(self, quarters: int) -> "TankEdits":
        sides = self.sides
        for _ in range(quarters):
            sides = {_AFTER_A_QUARTER[side]: table for side, table in sides.items()}
        return replace(self, sides=sides)

    def with_obstacle(self, pixels: Floats) -> "TankEdits":
        return replace(self, drawn=(*self.drawn, pixels))

    def without_obstacle(self, pixel: Floats) -> "TankEdits":
        """The one drawn last at that place, or else those that were found there."""
        for drawn in reversed(self.drawn):
            if _holds(drawn, pixel[None]):
                return replace(self, drawn=tuple(each for each in self.drawn if each is not drawn))
        return replace(self, erased=(*self.erased, pixel))

    def with_gauge(self, setup: Setup, pixel: Floats, name: str | None = None) -> "TankEdits":
        """Move the gauge of that name, or place a new one."""
        gauges = self._gauges(setup)
        if not _is_inside(pixel, _calibration(setup)):
            raise InputError("A gauge must stand inside the outline.")
        free = (f"G{count}" for count in itertools.count(1) if f"G{count}" not in gauges)
        name = name or next(free)
        gauges[name] = {"name": name, **gauges.get(name, {}), "pixel": pixel}
        return replace(self, gauges=tuple(gauges.values()))

    def with_gauge_named(self, setup: Setup, old: str, new: str | None) -> "TankEdits":
        """None removes it."""
        named = (
            {**gauge, "name": new if name == old else name}
            for name, gauge in self._gauges(setup).items()
        )
        return replace(self, gauges=tuple(gauge for gauge in named if gauge["name"] is not None))

    def _gauges(self, setup: Setup) -> dict[str, Mapping[str, Any]]:
        """By name, with whatever else `setup` says of each."""
        tables = self.gauges
        if tables is None:
            stated = document.parse(setup.text.toml).get("gauge", [])
            tables = tuple(
                {**table, "pixel": _calibration(setup).pixels(np.array([gauge.x, gauge.y]))}
                for table, gauge in zip(stated, setup.gauges, strict=True)
            )
        return {" ".join(table["name"].split()): table for table in tables}


def _calibration(setup: Setup) -> Calibration:
    assert setup.calibration is not None
    return setup.calibration


def _holds(polygon: Floats, points: Floats) -> bool:
    return bool(Polygon(polygon).contains_points(points).any())


def _is_inside(pixel: Floats, calibration: Calibration) -> bool:
    """One at a wall stays inside when a new fit shifts that a little."""
    return bool(calibration.outline.margin(calibration.spots(pixel)) > -2 * calibration.pixel_size)


def _placed(gauge: Mapping[str, Any], calibration: Calibration) -> dict[str, Any]:
    spot = calibration.spots(gauge["pixel"])
    x, y = np.clip(spot.round(4), 0, calibration.outline.size).tolist()
    return {key: value for key, value in gauge.items() if key != "pixel"} | {"x": x, "y": y}
