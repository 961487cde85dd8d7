"""4denvar and 4dvar with their defaults, against a finer model in water of another depth."""

import gc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from assimilation.cycles.window import fill_gaps
from assimilation.errors import InputError
from assimilation.estimate import DIAGNOSTICS
from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import DivergenceError, serial
from assimilation.observations.data import Observation, PointReading, Surface
from assimilation.observations.gauges import read_gauges
from assimilation.settings import FilterSettings, ReanalysisSettings, Settings
from assimilation.tank import WALLS, Boundary, Grid, Physics, Series, Tank

GRID, DEPTH, NOISE, FRAMES = Grid(0.2, 0.06, 20, 6), 0.03, 5e-4, 48
TANK = Tank.flat(GRID, DEPTH)
SETTLED = slice(15, None)
GAUGES = [PointReading(f"G{x}", x, 0.02, "elevation", 0.0, 1e-8) for x in (0.015, 0.085, 0.145)]


@cache
def slosh():
    """The true velocities, and noisy surfaces with gauges. A hand hides part of ten frames."""
    fine = Tank.flat(replace(GRID, nx=40, ny=12), 1.03 * DEPTH)
    model, random = (
        create_model("staggered", fine, Physics(linear_drag=0.1)),
        np.random.default_rng(0),
    )
    x, y = np.meshgrid(np.pi * fine.grid.x / GRID.length, np.pi * fine.grid.y / GRID.width)
    state = State.create(
        model, 1, 0.003 * np.cos(x) + 0.001 * np.cos(2 * x) + 0.001 * np.cos(x) * np.cos(y)
    )
    velocities, observations = [], []
    for n in range(FRAMES):
        model.advance(state, 0.0, 1 / 30 if n else 0.3)
        fields = np.reshape([state.elevation, *state.centred_velocity()], (3, 6, 2, 20, 2)).mean(
            (2, 4)
        )
        seen = fields[0] + NOISE * random.standard_normal(GRID.shape)
        seen[:, 5:11] = np.nan if 25 <= n < 35 else seen[:, 5:11]
        readings = read_gauges(state, fine, GAUGES)[0] + 1e-4 * random.standard_normal(3)
        points = tuple(replace(g, value=value) for g, value in zip(GAUGES, readings, strict=True))
        observations.append(
            Observation(n / 30, Surface(seen, np.full(GRID.shape, NOISE**2)), points)
        )
        velocities.append(fields[1:])
    return np.array(velocities), observations


def surfaces():
    return [replace(each, points=()) for each in slosh()[1]]


def start(method, tank=TANK, scheme="staggered", workers=serial, members=32, **reanalysis):
    model = create_model(scheme, tank, Physics())
    settings = Settings(
        FilterSettings(method, members), reanalysis=ReanalysisSettings(**reanalysis)
    )
    return create_estimator(model, State.create(model), settings, workers)


def run(estimator, observations):
    estimates = [each for seen in observations for each in estimator.assimilate(seen)]
    estimates += estimator.finish()
    assert [each.time for each in estimates] == [each.time for each in observations]
    assert {frozenset(each.diagnostics) for each in estimates} == {
        frozenset(estimates[0].diagnostics)
    }
    assert estimates[0].diagnostics.keys() <= DIAGNOSTICS.keys()
    return estimates


def error(estimates, frames=SETTLED):
    truth = slosh()[0][: len(estimates)][frames]
    miss = np.array([(each.u, each.v) for each in estimates])[frames] - truth
    return np.linalg.norm(miss) / np.linalg.norm(truth)


@cache
def filter_error():
    return error(run(start("wenkf"), surfaces()))


def test_4denvar_beats_the_filter_from_the_first_frame_with_an_honest_spread():
    estimates = run(start("4denvar"), surfaces())
    assert error(estimates) < 0.8 * filter_error()
    assert error(estimates, slice(5)) < 0.1
    spread = np.linalg.norm([(each.u_std, each.v_std) for each in estimates[SETTLED]])
    assert 0.5 < spread / (error(estimates) * np.linalg.norm(slosh()[0][SETTLED])) < 2
    assert np.mean([each.diagnostics["cost"] for each in estimates]) == pytest.approx(1, abs=0.35)


def test_4dvar_beats_the_filter_and_uses_gauges_beside_the_surface():
    estimates = run(start("4dvar", outer_loops=1), slosh()[1])
    assert error(estimates) < 0.8 * filter_error()
    assert np.mean([each.diagnostics["cost"] for each in estimates]) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(
    "option",
    [
        {"update": "perturbed", "inflation": 1.02},
        {"update": "transform", "relaxation": 0.2},
        {"subgrid": "uncertainty"},
        {"subgrid": "smagorinsky"},
    ],
    ids=str,
)
def test_each_option_finds_the_wave(option):
    estimates = run(start("4denvar", members=20, outer_loops=1, **option), slosh()[1][:14])
    assert error(estimates, slice(None)) < 0.25


def test_gauges_alone_are_fitted_better_than_they_are_filtered():
    flume = Tank.flat(replace(GRID, ny=1), DEPTH)
    gauges = [replace(each, surface=None) for each in slosh()[1]]
    truth = slosh()[0][:, 0].mean(axis=1, keepdims=True)
    misses = [
        np.linalg.norm([each.u for each in run(start(method, flume), gauges)] - truth)
        for method in ("4denvar", "wenkf")
    ]
    assert misses[0] < misses[1]


def test_an_open_flume_finds_a_discharge_that_was_stated_too_low():
    def flume(discharge):
        sides = (Boundary("inflow", discharge=Series.steady(discharge)), Boundary("level"))
        return replace(Tank.flat(Grid(0.5, 0.06, 25, 1), DEPTH), boundaries=(*sides, *WALLS[2:]))

    model, random = create_model("staggered", flume(1.3e-4), Physics()), np.random.default_rng(0)
    state, seen, discharges = State.create(model), [], []
    for n in range(40):
        noisy = state.elevation[0] + 1e-4 * random.standard_normal((1, 25))
        seen.append(Observation(n / 20, Surface(noisy, np.full((1, 25), 1e-8))))
        discharges.append(0.06 * np.mean((DEPTH + state.elevation) * state.centred_velocity()[0]))
        model.advance(state, n / 20, 1 / 20)
    found = [each.diagnostics["discharge"] for each in run(start("4denvar", flume(1e-4)), seen)]
    assert np.mean(found) == pytest.approx(np.mean(discharges), rel=0.1)


@pytest.mark.parametrize("method", ["4denvar", "4dvar"])
@pytest.mark.parametrize("frames", [0, 1, 3])
def test_the_shortest_records_are_answered(method, frames):
    estimator = start(method)
    answers = [each for seen in surfaces()[:frames] for each in estimator.assimilate(seen)]
    assert len(answers + estimator.finish()) == frames


@pytest.mark.parametrize("method", ["4denvar", "4dvar"])
def test_frames_that_show_nothing_are_bridged(method):
    blank = Surface(np.full(GRID.shape, np.nan), np.full(GRID.shape, NOISE**2))
    seen = [
        replace(o, surface=blank) if n in (0, 7, 8) else o for n, o in enumerate(surfaces()[:14])
    ]
    assert error(run(start(method, outer_loops=1), seen), slice(None)) < 0.15


@pytest.mark.parametrize("method", ["4denvar", "4dvar"])
def test_a_surface_without_noise_is_fitted(method):
    model = create_model("staggered", TANK, Physics())
    state, seen, truth = (
        State.create(model, 1, 0.005 * np.cos(np.pi * GRID.x / GRID.length)),
        [],
        [],
    )
    for n in range(14):
        model.advance(state, 0.0, 1 / 30)
        seen.append(
            Observation(n / 30, Surface(state.elevation[0].copy(), np.full(GRID.shape, 1e-14)))
        )
        truth.append(state.centred_velocity()[0][0])
    found = np.array([each.u for each in run(start(method), seen)])
    assert np.linalg.norm(found - truth) < 0.02 * np.linalg.norm(truth)


def test_memory_is_set_by_the_window():
    flume, held = Tank.flat(Grid(0.1, 0.02, 8, 1), DEPTH), []
    estimator = start("4denvar", flume, members=8, outer_loops=1)
    still = Surface(np.zeros((1, 8)), np.full((1, 8), NOISE**2))
    for first in (0, 60):
        answered = sum(
            len(estimator.assimilate(Observation(n / 30, still))) for n in range(first, first + 60)
        )
        held.append(sum(type(each) is State for each in gc.get_objects()))
    assert answered == pytest.approx(60, abs=2)
    assert held[1] <= held[0] + 2


def test_the_order_of_the_workers_does_not_matter():
    def backward(task, count):
        for index in reversed(range(count)):
            task(index)

    first, second = (run(start("4denvar", workers=w), surfaces()[:4]) for w in (serial, backward))
    assert np.array_equal(first[-1].u, second[-1].u)


@pytest.mark.parametrize("method", ["4denvar", "4dvar"])
def test_an_absurd_frame_is_a_divergence_and_not_an_answer(method):
    seen = surfaces()[:6]
    seen[3] = replace(
        seen[3], surface=replace(seen[3].surface, elevation=300 * seen[3].surface.elevation)
    )
    with pytest.raises(DivergenceError):
        run(start(method), seen)


def test_the_error_in_a_gap_grows_with_the_distance():
    seen = surfaces()[30].surface
    filled = fill_gaps(Observation(0.0, seen), TANK).surface
    assert np.sqrt(filled.variance[0, 4:12]) - NOISE == pytest.approx(
        GRID.dx * np.array([0, 1, 2, 3, 3, 2, 1, 0])
    )
    assert (filled.elevation[:, 6] == seen.elevation[:, 4]).all()


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"scheme": "godunov"}, "no adjoint for the godunov"),
        ({"tank": replace(TANK, boundaries=(Boundary("level"), *WALLS[1:]))}, "or level"),
        ({"tank": replace(TANK, bed=TANK.bed + 0.2 * GRID.x)}, "dry in places"),
        ({"subgrid": "uncertainty"}, "subgrid"),
    ],
)
def test_4dvar_says_before_starting_what_has_no_adjoint(choice, words):
    with pytest.raises(InputError, match=words):
        start("4dvar", **choice)


def test_4dvar_refuses_gauges_alone():
    with pytest.raises(InputError, match="use 4denvar"):
        start("4dvar").assimilate(Observation(0.0, points=tuple(GAUGES)))


@pytest.mark.parametrize("method", ["4denvar", "4dvar"])
def test_a_window_that_memory_cannot_hold_is_refused(method):
    with pytest.raises(InputError, match=r"Shorten reanalysis\.window"):
        run(start(method, window=1e5), surfaces()[:4])


@pytest.mark.parametrize(
    "bad",
    [
        {"window": -1},
        {"shift": 0},
        {"outer_loops": 0},
        {"inflation": float("nan")},
        {"update": "x"},
    ],
    ids=str,
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=f"reanalysis.{next(iter(bad))}"):
        ReanalysisSettings(**bad)
