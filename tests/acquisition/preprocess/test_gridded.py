"""Gridded frames against the surfaces and the noise that they were made from."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter

from acquisition.preprocess.gridded import GriddedPreprocessor
from acquisition.source import GriddedFrame
from assimilation.errors import InputError
from assimilation.tank import Grid, Tank

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GRID = Grid(0.2, 0.2, 100, 100)
TANK = Tank.flat(GRID, 0.03)
NOISE = 5e-4
SURFACES = {
    "wave": lambda x, y: 0.005 * np.cos(30 * np.pi * x) + 0 * y,
    "bore": lambda x, y: 0.01 * (x + 0.3 * y < 0.1),
    "column": lambda x, y: 0.01 * (np.hypot(x - 0.1, y - 0.1) < 0.02),
    "ring": lambda x, y: 0.008 * np.exp(-(((np.hypot(x - 0.1, y - 0.1) - 0.05) / 0.002) ** 2)),
}


def sampled(name, grid=GRID):
    return SURFACES[name](*np.meshgrid(grid.x, grid.y))


def spoiled(truth, share, seed=0):
    """The truth with noise and a share of outliers, and where those are."""
    random = np.random.default_rng(seed)
    bad = random.random(truth.shape) < share
    noisy = truth + random.normal(0, NOISE, truth.shape)
    return np.where(bad, random.uniform(-0.02, 0.02, truth.shape), noisy), bad


def observe(field, grid=GRID, tank=TANK):
    return GriddedPreprocessor(tank).observe(GriddedFrame(0.0, grid.x, grid.y, field))


@pytest.mark.parametrize("share", [0, 0.1, 0.35])
@pytest.mark.parametrize("name", ["wave", "bore", "column"])
def test_outliers_go_and_the_variance_tells_the_error_that_is_left(name, share):
    truth = sampled(name)
    field, bad = spoiled(truth, share)
    surface = observe(field).observation.surface
    kept, error = ~np.isnan(surface.elevation), surface.elevation - truth
    np.testing.assert_allclose(surface.elevation[kept], field[kept], atol=1e-12)
    assert kept[~bad].mean() > 0.98
    assert kept[~bad & (truth > 0.004)].mean() > 0.9
    assert np.mean(np.abs(error[kept]) > 5 * NOISE) < 0.01
    assert np.sqrt(np.median(surface.variance)) == pytest.approx(NOISE, rel=0.15)
    assert np.sqrt(np.nanmean(error**2 / surface.variance)) == pytest.approx(1, abs=0.2)


def test_a_crest_narrower_than_the_median_is_kept():
    truth = sampled("ring")
    elevation = observe(spoiled(truth, 0)[0]).observation.surface.elevation
    assert np.isfinite(elevation[truth > 0.004]).mean() > 0.9


def test_spikes_of_one_height_do_not_vouch_for_each_other():
    truth = sampled("wave")
    field, bad = spoiled(truth, 0.1)
    elevation = observe(np.where(bad, truth + 0.01, field)).observation.surface.elevation
    assert np.isfinite(elevation[bad]).mean() < 0.02


def test_a_bore_in_a_one_row_flume_stays_sharp():
    grid = Grid(0.2, 0.02, 400, 1)
    truth = sampled("bore", grid)
    field, bad = spoiled(truth, 0.2)
    elevation = observe(field, grid, Tank.flat(grid, 0.03)).observation.surface.elevation
    assert np.isfinite(elevation[~bad]).mean() > 0.97
    assert np.nanmax(np.abs(elevation - truth)) < 6 * NOISE


@given(nx=st.integers(12, 150), ny=st.integers(12, 150), cells=st.integers(4, 60))
def test_a_plane_lands_in_place_from_any_grid(nx, ny, cells):
    own, grid = Grid(0.2, 0.1, nx, ny), Grid(0.2, 0.1, cells, 10)

    def plane(on):
        return 0.02 * on.x + 0.01 * on.y[:, None]

    elevation = observe(plane(own), own, Tank.flat(grid, 0.03)).observation.surface.elevation
    inner = np.ix_(abs(grid.y - 0.05) < 0.05 - own.dy, abs(grid.x - 0.1) < 0.1 - own.dx)
    tolerance = (0.02 * own.dx + 0.01 * own.dy) / 8  # a cut cell counts with its whole mean
    np.testing.assert_allclose(elevation[inner], plane(grid)[inner], atol=tolerance)


@pytest.mark.parametrize(("points", "smoothing"), [(40, 1), (100, 1), (250, 1), (100, 4)])
def test_the_stated_error_of_a_large_area_is_the_true_one(points, smoothing):
    own, random = Grid(0.2, 0.2, points, points), np.random.default_rng(2)
    preprocessor = GriddedPreprocessor(TANK)
    for step in range(8):
        white = random.normal(0, NOISE, own.shape)
        noise = uniform_filter(white, smoothing, mode="wrap") * smoothing
        frame = GriddedFrame(step / 30, own.x, own.y, noise + 0.002 * np.sin(step / 5))
        surface = preprocessor.observe(frame).observation.surface
    side = max(surface.correlation_length, GRID.dx)
    stated = np.sqrt(np.median(surface.variance)) * side
    assert stated == pytest.approx(NOISE * smoothing * own.dx, rel=0.15)


@pytest.mark.parametrize("points", [24, 80])
def test_passing_bores_are_not_taken_for_shared_noise(points):
    grid, random = Grid(0.2, 0.2, points, points), np.random.default_rng(0)
    x, y = np.meshgrid(grid.x, grid.y)
    preprocessor = GriddedPreprocessor(Tank.flat(grid, 0.03))
    for time in np.arange(12) / 30:
        bores = np.sign(np.sin(40 * (x - 0.5 * time))) + np.sign(np.sin(33 * (y + 0.55 * time)))
        field = 0.003 * bores + random.normal(0, 1e-4, grid.shape)
        preprocessor.observe(GriddedFrame(time, grid.x, grid.y, field))
    assert preprocessor.noise == pytest.approx(1e-4, rel=0.15)


def test_waves_on_a_coarse_grid_full_of_outliers_are_not_taken_for_noise():
    grid, random = Grid(0.2, 0.2, 40, 1), np.random.default_rng(0)
    wave = 0.005 * np.cos(10 * np.pi * grid.x)
    preprocessor, found = GriddedPreprocessor(Tank.flat(grid, 0.03)), []
    for step in range(40):
        field = wave * np.cos(0.7 * step) + random.normal(0, 1e-4, grid.shape)
        wild = random.uniform(-0.02, 0.02, grid.shape)
        field = np.where(random.random(grid.shape) < 0.35, wild, field)
        preprocessor.observe(GriddedFrame(step / 30, grid.x, grid.y, field))
        found.append(preprocessor.noise)
    assert np.median(found[10:]) == pytest.approx(1e-4, rel=0.5)  # some frames keep their outliers
    assert min(found) > 0.5e-4


def test_unseen_and_solid_cells_have_no_value():
    solid = np.zeros(GRID.shape, bool)
    solid[:, :10] = True
    half = Grid(0.1, 0.2, 30, 60)
    observed = observe(np.zeros(half.shape), half, replace(TANK, solid=solid))
    seen = np.isfinite(observed.observation.surface.elevation)
    assert np.flatnonzero(seen.any(axis=0)).tolist() == list(range(10, 50))
    assert observed.coverage == pytest.approx(40 / 90)
    assert (observed.observation.surface.variance > 0).all()


def test_a_surface_under_a_dry_beach_is_left_out():
    beach = replace(TANK, bed=np.broadcast_to(0.25 * GRID.x, GRID.shape))
    field = spoiled(np.zeros(GRID.shape), 0)[0]
    seen = np.isfinite(observe(field, tank=beach).observation.surface.elevation)
    assert seen[beach.rest_depth > 0].mean() > 0.99
    assert not seen[beach.rest_depth < -11 * NOISE].any()


def test_an_empty_frame_is_reported():
    observed = observe(np.full(GRID.shape, np.nan))
    assert (observed.coverage, observed.alerts[0].code) == (0, "low_coverage")


def test_millimetres_without_their_unit_are_refused():
    with pytest.raises(InputError, match="this tank cannot hold"):
        observe(1000 * sampled("wave"))
    with pytest.raises(InputError, match="span x = 1 to 199 m"):
        observe(sampled("wave"), Grid(200, 200, 100, 100))
