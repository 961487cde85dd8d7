"""Dots that move by a known amount, under a colour camera that looks straight down."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from acquisition.preprocess.depth import DepthPreprocessor
from acquisition.preprocess.observed import Rejection
from acquisition.preprocess.tracers import TracerTracker
from acquisition.source import ColorFrame
from calibration.camera.model import Camera, Pose
from calibration.result import ColorView
from tests.support.calibrated import standard, tank_of

DOWN = Pose(np.diag([1.0, -1.0, -1.0]), np.array([0.125, 0.05, 0.7]))
LENS = Camera(fx=520, fy=520, readout=0)
NO_ARM = np.zeros((480, 640), np.uint8)
DOTS = np.random.default_rng(0).random((500, 2)) * [0.35, 0.2] - [0.08, 0.05]


def picture(dots, seed, lens=LENS, water=200, dot=-120, extra=0):
    columns, rows = lens.pixels(DOWN.to_camera(np.pad(dots, ((0, 0), (0, 1)))))
    sigma, cover = lens.fx / 520, np.zeros(lens.shape)
    reach = np.arange(-round(4 * sigma), round(4 * sigma) + 1)
    for column, row in zip(columns, rows, strict=True):
        j, i = round(row) + reach[:, None], round(column) + reach
        cover[j, i] += np.exp(-((j - row) ** 2 + (i - column) ** 2) / (2 * sigma**2))
    noise = 2 * np.random.default_rng(seed).standard_normal(lens.shape)
    grey = np.clip(water - dot * np.expm1(-cover) + extra + noise, 0, 255).round()
    return cv2.cvtColor(grey.astype(np.uint8), cv2.COLOR_GRAY2RGB)


def track(dots_at, frames=4, lens=LENS, rejection=NO_ARM, tank=None, **look):
    kinect, report = standard()
    tracker = TracerTracker(report.calibration, ColorView(lens, DOWN), tank or tank_of(kinect))
    for n in range(frames):
        frame = ColorFrame(n / 30, picture(dots_at(n / 30), n, lens, **look))
        tracers = tracker.measure(frame, rejection)
    return tracers


def drifting(time, velocity=(0.03, -0.01)):
    return DOTS + np.multiply(velocity, time)


def velocity(tracers):
    return np.diff(tracers.spots, axis=0)[0] / np.diff(tracers.times, axis=0)


@pytest.mark.parametrize("speed", [0.01, 0.05, 0.25])
@pytest.mark.parametrize("look", [{}, {"water": 30, "dot": 200}], ids=["dark", "light"])
def test_a_drift_is_measured_with_an_honest_error(speed, look):
    tracers = track(lambda time: drifting(time, (speed, 0.004)), **look)
    misses = velocity(tracers) - [[speed], [0.004]]
    assert len(tracers) > 50
    assert np.abs(misses.mean(axis=1)).max() < 4e-4
    assert 0.6 < 30 * np.sqrt(tracers.variance.mean() / np.mean(misses**2)) < 1.7


def test_a_finer_camera_with_a_lens_and_a_shutter_gives_the_same_velocity():
    lens = Camera(1920, 1440, 3600, 3600, 950, 730, (0.1,), readout=0.03)
    tracers = track(
        lambda time: drifting(time)[np.abs(DOTS - [0.125, 0.05]).max(1) < 0.125], 3, lens
    )
    assert np.median(velocity(tracers), axis=1) == pytest.approx([0.03, -0.01], abs=3e-4)
    north = tracers.spots[0, 1] > 0.08
    assert tracers.times[1, north].max() < 2 / 30 - 0.002  # the top rows are read first


@pytest.mark.parametrize("dots", [DOTS[:0], DOTS], ids=["bare water", "specks that stay"])
def test_nothing_is_measured_where_nothing_moves(dots):
    assert len(track(lambda time: dots, frames=3)) == 0


def test_a_stuck_clump_is_left_out():
    def with_a_clump(time):
        moved = drifting(time)
        return np.vstack([DOTS[DOTS[:, 0] < 0.08], moved[moved[:, 0] > 0.1]])

    tracers = track(with_a_clump, frames=4)
    assert len(tracers) > 40
    assert tracers.spots[0, 0].min() > 0.09


def test_glare_walls_and_piers_are_left_out():
    rows, columns = np.indices(LENS.shape)
    glare = 150 * np.exp(-((np.hypot(columns - 280, rows - 240) / 22) ** 2))
    tank = tank_of(standard()[0])
    pier = np.hypot(tank.grid.x - 0.19, tank.grid.y[:, None] - 0.05) < 0.02
    tracers = track(drifting, tank=replace(tank, solid=pier), extra=glare)
    x, y = tracers.spots[0]
    assert np.hypot(x - 0.072, y - 0.05).min() > 0.02
    assert np.hypot(x - 0.19, y - 0.05).min() > 0.02
    assert 0 < x.min() < x.max() < 0.25
    assert 0 < y.min() < y.max() < 0.1
    assert np.abs(velocity(tracers) - [[0.03], [-0.01]]).max() < 0.006


def test_what_moves_on_an_arm_is_left_out():
    calibration, arm = standard()[1].calibration, NO_ARM.copy()
    rows, columns = np.indices(arm.shape)
    arm[calibration.spots(np.stack([columns, rows], -1))[..., 0] > 0.15] = Rejection.OCCLUDED
    assert 0.1 < track(drifting, rejection=arm).spots[0, 0].max() < 0.14


def test_colour_of_another_size_is_reported_and_costs_no_depth():
    kinect, report = standard()
    calibration = replace(report.calibration, color=ColorView(LENS, DOWN))
    small = ColorFrame(0.0, np.zeros((240, 320, 3), np.uint8))
    frame = replace(kinect.frame(0, 0.0, time=0.0), colors=(small,))
    observed = DepthPreprocessor(calibration, tank_of(kinect), has_color=True).observe(frame)
    assert [alert.code for alert in observed.alerts] == ["color_size"]
    assert observed.coverage > 0.5
    assert len(observed.observation.tracers) == 0
