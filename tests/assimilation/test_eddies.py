"""Tracers on exact solutions of Euler's equations, beside an estimator that is told the waves."""

from dataclasses import replace

import numpy as np
import pytest

from assimilation.eddies.tracing import WithTracers
from assimilation.estimate import Estimate
from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.observations.data import Observation, Surface, Tracers
from assimilation.settings import FilterSettings, Settings, TracerSettings
from assimilation.tank import Boundary, Grid, Physics, Tank

DT, GRAVITY, CAMERA, NOISE = 1 / 30, 9.81, np.array([0.1, 0.15, 0.7]), 3e-5
BOX = Tank.flat(Grid(0.4, 0.3, 60, 45), 0.05)
FLUME = replace(BOX, boundaries=(Boundary("open"), Boundary("open"), Boundary(), Boundary()))
X, Y = np.meshgrid(BOX.grid.x, BOX.grid.y)


def calm(x, y, t):
    return 0 * x, 0 * x, 0 * x


def cells(x, y, t, speed=0.05):
    """Taylor and Green's steady vortices."""
    a, b = 3 * np.pi / 0.4, 2 * np.pi / 0.3
    dent = speed**2 * (np.cos(2 * a * x) + (a / b) ** 2 * np.cos(2 * b * y)) / (4 * GRAVITY)
    return (
        dent,
        speed * np.sin(a * x) * np.cos(b * y),
        -speed * a / b * np.cos(a * x) * np.sin(b * y),
    )


def slosh(x, y, t):
    k, omega = np.pi / 0.4, 5.4
    return (
        0.005 * np.cos(k * x) * np.cos(omega * t),
        0.07 * np.sin(k * x) * np.sin(omega * t),
        0 * x,
    )


def seen(water, time, random, count, where):
    """The moves of tracers between two colour frames that lag the depth frame."""
    places = random.random((2, count)) * [[0.4], [0.3]]
    places = places[:, where(*places)]
    times = np.array([[time - 1.4 * DT], [time - 0.4 * DT]]) + 0 * places[:1]
    step = DT / 2 * np.array(water(*places, time - 0.9 * DT)[1:])
    spots = []
    for end, at in zip((places - step, places + step), times, strict=True):
        height = water(*end, at)[0]
        spots.append(CAMERA[:2, None] + (end - CAMERA[:2, None]) * CAMERA[2] / (CAMERA[2] - height))
    spots[1] += NOISE * random.standard_normal(places.shape)
    return Tracers(np.array(spots), times, np.full(places.shape[1], NOISE**2), CAMERA)


class Told:
    def __init__(self, tank, waves, diagnostics):
        self.tank, self.waves, self.diagnostics, self.shown = tank, waves, diagnostics, []

    def assimilate(self, observation):
        self.shown.append(observation)
        fields = (*self.waves(X, Y, observation.time), 0 * X, 0 * X, 0 * X)
        fields = [np.where(self.tank.solid, np.nan, each).astype(np.float32) for each in fields]
        return [Estimate(observation.time, *fields, self.diagnostics(observation.time))]


def follow(
    eddies,
    waves=calm,
    tank=BOX,
    frames=16,
    count=lambda t: 500,
    where=lambda x, y: x >= 0,
    diagnostics=lambda t: {},
    doubt=0.0,
    **settings,
):
    def water(x, y, t):
        return np.add(eddies(x, y, t), waves(x, y, t))

    told, random = Told(tank, waves, diagnostics), np.random.default_rng(1)
    model = create_model("godunov", tank, Physics(dispersion=False))
    estimator, estimates = WithTracers(told, model, TracerSettings(**settings), live=True), []
    for time in DT * np.arange(frames):
        surface = Surface(water(X, Y, time)[0], 1e-8 + 0 * X)
        tracers = replace(seen(water, time, random, count(time), where), doubt=doubt)
        estimates += estimator.assimilate(Observation(time, surface, tracers=tracers))
    return estimates, water(X, Y, time), told


def miss(estimate, truth):
    return np.hypot(estimate.u - truth[1], estimate.v - truth[2])


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_vortices_under_waves_are_found_within_the_spread():
    estimates, truth, _ = follow(cells, slosh)
    last = estimates[-1]
    assert rms(miss(last, truth)) < 0.025 * rms(np.hypot(*cells(X, Y, 0)[1:]))
    # The spread allows for a forecast's errors, and a steady flow's has none.
    assert 1 < rms(np.hypot(last.u_std, last.v_std)) / rms(miss(last, truth)) < 4
    assert len({tuple(each.diagnostics) for each in estimates}) == 1


def test_the_surfaces_rise_is_not_taken_for_a_flow():
    """Seen from the camera, it moves a tracer by up to 12 mm/s."""
    last = follow(calm, slosh, use=False)[0][-1]
    assert last.diagnostics["tracer_misfit"] == pytest.approx(2**0.5 * NOISE / DT, rel=0.1)
    assert last.diagnostics["tracer_noise"] == pytest.approx(2**0.5 * NOISE / DT)


def test_the_dents_of_eddies_are_kept_from_the_waves_and_given_back():
    estimates, truth, told = follow(cells)
    assert rms(told.shown[-1].surface.elevation) < 0.1 * rms(truth[0])
    assert rms(estimates[-1].elevation - truth[0]) < 0.1 * rms(truth[0])


def test_unused_tracers_are_measured_and_change_nothing():
    estimates, truth, _ = follow(cells, use=False)
    last = estimates[-1]
    assert not last.u.any()
    assert last.diagnostics["tracer_misfit"] == pytest.approx(rms(np.hypot(*truth[1:])), rel=0.05)
    assert rms(last.tracers.gridded - truth[1:]) < 0.2 * rms(truth[1:])


def test_water_without_tracers_has_no_measurement_and_a_wider_spread():
    estimates, truth, _ = follow(cells, where=lambda x, y: x < 0.2)
    last, bare, seeded = estimates[-1], X > 0.25, X < 0.18
    assert np.isnan(last.tracers.gridded[:, bare]).all()
    assert rms(last.v_std[bare]) > 10 * rms(last.v_std[seeded])
    assert 0.5 < rms(np.hypot(last.u_std, last.v_std)[bare]) / rms(miss(last, truth)[bare]) < 2


def test_a_doubtful_registration_widens_the_spread():
    last = follow(lambda x, y, t: cells(x + 0.01, y, t), tank=FLUME, doubt=0.01)[0][-1]
    assert 0.5 < rms(np.hypot(last.u_std, last.v_std)) / rms(miss(last, cells(X, Y, 0))) < 2


def test_a_sudden_stir_is_followed_within_a_few_frames():
    estimates, truth, _ = follow(lambda x, y, t: np.array(cells(x, y, t)) * (t > 0.6), frames=25)
    assert rms(miss(estimates[-1], truth)) < 0.05 * rms(np.hypot(*truth[1:]))


def test_when_the_tracers_go_the_spread_owns_to_it():
    estimates, truth, _ = follow(cells, frames=90, count=lambda t: 500 * (t < 0.5))
    last = estimates[-1]
    assert last.diagnostics["tracer_coverage"] == 0
    assert 0.6 < rms(np.hypot(last.u_std, last.v_std)) / rms(miss(last, truth)) < 3


def test_a_round_tank_spins_up_to_its_wall():
    def spin(x, y, t):
        return 0 * x, -0.5 * (y - 0.15), 0.5 * (x - 0.2)

    def inside(x, y, radius=0.14):
        return np.hypot(x - 0.2, y - 0.15) < radius

    tank = replace(BOX, solid=~inside(X, Y, 0.15))
    estimates, truth, _ = follow(spin, tank=tank, where=inside)
    assert np.isnan(estimates[-1].u[tank.solid]).all()
    assert rms(miss(estimates[-1], truth)) < 0.04 * 0.05


def test_flow_over_a_sloping_bed_keeps_its_volume():
    def over_the_slope(x, y, t):
        return np.array(cells(x, y, t, 0.01)) / (1 - 1.5 * x)

    estimates, truth, _ = follow(over_the_slope, tank=replace(BOX, bed=0.075 * X))
    assert rms(miss(estimates[-1], truth)) < 0.05 * rms(np.hypot(*truth[1:]))


@pytest.mark.parametrize("ratio", [1, 0.85])
def test_a_current_is_known_at_once_and_not_counted_twice(ratio):
    def from_height(t):
        return 0.08 * (t > 0.3)

    estimates, _, _ = follow(
        lambda x, y, t: (0 * x, 0.08 - from_height(t) + 0 * x, 0 * x),
        lambda x, y, t: (0 * x, from_height(t) + 0 * x, 0 * x),
        FLUME,
        diagnostics=lambda t: {"current_u": from_height(t), "current_u_std": 0.02},
        depth_ratio=ratio,
    )
    for estimate in estimates[4:]:
        assert estimate.diagnostics["current_u"] == pytest.approx(0.08 * ratio, abs=1e-3)
        assert estimate.diagnostics["current_u_std"] < 3e-3
        assert rms(estimate.u - 0.08 * ratio) < 2e-3
        assert rms(estimate.u_surface - 0.08) < 2e-3


@pytest.mark.parametrize("method", ["wenkf", "observer", "4denvar"])
def test_every_method_gets_eddies_and_is_untouched_without_tracers(method):
    def run(count):
        model, random = create_model("staggered", BOX, Physics()), np.random.default_rng(2)
        settings = Settings(filter=FilterSettings(method=method, members=8))
        estimator, estimates = create_estimator(model, State.create(model), settings), []
        for time in DT * np.arange(8):
            surface = Surface(np.float32(cells(X, Y, 0, 0.02)[0]), np.float32(1e-7 + 0 * X))
            tracers = (
                None if count is None else seen(slow, time, random, count, lambda x, y: x >= 0)
            )
            estimates += estimator.assimilate(Observation(time, surface, tracers=tracers))
        return (estimates + estimator.finish())[-1]

    def slow(x, y, t):
        return cells(x, y, t, 0.02)

    assert rms(miss(run(500), slow(X, Y, 0))) < 0.1 * 0.02
    assert np.array_equal(run(0).u, run(None).u)


def test_a_flow_that_is_gently_driven_is_followed_and_its_doubt_is_honest():
    def driven(x, y, t):
        """A force, which Euler's equations do not know of, adds 4 mm/s each second."""
        return cells(x, y, t, speed=0.004 + 0.004 * t)

    estimates, truth, _ = follow(driven, frames=60)
    error = rms(miss(estimates[-1], truth))
    assert error < 0.05 * rms(np.hypot(*truth[1:]))
    assert rms(np.hypot(estimates[-1].u_std, estimates[-1].v_std)) > 0.7 * error
