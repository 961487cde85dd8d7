"""The filter's lattice, kernels, taper and weights against plain numpy."""

import numpy as np
import pytest

from assimilation.ensemble.members import Ensemble, weighted_moments
from assimilation.ensemble.weights import Weights
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import serial
from assimilation.numerics.moving_average import MovingAverage
from assimilation.numerics.taper import taper_between
from assimilation.tank import Grid, Physics, Tank
from assimilation.waves.basis import Basis
from assimilation.waves.lattice import Lattice

GRID = Grid(0.3, 0.1, 31, 14)
LATTICE = Lattice(GRID, 9, 4)


def stirred(scheme):
    model = create_model(scheme, Tank.flat(GRID, 0.03), Physics())
    basis = Basis(LATTICE, model.physics, 0.03, model.staggered, True)
    ensemble = Ensemble(model, State.create(model, 5), basis, serial)
    modes = 1e-4 * np.random.default_rng(0).standard_normal((5, 2, *LATTICE.shape), np.float32)
    modes[:, 1, 0, 0] = 0
    ensemble.add(modes)
    return ensemble, modes


@pytest.mark.parametrize("scheme", ["staggered", "godunov"])
def test_modes_added_to_the_grid_are_read_back(scheme):
    ensemble, modes = stirred(scheme)
    np.testing.assert_allclose(ensemble.modes(), modes, atol=1e-9)


def test_increments_in_a_closed_tank_have_no_curl():
    state = stirred("staggered")[0].state
    shear = np.diff(state.u[:, :, 1:-1], axis=1) / GRID.dy
    curl = np.diff(state.v[:, 1:-1], axis=2) / GRID.dx - shear
    assert np.abs(curl).max() < 1e-5 * np.abs(shear).max()


def test_block_means_are_the_modes_times_their_response():
    ensemble, modes = stirred("staggered")
    expected = LATTICE.to_nodes(LATTICE.block_response() * modes[:, 0])
    np.testing.assert_allclose(LATTICE.average(ensemble.state.elevation), expected, atol=1e-5)


def test_covariance_of_independent_modes():
    spectrum = np.random.default_rng(0).random(LATTICE.shape)
    shapes = LATTICE.to_nodes(np.eye(LATTICE.size).reshape(-1, *LATTICE.shape))
    expected = shapes.T * spectrum.ravel() @ shapes
    np.testing.assert_allclose(LATTICE.covariance(spectrum), expected, atol=1e-6)


@pytest.mark.parametrize("shift", [0, 3])
def test_weighted_moments_keep_a_small_spread_in_a_large_mean(shift):
    random = np.random.default_rng(0)
    fields = (1 + 1e-4 * random.standard_normal((9, 40))).astype(np.float32)
    weights, moments = random.dirichlet(np.ones(9)).astype(np.float32), np.zeros((2, 40), "f4")
    for cells in ((0, 25), (25, 50)):
        weighted_moments(moments, fields, weights, shift, cells)
    centred = (fields[:, shift:].astype(float) + fields[:, : 40 - shift]) / 2
    mean = np.average(centred, axis=0, weights=weights)
    np.testing.assert_allclose(moments[0, : 40 - shift], mean, rtol=2e-7)
    np.testing.assert_allclose(moments[1, : 40 - shift], weights @ (centred - mean) ** 2, rtol=5e-3)


def test_a_moving_average_leaves_out_what_is_not_water():
    random = np.random.default_rng(0)
    field, solid = random.random(GRID.shape), random.random(GRID.shape) < 0.2
    grid = Grid(0.31, 0.14, 31, 14)
    water = np.pad(np.where(solid, np.nan, field), 2, constant_values=np.nan)
    expected = np.nanmean(np.lib.stride_tricks.sliding_window_view(water, (5, 5)), axis=(2, 3))
    np.testing.assert_allclose(MovingAverage(grid, ~solid, 0.05)(field), expected, rtol=1e-5)


def test_the_taper_is_a_correlation_with_compact_support():
    taper = taper_between(LATTICE.positions, LATTICE.positions, 0.1)
    apart = np.linalg.norm(LATTICE.positions[:, None] - LATTICE.positions, axis=2)
    np.testing.assert_allclose(np.diag(taper), 1)
    assert not taper[apart > 0.1001].any()
    assert taper[apart < 0.099].all()
    assert np.linalg.eigvalsh(taper).min() > 0


def test_resampling_copies_members_in_proportion_to_their_weights():
    weights, likelihood = Weights(8, tempered=False), np.array([1, 9, 1, 4, 0.01, 2, 6, 1])
    weights.multiply(np.log(likelihood))
    parents = weights.resample(np.random.default_rng(0))
    assert np.abs(np.bincount(parents, minlength=8) - 8 * likelihood / likelihood.sum()).max() < 1
    np.testing.assert_array_equal(parents[parents], parents)
    assert weights.effective_members == pytest.approx(8)
