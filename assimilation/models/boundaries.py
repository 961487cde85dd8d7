"""The tank's sides as plain arrays, for the kernels of any scheme."""

import math
from typing import NamedTuple

import numpy as np

from assimilation.arrays import Floats, Indices
from assimilation.tank import SIDES, Series, Tank

WALL, INFLOW, LEVEL, OPEN = range(4)
DISCHARGE, VELOCITY, ELEVATION = range(3)
_KINDS = {"wall": WALL, "inflow": INFLOW, "level": LEVEL, "open": OPEN}
_MAX_SAMPLES = 4096


class SideTable(NamedTuple):
    """What the setup prescribes over one stretch of time."""

    kinds: Indices  # [side]
    profiles: Floats  # [side, cell]: mean 1 over the side's open cells, 0 on the others
    values: Floats  # [side, DISCHARGE | VELOCITY | ELEVATION, sample]: even in time, NaN if absent


def along_side(field: np.ndarray, side: int) -> np.ndarray:
    """The cells of `field[..., y, x]` that touch a side."""
    return (field[..., 0], field[..., -1], field[..., 0, :], field[..., -1, :])[side]


def inlet_profile(tank: Tank, side: int) -> Floats:
    """The shape of the velocity along a side."""
    is_open = ~along_side(tank.solid, side)
    if not is_open.any():
        return np.zeros(len(is_open))
    first, last = np.flatnonzero(is_open)[[0, -1]]
    position = (np.arange(len(is_open)) - first + 0.5) / (last - first + 1)
    shape = {
        "uniform": np.ones_like(position),
        "parabolic": position * (1 - position),
        "half_bell": np.cos(np.pi * position / 2) ** 2,
    }[tank.boundaries[side].profile] * is_open
    return np.asarray(shape / shape[is_open].mean())


class Sides:
    """Samples the boundaries' series for each stretch of time that a model crosses."""

    def __init__(self, tank: Tank) -> None:
        self._kinds = np.array([_KINDS[side.kind] for side in tank.boundaries], np.int64)
        self._profiles = np.zeros((len(SIDES), max(tank.grid.shape)), np.float32)
        self._series: dict[tuple[int, int], Series] = {}
        for side, boundary in enumerate(tank.boundaries):
            profile = inlet_profile(tank, side)
            self._profiles[side, : len(profile)] = profile
            given = (boundary.discharge, boundary.velocity, boundary.elevation)
            for quantity, series in enumerate(given):
                if series is not None:
                    self._series[side, quantity] = series
        spacings = [np.median(np.diff(s.times)) for s in self._series.values() if len(s.times) > 1]
        self._spacing = float(min(spacings, default=math.inf))
        self._steady = None if spacings else self._sample(0.0, 1.0)

    def table(self, time: float, duration: float) -> SideTable:
        return self._steady or self._sample(time, duration)

    def _sample(self, time: float, duration: float) -> SideTable:
        samples = min(2 + math.ceil(32 * duration / self._spacing), _MAX_SAMPLES)
        values = np.full((len(SIDES), 3, samples), np.nan, np.float32)
        for place, series in self._series.items():
            times = np.linspace(time, time + duration, samples)
            values[place] = np.interp(times, series.times, series.values)
        return SideTable(self._kinds, self._profiles, values)
