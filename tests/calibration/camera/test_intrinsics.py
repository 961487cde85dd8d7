"""Intrinsics from other tools' files, and from checkerboards."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.formats.lenses import read_lens
from app.cli import main
from assimilation.errors import InputError
from calibration.camera.intrinsics import calibrate_lens, format_intrinsics
from calibration.camera.lens_files import parse_intrinsics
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
XML = "<opencv_storage><K><data>590. 0 322 0 585 245 0 0 1</data></K></opencv_storage>"
MESSAGE = f"header:\n  frame_id: ir\nheight: 480\nwidth: 640\nD: {TERMS}\nK: {MATRIX}\n---\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [ROS, OLD_OPENCV, MESSAGE, RETYPED, format_intrinsics(CAMERA)])
def test_each_dialect_gives_the_same_camera(tmp_path, text, encoding):
    path = tmp_path / "caméra.yaml"
    path.write_text(text, encoding, newline="\r\n")
    assert read_lens(path) == CAMERA


@pytest.mark.parametrize("name", ["lens.yaml", "lens.xml", "lens.json"])
def test_a_file_that_opencv_itself_writes(tmp_path, name):
    storage = cv2.FileStorage(str(tmp_path / name), cv2.FILE_STORAGE_WRITE)
    storage.write("camera_matrix", np.array([[590, 0, 322], [0, 585, 245], [0, 0, 1.0]]))
    storage.write("dist_coeffs", np.array([CAMERA.distortion]))
    storage.release()
    assert read_lens(tmp_path / name) == CAMERA


def dialects(lens):
    """Other tools' texts for a lens with five terms."""
    fx, fy, cx, cy, terms = lens.fx, lens.fy, lens.cx, lens.cy, list(lens.distortion)
    size = {"width": lens.width, "height": lens.height}
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    realsense = size | {"fx": fx, "fy": fy, "ppx": cx, "ppy": cy, "coeffs": terms}
    named = {"fx": fx, "fy": fy, "cx": cx, "cy": cy}
    named |= dict(zip(("k1", "k2", "p1", "p2", "k3"), terms, strict=True))
    by_size = {f"rectified.1.{key}": str(value) for key, value in realsense.items()}
    by_size |= {f"rectified.0.{key}": 900 for key in realsense} | {"rectified.1.coeffs": terms}
    keys = ("dist_coefs", "distCoeff", "dist", "Distortion Coefficients", "distortion_params", "D")
    in_json = [
        *({"camera_matrix": matrix.tolist(), key: [terms]} for key in keys),
        {"intrinsic": size | {"intrinsic_matrix": matrix.T.ravel().tolist(), "dist": terms}},
        realsense | {"model": "distortion.inverse_brown_conrady"},
        {"color": realsense | {"fx": 600}, "depth": realsense | {"model": 4}},
        by_size,
        {"K": matrix.tolist()} | {f"d{n}": term for n, term in enumerate(terms)},
        {
            "K": np.diag([600, 600, 1]).tolist(),
            "ir_camera_matrix": matrix.tolist(),
            "ir_dist": terms,
        },
        {"K_rgb": np.eye(3).tolist(), "D_rgb": [9], "K_depth": matrix.tolist(), "D_depth": terms},
        {"cameraMatrix": matrix.tolist(), "depth_distortion": terms},
    ]

    def lines(form, values):
        return "".join(form.format(*pair) + "\n" for pair in values.items())

    def rows(separator):
        return "\n".join(separator.join(map(str, row)) for row in [*matrix.tolist(), terms])

    return [
        *(json.dumps(each, indent="\t") for each in in_json),
        "%YAML:1.0\n" + lines("Camera.{}: {}", named | size) + "ORBextractor.nLevels: 8",
        'Camera.type: "PinHole"\n' + lines("Camera1.{}: {}", named) + lines("Camera.{}: {}", size),
        f"cam0:\n  camera_model: pinhole\n  intrinsics: {[fx, fy, cx, cy]}\n  distortion_model: "
        f"radtan\n  distortion_coeffs: {terms}\n  resolution: {[lens.width, lens.height]}",
        "[depth]\n" + lines("{} = {}", named),
        "[depth]\n" + lines("{} = {}", named) + "[color]\n" + lines("{} = 300", named),
        f"Camera matrix:\n{rows(' ').rpartition(chr(10))[0]}\nDistortion coefficients:\n{terms}",
        f"K = [{fx} 0 {cx}; 0 {fy} {cy}; 0 0 1]; % pixels\nD = {terms};",
        f"{matrix.tolist()}\ndistortion {terms}",
        "Intrinsic:,\n" + lines("{},{}", named | {"Resolution x": lens.width}),
        "# K, 2 runs\n" + rows(" "),
        f"[ {lens.width}x{lens.height}  p[{cx} {cy}]  f[{fx} {fy}]  Brown Conrady "
        f"[{' '.join(map(str, terms))}] ]",
        rows(","),
        rows(";").replace(".", ","),
        f"{matrix.tolist()}\n{terms}",
    ]


@given(
    shape=st.sampled_from(((424, 512), (480, 848), (576, 640))),
    focal=st.integers(4000, 7000),
    terms=st.lists(st.integers(-20, 20), min_size=5, max_size=5),
)
@settings(max_examples=10)
def test_other_tools_files_give_their_lens(shape, focal, terms):
    centre = (shape[1] / 2 + 3.5, shape[0] / 2 - 2.25)
    lens = Camera(*shape[::-1], focal / 10, focal / 8, *centre, tuple(n / 1000 for n in terms))
    for text in dialects(lens):
        assert parse_intrinsics(text, shape) == lens, text


@given(text=st.sampled_from([ROS, *dialects(CAMERA), XML]), data=st.data())
@settings(max_examples=300)
def test_a_spoilt_file_is_read_or_refused(text, data):
    start = data.draw(st.integers(0, len(text)))
    noise = data.draw(st.text('0123456789-e.,:[]{}<>&*" \nk', max_size=4))
    try:
        lens = parse_intrinsics(text[:start] + noise + text[start + data.draw(st.integers(0, 9)) :])
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert 0 < lens.cx < lens.width and lens.fx > 0


def test_the_lens_that_the_kinects_own_sdk_gives():
    text = (
        "FocalLengthX: 365\nFocalLengthY: 366\nPrincipalPointX: 255.5\nPrincipalPointY: 211.5\n"
        "RadialDistortionSecondOrder: 0.09\nRadialDistortionFourthOrder: -0.27\n"
        "RadialDistortionSixthOrder: 0.1"
    )
    lens = Camera(512, 424, 365, 366, 255.5, 211.5, (0.09, -0.27, 0, 0, 0.1))
    assert parse_intrinsics(text, (424, 512)) == lens


def test_numpys_files(tmp_path):
    matrix = np.reshape(json.loads(MATRIX.replace(".,", ",").replace(".]", "]")), (3, 3))
    np.savez(tmp_path / "a.npz", mtx=matrix, dist=[CAMERA.distortion], rvecs=np.ones((9, 3, 1)))
    np.save(tmp_path / "a.npy", matrix)
    assert read_lens(tmp_path / "a.npz") == CAMERA
    assert read_lens(tmp_path / "a.npy") == replace(CAMERA, distortion=())


def test_what_a_bare_matrix_leaves_out_is_said(tmp_path, caplog):
    (tmp_path / "K.txt").write_text("580 0 319.5\n0 580 239.5\n0 0 1\n")
    with caplog.at_level("INFO", "tankscope"):
        assert read_lens(tmp_path / "K.txt") == Camera()
    assert "K.txt has no distortion terms" in caplog.text and "size" not in caplog.text
    read_lens(tmp_path / "K.txt", (424, 512))
    assert "K.txt states no image size: assuming 512 x 424" in caplog.text


def test_a_large_file_is_refused_unread(tmp_path):
    (tmp_path / "lens.yaml").write_text(ROS + "#" * 10**6)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_lens(tmp_path / "lens.yaml")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("a: 1\nb: [", "not YAML at line 2"),
        ("k:\n   rows: 3\n\tcols: 3", "line 3. Indent it with spaces"),
        ("name: lens", "no 3 x 3"),
        ("k: " + "[" * 5000, "nested"),
        (ROS.replace("plumb_bob", "equidistant"), "lens model"),
        (ROS.replace("585", ".nan"), "not a finite"),
        (ROS.replace("590.", "0"), "positive"),
        (ROS.replace("3.22e+02", "900"), "no lens"),
        (ROS.replace("-1e-01", "-9"), "no lens"),
        (f"K: {MATRIX}\nundistort_terms: {TERMS}", "'undistortterms' is not understood"),
        (f"left:\n K: {MATRIX}\nright:\n K: {MATRIX.replace('585', '580')}", "left, right"),
        (f'Camera.type: "KannalaBrandt8"\nCamera1.K: {MATRIX}', "lens model"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + XML, "definitions"),
        ("a: &a {b: *a}", "not YAML"),
        (f"K: {MATRIX}\nradial: {TERMS}", "'radial' is not understood"),
        ("fx = 580\nfy = 580\ncx = 320\ncy = 240\nfx = 525", "several lenses"),
    ],
    ids=range(17),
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
    lens = read_lens(out)
    assert (lens.fx, lens.fy, lens.cx, lens.cy) == pytest.approx((590, 585, 322, 245), abs=3)
    assert lens.distortion[0] == pytest.approx(-0.1, abs=0.02)


def test_too_few_or_too_alike_pictures_are_refused():
    picture = picture_of_board((10, 0, 0), (0, 0))
    with pytest.raises(InputError, match="seen in 1 pictures"):
        calibrate_lens([picture, np.zeros_like(picture)], (7, 5))
    with pytest.raises(InputError, match="Tilt it"):
        calibrate_lens([picture] * 5, (7, 5))
