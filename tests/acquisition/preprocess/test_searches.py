"""The masker's patches and the tracers' neighbours, against SciPy's graphs and trees."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, spatial

from acquisition.preprocess import masking, tracers


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 999))
def test_patches_are_the_pixels_that_small_steps_connect(rows, columns, seed):
    rise = np.random.default_rng(seed).choice(np.float32([0, 1, 2, 3, np.nan]), (rows, columns))
    flat, cells = rise.ravel(), np.indices(rise.shape).reshape(2, -1).T
    beside = spatial.distance.cdist(cells, cells) == 1
    labels = sparse.csgraph.connected_components(beside & (abs(flat - flat[:, None]) < 1.5))[1]
    patches = [flat[labels == n] for n in np.unique(labels[~np.isnan(flat)])]

    runs, lowest, highest = masking._split(rise, rise, np.float32(1.5), 2)
    sizes = np.bincount(runs[:, 3] + 1, runs[:, 2] - runs[:, 1], 1)
    assert sizes[0] == sum(len(each) == 1 for each in patches)
    expected = [(len(each), each.min(), each.max()) for each in patches if len(each) > 1]
    assert sorted(zip(sizes[1:], lowest, highest, strict=True)) == sorted(expected)


@given(st.integers(8, 60), st.integers(0, 999))
def test_each_tracers_neighbours_are_the_nearest(count, seed):
    places = np.random.default_rng(seed).random((2, count))
    places[1].sort()
    expected = spatial.KDTree(places.T).query(places.T, 8)[1][:, 1:]
    np.testing.assert_array_equal(tracers._neighbours(places), expected)


@given(st.integers(0, 4), st.integers(1, 40), st.integers(0, 999))
def test_the_medians_are_numpys(half, columns, seed):
    values = np.random.default_rng(seed).integers(0, 9, (2 * half + 1, columns)).astype(np.float32)
    np.testing.assert_array_equal(tracers._medians(values.copy()), np.median(values, axis=0))
