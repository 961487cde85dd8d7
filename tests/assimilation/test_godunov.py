"""The finite-volume scheme's order, symmetry and forces."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from assimilation.models.base import State
from assimilation.models.godunov.model import GodunovModel
from assimilation.tank import Grid, Physics, Tank


def flat(nx, ny, length=0.25, width=0.1, depth=0.025, dispersion=False, **physics):
    tank = Tank.flat(Grid(length, width, nx, ny), depth, manning=0.0)
    return GodunovModel(tank, Physics(dispersion, **physics))


def run(model, duration, elevation=0.0, u=0.0):
    state = State.create(model, 1, elevation, u)
    model.advance(state, 0.0, duration)
    return state


def test_smooth_waves_converge_at_second_order():
    def surface(cells):
        model = flat(cells, cells, width=0.25)
        x, y = np.meshgrid(model.tank.grid.x, model.tank.grid.y)
        start = 0.002 * np.cos(np.pi * x / 0.25) * np.cos(2 * np.pi * y / 0.25)
        fine = run(model, 0.12, start).elevation[0]
        return fine.reshape(16, cells // 16, 16, -1).mean(axis=(1, 3))

    coarse, middle, fine = map(surface, (32, 64, 128))
    assert np.log2(np.abs(coarse - middle).mean() / np.abs(middle - fine).mean()) > 1.8


def test_a_collapsing_column_stays_symmetric():
    model = flat(40, 40, 0.2, 0.2, 0.03)
    x, y = np.meshgrid(model.tank.grid.x - 0.1, model.tank.grid.y - 0.1)
    state = run(model, 0.4, 0.01 * (np.hypot(x, y) < 0.02))
    surface = state.elevation[0]
    assert np.ptp(surface) > 5e-4
    for image in (surface.T, surface[::-1], surface[:, ::-1]):
        np.testing.assert_allclose(image, surface, atol=1e-7)
    np.testing.assert_allclose(state.u[0], state.v[0].T, atol=1e-6)


@pytest.mark.parametrize("dispersion", [False, True])
@pytest.mark.parametrize("mode", range(1, 7))
def test_standing_waves_have_the_period_of_linear_theory(mode, dispersion):
    model, k = flat(125, 1, dispersion=dispersion), mode * np.pi / 0.25
    period = 2 * np.pi / np.sqrt(9.81 * k * (np.tanh(k * 0.025) if dispersion else k * 0.025))
    shape = np.cos(k * model.tank.grid.x)
    left = run(model, 1.25 * period, 1e-5 * shape).elevation[0, 0] @ shape / (1e-5 * shape @ shape)
    assert abs(np.arcsin(left)) / (2.5 * np.pi) < 0.02


def test_wind_tilts_the_surface():
    model = flat(20, 10, wind_stress=(2e-4, -1e-4), linear_drag=3.0)
    slope_y, slope_x = np.gradient(run(model, 10.0).elevation[0], 0.01, 0.0125)
    expected = np.array([2e-4, -1e-4]) / (9.81 * 0.025)
    np.testing.assert_allclose([slope_x[5, 10], slope_y[5, 10]], expected, rtol=0.01)


def test_wind_gyres_blow_each_half_its_own_way():
    model = flat(20, 20, 100.0, 100.0, 1.0, wind_stress=(1e-3, 0.0), wind_gyres=1)
    expected = -1e-3 * np.cos(np.pi * model.tank.grid.y / 100)
    np.testing.assert_allclose(run(model, 1.0).u[0, :, 10], expected, atol=1e-6)


def test_a_current_turns_to_the_right_and_slows_by_its_drag():
    model = flat(21, 21, 100.0, 100.0, coriolis=0.5, beta=0.002, linear_drag=0.05)
    state = run(model, 3.0, u=0.01)
    for row in (6, 10, 14):
        turn = 0.5 + 0.002 * (model.tank.grid.y[row] - 50)
        velocity = state.u[0, row, 10] + 1j * state.v[0, row, 10]
        assert velocity == pytest.approx(0.01 * np.exp(-(0.05 + 1j * turn) * 3.0), abs=5e-5)


def test_threads_give_the_same_members():
    model = flat(30, 12, dispersion=True)
    alone = State.create(model, 6)
    alone.elevation[:] = np.random.default_rng(0).normal(0, 0.002, alone.elevation.shape)
    shared = alone.copy()
    model.advance(alone, 0.0, 0.3)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda n: model.advance(shared[n : n + 1], 0.0, 0.3), range(5, -1, -1)))
    np.testing.assert_array_equal(shared.u, alone.u)
