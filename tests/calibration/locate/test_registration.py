"""The colour camera is placed by its edges, or by marked corners, and says how well."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.random import default_rng

from assimilation.errors import InputError
from benchmarks.outlines import film
from benchmarks.reference.kinect import Camera as Kinect
from benchmarks.reference.kinect import Rig
from benchmarks.registration import RADIAL, Unit, errors, photograph
from calibration.calibrate import calibrate, recalibrate
from calibration.camera.model import Camera
from calibration.locate.edges import expected_edges
from calibration.locate.registration import register, still_picture

RIGS = {
    "rectangle": Rig(0.4, 0.25, 0.05, 0.8, (-12, 5), 110),
    "round": Rig(0.36, 0.36, 0.05, 0.8, (9, -6), 30, (0.03, 0), "round", ((0.27, 0.12, 0.025),)),
    "flume": Rig(4.5, 0.25, 0.08, 0.75, (-4, 3), -25, (0, 0.01), "flume"),
    "patch": Rig(4.6, 4.4, 0.2, 0.8, (2, 4), 20, (0, 0), "patch"),
}
SIZES = {"flume": (0.5, 0.25), "patch": (0.6, 0.4)}
WIDE = Unit((1280, 720), 915.0, (648.0, 351.0), offset=(-0.05, 0.0, 0.0))


@cache
def scene(shape):
    rig = RIGS[shape]
    kinect, size = Kinect(rig, 3), SIZES.get(shape, (rig.length, rig.width))
    frames = film(kinect, default_rng(0), has_lamp=False)
    return kinect, calibrate(frames, *size, rig.depth, shape=shape).calibration


@cache
def picture(shape, unit=None, seed=0):
    return photograph(scene(shape)[0], unit or Unit(), default_rng(seed))


@cache
def placed(shape):
    return register(scene(shape)[1], picture(shape))


def marks_of(shape):
    return placed(shape).view.pixels(scene(shape)[1].outline.corners)


@pytest.mark.parametrize(
    ("shape", "unit", "seed"),
    [
        ("rectangle", Unit(), 0),
        ("rectangle", Unit(distortion=tuple(RADIAL)), 1),
        ("rectangle", WIDE, 2),
        ("round", Unit(), 3),
    ],
)
def test_a_closed_tank_places_the_camera(shape, unit, seed):
    kinect, calibration = scene(shape)
    lens = Camera(*unit.size, unit.focal, unit.focal, *unit.centre) if unit is WIDE else None
    found = register(calibration, picture(shape, unit, seed), lens=lens, is_raw=lens is None)
    place, position, scale = errors(kinect, calibration, unit, found)
    assert found.basis == "edges"
    # Only its pier tells how a round tank is turned.
    assert place < min(0.0015 if shape == "round" else 0.001, 2 * found.view.doubt)
    assert found.view.doubt < 0.003
    assert scale < 0.005
    assert position < 0.02


def test_an_unknown_lens_is_measured_where_the_edges_are_plain():
    found = register(scene("round")[1], picture("round", WIDE, 3), is_raw=False)
    assert errors(*scene("round"), WIDE, found)[0] < 0.0015
    assert found.view.camera.fx == pytest.approx(WIDE.focal, rel=0.01)


def test_a_mirrored_pair_of_images_gives_the_same_camera():
    kinect, calibration = scene("rectangle")
    frames = [frame[:, ::-1] for frame in film(kinect, default_rng(0), has_lamp=False)]
    mirrored = calibrate(frames, 0.4, 0.25, 0.05, camera=Camera(mirrored=True)).calibration
    view = register(mirrored, picture("rectangle")[:, ::-1]).view
    corners = view.pixels(calibration.outline.corners) * (-1, 1) + (639, 0)
    assert np.linalg.norm(corners[:, None] - marks_of("rectangle"), axis=-1).min(axis=1).max() < 0.7


def test_an_image_aligned_with_the_depth_is_recognised():
    kinect, calibration = scene("rectangle")
    aligned = Unit(focal=580.0, centre=(319.5, 239.5), turn=(0, 0, 0), offset=(0, 0, 0))
    found = register(calibration, picture("rectangle", aligned), is_raw=False)
    assert errors(kinect, calibration, aligned, found)[0] < 0.001
    assert np.linalg.norm(found.view.pose.position - calibration.pose.position) < 0.005


@pytest.mark.parametrize(("shape", "basis"), [("flume", "edges"), ("patch", "nominal")])
def test_what_no_edge_fixes_stays_in_doubt(shape, basis):
    found = placed(shape)
    place, _, scale = errors(*scene(shape), Unit(), found)
    assert found.basis == basis
    assert max(0.005, place / 2) < found.view.doubt < 0.04
    assert scale / 2.5 < found.scale_doubt < 0.03


def test_open_water_takes_the_camera_of_an_earlier_calibration():
    kinect, calibration = scene("patch")
    earlier = replace(scene("rectangle")[1], color=placed("rectangle").view)
    for image in (picture("patch"), None):
        found = register(calibration, image, earlier=earlier)
        assert found.basis == "earlier"
        assert errors(kinect, calibration, Unit(), found)[0] < min(0.003, found.view.doubt)
    assert register(calibration, None, earlier=replace(earlier, camera=Camera(fx=500))).view is None


def test_an_unknown_lens_over_open_water_is_not_guessed():
    calibration = scene("patch")[1]
    assert register(calibration, np.full((720, 1280, 3), 99, np.uint8)).view is None
    assert register(calibration, picture("patch"), is_raw=False).view is None


def test_a_step_is_an_edge_but_a_steep_slope_and_a_blank_border_are_not():
    calibration = scene("patch")[1]
    reference = calibration.reference.copy()
    reference[:, 400:] += 1.5 * np.arange(240)
    reference[:15] = np.nan
    assert not len(expected_edges(replace(calibration, reference=reference)).points)
    reference[200:260, 100:200] += 20
    x, y, z = expected_edges(replace(calibration, reference=reference)).points.T
    columns, rows = calibration.project(x, y, z)
    assert len(x) > 20
    assert abs(np.maximum(abs(columns - 149.5) - 50, abs(rows - 229.5) - 30)).max() < 0.5


@pytest.mark.parametrize("kind", ["black", "noise", "tiny", "patch", "round"])
def test_a_picture_without_the_tank_places_nothing(kind):
    noise = default_rng(0).integers(0, 256, (480, 640, 3), np.uint8)
    images = {"black": 0 * noise, "noise": noise, "tiny": noise[:2, :3]}
    assert (
        register(scene("rectangle")[1], images[kind] if kind in images else picture(kind)).view
        is None
    )


def test_marked_corners_may_start_anywhere():
    kinect, calibration = scene("rectangle")
    marks = np.roll(marks_of("rectangle").round(), 1, axis=0)
    found = register(calibration, np.zeros((480, 640, 3), np.uint8), corners=marks)
    assert found.basis == "corners"
    assert errors(kinect, calibration, Unit(), found)[0] < min(0.001, found.view.doubt)


def test_corners_that_cannot_be_right_are_refused():
    calibration, marks = scene("rectangle")[1], marks_of("rectangle")
    with pytest.raises(InputError, match=r"colour image.*anticlockwise"):
        register(calibration, picture("rectangle"), corners=marks[::-1])
    with pytest.raises(InputError, match="No colour camera"):
        register(calibration, picture("rectangle"), corners=marks + 60 * np.eye(4, 2))


@pytest.mark.parametrize("camera_moved", [False, True])
def test_the_colour_camera_follows_a_new_still_level(camera_moved):
    old = replace(scene("rectangle")[1], color=placed("rectangle").view)
    rig = replace(RIGS["rectangle"], distance=0.794)
    rig = replace(rig, yaw=104, aim=(0.03, 0.0)) if camera_moved else rig
    kinect = Kinect(rig, 4)
    new, _ = recalibrate(film(kinect, default_rng(1), has_lamp=False), old, 0.05, camera_moved)
    found = replace(placed("rectangle"), view=new.color)
    assert errors(kinect, new, Unit(), found)[0] < 0.001
    assert abs(new.color.pose.height - old.color.pose.height + 0.006) < 0.003


def test_the_still_picture_has_no_dark_first_frames_and_no_passing_speck():
    images = np.full((30, 4, 20, 3), 100, np.uint8)
    images[:10] = 0
    images[np.arange(10, 30), :, np.arange(20)] = 255
    assert (still_picture(list(images)) == 100).all()
    assert still_picture([images[0, :2], images[-1]]).shape == (4, 20, 3)
