"""The simulated camera's geometry, and its faults against those of a real one."""

from dataclasses import replace

import numpy as np
import pytest

from acquisition.simulated.sensor import Arm, Faults, Mount, Optics, SimulatedKinect, Vessel
from calibration.camera.kinect import INVALID_COUNT

IDEAL = Faults.none()
OVERHEAD = Mount(tilt_deg=0, roll_deg=0)
WATER = np.s_[215:265, 240:400]


def depth_of(counts):
    return 345.489 / (1089.4 - counts)


@pytest.mark.parametrize("distortion", [(0.0,) * 5, (0.2, -0.3, 0.002, 0.001, 0.0)])
def test_a_raised_point_is_seen_at_its_own_pixel_and_depth(distortion):
    mount = Mount(tilt_deg=25, roll_deg=-20, aim=(0.1, 0.05))
    kinect = SimulatedKinect(Vessel(), mount, Optics(distortion=distortion), IDEAL)
    x, y = np.meshgrid((np.arange(250) + 0.5) / 1000, (np.arange(100) + 0.5) / 1000)
    depth = depth_of(kinect.exact_counts(0.06 * x - 0.05 * y))
    for point in np.array([[0.2, 0.06, 0.009], [0.04, 0.07, -0.0011]]):
        column, row = np.rint(kinect.project(point)[0]).astype(int)
        expected = (point - kinect.position) @ kinect.rotation[2]
        assert depth[row, column] == pytest.approx(expected, abs=4e-4)


def test_x_runs_to_the_right_and_y_up_the_image():
    corners = SimulatedKinect(mount=OVERHEAD).corners
    half = 580 / 0.72 * np.array([[-0.125, 0.05], [0.125, 0.05], [0.125, -0.05], [-0.125, -0.05]])
    np.testing.assert_allclose(corners, half + np.array([319.5, 239.5]), atol=1e-6)


@pytest.mark.parametrize(("water", "below"), [("opaque", 0), ("dry", 0.025), ("clear", 0.01875)])
def test_the_camera_sees_dyed_water_or_else_the_bed(water, below):
    counts = SimulatedKinect(Vessel(water=water), OVERHEAD, faults=IDEAL).exact_counts()
    np.testing.assert_allclose(depth_of(counts[WATER]), 0.72 + below, atol=2e-5)


def test_walls_keep_their_height_beside_blurred_water():
    kinect = SimulatedKinect(mount=OVERHEAD)
    assert depth_of(kinect.exact_counts()[240, 425]) == pytest.approx(0.70, abs=1e-4)


def test_the_noise_has_a_real_size_and_correlation():
    kinect = SimulatedKinect(faults=Faults(outliers=0.0, glint_slope=0.0))
    noise = np.array([kinect.frame(n, time=0.0).pixels[WATER] for n in range(40)], float)
    noise -= noise.mean(axis=0)
    assert noise.std() == pytest.approx(0.56, rel=0.05)
    for axis, real in ((2, [0.69, 0.54, 0.31, 0.01]), (1, [0.76, 0.64, 0.46, 0.18])):
        lines = np.moveaxis(noise, axis, 0)
        found = [np.mean(lines[lag:] * lines[:-lag]) / noise.var() for lag in (1, 2, 4, 8)]
        assert found == pytest.approx(real, abs=0.1)


def test_bands_step_at_the_middle_column_and_creep_together():
    kinect = SimulatedKinect(
        Vessel(2.0, 2.0), OVERHEAD, faults=replace(IDEAL, bands=1.0, noise=0.5)
    )

    def steps(time):
        columns = kinect.frame(0, time=time).pixels.mean(axis=0)
        return np.flatnonzero(np.diff(columns) > 0.6) + 1

    assert list(steps(0.0)) == list(range(50, 640, 90))
    assert 320 in steps(3600.0)
    assert np.diff(steps(3600.0)).mean() == pytest.approx(60, abs=1)


def test_an_arm_hides_the_water_and_shades_its_left():
    pixels = (
        SimulatedKinect(mount=OVERHEAD, faults=Faults(glint_slope=0)).frame(0, arm=Arm()).pixels
    )
    assert depth_of(np.median(pixels[260, 310:330])) == pytest.approx(0.60, abs=0.003)
    blind = pixels[260] == INVALID_COUNT
    assert blind[240:320].sum() == pytest.approx(580 * 0.075 * (1 / 0.6 - 1 / 0.72), abs=1.5)
    assert not blind[320:400].any()
    assert (pixels[:, 632:] == INVALID_COUNT).all()


def test_level_water_glints_halfway_to_the_projector():
    blind = np.argwhere(np.isnan(SimulatedKinect(mount=OVERHEAD).exact_counts()[WATER]))
    centre = blind.mean(axis=0) + np.array([215, 240])
    assert centre == pytest.approx([239.5, 319.5 + 580 * 0.0375 / 0.72], abs=0.5)


def test_outliers_have_their_stated_share():
    clean = SimulatedKinect(faults=IDEAL).frame(0).pixels
    spoilt = SimulatedKinect(faults=replace(IDEAL, outliers=0.05)).frame(0).pixels
    assert np.mean(clean != spoilt) == pytest.approx(0.05, rel=0.05)
