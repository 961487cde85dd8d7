"""`tankscope calibrate` as a user runs it."""

import json
import subprocess
import sys

import cv2
import numpy as np
import pytest

from acquisition.simulated.sensor import SimulatedKinect, Vessel
from app.cli import main
from app.setup import load_setup
from calibration.camera.intrinsics import format_intrinsics
from calibration.camera.model import Camera
from tests.support.calibrated import depths, standard

SIZE = ["--length", "250mm", "--width", "10 cm"]
DEPTH = ["--depth", "0.025"]


def write_images(folder, kinect):
    folder.mkdir()
    for index, depth in enumerate(depths(kinect, 4)):
        millimetres = np.rint(np.nan_to_num(depth) * 1000).astype(np.uint16)
        cv2.imwrite(str(folder / f"{index}.png"), millimetres)
    return str(folder)


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    return write_images(tmp_path_factory.mktemp("frames") / "still", standard()[0])


def test_it_writes_a_setup_and_replaces_one_only_when_forced(still, tmp_path, capsys):
    command = ["calibrate", still, *SIZE, *DEPTH, "--out", str(tmp_path / "tank.toml")]
    assert main([*command, "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert {"distance_m", "tilt_deg", "noise_mm", "coverage", "verdict"} <= figures.keys()
    np.testing.assert_allclose(figures["corners"], standard()[0].corners, atol=1)
    setup = load_setup(tmp_path / "tank.toml")
    np.testing.assert_allclose(setup.calibration.corners, figures["corners"], atol=0.01)
    assert (setup.tank.grid.length, setup.tank.still_depth) == (0.25, 0.025)

    assert main(command) == 2
    corners = " ".join(f"{column},{row}" for column, row in figures["corners"])
    assert main([*command, "--force", "--corners", corners]) == 0
    assert "of the water seen" in capsys.readouterr().out


def test_the_dry_tank_and_the_lens_go_into_the_setup(still, tmp_path):
    ramp = np.linspace(0, 0.01, 125) * np.ones((50, 1))
    empty = write_images(tmp_path / "empty", SimulatedKinect(Vessel(bed=ramp, water="dry")))
    lens, out = tmp_path / "lens.yaml", tmp_path / "tank.toml"
    lens.write_text(format_intrinsics(Camera(fx=581, fy=581)))
    extras = ["--empty", empty, "--intrinsics", str(lens), "--out", str(out)]
    assert main(["calibrate", still, *SIZE, *extras]) == 0
    setup = load_setup(out)
    bed = np.interp(setup.tank.grid.x, (np.arange(125) + 0.5) * 0.002, ramp[0])
    assert np.sqrt(np.mean((setup.tank.rest_depth - (0.025 - bed)) ** 2)) < 0.0006
    assert setup.calibration.camera.fx == 581


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--length", "250", "--width", "100", "--depth", "25"], "250mm"),
        (["--length", "400mm", "--width", "100mm", *DEPTH], "stated size"),
        (SIZE, "--depth"),
        ([*SIZE, *DEPTH, "--corners", "1,2 3,4"], "four corners"),
        ([*SIZE, *DEPTH, "--corners", "nan,1 2,3 4,5 6,7"], "finite"),
        ([*SIZE, *DEPTH, "--depth-scale", "200"], "--depth-scale"),
        ([*SIZE, *DEPTH, "--depth-scale", "5000"], "--depth-scale"),
        ([*SIZE, *DEPTH, "--intrinsics", "missing.yaml"], "missing.yaml"),
    ],
)
def test_a_refusal_writes_nothing(still, tmp_path, capsys, words, named):
    assert main(["calibrate", still, *words, "--out", str(tmp_path / "tank.toml")]) == 2
    assert named in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_calibrating_again_keeps_the_rest_of_a_setup(still, tmp_path):
    path, lens = tmp_path / "tank.toml", tmp_path / "lens.yaml"
    path.write_text(
        "[tank]\nlength = 0.3\nwidth = 0.1\nstill_depth = 0.02\nmanning = 0.02  # PVC\n"
    )
    again = ["calibrate", still, *SIZE, *DEPTH, "--setup", str(path), "--out", str(path), "--force"]
    assert main(again) == 0
    path.write_text(path.read_text().replace("345.489", "346.0"))
    lens.write_text(format_intrinsics(Camera(fx=581)))
    assert main([*again, "--intrinsics", str(lens)]) == 0
    setup = load_setup(path)
    assert (setup.tank.grid.length, setup.tank.manning) == (0.25, 0.02)
    assert (setup.calibration.camera.fx, setup.calibration.camera.count_scale) == (581, 346)
    assert "# PVC" in setup.text.toml
    assert len(list(tmp_path.glob("*.npz"))) == 1


def test_running_does_not_load_opencv():
    code = "import sys, acquisition.preprocess.depth, calibration.storage; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "cv2" not in loaded.stdout.split()
