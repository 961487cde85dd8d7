"""The kernel observer and plain nudging."""

from dataclasses import replace

import numpy as np
import pytest

from assimilation.errors import InputError
from assimilation.methods.catalogue import create_estimator
from assimilation.methods.observer import Gains, GaussianKernel, Observer
from assimilation.models.base import State
from assimilation.models.catalogue import SCHEMES, create_model
from assimilation.numerics.arrays import DivergenceError
from assimilation.observations.data import Observation, PointReading, Surface
from assimilation.observations.gauges import read_gauges
from assimilation.settings import FilterSettings, ObserverSettings, Settings
from assimilation.tank import Grid, Physics, Tank

DEPTH, GRAVITY = 0.03, 9.81
GRID = Grid(0.4, 0.2, 40, 20)
FLAT = Tank.flat(GRID, DEPTH, manning=0.0)
X, Y = np.meshgrid(GRID.x, GRID.y)
FIRST_MODE = np.cos(np.pi * X / GRID.length)
FREQUENCY = np.pi * np.sqrt(GRAVITY * DEPTH) / GRID.length
WAVES = 1e-3 * (FIRST_MODE + 0.5 * np.cos(2 * np.pi * X / 0.4) * np.cos(np.pi * Y / 0.2))
FRAMES = np.arange(120) / 30
each_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def start(model, method="observer", guess=0.0, **settings):
    chosen = Settings(FilterSettings(method), ObserverSettings(**settings))
    return create_estimator(model, State.create(model, elevation=guess), chosen)


def camera(noise=0.0, hidden=False):
    random = np.random.default_rng(0)

    def observe(time, truth):
        seen = truth.elevation[0] + noise * random.standard_normal(truth.elevation[0].shape)
        return Observation(
            time, Surface(np.where(hidden, np.nan, seen), np.full(seen.shape, noise**2))
        )

    return observe


def follow(model, observer, observe, times=FRAMES, waves=WAVES):
    """The estimates, and the velocity's relative error over the last quarter of them."""
    truth, estimates, squares = State.create(model, elevation=waves), [], []
    for time, interval in zip(times, np.diff(times, prepend=times[0] - 0.3), strict=True):
        model.advance(truth, time - interval, interval)
        [estimate] = observer.assimilate(observe(time, truth))
        true = np.concatenate(truth.centred_velocity())
        squares.append([np.nansum(each**2) for each in (true - [estimate.u, estimate.v], true)])
        estimates.append(estimate)
    error, size = np.sum(squares[-len(times) // 4 :], axis=0)
    return estimates, np.sqrt(error / size)


def test_it_recovers_the_velocity_of_linear_theory():
    model, k = create_model("staggered", FLAT, Physics(surface_tension=0.0)), np.pi / GRID.length
    frequency, observer = np.sqrt(GRAVITY * k * np.tanh(k * DEPTH)), start(model)
    for time in FRAMES:
        surface = Surface(1e-5 * FIRST_MODE * np.sin(frequency * time), np.zeros(GRID.shape))
        [estimate] = observer.assimilate(Observation(time, surface))
    peak = 1e-5 * frequency / (k * DEPTH)
    exact = -peak * np.sin(k * X) * np.cos(frequency * time)
    np.testing.assert_allclose(estimate.u, exact, atol=0.01 * peak)
    assert observer.finish() == []


@each_scheme
@pytest.mark.parametrize(("damping", "stiffness"), [(0.1, 0.0), (0.3, 1.0)])
def test_the_error_is_the_damped_oscillator_that_was_asked_for(scheme, damping, stiffness):
    model = create_model(scheme, FLAT, Physics(dispersion=False))
    gains = Gains.choose(model, ObserverSettings(damping, 0.0, stiffness))
    observer = Observer(model, State.create(model, 1, 1e-5 * FIRST_MODE), gains, adopt_first=False)
    still, times = Surface(np.zeros(GRID.shape), np.zeros(GRID.shape)), np.arange(300) / 200
    heights = [observer.assimilate(Observation(t, still))[0].elevation[0, 0] for t in times]
    natural = FREQUENCY * np.sqrt(1 + stiffness)
    rate, turn = damping * natural, natural * np.sqrt(1 - damping**2)
    exact = np.exp(-rate * times) * (np.cos(turn * times) - rate / turn * np.sin(turn * times))
    np.testing.assert_allclose(heights, 1e-5 * exact, atol=2e-7)


@pytest.mark.parametrize(("variant", "speed_up"), [("gaussian", 1), ("laplacian", 9)])
def test_the_laplacian_variant_corrects_a_wave_by_its_wavenumber_squared(variant, speed_up):
    model = create_model("staggered", FLAT, Physics())
    gains = Gains.choose(model, ObserverSettings(length=0.0, variant=variant))
    observer = Observer(model, State.create(model), gains, adopt_first=False)
    third_mode = Surface(1e-3 * np.cos(3 * np.pi * X / GRID.length), np.zeros(GRID.shape))
    observer.assimilate(Observation(0.0, third_mode))
    [estimate] = observer.assimilate(Observation(1e-4, third_mode))
    expected = speed_up * gains.height * 1e-4 * third_mode.elevation
    np.testing.assert_allclose(estimate.elevation, expected, rtol=0.02)


def test_the_kernel_has_unit_sum_and_its_length_on_oblong_cells():
    grid, spike = Grid(1.0, 1.0, 61, 31), np.zeros((31, 61))
    spike[15, 30] = 1
    kernel = GaussianKernel(grid, 0.06).average(spike, np.ones_like(spike))
    assert kernel.sum() == pytest.approx(1, rel=1e-5)
    assert kernel.sum(axis=0) @ (grid.x - 0.5) ** 2 == pytest.approx(0.06**2, rel=1e-3)
    assert kernel.sum(axis=1) @ (grid.y - 0.5) ** 2 == pytest.approx(0.06**2, rel=1e-3)


def test_masks_and_walls_do_not_thin_the_average():
    seen = np.random.default_rng(0).random(GRID.shape) > 0.4
    average = GaussianKernel(GRID, 0.03).average(np.where(seen, 2.0, -50.0), seen * 1.0)
    np.testing.assert_allclose(average, 2.0, rtol=1e-4)


@pytest.mark.parametrize("variant", ["gaussian", "laplacian"])
@pytest.mark.parametrize("grid", [GRID, Grid(0.4, 0.2, 20, 20)], ids=["square", "oblong"])
def test_it_commutes_with_a_quarter_turn_of_the_tank(grid, variant):
    random = np.random.default_rng(0)
    solid = np.zeros(grid.shape, bool)
    solid[3:7, 5:9] = True
    tank = replace(FLAT, grid=grid, bed=0.005 * random.random(grid.shape), solid=solid)
    turned_grid = Grid(grid.width, grid.length, grid.ny, grid.nx)
    turned = replace(tank, grid=turned_grid, bed=np.rot90(tank.bed), solid=np.rot90(solid))
    models = [create_model("staggered", each, Physics(False)) for each in (tank, turned)]
    observers = [start(model, variant=variant, stiffness=0.2) for model in models]
    for time in FRAMES[:10]:
        seen = np.where(random.random(grid.shape) < 0.2, np.nan, random.normal(0, 1e-3, grid.shape))
        fields = (seen, 1e-6 * (1 + random.random(grid.shape)))
        [one] = observers[0].assimilate(Observation(time, Surface(*fields)))
        [other] = observers[1].assimilate(Observation(time, Surface(*map(np.rot90, fields))))
    pairs = ((other.elevation, one.elevation), (other.u, one.v), (other.v, -one.u))
    for got, field in pairs:
        np.testing.assert_allclose(got, np.rot90(field), atol=1e-3 * np.nanstd(field))


def test_nudging_is_the_limit_of_a_narrow_kernel_and_passes_more_noise():
    model = create_model("staggered", FLAT, Physics())
    observers = (start(model, "nudging"), start(model, length=1e-5), start(model))
    nudged, narrow, smoothed = (follow(model, each, camera(1e-3))[1] for each in observers)
    assert narrow == pytest.approx(nudged, rel=1e-3)
    assert smoothed < 0.9 * nudged


@each_scheme
def test_it_copes_with_masks_an_obstacle_a_beach_and_uneven_frames(scheme):
    solid = (abs(X - 0.15) < 0.02) & (Y < 0.07)
    tank = replace(FLAT, bed=np.maximum(0.7 * (X - 0.32), 0), solid=solid, manning=0.01)
    model = create_model(scheme, tank, Physics())
    times = np.cumsum(np.random.default_rng(0).choice([0.02, 0.03, 0.1], 80))
    hidden = (abs(X - 0.25) < 0.04) & (Y > 0.1)
    estimates, error = follow(model, start(model), camera(2e-4, hidden), times, 2 * WAVES)
    last, shore = estimates[-1], X > 0.38
    assert error < 0.15
    assert [each.time for each in estimates] == list(times)
    for field in (last.elevation, last.u, last.v):
        assert np.array_equal(np.isnan(field), solid)
    np.testing.assert_allclose(last.elevation[shore], -tank.rest_depth[shore], atol=1e-4)
    assert np.nanmin(last.elevation + tank.rest_depth) > -1e-6


def test_it_floods_ground_that_it_took_for_dry():
    model = create_model("staggered", FLAT, Physics())
    observer = start(model, guess=-DEPTH)
    [estimate] = observer.assimilate(camera(1e-4)(0.0, State.create(model)))
    assert np.abs(estimate.elevation).max() < 3e-4


def test_a_blind_frame_leaves_the_forecast():
    model = create_model("staggered", FLAT, Physics())
    observer, truth = start(model, guess=WAVES), State.create(model, elevation=WAVES)
    observer.assimilate(Observation(0.0))
    model.advance(truth, 0.0, 0.1)
    [estimate] = observer.assimilate(camera(hidden=True)(0.1, truth))
    np.testing.assert_array_equal(estimate.elevation, truth.elevation[0])
    assert np.isnan(estimate.diagnostics["innovation_rms"])


@each_scheme
@pytest.mark.parametrize("measures", ["elevation", "depth", "u"])
def test_gauges_alone_find_a_seiche(scheme, measures):
    model = create_model(scheme, FLAT, Physics())
    gauges = [PointReading(str(x), x, 0.1, measures, 0.0, 1e-8) for x in (0.05, 0.17, 0.33)]

    def observe(time, truth):
        values = zip(gauges, read_gauges(truth, FLAT, gauges)[0], strict=True)
        return Observation(time, points=tuple(replace(g, value=value) for g, value in values))

    assert follow(model, start(model), observe, waves=1e-3 * FIRST_MODE)[1] < 0.1


def test_gauges_are_read_between_cells_and_never_inside_an_obstacle():
    tank = replace(FLAT, bed=0.01 * X, solid=X > 0.3)
    state = State.create(create_model("staggered", tank, Physics()), elevation=0.02 * Y)
    gauge = PointReading("G", 0.123, 0.047, "depth", 0.0, 1.0)
    assert read_gauges(state, tank, [gauge]).item() == pytest.approx(DEPTH - 0.00123 + 0.00094)
    with pytest.raises(InputError, match="'G' stands inside an obstacle"):
        read_gauges(state, tank, [replace(gauge, x=0.35)])


def test_a_blown_up_state_is_reported():
    observer = start(create_model("staggered", FLAT, Physics()), guess=1e6 * WAVES**2 * 1e6)
    observer.assimilate(Observation(0.0))
    with pytest.raises(DivergenceError):
        observer.assimilate(Observation(0.1))


@pytest.mark.parametrize(
    ("key", "value"), [("damping", 0), ("length", -1), ("stiffness", np.nan), ("variant", "box")]
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(InputError, match=f"observer.{key}"):
        ObserverSettings(**{key: value})
