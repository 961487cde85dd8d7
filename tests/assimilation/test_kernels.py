"""Fast kernels and calls into LAPACK, against plain numpy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from assimilation.models.base import State, rebuild
from assimilation.models.catalogue import create_model
from assimilation.numerics import linear_algebra
from assimilation.numerics.arrays import DivergenceError
from assimilation.numerics.interpolation import Interpolator
from assimilation.numerics.moving_average import MovingAverage
from assimilation.tank import Grid, Physics, Tank
from assimilation.waves.faces import between_cells
from assimilation.waves.finding import find_waves

GRID = Grid(0.3, 0.2, 21, 13)
FLAT = Tank.flat(GRID, 0.04)
SHOAL = replace(
    FLAT,
    bed=0.03 * GRID.x + 0 * FLAT.bed,
    solid=np.hypot(GRID.x - 0.1, GRID.y[:, None] - 0.1) < 0.03,
)


def draws(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize("size", [1, 17, 40])
def test_the_cholesky_root_whitens_and_solves(size):
    columns, rows = draws(size, 3 * size), draws(5, size)
    covariance = columns @ columns.T
    root = linear_algebra.cholesky(covariance.copy())
    whitened = linear_algebra.divide(root, rows)
    expected = np.linalg.solve(np.linalg.cholesky(covariance), rows.T).T
    np.testing.assert_allclose(whitened, expected, atol=1e-3)
    np.testing.assert_allclose(linear_algebra.whiten(root, rows.T), expected.T, atol=1e-3)
    solved = linear_algebra.divide(root, whitened, transposed=True)
    np.testing.assert_allclose(solved @ covariance, rows, atol=1e-3)


@pytest.mark.parametrize("wrong", [-1.0, np.nan, np.inf])
def test_a_covariance_that_is_none_is_a_divergence(wrong):
    with pytest.raises(DivergenceError):
        linear_algebra.cholesky(np.diag([1.0, wrong, 1.0]))


@pytest.mark.parametrize("size", [1, 16, 37])
def test_taking_squares_away_leaves_an_exactly_symmetric_matrix(size):
    rows, matrix = draws(7, size), draws(size, 9) @ draws(size, 9).T
    found = linear_algebra.less_squares(matrix, rows)
    np.testing.assert_allclose(found, matrix - rows.T @ rows, atol=1e-4)
    np.testing.assert_array_equal(found, found.T)


@pytest.mark.parametrize("rows", [(), (1,), (3, 1), (2, 5), (13,), (4, 5)])
@pytest.mark.parametrize("lines", [1, 3, 4, 6, 9])
def test_few_rows_and_many_give_the_same_product(rows, lines):
    first, table = draws(*rows, lines), draws(9, 21)
    expected, flat = first @ table[:lines], first.reshape(-1, lines)
    for laid_out in (table, np.asfortranarray(table)):
        np.testing.assert_allclose(linear_algebra.times(first, laid_out), expected, atol=1e-5)
    expected = expected.reshape(-1, 21)
    np.testing.assert_allclose(linear_algebra.sums(flat, table), expected, atol=1e-5)
    found = linear_algebra.dots(flat, table[:lines].T.copy())
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_small_inverse_is_numpys():
    scaled = draws(7, 3).astype(float) * np.logspace(-3, 3, 7)[:, None]
    matrix = np.eye(7) + scaled @ scaled.T
    expected = np.linalg.inv(matrix)
    np.testing.assert_allclose(linear_algebra.small_inverse(matrix), expected, atol=1e-9)


@pytest.mark.parametrize("wraps", [(False, False), (True, False), (False, True)])
def test_a_face_has_the_mean_of_its_two_cells(wraps):
    centred = draws(2, 3, 4, 5)
    for n, found in enumerate(between_cells(*centred, wraps)):
        lines, found = centred[n].swapaxes(2, 2 - n), found.swapaxes(2, 2 - n)
        padded = np.pad(lines, ((0, 0), (0, 0), (1, 1)), "wrap" if wraps[n] else "edge")
        np.testing.assert_allclose(found, (padded[..., 1:] + padded[..., :-1]) / 2, atol=1e-6)


def test_uniform_draws_have_the_variance_and_no_mean():
    variance = np.array([[1.0, 4.0], [0.0, 1e-8]])
    found = linear_algebra.draw_many_modes(np.random.default_rng(0), 4000, variance)
    np.testing.assert_allclose(found.var(axis=0), variance, rtol=0.05)
    assert np.all(np.abs(found.mean(axis=0)) <= 1e-5 * np.sqrt(variance))


def test_the_moving_average_is_over_the_water_alone():
    field, water = draws(*GRID.shape), ~SHOAL.solid
    square = Grid(0.21, 0.13, 21, 13)
    total, count = (ndimage.uniform_filter(f * water, 3, mode="constant") for f in (field, 1.0))
    found = MovingAverage(square, water, 0.03)(field)
    np.testing.assert_allclose(found[water], total[water] / count[water], atol=1e-5)


def test_several_fields_are_interpolated_as_each_is():
    fields, at = draws(2, 3, *GRID.shape), Interpolator(GRID, [0.05, 0.1, 0.29], [0.0, 0.1, 0.12])
    fields[..., SHOAL.solid] = np.nan
    np.testing.assert_array_equal(at(fields), [[at(field) for field in row] for row in fields])


@pytest.mark.parametrize("tank", [SHOAL, replace(FLAT, wraps=(True, True))])
def test_centred_slopes_are_the_means_of_those_on_the_faces(tank):
    waves, fields = find_waves(tank, Physics(), 12), draws(2, *GRID.shape)
    u, v = (np.zeros((2, *each.shape), np.float32) for each in waves.sills)
    waves.add_slopes((u, v), fields, waves.open_faces)
    expected = (u[..., 1:] + u[..., :-1]) / 2, (v[:, 1:] + v[:, :-1]) / 2
    np.testing.assert_allclose(waves.centred_slopes(fields), expected, atol=1e-4)


def test_level_water_rises_as_the_waves_say():
    model = create_model("staggered", SHOAL, Physics())
    state = State.create(model, 1, 0.0, *draws(2, *GRID.shape))
    np.testing.assert_allclose(state.rise(SHOAL), model.waves.rise(state.u, state.v), atol=1e-5)


@pytest.mark.parametrize("dispersion", [False, True])
def test_an_adjusted_model_runs_as_one_built_anew(dispersion):
    model = create_model("staggered", replace(FLAT, solid=SHOAL.solid), Physics(dispersion))
    adjusted = model.adjusted(0.003, 0.5)
    anew = rebuild(
        model, replace(model.tank, still_depth=0.043), Physics(dispersion, linear_drag=0.5)
    )
    ends = []
    for each in (adjusted, anew, model):
        state = State.create(each, 1, 0.002 * np.cos(np.pi * GRID.x / GRID.length))
        each.advance(state, 0.0, 0.6)
        ends.append(state.elevation)
    assert np.abs(ends[0] - ends[1]).max() < 0.02 * np.abs(ends[2] - ends[1]).max()
