"""The filter with nothing but a few gauges, on exact long waves, scored where it has none."""

import numpy as np

from assimilation.adaptation.arrivals import Arrivals
from assimilation.adaptation.signal_statistics import HeightSample, SignalStatistics
from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.observations.data import Observation, PointReading
from assimilation.settings import Settings
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

DEPTH, NOISE = 0.3, 5e-5
SPEED = np.sqrt(9.81 * DEPTH)
WALL, OPEN = Boundary(), Boundary("open")
ARRAY = [(3.0, 5.0), (3.0, 7.0), (4.2, 6.0)]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def tank_with(grid, *sides):
    return Tank(grid, DEPTH, np.zeros(grid.shape), np.zeros(grid.shape, bool), 0.0, sides)


def estimate(tank, water, places, seconds, dispersion=False, step=0.08):
    """The default filter's estimates, from gauges in `water(x, y, time)`."""
    model, random = create_model("staggered", tank, Physics(dispersion)), np.random.default_rng(0)
    estimator, estimates = create_estimator(model, State.create(model), Settings()), []
    for time in np.arange(0, seconds, step):
        values = [water(x, y, time) + NOISE * random.normal() for x, y in places]
        points = [
            PointReading(f"{at}", *at, "elevation", value, NOISE**2)
            for at, value in zip(places, values, strict=True)
        ]
        estimates += estimator.assimilate(Observation(time, None, tuple(points)))
    return estimates


def error(tank, water, found, where):
    true = water(*np.meshgrid(tank.grid.x, tank.grid.y), found.time)[where]
    return rms(found.elevation[where] - true) / rms(true)


def pulse(degrees):
    def water(x, y, time):
        along = (x - 3) * np.cos(np.radians(degrees)) + (y - 6) * np.sin(np.radians(degrees))
        return 4e-3 * np.exp(-(((along - SPEED * (time - 5)) / 1.5) ** 2))

    return water


def test_an_oblique_crest_is_found_far_beyond_the_gauges_and_none_before_it():
    tank = tank_with(Grid(12.0, 12.0, 36, 36), *[OPEN] * 4)
    estimates = estimate(tank, pulse(30), ARRAY, 7)
    # South of the gauges the crest comes in after it has passed them, so nothing tells of it.
    assert error(tank, pulse(30), estimates[-1], np.s_[18:33]) < 0.35
    assert max(np.abs(each.elevation).max() for each in estimates if each.time < 2) < 4e-4
    assert estimates[-1].elevation_std[18:, -4:].max() < 1e-3  # the calm water ahead of it


def test_the_heading_follows_from_the_order_of_arrival():
    places = np.array(ARRAY)
    arrivals = Arrivals(tank_with(Grid(12.0, 12.0, 4, 4), *[OPEN] * 4), places, 10.0)
    for time in np.arange(0, 5, 0.08):
        arrivals.update(time, pulse(-45)(*places.T, time), 3 * NOISE**2, SPEED)
    assert np.allclose(arrivals.shares @ arrivals.headings, [0.5**0.5, -(0.5**0.5)], atol=0.02)


def test_the_size_of_a_stated_wave_is_learnt_for_water_that_no_gauge_has_seen():
    def water(x, y, time):
        return 2e-3 * np.sin(1.5 * np.maximum(time - x / SPEED, 0))

    times = np.arange(0, 20, 0.05)  # an open side lets in half of the level outside it
    west = Boundary("open", elevation=Series(times, water(0, 0, times)))
    tank = tank_with(Grid(12.0, 0.4, 60, 1), west, OPEN, WALL, WALL)
    estimates = estimate(tank, water, [(9.0, 0.2), (10.0, 0.2)], 16)
    assert rms([error(tank, water, each, np.s_[:, :25]) for each in estimates[-40:]]) < 0.25


def test_a_stir_in_a_calm_closed_tank_is_taken_in():
    def water(x, y, time):
        slosh = np.cos(np.pi * x / 4) * np.cos(np.pi * SPEED * time / 4)
        return 3e-3 * slosh * np.clip(time - 6, 0, 1)

    tank = tank_with(Grid(4.0, 0.4, 30, 1), *[WALL] * 4)
    estimates = estimate(tank, water, [(0.3, 0.2), (2.7, 0.2)], 20)
    misses = [each.elevation[0] - water(tank.grid.x, 0, each.time) for each in estimates[-60:]]
    assert rms(misses) < 0.25 * 1.5e-3


def test_a_short_crested_sea_in_a_small_basin_does_not_grow():
    random = np.random.default_rng(3)
    k, heading, phase = random.uniform([[3], [-0.7], [0]], [[7], [0.7], [2 * np.pi]], (3, 30))
    omega = np.sqrt(9.81 * k * np.tanh(k * DEPTH))

    def water(x, y, time):
        along = x * np.cos(heading) + y * np.sin(heading)
        return 0.006 * np.sqrt(2 / 30) * np.cos(k * along - omega * time + phase).sum()

    tank = tank_with(Grid(2.0, 1.6, 40, 32), *[OPEN] * 4)
    places = [(1.0, 0.8), (1.2, 0.8), (1.1, 1.0), (1.05, 0.6), (0.8, 0.75)]
    estimates = estimate(tank, water, places, 7, dispersion=True, step=1 / 30)
    assert rms([each.elevation for each in estimates[-50:]]) < 1.5 * 0.006


def test_hum_does_not_count_towards_the_frequency():
    signal = SignalStatistics(DEPTH, 1.0, smoothing=0.25)
    for time in np.arange(0, 60, 0.04):
        height = 0.01 * np.sin(time) + 1e-3 * np.sin(45 * time)
        signal.update(time, HeightSample(height, 0.0, 1e-8, 1e-8))
    assert abs(signal.frequency - 1) < 0.15
