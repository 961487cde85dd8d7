"""The tank from above: the fields that it can show, their colours, its arrows and its trails.

The window paints this with Qt, and exports and experiments with matplotlib.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from app.results.layout import OF_TRACERS
from assimilation.derived import drift, water_depth
from assimilation.estimate import Estimate
from assimilation.models.base import DRY_DEPTH
from assimilation.numerics.arrays import Floats
from assimilation.numerics.interpolation import Interpolator
from assimilation.tank import Grid, Tank

Palette = Literal["height", "error", "speed", "spread", "range", "reasons"]
DIVERGING = ("height", "error")
COLOUR_MAPS = {
    "height": "RdBu_r",
    "error": "PuOr_r",
    "speed": "viridis",
    "spread": "magma",
    "range": "cividis",
}

# Depth over length, from which a wave as long as the tank is a fifth faster at the surface.
_DEEP = 1 / 8
_SPECKS = 160
_TRAIL = 5  # positions remembered
_LIFETIME = 12.0  # seconds, on average; renewal keeps the specks evenly spread
_LONGEST_STEP = 0.5  # seconds; after a longer one the velocity says nothing about the path


class PlanField(NamedTuple):
    """One of a result's variables, or the length of the vector that two make."""

    title: str
    variables: tuple[str, ...]
    palette: Palette
    is_velocity: bool = False

    def values(self, read: Callable[[str], Floats]) -> Floats:
        first, *second = map(read, self.variables)
        return np.hypot(first, second[0]) if second else first


FIELDS = {
    "elevation": PlanField("Elevation", ("elevation",), "height"),
    "observed": PlanField("Observed elevation", ("observed_elevation",), "height"),
    "speed": PlanField("Depth-averaged speed", ("u", "v"), "speed", True),
    "u": PlanField("Depth-averaged velocity along x", ("u",), "error", True),
    "v": PlanField("Depth-averaged velocity along y", ("v",), "error", True),
    "speed_surface": PlanField("Surface speed", ("u_surface", "v_surface"), "speed", True),
    "u_surface": PlanField("Surface velocity along x", ("u_surface",), "error", True),
    "v_surface": PlanField("Surface velocity along y", ("v_surface",), "error", True),
    "observed_speed_surface": PlanField("Speed of the tracers", OF_TRACERS, "speed", True),
    "observed_u_surface": PlanField("Tracers' velocity along x", OF_TRACERS[:1], "error", True),
    "observed_v_surface": PlanField("Tracers' velocity along y", OF_TRACERS[1:], "error", True),
    "elevation_std": PlanField("Standard error of elevation", ("elevation_std",), "spread"),
    "velocity_std": PlanField("Standard error of velocity", ("u_std", "v_std"), "spread", True),
}


def is_deep(tank: Tank) -> bool:
    """Whether "the velocity" is taken to mean the surface's, and not the depth average."""
    return bool(tank.rest_depth.max() >= _DEEP * max(tank.grid.length, tank.grid.width))


def knows_surface(estimate: Estimate) -> bool:
    """One that is read from a result without the surface's velocity does not."""
    return estimate.shear is None or not np.isnan(estimate.shear[0]).all()


def surface_flow(estimate: Estimate) -> Estimate:
    """For drawing: the estimate with the surface's velocity as its `u` and `v`."""
    return replace(estimate, u=estimate.u_surface, v=estimate.v_surface, shear=None)


def is_dark(palette: Palette) -> bool:
    """Whether marks over it must be light."""
    return palette not in DIVERGING


def where_wet(values: Floats, elevation: Floats, tank: Tank) -> Floats:
    """NaN in dry cells, and where the elevation is NaN, as it is in solid ones."""
    return np.where(elevation + tank.rest_depth > DRY_DEPTH, values, np.nan)


class ArrowLattice:
    """Where the velocity's arrows stand: `x` and `y` in metres, about so many along each side."""

    def __init__(self, grid: Grid, along: float, across: float) -> None:
        counts = (max(1, round(count)) for count in (along, across))
        x, y = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
        self.x, self.y = x.ravel() * grid.length, y.ravel() * grid.width
        self.sample = Interpolator(grid, self.x, self.y)


class Trails:
    """`places[age, axis, speck]` in metres, newest first. A speck out of the water is NaN."""

    def __init__(self, tank: Tank) -> None:
        self.tank = tank
        self.places: Floats = np.full((_TRAIL, 2, _SPECKS), np.nan)
        self._size = np.array([[tank.grid.length], [tank.grid.width]])
        self._random = np.random.default_rng(0)
        self._time = -np.inf

    def advance(self, estimate: Estimate) -> None:
        duration, self._time = estimate.time - self._time, estimate.time
        if duration == 0:
            return
        renewed = np.ones(_SPECKS, bool)
        if 0 < duration <= _LONGEST_STEP:
            moved = drift(estimate, self.tank.grid, self.places[0], duration)
            self.places = np.concatenate([moved[None], self.places[:-1]])
            inside = ((moved >= 0) & (moved <= self._size)).all(axis=0)
            renewed = ~inside | (self._random.random(_SPECKS) < duration / _LIFETIME)
        self.places[..., renewed] = self._random.random((2, renewed.sum())) * self._size
        if not self.tank.is_flat_rectangle:
            depth = Interpolator(self.tank.grid, *self.places[0])(water_depth(estimate, self.tank))
            self.places[..., depth <= DRY_DEPTH] = np.nan
