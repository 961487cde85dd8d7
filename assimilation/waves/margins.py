"""The water beyond a tank's open sides, where waves are absorbed and others are made.

    wall |  the tank  :  margin  |          :  the tank  :  margin  :  (and round to the west)

With a margin beyond each open side a flume or a basin is a larger closed tank, and has waves of
its own. Between two open sides the margin wraps round, so that a current can pass.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from assimilation.numerics.arrays import Floats, Water
from assimilation.tank import WALLS, Boundary, Grid, Tank
from assimilation.waves.dispersion import long_wave_speed

_BREADTH = 1.6  # of the tank's size: two margins hold the longest wave that its view can tell
_ABSORBED = 4.0  # a wave that crosses them keeps about exp(-this) of its height
_STEEPNESS = 4  # the power of a sine by which absorption sets in, late, so as not to reach inside
_LIVE_CELLS, _LIVE_COMPUTED_CELLS = 8000, 4900  # as many as two cores advance, margins included


@dataclass(frozen=True, eq=False)
class Domain:
    """`whole` is the `tank` with its margins, and `absorption` (1/s) how fast waves die there."""

    tank: Tank
    whole: Tank
    inside: tuple[slice, slice]
    absorption: Floats
    breadth: float = 0.0  # m, of two margins together
    crossing: float = 0.0  # the seconds that waves take through the margins

    @classmethod
    def bare(cls, tank: Tank) -> Domain:
        ny, nx = tank.grid.shape
        return cls(tank, tank, (slice(0, ny), slice(0, nx)), np.zeros((ny, nx)))

    @staticmethod
    def suits(boundaries: Sequence[Boundary]) -> bool:
        """Whether some sides are open to water that nothing is known of, and the others walls."""
        sides = [side for side in boundaries if side.kind != "wall"]
        return bool(sides) and all(side.kind == "open" and not side.elevation for side in sides)

    @classmethod
    def with_margins(cls, tank: Tank, gravity: float) -> Domain:
        grid, is_open = tank.grid, [side.kind == "open" for side in tank.boundaries]
        extents = [
            size
            for size, ends in ((grid.length, is_open[:2]), (grid.width, is_open[2:]))
            if any(ends)
        ]
        breadth = _BREADTH * statistics.geometric_mean(extents)
        x = _Axis(grid.nx, round(breadth / grid.dx), *is_open[:2])
        y = _Axis(grid.ny, round(breadth / grid.dy), *is_open[2:])
        whole = replace(
            tank,
            grid=Grid(x.size * grid.dx, y.size * grid.dy, x.size, y.size),
            bed=y.extend(x.extend(tank.bed).T).T,
            solid=y.extend(x.extend(1.0 * tank.solid).T).T > 0.5,
            boundaries=WALLS,
            wraps=(x.wraps, y.wraps),
        )
        # The group velocity of waves as long as the margins are broad, in shallow or deep water.
        speed = long_wave_speed(min(tank.still_depth, breadth / (8 * math.pi)), gravity)
        profile, crossing = 1 - np.outer(1 - y.profile(), 1 - x.profile()), breadth / speed
        absorption = 2 * _ABSORBED / crossing * profile
        return cls(tank, whole, (y.inside, x.inside), absorption, breadth, crossing)

    def crop(self, water: Water) -> Water:
        """Views of the tank's part of `water[field][member, y, x]`, staggered or not."""
        (rows, columns), (ny, nx) = self.inside, self.whole.grid.shape
        elevation, u, v = (
            each[
                :,
                rows.start : rows.stop + each.shape[1] - ny,
                columns.start : columns.stop + each.shape[2] - nx,
            ]
            for each in water
        )
        return elevation, u, v

    def extend(self, field: Floats) -> Floats:
        """A field at the tank's centres, with its values at the sides carried on outward."""
        pairs = zip(self.inside, self.whole.grid.shape, strict=True)
        return np.pad(field, [(part.start, size - part.stop) for part, size in pairs], "edge")

    @property
    def has_margins(self) -> bool:
        return self.whole is not self.tank


def default_grid(
    length: float, width: float, boundaries: Sequence[Boundary], is_flat: bool, is_filmed: bool
) -> Grid:
    """Under a camera it is coarser where margins, or computed waves, take their share."""
    if not is_filmed:
        return Grid.default(length, width)
    cells = _LIVE_CELLS if is_flat else _LIVE_COMPUTED_CELLS
    if Domain.suits(boundaries):
        is_open = [side.kind == "open" for side in boundaries]
        growth = (1 + _BREADTH * sum(is_open[:2]) / 2) * (1 + _BREADTH * sum(is_open[2:]) / 2)
        cells = min(cells, round(_LIVE_CELLS / growth))
    elif any(side.kind != "wall" for side in boundaries):
        return Grid.default(length, width)
    return Grid.default(length, width, cells)


class _Axis:
    """A margin at a wall is half as broad, since waves cross it twice."""

    def __init__(self, cells: int, margin: int, low_is_open: bool, high_is_open: bool) -> None:
        self.wraps = low_is_open and high_is_open
        self._half = max(margin // 2, 2)
        before, after = self._half * low_is_open, self._half * high_is_open
        self.size, self.inside = before + cells + after, slice(before, before + cells)
        index = np.arange(self.size) + 0.5
        self._outside = (
            np.maximum(np.maximum(before - index, index - before - cells), 0) / self._half
        )

    def profile(self) -> Floats:
        return np.asarray(np.sin(np.pi / 2 * self._outside) ** _STEEPNESS)

    def extend(self, field: Floats) -> Floats:
        """The sides' values go on outward. Round a ring they meet halfway between the two."""
        widths = (self.inside.start, self.size - self.inside.stop)
        extended = np.pad(field, ((0, 0), widths), "edge")
        if self.wraps:
            extended += ((field[:, :1] + field[:, -1:]) / 2 - extended) * self._outside
        return extended
