"""Properties of the geometry, for any camera over the tank."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter

from acquisition.simulated.sensor import Mount, Vessel
from assimilation.tank import Grid
from calibration.backprojection import BackProjection, weighted_sums
from calibration.camera.model import Camera, Pose, clearances
from calibration.camera.window import box_sum, window_offsets
from calibration.result import Calibration, PixelNoise

LENGTH, WIDTH = 0.25, 0.1
angles = st.floats(-180, 180)
mounts = st.builds(Mount, st.floats(0.6, 1.0), st.floats(0, 25), angles, angles)
lenses = st.tuples(st.floats(-0.25, 0.2), st.floats(0, 0.1), *[st.floats(-0.003, 0.003)] * 2)
grids = st.builds(Grid, st.just(LENGTH), st.just(WIDTH), st.integers(2, 230), st.integers(1, 90))


def exact_calibration(mount, distortion):
    camera = Camera(320, 240, 290, 290, 159.5, 119.5, distortion)
    pose = Pose(mount.rotation.T, mount.position(Vessel(LENGTH, WIDTH)))
    rays = camera.rays(*np.indices(camera.shape)[::-1])
    water = (clearances(pose.hit(rays), LENGTH, WIDTH).min(axis=0) > 0).astype(np.uint8)
    reference = (camera.count_scale / pose.depth_to(rays)).astype(np.float32)
    return Calibration(
        camera, pose, LENGTH, WIDTH, reference, water, water, PixelNoise(0.5, 0.5, 7)
    )


@given(lenses, st.floats(40, 600), st.floats(30, 450))
def test_rays_are_opencvs_and_undo_its_projection(distortion, column, row):
    camera = Camera(distortion=distortion)
    ray = camera.rays(column, row)
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    theirs = cv2.projectPoints(ray[None], np.zeros(3), np.zeros(3), matrix, np.array(distortion))
    np.testing.assert_allclose(theirs[0].ravel(), (column, row), atol=1e-3)
    np.testing.assert_allclose(camera.pixels(ray), (column, row), atol=1e-3)


@settings(max_examples=25)
@given(mounts, lenses, st.floats(-0.02, 0.02), st.floats(-0.1, 0.1), st.floats(-0.1, 0.1))
def test_a_sloping_surface_lands_where_it_is(mount, distortion, rise, slope_x, slope_y):
    calibration, grid = exact_calibration(mount, distortion), Grid(LENGTH, WIDTH, 50, 20)
    projection, pose = BackProjection(calibration, grid), calibration.pose
    rows, columns = np.ogrid[projection.crop]
    directions = calibration.camera.rays(columns, rows) @ pose.rotation.T
    normal = np.array([-slope_x, -slope_y, 1])
    depth = (rise - normal @ pose.position) / (directions @ normal)
    disparity = (calibration.camera.count_scale / depth).astype(np.float32)

    heights = projection.heights(disparity - calibration.reference[projection.crop])
    matrix = projection.matrix(heights, np.zeros_like(heights), np.zeros_like(heights))
    cover, total = (matrix @ np.column_stack([np.ones(heights.size), heights.ravel()])).T
    seen = cover > 0.8
    truth = (rise + slope_x * grid.x + slope_y * grid.y[:, None]).ravel()
    assert seen.mean() > 0.5
    assert np.sqrt(np.mean((total[seen] / cover[seen] - truth[seen]) ** 2)) < 3e-5


@settings(max_examples=25)
@given(mounts, grids, st.integers(0, 99))
def test_the_matrix_keeps_area_on_any_grid(mount, grid, seed):
    calibration = exact_calibration(mount, ())
    projection = BackProjection(calibration, grid)
    flat = np.zeros(projection.spots.shape[:2], np.float32)
    matrix = projection.matrix(flat, flat, flat)
    matrix.check_format()
    assert matrix.data.min() >= 0
    assert 0.85 < matrix.sum() / (grid.nx * grid.ny) <= 1

    values = np.random.default_rng(seed).random((2, flat.size), np.float32)
    sums = np.zeros((grid.nx * grid.ny, 3), np.float32)
    weighted_sums(matrix.data, matrix.indices, matrix.indptr, tuple(values), sums)
    expected = matrix @ np.column_stack([np.ones(flat.size), *values])
    np.testing.assert_allclose(sums, expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("height", [np.nan, np.inf, -1e9, 1e9])
def test_wild_heights_cover_nothing(height):
    projection = BackProjection(exact_calibration(Mount(), ()), Grid.default(LENGTH, WIDTH))
    flat = np.zeros(projection.spots.shape[:2], np.float32)
    assert projection.matrix(flat + height, flat, flat).nnz == 0


@given(st.integers(1, 20), st.integers(1, 20), st.integers(1, 6), st.integers(0, 99))
def test_window_sums_and_centres_are_those_of_a_plain_filter(rows, columns, half, seed):
    seen, side = np.random.default_rng(seed).random((rows, columns)) < 0.7, 2 * half + 1
    share = uniform_filter(seen * 1.0, side, mode="constant")
    np.testing.assert_allclose(box_sum(seen.astype(np.float32), half), share * side**2, atol=1e-4)
    offsets = window_offsets(seen, half)
    for offset, index in zip(offsets, np.indices(seen.shape, float)[::-1], strict=True):
        centre = uniform_filter(seen * index, side, mode="constant")[seen] / share[seen]
        np.testing.assert_allclose(offset[seen], centre - index[seen], atol=1e-4)
