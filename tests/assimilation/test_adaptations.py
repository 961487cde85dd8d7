"""One pin for each thing that the filter learns or assumes: without it, its test fails.

The water is always an exact solution, never the filter's own model, and the tests see only what an
estimator returns.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, optimize

from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.observations.data import Observation, PointReading, Surface
from assimilation.settings import Settings
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

G, NOISE, FPS = 9.81, 3e-4, 30
TANK = Tank.flat(Grid(0.32, 0.12, 40, 15), 0.04)
MODES = {(1, 0): 8e-4, (2, 0): 6e-4, (3, 1): 4e-4}
WALL, OPEN = Boundary(), Boundary("open")
LONG_WAVES = Physics(dispersion=False)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def frequency(k, depth):
    return np.sqrt((G * k + 7.2e-5 * k**3) * np.tanh(k * depth))


def standing_waves(size=lambda time: 1.0, detuning=(1, 1, 1), decay=0.0, modes=MODES):
    """Linear potential flow. A pressure on the surface can drive it at any size and frequency."""
    grid, depth = TANK.grid, TANK.still_depth

    def water(time):
        fields, x, y = np.zeros((3, *grid.shape)), grid.x, grid.y[:, None]
        for ((m, n), height), factor in zip(modes.items(), detuning, strict=False):
            kx, ky = m * np.pi / grid.length, n * np.pi / grid.width
            rate = 1j * factor * frequency(np.hypot(kx, ky), depth) - decay
            amplitude = size(time) * height * np.exp(rate * time + 1j * m)
            flow = -(rate * amplitude).real / ((kx**2 + ky**2) * depth)
            fields[0] += amplitude.real * np.cos(kx * x) * np.cos(ky * y)
            fields[1] += flow * kx * np.sin(kx * x) * np.cos(ky * y)
            fields[2] += flow * ky * np.cos(kx * x) * np.sin(ky * y)
        return fields

    return water


def camera(water, seconds, tank=TANK, noise=NOISE, stated=None, pattern=0.0, cells=2):
    """Frames whose errors are correlated over a square of `cells`."""
    random, grid = np.random.default_rng(0), tank.grid
    variance = np.full(grid.shape, (stated or noise) ** 2)
    for time in np.arange(seconds * FPS) / FPS:
        errors = cells * noise * ndimage.uniform_filter(random.normal(size=grid.shape), cells)
        image = water(time)[0] + pattern + errors
        yield Observation(time, Surface(image, variance, cells * grid.dx, 0.0, True))


def gauges(read, places, times, errors):
    """`read(quantity, x, time)` is the truth, and `places` are (quantity, x)."""
    random = np.random.default_rng(0)
    for time in times:
        points = []
        for n, (quantity, x) in enumerate(places):
            value = read(quantity, x, time) + errors[quantity] * random.normal()
            points.append(PointReading(f"G{n}", x, 0.2, quantity, value, errors[quantity] ** 2))
        yield Observation(time, None, tuple(points))


def estimate(observations, tank=TANK, physics=None, after=0.0, **first_guess):
    """The default filter's estimates, from the time `after`."""
    model = create_model("staggered", tank, physics or Physics())
    estimator = create_estimator(model, State.create(model, **first_guess), Settings())
    estimates = [each for seen in observations for each in estimator.assimilate(seen)]
    return [each for each in estimates + estimator.finish() if each.time >= after]


def errors(estimates, water):
    """[frame, elevation | u | v, y, x]"""
    return np.array([[each.elevation, each.u, each.v] - water(each.time) for each in estimates])


def velocity_error(estimates, water):
    """As a share of the true velocity."""
    return rms(errors(estimates, water)[:, 1:]) / rms([water(each.time)[1:] for each in estimates])


def error_over_spread(estimates, water):
    return rms(errors(estimates, water)[:, 1:]) / rms(
        [[each.u_std, each.v_std] for each in estimates]
    )


def flume(west, east, cells=60, depth=0.1, slope=0.0, manning=0.0):
    grid = Grid(6.0, 0.4, cells, 1)
    bed = slope * (grid.length - grid.x[None])
    return Tank(grid, depth, bed, np.zeros(grid.shape, bool), manning, (west, east, WALL, WALL))


@pytest.fixture(scope="module")
def driven():
    """Waves a little off their free periods, some fast and some slow, which no depth explains."""
    water = standing_waves(size=lambda time: 2.0, detuning=(1.02, 0.98, 1.02))
    return estimate(camera(water, 4), after=2.5), water


@pytest.fixture(scope="module")
def sloshed():
    return estimate(camera(standing_waves(), 1), after=0.3)


def test_each_modes_noise_follows_its_energy(driven):
    assert velocity_error(*driven) < 0.075


def test_the_share_of_noise_rises_while_innovations_repeat(driven):
    assert error_over_spread(*driven) < 1.5


def test_sudden_noise_catches_a_stir():
    water = standing_waves(size=lambda time: 1.0 * (time >= 1))
    estimates = estimate(camera(water, 2), after=1.1)
    assert velocity_error(estimates[:6], water) < 0.2
    assert velocity_error(estimates[18:], water) < 0.1


def test_sudden_noise_catches_a_wave_too_faint_for_one_frame():
    water = standing_waves(size=lambda time: 1.0 * (time >= 1), modes={(4, 1): 1.2e-4})
    assert velocity_error(estimate(camera(water, 2.2), after=1.5), water) < 0.7


def test_empty_modes_fade():
    estimates = estimate(camera(standing_waves(size=lambda time: 0.0), 3), after=1.5)
    assert rms([[each.u, each.v] for each in estimates]) < 1.25e-4


def test_the_sensors_variance_is_learnt():
    water = standing_waves()
    estimates = estimate(camera(water, 3, stated=NOISE / 2.5), after=1.5)
    assert velocity_error(estimates, water) < 0.1


def test_the_sensors_steady_error_is_not_taken_for_water():
    water, random = standing_waves(), np.random.default_rng(1)
    pattern = ndimage.gaussian_filter(random.normal(size=TANK.grid.shape), 3)
    pattern = NOISE * (pattern - pattern.mean()) / pattern.std()
    estimates = estimate(camera(water, 6, pattern=pattern), after=4.5)
    assert velocity_error(estimates, water) < 0.25


def test_the_still_depth_is_learnt():
    water = standing_waves()
    estimates = estimate(camera(water, 4), replace(TANK, still_depth=0.044), after=3)
    assert abs(estimates[-1].diagnostics["fitted_still_depth"] / 0.04 - 1) < 0.015
    assert velocity_error(estimates, water) < 0.06


def test_the_damping_is_learnt():
    """It shows when the camera goes blind, and the waves must die away at their own rate."""
    water = standing_waves(size=lambda time: 3.0, decay=0.25)
    frames = [seen if seen.time < 4 else Observation(seen.time) for seen in camera(water, 6)]
    assert velocity_error(estimate(frames, after=5.5), water) < 0.3


def test_the_mean_level_is_free():
    def filling(time):
        return np.multiply.outer([1e-3 * time, 0, 0], np.ones(TANK.grid.shape))

    estimates = estimate(camera(filling, 1.5), after=1)
    assert abs(errors(estimates, filling)[:, 0].mean()) < 1e-4


def test_increments_in_a_closed_tank_are_curl_free(sloshed):
    u, v = np.array([[each.u, each.v] for each in sloshed]).mean(axis=0)
    grid = TANK.grid
    curl = np.gradient(v, grid.dx, axis=1) - np.gradient(u, grid.dy, axis=0)
    assert rms(curl[1:-1, 1:-1]) < 3e-3


def test_the_modal_covariance_keeps_sensor_noise_out(sloshed):
    assert velocity_error(sloshed, standing_waves()) < 0.078


def test_eddy_noise_follows_the_shear():
    """A vortex in gradient-wind balance is exact and steady, and the model wears it away."""
    tank, turning, radius = Tank.flat(Grid(1.0, 1.0, 24, 24), 0.02, 0.0), 4.0, 0.12
    east, north = np.meshgrid(tank.grid.x - 0.45, tank.grid.y - 0.5)
    dip = -4e-3 * np.exp(-(east**2 + north**2) / radius**2)
    spin = np.sqrt(turning**2 / 4 - 2 * G * dip / radius**2) - turning / 2
    u, v = -spin * north, spin * east

    def vortex(time):
        return np.array([dip, u, v])

    physics = replace(LONG_WAVES, coriolis=turning)
    estimates = estimate(camera(vortex, 3, tank), tank, physics, after=2, elevation=dip, u=u, v=v)
    assert error_over_spread(estimates, vortex) < 1.4


def test_incoming_waves_enter_through_an_open_side():
    tank = replace(
        Tank.flat(Grid(1.2, 0.12, 60, 6), 0.04, 0.0), boundaries=(OPEN, OPEN, WALL, WALL)
    )
    x, k = np.broadcast_to(tank.grid.x, tank.grid.shape), 2 * np.pi / 0.6
    omega = frequency(k, tank.still_depth)

    def train(time):
        elevation = 1.5e-3 * np.cos(k * x - omega * time)
        return np.array([elevation, elevation * omega / (k * tank.still_depth), 0 * x])

    assert velocity_error(estimate(camera(train, 5, tank), tank, after=3), train) < 0.3


def reflected_sea(current=0.0, hidden=slice(0)):
    """Two trains and a reflection in a flume, and the estimates of them after three seconds."""
    tank = Tank.flat(Grid(1.2, 0.12, 60, 6), 0.06, 0.0)
    tank = replace(tank, boundaries=(OPEN, OPEN, WALL, WALL))
    x, depth = np.broadcast_to(tank.grid.x, tank.grid.shape), tank.still_depth

    def water(time):
        fields = np.array([0 * x, 0 * x + current, 0 * x])
        for phase, (k, height) in enumerate([(14, 1.5e-3), (-14, 6e-4), (21, 6e-4)]):
            omega = frequency(abs(k), depth)
            elevation = height * np.cos(k * (x - current * time) - omega * time + phase)
            fields[:2] += [elevation, elevation * omega / (k * depth)]
        return fields

    frames = list(camera(water, 6, tank))
    for frame in frames:
        frame.surface.elevation[:, hidden] = np.nan
    return estimate(frames, tank, after=3), water


def test_the_incoming_sea_is_learnt_with_its_reflection():
    assert velocity_error(*reflected_sea()) < 0.08


def test_hidden_water_follows_from_the_waves_that_are_seen():
    third = slice(24, 40)
    estimates, water = reflected_sea(hidden=third)
    heights = [water(each.time)[0, :, third] for each in estimates]
    assert rms(errors(estimates, water)[:, 0, :, third]) < 0.1 * rms(heights)


def test_an_unstated_current_is_found():
    found = reflected_sea(current=0.05)[0][-1].diagnostics
    assert abs(found["current_u"] - 0.05) < 3 * found["current_u_std"] < 0.01


def test_a_gauge_is_not_slow_to_believe_a_wave_out_of_calm_water():
    tank, speed = flume(OPEN, OPEN), np.sqrt(G * 0.1)

    def pulse(quantity, x, time):
        return 2e-3 * np.exp(-(((x - speed * (time - 12)) / 0.6) ** 2))

    places = [("elevation", 0.35), ("elevation", 3.0)]
    readings = gauges(pulse, places, np.arange(0, 14, 0.1), {"elevation": 2e-5})
    estimates = estimate(readings, tank, LONG_WAVES, after=11)
    true = np.array([pulse("elevation", 0.35, each.time) for each in estimates])
    assert rms([each.elevation[0, 3] for each in estimates] - true) / rms(true) < 0.25


def uniform_flow(stated_discharge, stated_manning):
    """A channel at its normal depth for 12 l/s and n = 0.025, 10 s after the last reading."""
    depth, velocity = 0.1, 0.3
    slope = (0.025 * velocity) ** 2 / depth ** (4 / 3)
    inflow = Boundary("inflow", discharge=Series.steady(stated_discharge))
    outlet = Boundary("level", elevation=Series.steady(0.0))
    tank = flume(inflow, outlet, 30, depth, slope, stated_manning)
    places = [("depth", 0.5), ("depth", 3.0), ("depth", 5.5), ("u", 3.0)]
    readings = gauges(
        lambda quantity, x, time: depth if quantity == "depth" else velocity,
        places,
        np.arange(0, 40, 0.5),
        {"depth": 2e-4, "u": 3e-3},
    )
    coasting = [*readings, *(Observation(time) for time in np.arange(40, 50, 0.5))]
    return estimate(coasting, tank, LONG_WAVES, elevation=tank.bed, u=stated_discharge / 0.04)[-1]


def test_a_wrong_inflow_is_corrected():
    assert abs(uniform_flow(0.009, 0.025).u.mean() / 0.3 - 1) < 0.03


def test_mannings_n_is_learnt():
    assert abs(uniform_flow(0.012, 0.015).diagnostics["manning"] / 0.025 - 1) < 0.1


def test_the_doubt_about_unresolved_fronts_covers_a_bore():
    """Stoker's dam break, under a camera that resolves an eighth as finely as the grid."""
    tank, deep = Tank.flat(Grid(2.0, 0.08, 200, 8), 0.02, 0.0), 0.04
    shallow, celerity = tank.still_depth, np.sqrt(G * deep)

    def behind(h):
        return 2 * (celerity - np.sqrt(G * h))

    def mismatch(h):
        return behind(h) - (h - shallow) * np.sqrt(G * (h + shallow) / (2 * h * shallow))

    middle = optimize.brentq(mismatch, shallow, deep)
    bore = middle * behind(middle) / (middle - shallow)

    def dam_break(time):
        ray = np.broadcast_to(tank.grid.x - 1.0, tank.grid.shape) / (time + 0.2)
        h = np.clip(np.maximum(2 * celerity - ray, 0) ** 2 / (9 * G), middle, deep)
        return np.array([h - shallow, behind(h), 0 * h]) * (ray < bore)

    start = dict(zip(("elevation", "u", "v"), dam_break(0), strict=True))
    estimates = estimate(camera(dam_break, 1, tank, cells=8), tank, LONG_WAVES, after=0.5, **start)
    spreads = np.array([each.u_std for each in estimates])
    at_bore = [abs(tank.grid.x - 1.0 - bore * (each.time + 0.2)) < 0.03 for each in estimates]
    assert rms((errors(estimates, dam_break)[:, 1] / spreads)[:, 4][np.array(at_bore)]) < 1.4
