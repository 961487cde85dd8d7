"""Boundary values from a few gauges, against exact answers."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from assimilation.errors import InputError
from assimilation.methods.boundary_fit.estimator import Records
from assimilation.methods.boundary_fit.flume import Channel, Flume
from assimilation.methods.boundary_fit.least_squares import Prior, Problem, fit_3dvar, fit_ienks
from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.models.catalogue import SCHEMES, create_model
from assimilation.observations.data import Observation, PointReading, Surface
from assimilation.settings import BoundaryFitSettings, FilterSettings, Settings
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

LENGTH, WIDTH, DEPTH, MANNING, GRAVITY = 8.0, 0.4, 0.2, 0.012, 9.81
DISCHARGE, LEVEL = 0.03, 0.01
WALL = Boundary()
VARIATIONAL = ("ienks", "3dvar")
MIXED = ((1.5, "u"), (2.5, "elevation"), (6.0, "u"), (7.0, "depth"))
LEVELS = ((1.0, "elevation"), (4.0, "elevation"), (7.0, "elevation"))


def bump(x, height=0.05):
    return height * np.exp(-(((x - 4) / 0.8) ** 2))


@cache
def true_curve():
    """The equation of gradually varied flow, integrated upstream from the outlet."""
    q = DISCHARGE / WIDTH

    def slope(x, h):
        fall = 2 * (x - 4) / 0.8**2 * bump(x) - (MANNING * q) ** 2 / h ** (10 / 3)
        return fall / (1 - q**2 / (GRAVITY * h**3))

    return solve_ivp(slope, (LENGTH, 0), [DEPTH + LEVEL], dense_output=True, max_step=0.1).sol


def true_depth(x):
    return true_curve()(x)[0]


def true_gauges(places):
    gauges = []
    for x, measures in places:
        depth = true_depth(x)
        values = {
            "u": DISCHARGE / WIDTH / depth,
            "depth": depth,
            "elevation": depth + bump(x) - DEPTH,
        }
        variance = 1e-5 if measures == "u" else 1e-8
        gauges.append(PointReading(f"{measures} {x}", x, 0.3, measures, values[measures], variance))
    return gauges


def flume(nx=80, ny=1, height=0.05, manning=MANNING, level=0.0, outlet="level", **inflow):
    grid = Grid(LENGTH, WIDTH, nx, ny)
    series = {key: Series.steady(value) for key, value in (inflow or {"discharge": 0.02}).items()}
    sides = (Boundary("inflow", **series), Boundary(outlet, elevation=Series.steady(level)))
    bed = np.tile(bump(grid.x, height), (ny, 1))
    return Tank(grid, DEPTH, bed, np.zeros(grid.shape, bool), manning, (*sides, WALL, WALL))


def start(tank, method, scheme="staggered", **settings):
    model = create_model(scheme, tank, Physics())
    chosen = Settings(FilterSettings(method), boundary_fit=BoundaryFitSettings(**settings))
    return create_estimator(model, State.create(model), chosen)


def fit(tank, method, gauges, **settings):
    estimator = start(tank, method, **settings)
    assert estimator.assimilate(Observation(3.0, points=tuple(gauges))) == []
    [estimate] = estimator.finish()
    return estimate


@pytest.mark.parametrize("minimise", [fit_ienks, fit_3dvar])
@pytest.mark.parametrize("spread", [(1.0, 0.3), (1.0, 0.0)])
def test_a_linear_problem_has_the_kalman_filters_answer(minimise, spread):
    random = np.random.default_rng(0)
    operator, observed, error = random.normal(size=(5, 2)), random.normal(size=5), np.full(5, 0.2)
    mean, unbounded = np.array([2.0, -1.0]), np.full(2, np.inf)
    prior = Prior(mean, np.array(spread), -unbounded, unbounded, start=mean)
    result = minimise(Problem(prior, observed, error, lambda z: z @ operator.T), 50)
    b = np.diag(spread) ** 2
    gain = b @ operator.T @ np.linalg.inv(operator @ b @ operator.T + np.diag(error**2))
    assert result.converged
    np.testing.assert_allclose(
        result.controls, mean + gain @ (observed - operator @ mean), rtol=1e-9
    )
    np.testing.assert_allclose(result.root @ result.root.T, b - gain @ operator @ b, atol=1e-12)


@pytest.mark.parametrize("method", [*VARIATIONAL, "bfn"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_method_finds_the_inflow_the_level_and_the_flow(method, scheme, caplog):
    tank = flume(ny=3)
    estimate = fit(tank, method, true_gauges(MIXED), scheme=scheme)
    found, depth = estimate.diagnostics, np.tile(true_depth(tank.grid.x), (3, 1))
    assert found["inflow_discharge"] == pytest.approx(DISCHARGE, rel=1e-3)
    assert found["inflow_velocity"] == pytest.approx(DISCHARGE / WIDTH / true_depth(0), rel=1e-3)
    assert found["boundary_level"] == pytest.approx(LEVEL, abs=5e-5)
    np.testing.assert_allclose(estimate.elevation + tank.rest_depth, depth, atol=1e-4)
    np.testing.assert_allclose(estimate.u, DISCHARGE / WIDTH / depth, rtol=5e-3)
    assert ("inflow_discharge_std" in found) == (method != "bfn")
    assert (estimate.u_std is not None) == (method == "ienks")
    assert not caplog.records


@pytest.mark.parametrize("method", VARIATIONAL)
@pytest.mark.parametrize("guess", [{"discharge": 0.0}, {"velocity": 0.6}], ids=str)
def test_levels_alone_give_the_discharge_from_a_poor_guess(method, guess):
    found = fit(flume(outlet="open", **guess), method, true_gauges(LEVELS)).diagnostics
    assert found["inflow_discharge"] == pytest.approx(DISCHARGE, rel=5e-3)


@pytest.mark.parametrize("method", [*VARIATIONAL, "bfn"])
def test_a_flume_may_flow_towards_the_west(method):
    tank = flume(velocity=0.2)
    tank = replace(tank, boundaries=(*tank.boundaries[1::-1], WALL, WALL))
    mirrored = [
        replace(each, x=LENGTH - each.x, value=-each.value if each.measures == "u" else each.value)
        for each in true_gauges(MIXED)
    ]
    estimate = fit(tank, method, mirrored)
    assert estimate.diagnostics["inflow_discharge"] == pytest.approx(DISCHARGE, rel=2e-3)
    assert (estimate.u < 0).all()


def test_the_stated_errors_are_the_real_ones():
    random, scores = np.random.default_rng(0), []
    for _ in range(60):
        gauges = [
            replace(each, value=each.value + 1e-3 * random.normal(), variance=1e-6)
            for each in true_gauges(LEVELS[:2])
        ]
        found = fit(flume(nx=40), "ienks", gauges).diagnostics
        truths = {"inflow_discharge": DISCHARGE, "boundary_level": LEVEL}
        scores.append(
            [(found[name] - true) / found[f"{name}_std"] for name, true in truths.items()]
        )
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.25)


def test_a_weir_gives_its_discharge_by_the_critical_depth():
    q, upstream = DISCHARGE / WIDTH, DEPTH
    head = 0.12 + 1.5 * np.cbrt(q**2 / GRAVITY)
    for _ in range(20):
        upstream = head - q**2 / (2 * GRAVITY * upstream**2)
    gauge = PointReading("G", 1.0, 0.2, "depth", upstream, 1e-8)
    tank = flume(nx=160, height=0.12, manning=0.0, level=-0.03)
    found = fit(tank, "ienks", [gauge], level_spread=0.0).diagnostics
    assert found["inflow_discharge"] == pytest.approx(DISCHARGE, rel=3e-3)
    assert (found["boundary_level"], found["boundary_level_std"]) == (-0.03, 0)


@pytest.mark.parametrize("method", VARIATIONAL)
def test_a_flume_with_an_obstacle_is_run_until_it_is_steady_and_tells_its_progress(method, caplog):
    caplog.set_level("INFO", "tankscope")
    tank = flume(nx=40, ny=4, height=0.0)
    tank.solid[0, 20:22] = True
    estimate = fit(tank, method, true_gauges(((0.5, "u"), (0.5, "depth"))))
    assert estimate.diagnostics["inflow_discharge"] == pytest.approx(DISCHARGE, rel=2e-3)
    carried = (estimate.u * (estimate.elevation + tank.rest_depth)).sum(axis=0) * tank.grid.dy
    np.testing.assert_allclose(
        carried[[2, 10, 35]], estimate.diagnostics["inflow_discharge"], rtol=2e-3
    )
    assert np.array_equal(np.isnan(estimate.u), tank.solid)
    trials = [record.args for record in caplog.records if "trial" in record.message]
    assert [number for number, _ in trials] == list(range(1, len(trials) + 1))
    assert trials[-1][1] < trials[0][1] / 10


def test_a_jump_stands_where_the_depths_are_conjugate():
    x = (np.arange(2500) + 0.5) / 100
    bed, q = np.maximum(0.2 - 0.05 * (x - 10) ** 2, 0), 0.18
    depth = Channel(bed, 0.01, 0.0, GRAVITY).depths(q, 0.33)
    head, jump = bed + depth + q**2 / (2 * GRAVITY * depth**2), np.argmax(np.diff(depth))
    np.testing.assert_allclose(head[: jump + 1], 0.2 + 1.5 * np.cbrt(q**2 / GRAVITY), rtol=1e-4)
    np.testing.assert_allclose(head[jump + 1 :], head[-1], rtol=1e-9)
    fast, slow = depth[jump : jump + 2]
    assert slow == pytest.approx(
        fast / 2 * (np.sqrt(1 + 8 * q**2 / GRAVITY / fast**3) - 1), rel=0.02
    )


def test_a_steep_flume_runs_down_to_its_normal_depth():
    depth = Channel(-0.02 * np.arange(500) / 10, 0.1, MANNING, GRAVITY).depths(0.05, -2.0)
    assert depth[0] == pytest.approx(np.cbrt(0.05**2 / GRAVITY))
    assert depth[-1] == pytest.approx((MANNING * 0.05 / np.sqrt(0.02)) ** 0.6, rel=1e-6)


def test_the_model_settles_to_the_backwater_curve():
    tank = flume(nx=160, discharge=DISCHARGE, level=LEVEL)
    running = Flume(create_model("staggered", tank, Physics(linear_drag=1e-12)))
    flow = running.steady(running.guess[None])
    assert running.settled and not running.straight
    depth = flow.elevation[0, 0] + tank.rest_depth[0]
    np.testing.assert_allclose(depth, true_depth(tank.grid.x), atol=5e-4)


def test_a_drifting_record_is_trusted_less_than_a_noisy_one():
    records, random = Records(), np.random.default_rng(0)
    for n in range(800):
        values = {"noisy": 0.01 * random.normal(), "drifting": 0.01 * np.sqrt(2) * np.sin(n / 127)}
        records.add(PointReading(name, 0, 0, "u", value, 1e-4) for name, value in values.items())
    noisy, drifting = (np.sqrt(each.variance) for each in records.means(1.0, 0.0))
    assert noisy == pytest.approx(0.01 / np.sqrt(800), rel=0.4)
    assert drifting > 5 * noisy


def test_a_wrong_gauge_is_named_and_widens_the_errors(caplog):
    gauges = true_gauges((*MIXED, (0.5, "elevation")))
    clean = fit(flume(), "ienks", gauges).diagnostics
    gauges[-1] = replace(gauges[-1], value=gauges[-1].value + 0.01)
    spoilt = fit(flume(), "ienks", gauges).diagnostics
    assert "misses the gauge 'elevation 0.5'" in caplog.text
    assert spoilt["boundary_level_std"] > 10 * clean["boundary_level_std"]


@pytest.mark.parametrize(
    ("method", "places", "settings", "warning"),
    [
        ("ienks", [(7.9, "elevation")], {}, "say little about the inflow"),
        ("bfn", [(2.0, "u")], {}, "keeps the setup's level"),
        ("ienks", LEVELS, {"max_iterations": 1}, "without converging"),
        ("3dvar", LEVELS, {"max_iterations": 1}, "without converging"),
        ("bfn", MIXED, {"max_iterations": 1}, "without converging"),
    ],
)
def test_a_doubtful_fit_says_so(method, places, settings, warning, caplog):
    fit(flume(), method, true_gauges(places), **settings)
    assert warning in caplog.text


def test_a_gauge_in_supercritical_flow_is_named(caplog):
    gauges = [PointReading("fast", 4.5, 0.2, "depth", 0.05, 1e-4), *true_gauges([(1.0, "u")])]
    fit(flume(height=0.12, level=-0.09), "ienks", gauges, level_spread=0.0)
    assert "'fast' stands in supercritical flow" in caplog.text


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(InputError, match="one inflow and one outlet"):
        start(replace(flume(), boundaries=(WALL,) * 4), "ienks")
    with pytest.raises(InputError, match="obstacle shuts"):
        start(replace(flume(), solid=np.arange(80)[None] == 0), "ienks")
    with pytest.raises(InputError, match="gauge records, not images"):
        start(flume(), "3dvar").assimilate(Observation(0.0, Surface(*np.zeros((2, 1, 80)))))
    with pytest.raises(InputError, match="no readings"):
        fit(flume(), "ienks", [])
    with pytest.raises(InputError, match="same across its width"):
        start(replace(flume(ny=2), bed=np.outer([0, 0.01], np.ones(80))), "bfn")
    with pytest.raises(InputError, match="only to a gauge of u"):
        fit(flume(), "bfn", true_gauges(LEVELS))
    with pytest.raises(InputError, match="nothing to fit"):
        BoundaryFitSettings(velocity_spread=0.0, level_spread=0.0)
