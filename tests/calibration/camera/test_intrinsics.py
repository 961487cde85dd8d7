"""Intrinsics from other tools' files, and from checkerboards."""

import json

import cv2
import numpy as np
import pytest

from app.cli import main
from app.setup.calibrating import read_intrinsics
from assimilation.errors import InputError
from calibration.camera.intrinsics import calibrate_lens, format_intrinsics, parse_intrinsics
from calibration.camera.model import Camera

CAMERA = Camera(640, 480, 590.0, 585.0, 322.0, 245.0, (-0.1, 0.05, 0.001, 0.0, 0.0))
MATRIX = "[590., 0., 3.22e+02, 0., 585, 245, 0., 0., 1.]"
TERMS = "[-1e-01, 0.05, 0.001, 0., 0.]"
ROS = f"""image_width: 640
image_height: 480
camera_matrix:
  rows: 3
  cols: 3
  data: {MATRIX}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: {TERMS}}}
"""
RETYPED = ROS.replace("  ", "\t").replace(": ", ":\xa0")
OLD_OPENCV = f"""%YAML:1.0
cameraMatrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: {MATRIX}
distCoeffs: !!opencv-matrix
   rows: 5
   cols: 1
   dt: d
   data: {TERMS}
"""
MESSAGE = f"header:\n  frame_id: ir\nheight: 480\nwidth: 640\nD: {TERMS}\nK: {MATRIX}\n---\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [ROS, OLD_OPENCV, MESSAGE, RETYPED, format_intrinsics(CAMERA)])
def test_each_dialect_gives_the_same_camera(tmp_path, text, encoding):
    path = tmp_path / "caméra.yaml"
    path.write_text(text, encoding, newline="\r\n")
    assert read_intrinsics(path) == CAMERA


def test_a_file_that_opencv_itself_writes(tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "lens.yaml"), cv2.FILE_STORAGE_WRITE)
    storage.write("camera_matrix", np.array([[590, 0, 322], [0, 585, 245], [0, 0, 1.0]]))
    storage.write("dist_coeffs", np.array([CAMERA.distortion]))
    storage.release()
    assert read_intrinsics(tmp_path / "lens.yaml") == CAMERA


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not YAML"),
        ("a: 1\nb: [", "not YAML at line 2"),
        ("k:\n   rows: 3\n\tcols: 3", "line 3. Indent it with spaces"),
        ("name: lens", "no 3 x 3"),
        ("k: " + "[" * 5000, "nested"),
        (ROS.replace("plumb_bob", "equidistant"), "lens model"),
        (ROS.replace("585", ".nan"), "not a finite"),
        (ROS.replace("590.", "0"), "positive"),
        (ROS.replace("3.22e+02", "900"), "no lens"),
        (ROS.replace("-1e-01", "-9"), "no lens"),
    ],
    ids=range(10),
)
def test_unusable_files(text, words):
    with pytest.raises(InputError, match=words):
        parse_intrinsics(text)


def picture_of_board(turn, shift):
    """A dim, 16-bit picture of 8 x 6 squares, traced through the lens at double resolution."""
    rows, columns = np.indices((960, 1280)) / 2 - 0.25
    rays = CAMERA.rays(columns[::8, ::8] + 1.75, rows[::8, ::8] + 1.75)
    rays = cv2.resize(rays, (1280, 960), interpolation=cv2.INTER_LINEAR)
    rotation, centre = cv2.Rodrigues(np.radians(turn))[0], np.array([*shift, 15.0])
    reach = (centre @ rotation[:, 2]) / (rays @ rotation[:, 2])
    x, y, _ = np.moveaxis((rays * reach[..., None] - centre) @ rotation, -1, 0)
    black = (abs(x) < 4) & (abs(y) < 3) & ((np.floor(x) + np.floor(y)) % 2 == 0)
    sharp = np.where(black, 60, 700).astype(np.uint16)
    return cv2.resize(sharp, (640, 480), interpolation=cv2.INTER_AREA)


def test_checkerboards_give_the_lens(tmp_path, capsys):
    turns = [(30, 0, 5), (-30, 5, 0), (0, 35, -10), (5, -35, 15), (20, 20, 40), (-20, -25, -30)]
    shifts = [(-3, -2), (3, 2), (3, -2), (-3, 2), (0, 0), (1, 0)]
    for index, view in enumerate(zip(turns, shifts, strict=True)):
        cv2.imwrite(str(tmp_path / f"{index}.png"), picture_of_board(*view))
    out = tmp_path / "lens.yaml"
    assert main(["intrinsics", str(tmp_path), "--board", "7x5", "--out", str(out), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["views"] == 6
    lens = read_intrinsics(out)
    assert (lens.fx, lens.fy, lens.cx, lens.cy) == pytest.approx((590, 585, 322, 245), abs=3)
    assert lens.distortion[0] == pytest.approx(-0.1, abs=0.02)


def test_too_few_or_too_alike_pictures_are_refused():
    picture = picture_of_board((10, 0, 0), (0, 0))
    with pytest.raises(InputError, match="seen in 1 pictures"):
        calibrate_lens([picture, np.zeros_like(picture)], (7, 5))
    with pytest.raises(InputError, match="Tilt it"):
        calibrate_lens([picture] * 5, (7, 5))
