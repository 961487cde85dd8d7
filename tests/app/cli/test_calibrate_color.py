"""`tankscope calibrate` on a Kinect's dump with colour frames."""

import json

import numpy as np
import pytest

from app.cli import main
from app.setup import load_setup
from benchmarks.reference.cases import write_dump
from benchmarks.reference.kinect import Camera, ColorCamera, Rig

RIG = Rig(0.32, 0.2, 0.03, 0.8, (-6, 4), -20)
KINECT = Camera(RIG, 5)
COLOR = ColorCamera(KINECT, 5)
CORNERS = COLOR.pixels(RIG.corners)
MARKS = ["--color-corners", " ".join(f"{column:.1f},{row:.1f}" for column, row in CORNERS)]


@pytest.fixture
def calibrate(tmp_path):
    def run(image, *options):
        depths = {n: KINECT.frame(np.zeros((2, 2)), None, 0.0) for n in range(4)}
        write_dump(tmp_path / "still", depths, np.random.default_rng(0), [image] * 3)
        size = ["--length", "0.32", "--width", "0.2", "--depth", "0.03"]
        out = ["--out", str(tmp_path / "tank.toml"), "--force"]
        return main(["calibrate", str(tmp_path / "still"), *size, *out, *options])

    return run


def test_the_colour_camera_is_found_and_kept(calibrate, tmp_path, capsys):
    tracers = np.random.default_rng(0).uniform(0, (0.32, 0.2, 0), (900, 3))
    assert calibrate(COLOR.frame(tracers), "--json") == 0
    color = json.loads(capsys.readouterr().out)["color"]
    assert color["placed_by"] == "edges"
    np.testing.assert_allclose(color["corners"], CORNERS, atol=0.6)
    view = load_setup(tmp_path / "tank.toml").calibration.color
    np.testing.assert_allclose(view.pixels(RIG.corners), color["corners"], atol=0.01)
    assert view.doubt * 1e3 == pytest.approx(color["doubt_mm"], abs=0.01)
    assert np.linalg.norm(view.pose.position - COLOR.position) < 0.012


def test_a_dark_picture_costs_only_the_colour_and_corners_mend_that(calibrate, tmp_path, capsys):
    dark, out = np.zeros((480, 640, 3), np.uint8), tmp_path / "tank.toml"
    assert calibrate(dark) == 0
    assert "--color-corners" in capsys.readouterr().out
    assert load_setup(out).calibration.color is None
    assert calibrate(dark, *MARKS) == 0
    view = load_setup(out).calibration.color
    np.testing.assert_allclose(view.pixels(RIG.corners), CORNERS, atol=0.4)
    assert calibrate(dark, *MARKS, "--no-color") == 2
    assert "no colour frames" in capsys.readouterr().err
