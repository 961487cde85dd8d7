"""The eddies' kernels and Kronecker products, against dense matrices and SciPy's splines."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline

from assimilation.eddies.points import sample, spread
from assimilation.eddies.stream import StreamBasis, centres
from assimilation.eddies.tracing import _lagrange
from assimilation.numerics.banded import Cholesky
from assimilation.numerics.interpolation import Interpolator
from assimilation.tank import Grid, Tank

GRID = Grid(0.4, 0.3, 20, 13)


def draws(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def scattered(grid, count=60):
    """Some lie beyond the sides."""
    return np.random.default_rng(1).uniform(-0.1, 1.1, (2, count)) * [[grid.length], [grid.width]]


def coupled(shape):
    """Each coupling's row and column in the whole matrix, and whether it stays on the table."""
    i, a, j, b = np.indices((shape[0], 4, shape[1], 7))
    inside = (i + a < shape[0]) & (j + b >= 3) & (j + b - 3 < shape[1])
    return (i * shape[1] + j)[inside], ((i + a) * shape[1] + j + b - 3)[inside], inside


def as_couplings(matrix, shape):
    rows, columns, inside = coupled(shape)
    couplings = np.zeros(inside.shape)
    couplings[inside] = matrix[rows, columns]
    return couplings


def assert_near(found, expected, share=1e-6):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


def splines(spans, side):
    return BSpline(side * np.arange(-3, spans + 4), np.eye(spans + 3), 3)


def curl_matrix(basis, tank, places):
    """[u | v, place, coefficient]"""
    spans = basis.spans
    x, y = np.clip(places, 0, [[spans.length], [spans.width]])
    along_x, along_y = splines(spans.nx, spans.dx), splines(spans.ny, spans.dy)
    u = along_y(y, 1)[:, :, None] * along_x(x)[:, None]
    v = -along_y(y)[:, :, None] * along_x(x, 1)[:, None]
    depth = Interpolator(tank.grid, x, y)(tank.rest_depth / tank.rest_depth.mean())
    return np.reshape([u, v], (2, len(x), -1)) / depth[:, None]


@pytest.fixture(scope="module", params=[GRID, Grid(0.1, 0.9, 6, 30), Grid(2.0, 0.02, 50, 1)])
def sloping(request):
    grid = request.param
    bed = 0.02 * grid.x / grid.length + 0.01 * grid.y[:, None] / grid.width
    tank = replace(Tank.flat(grid, 0.05), bed=bed)
    return StreamBasis(tank), tank


@pytest.mark.parametrize("shape", [(9, 7), (6, 11), (5, 5), (12, 8), (10, 10)])
def test_banded_solutions_and_inverses_agree_with_dense_ones(shape):
    (rows, columns, _), size = coupled(shape), math.prod(shape)
    matrix, values = np.zeros((size, size)), draws(*shape)
    matrix[rows, columns] = draws(len(rows))
    matrix = matrix + matrix.T + 30 * np.eye(size)
    factor, inverse = Cholesky(as_couplings(matrix, shape)), np.linalg.inv(matrix)
    assert_near(factor.solve(values).ravel(), inverse @ values.ravel(), 1e-12)
    assert_near(factor.inverse(), as_couplings(inverse, shape), 1e-12)


@pytest.mark.parametrize("value", [-1, 0, np.nan, np.inf])
def test_a_matrix_that_is_not_positive_is_refused(value):
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(as_couplings(np.diag([1.0] * 29 + [value]), (6, 5)))


@pytest.mark.parametrize("grid", [GRID, Grid(2.0, 0.02, 50, 1)])
def test_sampling_is_bilinear_and_spreading_is_its_transpose(grid):
    places, fields, values = scattered(grid, 300), draws(3, *grid.shape), draws(3, 300)
    at = Interpolator(grid, *places)
    assert np.vdot(spread(values, grid, places), fields) == pytest.approx(
        np.vdot(values, at(fields))
    )
    fields[1:][fields[1:] > 0.5] = np.nan
    np.testing.assert_allclose(sample(fields, grid, places), at(fields), atol=1e-6)


def test_the_velocity_at_places_and_its_normal_equations(sloping):
    basis, tank = sloping
    places, flow, vectors, weights = (
        scattered(tank.grid),
        draws(*basis.shape),
        draws(2, 60),
        draws(60),
    )
    rows, at = curl_matrix(basis, tank, places), basis.at(places)
    assert_near(at(flow), rows @ flow.ravel())
    assert_near(at.transposed(vectors).ravel(), np.tensordot(vectors, rows))
    matrix = np.zeros((basis.shape[0], 4, basis.shape[1], 7))
    at.add_squares(matrix, weights)
    at.add_squares(matrix, weights, vectors)
    rows = np.vstack([*rows, np.einsum("cp,cpk->pk", vectors, rows)])
    assert_near(matrix, as_couplings(rows.T * np.tile(weights, 3) @ rows, basis.shape))


def test_the_products_at_nodes_and_cells_are_those_at_any_places(sloping):
    basis, tank = sloping
    flow, vectors = draws(*basis.shape), draws(*basis.nodes.shape)
    nodes, cells = basis.at(basis.nodes), basis.at(centres(tank.grid))
    assert_near(basis.at_cells(flow).reshape(2, -1), cells(flow))
    assert_near(basis.at_nodes(flow), nodes(flow))
    assert_near(basis.from_nodes(vectors), nodes.transposed(vectors))
    matrix = np.zeros((basis.shape[0], 4, basis.shape[1], 7))
    nodes.add_squares(matrix, vectors[0])
    assert_near(basis.squares_at_nodes(vectors[0]), matrix)
    covariance = as_couplings(np.outer(flow, flow), basis.shape)
    assert_near(basis.variances_at_nodes(covariance), nodes(flow) ** 2)


def test_roughness_integrates_the_squares_of_derivatives(sloping):
    """psi = x^2 y, whose coefficients are the polar forms at the knots."""
    basis, _ = sloping
    spans, factors = basis.spans, np.array([1, 1e-3, 1e-6])
    x, y = spans.dx * np.arange(-1, spans.nx + 2), spans.dy * np.arange(-1, spans.ny + 2)
    flow, a, b = np.outer(y, x**2 - spans.dx**2 / 3), spans.length, spans.width
    means = [4 * a**2 * b**2 / 9 + a**4 / 5, 4 * b**2 / 3 + 8 * a**2 / 3, 12]
    found = np.tensordot(basis.roughness_times(flow), flow) / (a * b)
    assert found == pytest.approx(means, rel=1e-3)
    flow = draws(*basis.shape)
    rows, columns, inside = coupled(basis.shape)
    matrix = np.zeros((flow.size, flow.size))
    matrix[rows, columns] = matrix[columns, rows] = basis.roughness(factors)[inside]
    assert_near(
        matrix @ flow.ravel(), np.tensordot(factors, basis.roughness_times(flow), 1).ravel()
    )


def test_a_cubic_in_time_is_followed_exactly_from_frames_in_any_order():
    cubic, nodes, times = (
        np.polynomial.Polynomial(draws(4)),
        np.array([2, 3.1, 0, 0.9]),
        draws(2, 9),
    )
    weights = np.empty((2, 4, 9))
    _lagrange(nodes, times, weights)
    assert_near(cubic(nodes) @ weights, cubic(times), 1e-12)
