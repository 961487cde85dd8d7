"""A flume that suddenly doubles its width, with waves in its inflow that its setup does not know.

The water is the finite-volume scheme's, on finer cells than the estimator's staggered scheme has.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from acquisition.frames import Truth
from acquisition.simulated.scene import Vessel
from acquisition.simulated.sensor import FRAME_RATE
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

INFLOW_VELOCITY = 0.15
_SIDE, _DEPTH = 0.2, 0.015
_GRID = Grid(_SIDE, _SIDE, 90, 90)
_WAVE_HEIGHT, _WAVE_FREQUENCIES = 0.0012, (0.6, 1.5)  # m and Hz, of each of three waves
_BLOCK = [[0.0, _SIDE / 2], [_SIDE / 2, _SIDE / 2], [_SIDE / 2, _SIDE], [0.0, _SIDE]]

_SOLID = (_GRID.x < _SIDE / 2) & (_GRID.y[:, None] > _SIDE / 2)
VESSEL = Vessel(_SIDE, _SIDE, _DEPTH, solid=_SOLID)
SETUP: dict[str, dict[str, Any]] = {
    "tank": {"obstacles": [_BLOCK]},
    "boundary": {"west": {"kind": "inflow", "velocity": INFLOW_VELOCITY}, "east": {"kind": "open"}},
    "grid": {"nx": 60, "ny": 60},
    "model": {"dispersion": False},
}


def flow(vessel: Vessel, seed: int = 0) -> Iterator[Truth]:
    """The pump starts with the first frame."""
    inlet, wall = Boundary("inflow", velocity=Series.steady(INFLOW_VELOCITY)), Boundary()
    sides = (inlet, Boundary("open"), wall, wall)
    tank = Tank(_GRID, vessel.still_depth, np.zeros(_GRID.shape), _SOLID, boundaries=sides)
    model = create_model("godunov", tank, Physics(dispersion=False))
    state, random = State.create(model), np.random.default_rng([seed, 4])
    frequencies, phases = random.uniform(*_WAVE_FREQUENCIES, 3), random.random(3)
    for index in itertools.count():
        yield Truth(state.elevation[0].copy(), state.u[0].copy(), state.v[0].copy())
        for time in (index + np.arange(3) / 3) / FRAME_RATE:  # so that the waves come in smoothly
            waves = np.sin(2 * np.pi * (frequencies * time + phases))
            state.boundary[0, 0] = _WAVE_HEIGHT * waves.sum()
            model.advance(state, time, 1 / (3 * FRAME_RATE))
