"""The filter's lattice, kernels, taper and weights against plain numpy."""

import numpy as np
import pytest
from scipy import ndimage

from assimilation.ensemble.members import Ensemble, variance_about, variance_shares
from assimilation.ensemble.weights import Weights, local_weights
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import serial
from assimilation.numerics.moving_average import MovingAverage
from assimilation.numerics.staircase import Staircase
from assimilation.numerics.taper import taper_between
from assimilation.tank import Grid, Physics, Tank
from assimilation.waves.basis import FlowBasis, WaveBasis
from assimilation.waves.finding import find_waves
from assimilation.waves.lattice import Lattice
from assimilation.waves.margins import Domain

GRID = Grid(0.3, 0.1, 31, 14)
LATTICE = Lattice(GRID, 9, 4)


def stirred(scheme, with_eddies=False):
    model = create_model(scheme, Tank.flat(GRID, 0.03), Physics())
    if with_eddies:
        basis = FlowBasis(model.tank, LATTICE, model.physics, 0.03, model.staggered)
    else:
        basis = WaveBasis(
            Domain.bare(model.tank), find_waves(model.tank, model.physics, 30), LATTICE
        )
    ensemble = Ensemble(model, State.create(model, 5), basis, serial)
    modes = (
        1e-4 / 6 * np.random.default_rng(0).standard_normal((5, basis.fields, len(basis.k)), "f4")
    )
    modes[:, 1, 0] = 0
    ensemble.add(modes)
    return ensemble, modes, basis


@pytest.mark.parametrize(("scheme", "with_eddies"), [("staggered", False), ("godunov", True)])
def test_modes_added_to_the_grid_are_read_back(scheme, with_eddies):
    ensemble, modes, _ = stirred(scheme, with_eddies)
    np.testing.assert_allclose(ensemble.modes(), modes, atol=1e-9)


def test_increments_in_a_closed_tank_have_no_curl():
    state = stirred("staggered")[0].state
    shear = np.diff(state.u[:, :, 1:-1], axis=1) / GRID.dy
    curl = np.diff(state.v[:, 1:-1], axis=2) / GRID.dx - shear
    assert np.abs(curl).max() < 1e-5 * np.abs(shear).max()


@pytest.mark.parametrize("with_eddies", [False, True])
def test_block_means_are_the_modes_times_their_response(with_eddies):
    ensemble, modes, basis = stirred("staggered", with_eddies)
    expected = basis.to_nodes(basis.block_response * modes[:, 0])
    np.testing.assert_allclose(LATTICE.average(ensemble.state.elevation), expected, atol=1e-5)


def test_covariance_of_independent_modes():
    spectrum = np.random.default_rng(0).random(LATTICE.shape)
    shapes = LATTICE.to_nodes(np.eye(LATTICE.size).reshape(-1, *LATTICE.shape))
    expected = shapes.T * spectrum.ravel() @ shapes
    np.testing.assert_allclose(LATTICE.covariance(spectrum), expected, atol=1e-6)


@pytest.mark.parametrize("shift", [(0, 0), (0, 1), (1, 0)])
def test_the_weighted_variance_keeps_a_small_spread_in_a_large_mean(shift):
    random = np.random.default_rng(0)
    fields = (1 + 1e-4 * random.standard_normal((9, 7 + shift[0], 12 + shift[1]))).astype("f4")
    weights, tanks = (
        random.dirichlet(np.ones(9)),
        (Tank.flat(Grid(1, 1, *n), 1) for n in ((8, 4), (12, 7))),
    )
    domain = Domain(*tanks, np.s_[2:6, 3:11], np.zeros((7, 12)))
    mean = np.tensordot(weights, fields, 1).astype("f4")
    variance = variance_about(domain, fields, mean, variance_shares(weights))
    centred = (fields.astype(float) + np.roll(fields, np.negative(shift), (1, 2)))[:, 2:6, 3:11] / 2
    anomalies = centred - np.average(centred, axis=0, weights=weights)
    expected = np.tensordot(weights, anomalies**2, 1) / (1 - weights @ weights)
    np.testing.assert_allclose(variance, expected, rtol=5e-3)


def test_local_weights_favour_members_that_did_not_follow_a_wild_reading_and_only_near_it():
    misfits, tapers = np.random.default_rng(0).normal(0, 0.3, (20, 2)), np.eye(2)
    assert local_weights(misfits, tapers) is None
    misfits[:, 0] += 6
    weights = local_weights(misfits, tapers)
    assert weights[:, 0].argmax() == misfits[:, 0].argmax()
    assert weights[:, 0].max() > 3 * weights[:, 0].min()
    np.testing.assert_allclose(weights[:, 1], 1 / 20)


def test_a_moving_average_leaves_out_what_is_not_water():
    random = np.random.default_rng(0)
    field, solid = random.random(GRID.shape), random.random(GRID.shape) < 0.2
    grid = Grid(0.31, 0.14, 31, 14)
    water = np.pad(np.where(solid, np.nan, field), 2, constant_values=np.nan)
    expected = np.nanmean(np.lib.stride_tricks.sliding_window_view(water, (5, 5)), axis=(2, 3))
    np.testing.assert_allclose(MovingAverage(grid, ~solid, 0.05)(field), expected, rtol=1e-5)


def evened_fields(solid, elevation, flow):
    fields = np.array([elevation, *flow, *flow], np.float32)
    Staircase(solid, ~solid, staggered=True).even(fields, np.full(solid.shape, -np.inf))
    np.testing.assert_array_equal(fields[1:3], fields[3:])
    return fields


def test_flow_along_a_slanted_wall_keeps_its_speed_and_its_own_side_of_a_plate():
    y, x = np.indices((20, 20))
    solid = x == y
    speed = np.where(solid, 0, np.where(x > y, 1.0, -2.0))
    wet = np.pad(~solid, 1)
    open_faces = [1 * wet[1:-1, :-2] + wet[1:-1, 2:], 1 * wet[:-2, 1:-1] + wet[2:, 1:-1]]
    centred = speed * open_faces / 2
    evened = evened_fields(solid, 0 * speed, centred)[1:3]
    beside = (abs(x - y) == 1) & (x > 2) & (x < 17)
    np.testing.assert_allclose(centred[0][beside], speed[beside] / 2)
    np.testing.assert_allclose(evened[:, beside], [speed[beside]] * 2, rtol=1e-3)


def test_a_sloping_surface_keeps_its_slope_beside_a_curved_wall():
    y, x = np.indices((30, 30))
    solid = np.hypot(x - 14.5, y - 14.5) > 14
    plane = np.where(solid, np.nan, 0.3 * x - 0.1 * y)
    jagged = plane + np.where(ndimage.binary_dilation(solid) & (abs(x - y) < 6), 0.2 * (-1) ** x, 0)
    level, evened = (evened_fields(solid, each, [0 * x, 0 * x])[0] for each in (plane, jagged))
    np.testing.assert_allclose(level, plane, atol=2e-3)
    assert np.nanstd(evened - plane) < np.nanstd(jagged - plane) / 2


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
