"""`sim:stir`: its eddies, its tracers, and the colour camera that its setup describes."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from acquisition.simulated import water
from acquisition.simulated.eddies import Eddies
from acquisition.source import SourceOptions
from acquisition.sources.catalogue import open_source
from app.setup import parse_setup

TANK = water.STIRRED_TANK


@pytest.fixture(scope="module")
def stir():
    return open_source("sim:stir")


@pytest.fixture(scope="module")
def truths():
    return list(islice(water.stir(TANK), 900))


def at(field, places):
    cells = places[::-1] / [[TANK.width], [TANK.length]] * np.array(field.shape)[:, None] - 0.5
    return map_coordinates(field, cells, order=1, mode="nearest")


def test_the_eddies_carry_their_own_vorticity():
    eddies, cell, step = Eddies(TANK, (24, 32), 0.03, seed=1), 0.001, 1e-3
    eddies.vorticity *= 1.1  # too fast to be stirred

    def state():
        u, v = eddies.velocity((300, 400))
        return u, v, np.gradient(v, cell, axis=1) - np.gradient(u, cell, axis=0)

    u, v, before = state()
    eddies.advance(step)
    by_y, by_x = np.gradient(before, cell)
    diffusion = np.gradient(by_x, cell, axis=1) + np.gradient(by_y, cell, axis=0)
    expected = -u * by_x - v * by_y - 0.05 * before + 1e-5 * diffusion
    miss = ((state()[2] - before) / step - expected)[3:-3, 3:-3]
    assert np.std(miss) < 0.01 * np.std(expected)


def test_the_truth_keeps_eddies_that_height_does_not_show(truths):
    for second in (0, 14, 28):
        u, v = np.mean([(each.u, each.v) for each in truths[30 * second :][:30]], axis=0)
        assert np.sqrt(np.mean(u**2 + v**2)) == pytest.approx(water.EDDY_SPEED, rel=0.35)
    assert 1e-4 < np.std([each.elevation for each in truths]) < 1e-3


def test_tracers_move_with_the_true_surface(truths):
    # A frame's truth lies two fifths of the way from its tracers to the next frame's.
    before, after = truths[40].tracers[:2], truths[41].tracers[:2]
    surface = 0.9 * truths[40].surface + 0.1 * truths[41].surface
    expected = np.array([at(each, (before + after) / 2) for each in surface])
    assert np.std(30 * (after - before) - expected) < 0.02 * np.std(expected)


def test_tracers_stay_spread_over_the_tank(truths):
    x, y = truths[-1].tracers[:2]
    counts = np.histogram2d(x, y, (12, 9), [(0, TANK.length), (0, TANK.width)])[0]
    assert counts.var() < 1.5 * counts.mean()  # as at random
    assert np.mean(np.min([x, y, TANK.length - x, TANK.width - y], axis=0) < 0.002) < 0.04


def test_the_carried_setup_finds_each_tracer_in_the_colour_frame(stir):
    view, frame = parse_setup(stir.info.setup).calibration.color, next(stir.frames(5))
    bare = next(stir.at_rest().frames(5)).colors[0].pixels  # with the same noise
    np.testing.assert_array_equal(
        frame.colors[0].pixels, stir.color.frame(5, 0, frame.truth).pixels
    )
    few = replace(frame.truth, tracers=frame.truth.tracers[:, :200])  # so that most are alone
    ink = (1 - stir.color.frame(5, 0, few).pixels / bare.clip(1)).mean(axis=2)
    points, velocity = few.tracers[:3].T.copy(), few.tracers[3:].T
    rows = view.camera.pixels(view.pose.to_camera(points))[1]
    points[:, :2] += velocity * view.camera.delay(rows)[:, None]
    pixels = np.column_stack(view.camera.pixels(view.pose.to_camera(points)))
    alone = pixels[KDTree(pixels).query(pixels, 2, p=np.inf)[0][:, 1] > 6]
    near = alone.round().astype(int)[:, None] + np.mgrid[-3:4, -3:4].reshape(2, -1).T
    weights = ink[near[..., 1], near[..., 0], None]
    found = (near * weights).sum(axis=1) / weights.sum(axis=1).clip(1e-6)
    assert len(alone) > 50
    assert np.quantile(np.hypot(*(found - alone).T), 0.8) < 0.02


def test_colour_has_its_own_time_and_can_be_had_again(stir):
    frames = list(islice(stir.frames(), 3))
    assert [frame.colors[0].time for frame in frames] == pytest.approx((np.arange(3) - 0.4) / 30)
    np.testing.assert_array_equal(next(stir.frames(2)).colors[0].pixels, frames[2].colors[0].pixels)


def test_the_depth_is_the_same_without_colour(stir):
    frame = next(open_source("sim:stir", SourceOptions(color=False)).frames(2))
    assert frame.colors == ()
    np.testing.assert_array_equal(frame.pixels, next(stir.frames(2)).pixels)
