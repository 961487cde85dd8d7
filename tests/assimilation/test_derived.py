import math

import numpy as np
import pytest

from assimilation import derived
from assimilation.estimate import Estimate
from assimilation.numerics.interpolation import Interpolator
from assimilation.tank import Grid, Tank

GRID = Grid(0.4, 0.2, 80, 50)
TANK = Tank.flat(GRID, 0.03)
X, Y = np.meshgrid(GRID.x, GRID.y)
ZERO = np.zeros(GRID.shape)
SPIN = 2.0
TURNING = Estimate(0.0, ZERO, -SPIN * (Y - 0.1), SPIN * (X - 0.2))


def test_a_plane_is_interpolated_exactly():
    x, y = np.random.default_rng(1).uniform(0.01, 0.19, (2, 50))
    np.testing.assert_allclose(Interpolator(GRID, x, y)(3 * X - Y), 3 * x - y, atol=1e-6)


def test_a_point_beside_an_obstacle_has_a_value_and_one_inside_has_none():
    field = np.where(X > 0.2, np.nan, 1.0)
    beside, inside = Interpolator(GRID, [0.199, 0.201], [0.1, 0.1])(field)
    assert beside == pytest.approx(1) and np.isnan(inside)


def test_an_anticlockwise_turn_has_twice_its_rate_as_vorticity():
    np.testing.assert_allclose(derived.vorticity(TURNING, GRID), 2 * SPIN)


def test_the_budget_of_a_standing_wave_on_a_current():
    estimate = Estimate(0.0, 0.002 * np.cos(np.pi * X / 0.4), ZERO + 0.03, ZERO + 0.04)
    found, mass = derived.budget(estimate, TANK, 9.81), derived.WATER_DENSITY * 0.4 * 0.2
    assert found.volume == pytest.approx(0.4 * 0.2 * 0.03)
    assert found.kinetic == pytest.approx(mass * 0.03 * 0.05**2 / 2)
    assert found.potential == pytest.approx(mass * 9.81 * 0.002**2 / 4)


def test_still_water_by_a_beach_and_an_obstacle_has_no_energy():
    tank = Tank(GRID, 0.03, 0.15 * X, Y > 0.1)
    level = np.where(tank.solid, np.nan, np.maximum(-tank.rest_depth, 0))
    found = derived.budget(Estimate(0.0, level, 0 * level, 0 * level), tank, 9.81)
    assert (found.kinetic, found.potential) == (0, 0)
    assert found.volume == pytest.approx(0.1 * 0.2 * 0.03 / 2)


@pytest.mark.parametrize(
    "ends", [((0.1, 0), (0.1, 0.2)), ((0.1, 0.2), (0.1, 0)), ((0, 0), (0.15, 0.2))]
)
def test_every_cut_across_a_channel_passes_its_discharge(ends):
    current = Estimate(0.0, ZERO + 0.01, ZERO + 0.5, ZERO)
    assert derived.Section(TANK, *ends).discharge(current) == pytest.approx(0.5 * 0.04 * 0.2)


def test_the_spectrum_finds_a_wave_among_uneven_noisy_samples():
    random = np.random.default_rng(2)
    times = np.flatnonzero(random.random(600) > 0.1) / 30
    noise = 0.2 * random.standard_normal(times.size)
    found = derived.spectrum(times, 5 + np.sin(2 * np.pi * times / 1.03) + noise)
    assert found.period == pytest.approx(1.03, rel=0.005)
    assert found.amplitude.max() == pytest.approx(1, rel=0.06)
    assert derived.spectrum(times, noise).period is None
    assert derived.spectrum(times[:5], noise[:5]) is None


def test_a_speck_drifts_a_quarter_turn():
    position = np.array([[0.25], [0.1]])
    for _ in range(30):
        position = derived.drift(TURNING, GRID, position, math.pi / 2 / SPIN / 30)
    np.testing.assert_allclose(position.ravel(), (0.2, 0.15), atol=1e-4)
