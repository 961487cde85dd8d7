"""The staggered scheme's forces and open sides, against exact solutions of the linear equations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf, exp1

from assimilation.models.base import State
from assimilation.models.staggered.model import StaggeredModel
from assimilation.tank import WALLS, Boundary, Grid, Physics, Tank

DEPTH, GRAVITY, TINY = 0.02, 9.81, 1e-6
CELERITY = np.sqrt(GRAVITY * DEPTH)
both_pressures = pytest.mark.parametrize("dispersion", [False, True])


def basin(nx, ny, length=1.0, width=1.0, sides=WALLS, dispersion=False, **physics):
    tank = replace(Tank.flat(Grid(length, width, nx, ny), DEPTH, manning=0.0), boundaries=sides)
    return StaggeredModel(tank, Physics(dispersion, surface_tension=0.0, **physics))


def centres(model):
    return np.meshgrid(model.tank.grid.x, model.tank.grid.y)


def run(model, duration, elevation=0.0, u=0.0, v=0.0):
    state = State.create(model, 1, elevation, u, v)
    model.advance(state, 0.0, duration)
    return state.elevation[0], *(each[0] for each in state.centred_velocity())


def distance(field, exact):
    return np.linalg.norm(field - exact) / np.linalg.norm(exact)


@both_pressures
def test_reduced_gravity_sets_the_period(dispersion):
    model, k = basin(100, 1, 0.25, gravity=0.2, dispersion=dispersion), 2 * np.pi / 0.25
    frequency = np.sqrt(0.2 * k * (np.tanh(k * DEPTH) if dispersion else k * DEPTH))
    x, _ = centres(model)
    elevation, u, _ = run(model, 1.25 * 2 * np.pi / frequency, TINY * np.cos(k * x))
    assert np.abs(elevation).max() < 0.01 * TINY
    exact = TINY * frequency / (k * DEPTH) * np.sin(k * x)
    assert distance(u, exact) < (0.01 if dispersion else 0.025)  # the hydrostatic look-ahead damps


@both_pressures
def test_a_current_turns_at_the_local_rate_and_slows_by_its_drag(dispersion):
    physics = {"coriolis": 0.5, "beta": 0.002, "linear_drag": 0.05}
    model = basin(21, 21, 100.0, 100.0, dispersion=dispersion, **physics)
    state = State.create(model, u=0.01)
    for frame in range(90):
        model.advance(state, frame / 30, 1 / 30)
    u, v = (each[0, 5:16, 10] for each in state.centred_velocity())
    turn = 0.5 + 0.002 * (model.tank.grid.y[5:16] - 50)
    assert distance(u + 1j * v, 0.01 * np.exp(-(0.05 + 1j * turn) * 3.0)) < 0.015


def test_rotation_does_no_work():
    model = basin(21, 21, 1e4, 1e4, coriolis=2.0)
    state = State.create(model, u=0.001)
    start = np.sum(state.u**2)
    model.advance(state, 0.0, 100 * np.pi)
    # Turning u and v in turn keeps an energy that is within f dt / 2 of the true one.
    assert np.sum(state.u**2) + np.sum(state.v**2) == pytest.approx(start, rel=0.1)


@pytest.mark.parametrize("coriolis", [4.0, -4.0])
def test_a_kelvin_wave_keeps_its_wall_on_one_hand(coriolis):
    model = basin(200, 40, 4.0, 0.6, coriolis=coriolis)
    x, y = centres(model)
    offshore = y if coriolis > 0 else 0.6 - y

    def wave(centre):
        return TINY * np.exp(-(((x - centre) / 0.4) ** 2) - offshore * abs(coriolis) / CELERITY)

    elevation, _, _ = run(model, 1.6 / CELERITY, wave(1.2), wave(1.2) * GRAVITY / CELERITY)
    assert distance(elevation, wave(2.8)) < 0.03


def geostrophic_eddy(model, coriolis):
    x, y = (each - 0.5 for each in centres(model))
    elevation = TINY * np.exp(-(x**2 + y**2) / (2 * 0.1**2))
    spin = GRAVITY / coriolis * elevation / 0.1**2
    return elevation, spin * y, -spin * x


def test_an_eddy_in_geostrophic_balance_stays():
    model = basin(64, 64, coriolis=8.0)
    eddy = geostrophic_eddy(model, 8.0)
    for field, start in zip(run(model, 10.0, *eddy), eddy, strict=True):
        assert distance(field, start) < 0.02


def test_an_eddy_drifts_west_at_the_speed_of_long_rossby_waves():
    model = basin(64, 64, coriolis=10.0, beta=1.0)
    elevation, _, _ = run(model, 30.0, *geostrophic_eddy(model, 10.0))
    drift = np.average(centres(model)[0], weights=elevation) - 0.5
    assert drift == pytest.approx(-1.0 * (CELERITY / 10.0) ** 2 * 30.0, rel=0.05)


@both_pressures
def test_wind_tilts_the_surface(dispersion):
    model = basin(24, 20, wind_stress=(2e-6, -1e-6), linear_drag=2.0, dispersion=dispersion)
    x, y = centres(model)
    tilt = (2e-6 * (x - 0.5) - 1e-6 * (y - 0.5)) / (GRAVITY * DEPTH)
    assert distance(run(model, 15.0)[0], tilt) < 0.01


def test_wind_drives_stommels_gyre():
    """drag laplacian(psi) + beta d(psi)/dx = curl(wind) / depth, with v = d(psi)/dx."""
    drag, beta, wind = 0.05, 0.5, 1e-9
    model = basin(
        60, 30, beta=beta, coriolis=0.3, linear_drag=drag, wind_stress=(wind, 0), wind_gyres=1
    )
    x, y = centres(model)
    roots = np.roots([drag, beta, -drag * np.pi**2])
    weights = np.linalg.solve([np.ones(2), np.exp(roots)], -np.ones(2))
    slope = sum(w * root * np.exp(root * x) for w, root in zip(weights, roots, strict=True))
    exact = wind / (DEPTH * drag * np.pi) * slope * np.sin(np.pi * y)
    assert distance(run(model, 200.0)[2], exact) < 0.02


@pytest.mark.parametrize("physics", [{"linear_drag": 0.2}, {"viscosity": 0.2 / np.pi**2}], ids=str)
def test_a_standing_wave_is_damped(physics):
    model = basin(100, 1, **physics)
    shape = TINY * np.cos(np.pi * centres(model)[0])
    duration = 2 * 2 * np.pi / np.sqrt((np.pi * CELERITY) ** 2 - 0.1**2)
    assert distance(run(model, duration, shape)[0], shape * np.exp(-0.1 * duration)) < 0.025


@both_pressures
def test_viscosity_slows_a_vortex_between_slippery_walls(dispersion):
    model = basin(40, 30, viscosity=0.005, dispersion=dispersion)
    x, y = (np.pi * each for each in centres(model))
    u, v = TINY * np.sin(x) * np.cos(y), -TINY * np.cos(x) * np.sin(y)
    assert distance(run(model, 10.0, 0.0, u, v)[1], u * np.exp(-2 * np.pi**2 * 0.005 * 10)) < 0.01


def test_a_wall_without_slip_grows_stokes_layer():
    model = basin(21, 60, 200.0, 0.3, viscosity=1e-4, no_slip=True)
    y = model.tank.grid.y
    exact = 1e-4 * erf(np.minimum(y, 0.3 - y) / (2 * np.sqrt(1e-4 * 8.0)))
    assert distance(run(model, 8.0, u=1e-4)[1][:, 10], exact) < 0.005


def only(side, boundary):
    return tuple(boundary if n == side else Boundary() for n in range(4))


def towards(side, model):
    """The distance from the wall opposite `side`."""
    x, y = centres(model)
    return (1 - x, x, 1 - y, y)[side]


@both_pressures
@pytest.mark.parametrize("side", range(4))
def test_an_open_side_reflects_almost_nothing(side, dispersion):
    cells = (100, 4) if side < 2 else (4, 100)
    model = basin(*cells, sides=only(side, Boundary("open")), dispersion=dispersion)
    hump = TINY * np.exp(-((towards(side, model) / 0.2) ** 2))
    assert np.abs(run(model, 1.8 / CELERITY, hump)[0]).max() < 0.03 * hump.max() / 2


@both_pressures
@pytest.mark.parametrize("side", range(4))
def test_a_held_level_rings_at_a_quarter_wave(side, dispersion):
    cells = (100, 4) if side < 2 else (4, 100)
    model = basin(*cells, sides=only(side, Boundary("level")), dispersion=dispersion)
    shape = TINY * np.cos(np.pi * towards(side, model) / 2)
    period = 4 / CELERITY
    assert np.abs(run(model, 1.25 * period, shape)[0]).max() < 0.02 * TINY
    assert distance(run(model, 1.5 * period, shape)[0], -shape) < 0.02


def open_sea(**physics):
    model = basin(40, 40, sides=(Boundary("open"),) * 4, **physics)
    x, y = centres(model)
    return model, 1e-3 * np.exp(-((x - 0.4) ** 2 + (y - 0.55) ** 2) / 0.08**2)


def energy_left(model, hump, crossings):
    elevation, u, v = run(model, crossings / CELERITY, hump)
    return np.sum(elevation**2 + DEPTH / GRAVITY * (u**2 + v**2)) / np.sum(hump**2)


@both_pressures
def test_a_ring_wave_leaves_by_four_open_sides_and_their_corners_stay_calm(dispersion):
    sea = open_sea(dispersion=dispersion)
    assert energy_left(*sea, crossings=3) < 1e-3
    assert energy_left(*sea, crossings=40) < 1e-4


@both_pressures
def test_rotation_holds_back_the_energy_of_rossbys_adjustment(dispersion):
    ratio = (0.08 * 5.0 / CELERITY) ** 2 / 2
    left = energy_left(*open_sea(dispersion=dispersion, coriolis=5.0), crossings=3)
    assert left == pytest.approx(ratio * np.exp(ratio) * exp1(ratio), rel=0.1)
