"""Exact solutions from SWASHES (Delestre et al. 2013), set up as tanks."""

import subprocess
import sys
from dataclasses import dataclass
from functools import cache

import numpy as np

from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

WALL = Boundary()
_REFINEMENT = 25  # SWASHES integrates its beds to first order, so it is asked for finer cells


@dataclass(frozen=True, eq=False)
class Case:
    """Start at `level` with the velocity `v`; after `duration` the flow should be `depth`, `u`."""

    tank: Tank
    level: np.ndarray
    duration: float
    depth: np.ndarray
    u: np.ndarray
    v: np.ndarray | float = 0.0

    def run(self, scheme, dispersion=False):
        """The depth and the velocity along x at the end."""
        model = create_model(scheme, self.tank, Physics(dispersion=dispersion))
        state = State.create(model, 1, self.level - self.tank.still_depth, v=self.v)
        model.advance(state, 0.0, self.duration)
        return state.elevation[0] + self.tank.rest_depth, state.centred_velocity()[0][0]

    def errors(self, scheme):
        """Mean absolute errors of depth and discharge, over the mean depth and its wave's flux."""
        depth, u = self.run(scheme)
        scale = self.depth.mean()
        flux = scale * np.sqrt(9.81 * self.depth.max())
        discharge_error = np.abs(depth * u - self.depth * self.u).mean()
        return np.abs(depth - self.depth).mean() / scale, discharge_error / flux


@cache
def _table(*arguments):
    command = [sys.executable, "-m", "swashes", *map(str, arguments)]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.loadtxt(text.splitlines()).T


def _profile(solution, cells):
    """Depth, velocity and bed, as single rows."""
    table = _table(1, *solution, cells * _REFINEMENT)
    return table[1:4, None, _REFINEMENT // 2 :: _REFINEMENT]


def _channel(length, bed, still_depth, manning=0.0, west=WALL, east=WALL):
    grid = Grid(length, 1.0, bed.size, 1)
    return Tank(
        grid, still_depth, bed, np.zeros(grid.shape, bool), manning, (west, east, WALL, WALL)
    )


def _inflow(discharge, elevation=None):
    level = None if elevation is None else Series.steady(elevation)
    return Boundary("inflow", discharge=Series.steady(discharge), elevation=level)


def _level(elevation=0.0):
    return Boundary("level", elevation=Series.steady(elevation))


def dam_break(choice, tailwater, cells=200):
    depth, u, bed = _profile((3, 1, choice), cells)
    tank = _channel(10.0, bed, 0.005)
    return Case(tank, np.where(tank.grid.x < 5, 0.005, tailwater), 6.0, depth, u)


def thacker_channel(cells=200):
    """Five periods of a plane surface rocking in a parabola."""
    depth, u, bed = _profile((4, 1, 1), cells)
    return Case(_channel(4.0, bed + 0.5, 0.5), depth + bed + 0.5, 10.0303, depth, u)


def thacker_bowl(choice, cells=50):
    """Three periods in a paraboloid."""
    table = _table(2, 1, 1, choice, cells, cells).reshape(-1, cells, cells).mT
    depth, u, v, level, bed = table[2:7]
    grid = Grid(4.0, 4.0, cells, cells)
    tank = Tank(grid, 0.1, bed + 0.1, np.zeros(grid.shape, bool), 0.0)
    return Case(tank, level + 0.1, {1: 6.72855, 2: 13.4571}[choice], depth, u, v)


def bump(choice, discharge, tailwater, cells=200):
    depth, u, bed = _profile((1, 1, choice), cells)
    tank = _channel(25.0, bed, tailwater, west=_inflow(discharge), east=_level())
    return Case(tank, np.full(bed.shape, tailwater), 400.0, depth, u)


def macdonald(choice, discharge, manning, inlet=None, outlet=None, cells=200):
    """The long channel, filled from a dry bed. `inlet` and `outlet` are imposed depths."""
    depth, u, bed = _profile((2, 1, choice), cells)
    inlet_level = None if inlet is None else bed[0, 0] + inlet - 1.0
    west, east = _inflow(discharge, inlet_level), _level((outlet or 0.0) - 1.0)
    return Case(_channel(1000.0, bed, 1.0, manning, west, east), bed, 4000.0, depth, u)


CASES = {
    "stoker": lambda: dam_break(1, 0.001),
    "ritter": lambda: dam_break(2, 0.0),
    "thacker channel": thacker_channel,
    "thacker radial": lambda: thacker_bowl(1),
    "thacker planar": lambda: thacker_bowl(2),
    "bump subcritical": lambda: bump(1, 4.42, 2.0),
    "bump transcritical": lambda: bump(2, 1.53, 0.66),
    "bump with jump": lambda: bump(3, 0.18, 0.33),
    "macdonald subcritical": lambda: macdonald(2, 2.0, 0.033, outlet=0.748324),
    "macdonald supercritical": lambda: macdonald(4, 2.5, 0.04, inlet=0.741514),
    "macdonald transcritical": lambda: macdonald(6, 2.0, 0.0218),
    "macdonald with jump": lambda: macdonald(8, 2.0, 0.0218, inlet=0.543791, outlet=1.33475),
}
