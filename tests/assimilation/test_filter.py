"""The filter at its defaults, on water that is not its own model's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from app.system.concurrency import ThreadWorkers
from assimilation.ensemble.departures import WaveEnsemble
from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.models.staggered.model import StaggeredModel
from assimilation.numerics.arrays import DivergenceError, serial
from assimilation.observations.data import Observation, PointReading, Surface
from assimilation.settings import FilterSettings, Settings
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

G = 9.81
TANK = Tank.flat(Grid(0.32, 0.12, 48, 18), 0.04)
ON_GRID = FilterSettings(advance="members")
MODES = {(1, 0): 8e-4, (2, 0): 6e-4, (3, 1): 4e-4}


def rms(*fields):
    return np.sqrt(np.nanmean(sum(np.square(field) for field in fields)))


def standing_waves(time):
    """Elevation, u and v by linear potential theory."""
    grid, depth, water = TANK.grid, TANK.still_depth, np.zeros((3, *TANK.grid.shape))
    for (m, n), height in MODES.items():
        kx, ky, x, y = m * np.pi / grid.length, n * np.pi / grid.width, grid.x, grid.y[:, None]
        k = np.hypot(kx, ky)
        omega = np.sqrt((G * k + 7.2e-5 * k**3) * np.tanh(k * depth))
        flow = height * omega * np.sin(omega * time + m) / (k**2 * depth)
        water[0] += height * np.cos(omega * time + m) * np.cos(kx * x) * np.cos(ky * y)
        water[1] += flow * kx * np.sin(kx * x) * np.cos(ky * y)
        water[2] += flow * ky * np.cos(kx * x) * np.sin(ky * y)
    return water


def camera(truths, noise=3e-4):
    """Correlated noise, a blind margin and wandering holes, at uneven times."""
    random, shape = np.random.default_rng(0), TANK.grid.shape
    for time, (elevation, _, _) in truths.items():
        image = elevation + 2 * noise * ndimage.uniform_filter(random.normal(size=shape), 2)
        image[random.random(shape) < 0.1] = image[:, 0] = image[-1] = np.nan
        variance = np.full(shape, noise**2)
        yield Observation(time, Surface(image, variance, 2 * TANK.grid.dx, 0.0, True))


def slosh(frames=100):
    times = [n / 30 for n in range(frames) if n % 11 != 10]
    return {time: standing_waves(time) for time in times}


def estimate(frames, tank=TANK, physics=None, workers=serial, **settings):
    model = create_model("staggered", tank, physics or Physics())
    chosen = Settings(filter=FilterSettings(**settings))
    estimator = create_estimator(model, State.create(model), chosen, workers)
    estimates = [each for seen in frames for each in estimator.assimilate(seen)]
    return estimates + estimator.finish()


def velocity_scores(estimates, truths, after=1.5):
    """The error over the true velocity, and the spread over the error."""
    late = [each for each in estimates if each.time >= after]
    true = np.array([truths[each.time][1:] for each in late])
    error = rms(np.array([[each.u, each.v] for each in late]) - true)
    return error / rms(true), rms([[each.u_std, each.v_std] for each in late]) / error


@pytest.fixture(scope="module")
def sloshed():
    return estimate(camera(slosh()))


def test_velocities_are_right_and_their_uncertainty_is_honest(sloshed):
    error, honesty = velocity_scores(sloshed, slosh())
    assert error < 0.06
    assert 0.6 < honesty < 1.7


def test_members_in_waves_do_as_well_as_members_on_the_grid(sloshed):
    on_grid = estimate(camera(slosh()), advance="members")
    scores = [velocity_scores(each, slosh()) for each in (sloshed, on_grid)]
    np.testing.assert_allclose(*scores, rtol=0.15)


def test_a_lightened_filter_keeps_its_estimate_and_gets_its_members_back():
    model, estimates = create_model("staggered", TANK, Physics()), []
    estimator = create_estimator(model, State.create(model), Settings(filter=ON_GRID))
    for seen in camera(slosh()):
        estimator.lighten(1 / 4 if 1.6 < seen.time < 2.5 else 1)
        estimates += estimator.assimilate(seen)
    sizes = [round(each.diagnostics["effective_members"]) for each in estimates]
    assert (sizes[40], sizes[60], sizes[-1]) == (32, 8, 32)
    error, honesty = velocity_scores(estimates, slosh())
    assert error < 0.06
    assert 0.6 < honesty < 1.7


def test_a_filter_lightened_on_gauges_has_all_its_members_once_it_sees_the_surface():
    model = create_model("staggered", TANK, Physics())
    estimator = create_estimator(model, State.create(model), Settings())
    estimator.lighten(1 / 4)
    gauge = PointReading("gauge", 0.1, 0.05, "elevation", 0.0, 1e-4)
    for time in (-0.2, -0.1):
        [before] = estimator.assimilate(Observation(time, points=(gauge,)))
    after = [estimator.assimilate(seen)[0] for seen in camera(slosh(20))][-1]
    assert [round(each.diagnostics["effective_members"]) for each in (before, after)] == [8, 32]


@pytest.mark.parametrize(("jitter", "spare_forecasts"), [(0.0, 3), (1e-5, 3), (5e-3, 0)])
def test_a_forecast_made_ahead_is_the_one_that_was_due(monkeypatch, jitter, spare_forecasts):
    """One is wasted at each of two dropped frames, and at the end. Uneven times get none."""
    times = [n / 30 + jitter * (n % 2) / 2 for n in range(30) if n % 11 != 10]
    truths, forecasts, advance = {t: standing_waves(t) for t in times}, [], StaggeredModel.advance
    monkeypatch.setattr(StaggeredModel, "advance", lambda *a: forecasts.append(advance(*a)))
    ahead = estimate(camera(truths))
    assert len(forecasts) == len(times) + spare_forecasts
    monkeypatch.setattr(WaveEnsemble, "anticipate", lambda *_: None)
    for early, due in zip(ahead, estimate(camera(truths)), strict=True):
        assert rms(early.u - due.u) <= 1e-3 * rms(ahead[-1].u)


def test_it_beats_the_observer(sloshed):
    observed = estimate(camera(slosh()), method="observer")
    truths = slosh()
    miss = rms([each.u - truths[each.time][1] for each in observed[45:]])
    assert rms([each.u - truths[each.time][1] for each in sloshed[45:]]) < 0.7 * miss


def test_tempered_weights_keep_over_half_the_members_and_are_resampled():
    estimates = estimate(camera(slosh()), weights="tempered")
    sizes = np.array([each.diagnostics["effective_members"] for each in estimates])
    assert sizes.min() > 16
    assert np.diff(sizes).max() > 10


def test_the_papers_global_weights_collapse():
    estimates = estimate(camera(slosh(10)), weights="global", noise="all")
    assert np.mean([each.diagnostics["effective_members"] for each in estimates]) < 8
    assert all(np.isfinite(each.u_std).all() for each in estimates)


def test_enkf_has_no_weights():
    last = estimate(camera(slosh(10)), method="enkf")[-1]
    assert last.diagnostics["effective_members"] == pytest.approx(32)


def test_two_observations_answer_a_frame_late():
    estimates = estimate(camera(slosh(70)), observations=2)
    assert [each.time for each in estimates] == list(slosh(70))
    error, honesty = velocity_scores(estimates, slosh())
    assert error < 0.06
    assert 0.6 < honesty < 1.7


def test_the_seed_decides_the_result_and_the_threads_do_not():
    observations = list(camera(slosh(20)))
    with ThreadWorkers(3) as workers:
        threaded = estimate(observations, workers=workers)[-1]
    alone = estimate(observations)[-1]
    np.testing.assert_array_equal([threaded.u, threaded.v_std], [alone.u, alone.v_std])
    assert not np.array_equal(estimate(observations, seed=1)[-1].u, alone.u)


def test_it_coasts_through_blind_frames_with_a_growing_spread():
    observations = list(camera(slosh(84)))
    for seen in observations[60:75]:
        seen.surface.elevation[:] = np.nan
    estimates = estimate(observations)
    assert velocity_scores(estimates[60:75], slosh())[0] < 0.1
    assert rms(estimates[74].u_std) > rms(estimates[59].u_std)


def test_a_blind_start_claims_no_certainty_and_recovers():
    observations = list(camera(slosh(75)))
    for seen in observations[:10]:
        seen.surface.elevation[:] = np.nan
    estimates = estimate(observations)
    assert velocity_scores(estimates[:10], slosh(), after=0)[1] > 1
    assert velocity_scores(estimates, slosh())[0] < 0.06


def test_gauges_beside_a_camera_count_where_it_is_blind():
    truths, (x, y) = slosh(45), (TANK.grid.x[6], TANK.grid.y[9])
    blind, helped = list(camera(truths)), []
    for seen in blind:
        seen.surface.elevation[:, :30] = np.nan
        reading = PointReading("G", x, y, "elevation", truths[seen.time][0, 9, 6], 1e-10)
        helped.append(replace(seen, points=(reading,)))
    misses = [
        rms([each.elevation[9, 6] - truths[each.time][0, 9, 6] for each in estimate(seen)[5:]])
        for seen in (blind, helped)
    ]
    assert misses[1] < 0.5 * misses[0]


@pytest.mark.parametrize(("spoilt", "survives"), [(1, True), (8, False)])
def test_members_that_blow_up_are_replaced_unless_most_do(spoilt, survives):
    model, (first, second) = create_model("staggered", TANK, Physics()), camera(slosh(2))
    estimator = create_estimator(model, State.create(model), Settings(filter=ON_GRID))
    estimator.assimilate(first)
    estimator.estimator.ensemble.state.u[:: 8 // spoilt, 3, 3] = np.inf
    if survives:
        assert np.isfinite(estimator.assimilate(second)[0].u_std).all()
    else:
        with pytest.raises(DivergenceError):
            estimator.assimilate(second)


def flume(cells, west, east, bed=(0.0, 0.0), manning=0.01, depth=0.3):
    grid = Grid(10.0, 0.4, cells, 1)
    slope = np.interp(grid.x, (0, 10), bed)[None]
    sides = (west, east, Boundary(), Boundary())
    return Tank(grid, depth, slope, np.zeros(grid.shape, bool), manning, sides)


def gauge_records(tank, places, times, spin_up=0.0):
    model = create_model("godunov", tank, Physics())
    state, rows = State.create(model), []
    for start, time in zip([-spin_up, *times], times, strict=False):
        model.advance(state, start, time - start)
        rows.append(np.interp(places, tank.grid.x, state.elevation[0, 0]))
    return np.array(rows)


def as_gauges(times, places, rows, noise):
    noisy = rows + noise * np.random.default_rng(0).standard_normal(rows.shape)
    for time, row in zip(times, noisy, strict=True):
        points = [(f"G{x}", x, 0.2, "elevation", h) for x, h in zip(places, row, strict=True)]
        yield Observation(time, None, tuple(PointReading(*each, noise**2) for each in points))


def test_gauges_follow_a_wave_that_enters_calm_water_unannounced():
    times, places = np.arange(0, 13, 0.07), np.linspace(0.5, 9.2, 7)
    wave = Series(times, 0.04 / np.cosh(1.7 * (times - 3)) ** 2)
    nature = flume(400, Boundary("open", elevation=wave), Boundary(), bed=(0, 0.2))
    rows = gauge_records(nature, places, times)
    tank = flume(100, Boundary("open"), Boundary(), bed=(0, 0.2))
    estimates = estimate(as_gauges(times, places[::2], rows[:, ::2], 3e-4), tank, members=48)
    between = [np.interp(places[1::2], tank.grid.x, each.elevation[0]) for each in estimates]
    assert rms(between - rows[:, 1::2]) < 0.25 * rms(rows[:, 1::2])


def test_manning_and_the_discharge_are_estimated_with_their_errors():
    times, places = np.arange(0, 60, 0.5), np.linspace(0.5, 9.5, 6)
    inflow = Boundary("inflow", discharge=Series.steady(0.012))
    outlet = Boundary("level", elevation=Series.steady(0.0))
    nature = flume(100, inflow, outlet, manning=0.025, depth=0.08)
    rows = gauge_records(nature, places, times, spin_up=200.0)
    speed = 0.012 / 0.4 / (0.08 + rows[0, 2])
    meter = PointReading("U", places[2], 0.2, "u", speed, 0.003**2)
    observations = [
        replace(seen, points=(*seen.points, meter)) for seen in as_gauges(times, places, rows, 2e-4)
    ]
    guess = Boundary("inflow", discharge=Series.steady(0.010))
    tank = flume(50, guess, outlet, manning=0.015, depth=0.08)
    found = estimate(observations, tank, Physics(dispersion=False), members=48)[-1].diagnostics
    assert found["manning"] == pytest.approx(0.025, rel=0.15)
    assert found["discharge"] == pytest.approx(0.012, rel=0.05)
    assert abs(found["manning"] - 0.025) < 3 * found["manning_std"]
    assert abs(found["discharge"] - 0.012) < 3 * found["discharge_std"] < 0.003
