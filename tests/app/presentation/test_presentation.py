"""Ranges, traces, trails and wording, each by itself."""

import math

import numpy as np
import pytest

from app.presentation import wording
from app.presentation.history import Trace
from app.presentation.plan_view import Trails
from app.presentation.scales import SteadyLimit, ticks
from assimilation.estimate import Estimate
from assimilation.tank import Grid, Tank


def test_a_range_holds_still_over_a_wave_and_follows_its_decay():
    limit, times = SteadyLimit(0.5), np.arange(1800) / 30
    magnitudes = abs(5 * np.exp(-times / 20) * np.cos(6 * times))
    limits = np.array([limit.update(*each) for each in zip(magnitudes, times, strict=True)])
    assert (limits >= magnitudes).all() and (np.diff(limits) <= 0).all()
    assert np.diff(times[1:][np.diff(limits) != 0]).min() >= 4.9
    assert limits[-1] == 0.6


def test_ticks_are_round_and_include_the_ends():
    assert ticks(0, 250, 6) == [0, 50, 100, 150, 200, 250]
    assert ticks(-0.3, 0.3, 6) == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("count", [0, 3, 5, 12])
def test_a_trace_keeps_its_newest_rows_in_order(count):
    trace = Trace(("square",), capacity=5)
    for time in range(count):
        trace.add(time, [time**2])
    assert trace.last()["square"].tolist() == [time**2 for time in range(count)][-5:]
    assert trace.last(seconds=2)["time"].tolist() == list(range(count))[-3:]


def test_trails_ride_the_current_and_keep_out_of_obstacles():
    grid = Grid(1.0, 0.5, 20, 10)
    solid = np.broadcast_to(grid.x > 0.8, grid.shape)
    trails = Trails(Tank(grid, 0.1, np.zeros(grid.shape), solid))
    level = np.where(solid, np.nan, 0.0)
    for time in (0.0, 0.1):
        trails.advance(Estimate(time, level, level + 0.2, level - 0.1))
    moved = trails.places[0] - trails.places[1]
    np.testing.assert_allclose(np.nanmedian(moved, axis=1), (0.02, -0.01), rtol=1e-5)
    assert np.nanmax(trails.places[0, 0]) < 0.83


def test_wording():
    assert [wording.clock(each) for each in (59.7, 3725)] == ["1:00", "1:02:05"]
    assert wording.clock(62.5, 2) == "1:02.50"
    assert wording.measured(-0.001, math.nan, 1) == "0.0"
    assert [wording.brief(each) for each in (0.0432, 1.26)] == ["43 ms", "1.3 s"]
    assert wording.disk_left(2.5e9, 500) == "2.5 GB free\n8 min left"
