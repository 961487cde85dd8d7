"""Beds, obstacles, wetting and the sides of a tank mean the same to every scheme."""

from dataclasses import replace

import numpy as np
import pytest

from assimilation.models.base import State
from assimilation.models.catalogue import SCHEMES, create_model
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

DEPTH, GRAVITY = 0.05, 9.81
CELERITY = np.sqrt(GRAVITY * DEPTH)
WALL, OPEN = Boundary(), Boundary("open")
steady = Series.steady


@pytest.fixture(params=[(s, d) for s in SCHEMES for d in (False, True)], ids=str)
def build(request):
    scheme, dispersion = request.param
    return lambda tank, **physics: create_model(scheme, tank, Physics(dispersion, **physics))


def flume(west=WALL, east=WALL, nx=100, ny=1, length=2.0, manning=0.0):
    tank = Tank.flat(Grid(length, 0.2, nx, ny), DEPTH, manning)
    return replace(tank, boundaries=(west, east, WALL, WALL))


def rough_tank():
    """A beach, an island, a step and a block."""
    tank = flume(nx=48, ny=20, length=0.5, manning=0.01)
    x, y = np.meshgrid(tank.grid.x, tank.grid.y)
    island = 0.07 * np.exp(-((x - 0.25) ** 2 + (y - 0.12) ** 2) / 0.03**2)
    bed = island + np.maximum(0.5 * (x - 0.36), 0) + 0.02 * (x < 0.05)
    return replace(tank, bed=bed, solid=(abs(x - 0.13) < 0.025) & (y < 0.08))


def run(model, duration, elevation=0.0, u=0.0, v=0.0):
    state = State.create(model, 1, elevation, u, v)
    model.advance(state, 0.0, duration)
    return state


def depth_of(model, state):
    return np.where(model.tank.solid, 0, state.elevation[0] + model.tank.rest_depth)


def volume(model, state):
    return depth_of(model, state).sum() * model.tank.grid.dx * model.tank.grid.dy


@pytest.mark.parametrize(
    "side", [WALL, OPEN, Boundary("level", elevation=steady(0.004))], ids=lambda side: side.kind
)
def test_a_lake_stays_at_rest(build, side):
    side = replace(side, elevation=steady(0.004))
    model = build(replace(rough_tank(), boundaries=(side, WALL, side, side)))
    state = run(model, 2.0, 0.004)
    wet = depth_of(model, state) > 1e-4
    assert np.abs(state.elevation[0][wet] - 0.004).max() < 1e-6
    assert max(np.abs(state.u).max(), np.abs(state.v).max()) < 1e-4


def test_a_bore_floods_a_beach_and_keeps_its_water(build):
    model = build(rough_tank())
    state = State.create(model, 1, 0.04 * (model.tank.grid.x < 0.1))
    before, ever_wet = volume(model, state), False
    for frame in range(60):
        model.advance(state, frame / 20, 1 / 20)
        ever_wet |= depth_of(model, state) > 1e-3
        assert depth_of(model, state).min() > -1e-6
        assert np.abs(state.u).max() < 2.0
    assert (ever_wet & (model.tank.rest_depth < -0.01)).any()
    assert volume(model, state) == pytest.approx(before, rel=1e-5)


def test_puddles_on_a_jagged_frictionless_bed_do_not_speed_up(build):
    tank, random = flume(nx=60, ny=30, length=0.4), np.random.default_rng(0)
    tank.bed[:] = random.uniform(0, 2 * DEPTH, tank.bed.shape)
    state = run(build(tank), 3.0, 0.06 * (tank.grid.x < 0.2))
    free_fall = np.sqrt(2 * GRAVITY * (DEPTH + 0.06))
    assert max(np.abs(state.u).max(), np.abs(state.v).max()) < free_fall


def test_a_block_acts_as_a_wall(build):
    """The bump keeps the dispersion in the same form in both tanks."""
    short, long = flume(nx=40, ny=4, length=0.8), flume(nx=50, ny=4, length=1.0)
    long.solid[:, 40:] = True
    short.bed[:, 20] = long.bed[:, 20] = 0.002
    ends = [run(build(t), 1.5, 0.005 * np.exp(-((t.grid.x / 0.2) ** 2))) for t in (short, long)]
    np.testing.assert_allclose(ends[1].elevation[..., :40], ends[0].elevation, atol=2e-6)


@pytest.mark.parametrize("side", range(4))
def test_a_discharge_series_fills_a_tank_from_any_side(build, side):
    sides = [WALL] * 4
    sides[side] = Boundary("inflow", Series(np.array([0.0, 1, 2]), np.array([0, 4e-4, 0])))
    model = build(replace(flume(nx=20, ny=10, length=0.3), boundaries=tuple(sides)))
    gained = volume(model, run(model, 3.0)) - 0.3 * 0.2 * DEPTH
    assert gained == pytest.approx(4e-4, rel=0.003)


def test_a_discharge_wets_a_dry_flume(build):
    late_start = Series(np.array([0.0, 0.5, 1.0]), np.array([0.0, 0.0, 5e-4]))
    model = build(flume(Boundary("inflow", late_start), manning=0.01))
    assert volume(model, run(model, 3.0, -DEPTH)) == pytest.approx(5e-4 * 2.25, rel=0.01)


@pytest.mark.parametrize("kind", ["level", "open"])
def test_a_dry_flume_fills_to_the_level_outside(build, kind):
    model = build(
        flume(east=Boundary(kind, elevation=steady(0.0)), nx=40, length=0.5), linear_drag=1
    )
    assert np.abs(run(model, 20.0, -DEPTH).elevation).max() < 2e-4


def test_a_low_level_leaves_a_free_overfall(build):
    """The discharge is Ritter's at the dam: 8/27 sqrt(g H^3)."""
    model = build(flume(east=Boundary("level", elevation=steady(-2 * DEPTH)), nx=200))
    lost = 2.0 * 0.2 * DEPTH - volume(model, run(model, 2.0))
    assert lost == pytest.approx(8 / 27 * CELERITY * DEPTH * 0.2 * 2.0, rel=0.05)


def test_a_high_level_drives_a_jump_up_a_supercritical_flow(build):
    inlet = Boundary("inflow", velocity=steady(1.0), elevation=steady(0.02 - DEPTH))
    model = build(flume(inlet, Boundary("level", elevation=steady(0.03))))
    state = run(model, 4.0, 0.02 - DEPTH, 1.0)
    assert state.elevation[0, 0, -20:].mean() == pytest.approx(0.03, abs=0.004)
    assert state.elevation[0, 0, :10].mean() == pytest.approx(0.02 - DEPTH, abs=0.001)


@pytest.mark.parametrize("current", [0.0, 0.2])
def test_waves_leave_by_an_open_side(build, current):
    model = build(flume(Boundary("inflow", velocity=steady(current)), OPEN, nx=200, length=4.0))
    hump = 0.001 * np.exp(-(((model.tank.grid.x - 2.5) / 0.4) ** 2))
    state = run(model, 4.5, hump, current + hump * CELERITY / DEPTH)
    assert np.abs(state.elevation).max() < 0.03 * hump.max()


@pytest.mark.parametrize(
    "west", [OPEN, Boundary("level"), Boundary("inflow", steady(0.0))], ids=lambda side: side.kind
)
def test_an_unknown_wave_enters_at_its_own_height(build, west):
    model = build(flume(west, OPEN))
    state = State.create(model, 2)
    state.boundary[1, 0] = 0.001
    model.advance(state, 0.0, 8.0)
    assert not state.elevation[0].any()
    np.testing.assert_allclose(state.elevation[1], 0.001, rtol=0.06)


def test_an_inlet_has_its_profile_and_its_discharge(build):
    inlet = Boundary("inflow", steady(5e-4), profile="half_bell")
    tank = flume(inlet, Boundary("level"), nx=40, ny=20, length=0.4, manning=0.01)
    tank.solid[10:, :20] = True
    model = build(tank, linear_drag=0.3)
    state = run(model, 20.0)
    flux = depth_of(model, state) * state.centred_velocity()[0][0] * tank.grid.dy
    np.testing.assert_allclose(flux.sum(axis=0)[[5, 30]], 5e-4, rtol=0.03)
    bell = np.cos(np.pi * (np.arange(10) + 0.5) / 20) ** 2
    np.testing.assert_allclose(flux[:10, 0], 5e-4 * bell / bell.sum(), atol=1e-5)


def test_each_member_finds_the_normal_depth_of_its_own_roughness(build):
    slope, discharge, roughness = 0.002, 0.002, np.array([0.02, 0.03])
    tank = flume(Boundary("inflow", steady(discharge)), Boundary("level"), nx=200, length=100.0)
    model = build(replace(tank, bed=slope * (100.0 - tank.grid.x[None])))
    state = State.create(model, 2, model.tank.bed)
    state.manning[:] = roughness
    model.advance(state, 0.0, 2000.0)
    normal = (roughness * discharge / 0.2 / np.sqrt(slope)) ** 0.6
    np.testing.assert_allclose((state.elevation + model.tank.rest_depth)[:, 0, 40], normal, 0.01)


def test_no_slip_walls_give_poiseuille_flow(build):
    tank = flume(Boundary("inflow", velocity=steady(0.02)), OPEN, nx=30, ny=16, length=0.9)
    state = run(build(tank, viscosity=1e-3, no_slip=True), 30.0, u=0.02)
    across = tank.grid.y / tank.grid.width
    profile = state.centred_velocity()[0][0, :, 20]
    np.testing.assert_allclose(profile, 0.02 * 6 * across * (1 - across), atol=4e-4)


def test_a_member_that_blows_up_leaves_the_others_alone(build):
    model = build(rough_tank())
    state = State.create(model, 4, 0.01 * np.cos(6 * model.tank.grid.x))
    state.u[1, 12, 10], state.elevation[2, 12, 10] = 1e9, np.nan
    model.advance(state, 0.0, 0.2)
    assert not np.isfinite(state.elevation[1:3, 12, 10]).any()
    assert np.isfinite(state.elevation[0]).all()
    np.testing.assert_array_equal(state.elevation[3], state.elevation[0])
