"""Files in version 1 of each format, which every later release must open. Never rewrite them.

`tank`, `wave` and `estimated` hold four simulated frames of a standing wave, 4 mm high, in a
250 x 100 mm tank. `flume` is an inflow fitted to one gauge, over a bed that is kept in a file.
`millimetres` holds two frames of a ramp, and no setup.
"""

import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import app
from app.results import stored_setup
from app.runs.opening import open_with_setup
from tests.support.runs import Command

FOLDER = Path(__file__).parents[1] / "fixtures" / "version_1"
CORNERS = [[24.77, 98.46], [227.13, 109.21], [230.11, 28.59], [30.43, 18.97]]


def assert_is_the_setup(setup):
    grid = setup.tank.grid
    assert (grid.length, grid.width, setup.tank.still_depth) == (0.25, 0.1, 0.025)
    assert (grid.shape, setup.members, setup.probes[0].x) == ((10, 25), 8, 0.02)
    assert np.allclose(setup.calibration.corners, CORNERS, atol=0.01)


def test_the_setup_opens():
    assert_is_the_setup(app.load_setup(FOLDER / "tank.toml"))


def test_the_recording_opens_with_its_setup_and_note():
    source, setup = open_with_setup(FOLDER / "wave.mcap")
    with closing(source):
        sums = [int(frame.pixels.sum()) for frame in source.frames()]
    assert sums == [22068727, 22072163, 22070151, 22070826]
    assert source.info.times == pytest.approx(np.arange(4) / 30)
    assert [note.time for note in source.info.notes] == pytest.approx([0.05])
    assert_is_the_setup(setup)


def test_the_recording_still_shows_its_wave():
    seen = app.run(FOLDER / "wave.mcap", method="observer").observed_elevation[0]
    error = seen - 0.004 * np.cos(np.pi * seen.x / 0.25)
    assert seen.notnull().mean() > 0.5
    assert np.sqrt((error**2).mean()) < 0.001


def test_the_result_opens_and_exports(capsys, tmp_path):
    path = FOLDER / "wave.nc"
    with app.open_result(path) as result, xr.open_dataset(path) as plain:
        assert float(result.elevation[-1, 5, 2]) == pytest.approx(0.002983233)
        assert float(result.u_std[-1, 5, 12]) == pytest.approx(0.002396127)
        assert plain.time[0] == np.datetime64("2026-01-01T12:00")
    assert_is_the_setup(stored_setup(path))
    assert Command(capsys, "export", path, "--out", tmp_path / "west.csv").status == 0
    assert len((tmp_path / "west.csv").read_text().splitlines()) == 1 + 4


def test_a_recording_in_millimetres_opens_without_a_setup():
    source, setup = open_with_setup(FOLDER / "millimetres.mcap")
    with closing(source):
        frames = list(source.frames())
    assert setup is None and [frame.units_per_metre for frame in frames] == [1000, 1000]
    ramp = 700 + np.indices((24, 32)).sum(axis=0)
    np.testing.assert_array_equal([frame.pixels for frame in frames], [ramp, ramp + 1])


@pytest.mark.parametrize("name", ["flume.toml", "flume.nc"])
def test_a_setup_brings_the_files_that_it_names(name):
    result = app.run(FOLDER / "gauges.csv", FOLDER / name)
    assert result.bed[0, [0, -1]].values == pytest.approx([0.002, 0])
    assert float(result.inflow_velocity[-1]) == pytest.approx(0.12, rel=0.05)


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("estimated.nc", "run wave.mcap --out new.nc"),
        ("flume.nc", "run gauges.csv --setup flume.toml --out new.nc"),
    ],
)
def test_a_result_opens_whole(name, run):
    released = json.loads((FOLDER / "interface.json").read_text(encoding="utf-8"))
    with app.open_result(FOLDER / name) as result:
        xr.testing.assert_identical(result, xr.load_dataset(FOLDER / name, decode_times=False))
        assert sorted(result.variables) == released["runs"][run]["variables"]
        assert sorted(result.attrs) == released["result"]["attributes"]
        assert stored_setup(FOLDER / name).tank.grid.shape == result.bed.shape
