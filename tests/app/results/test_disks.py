"""Results and exports on disks that fill, cannot be written or are shared with other programs."""

import errno
import fcntl
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import app
from app.pipeline import Pipeline
from app.results import ResultWriter, writer
from tests.support.disks import files_limited_to
from tests.support.runs import SETUP, Command, ListSource, small_setup, wave_frames, write_wave

READ = "import sys, xarray; xarray.open_dataset(sys.argv[1], engine='netcdf4')"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING")  # as in a program that knows nothing of Tankscope
    Path("tank.toml").write_text(SETUP)
    write_wave(tmp_path / "wave.nc")


@pytest.fixture(scope="module")
def camera():
    """A camera's setup and description, and a step of its pipeline at any frame."""
    source, setup = ListSource(wave_frames([0]), times=None, is_camera=True), small_setup()
    (step,) = Pipeline(setup, source).process(next(source.frames()))
    return setup, source.info, lambda n: replace(step, estimate=replace(step.estimate, time=n / 30))


def python(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True)


@pytest.mark.parametrize("flush_seconds", [0.001, 1000])
@pytest.mark.parametrize("room", [900_000, 1_234_567, 3_000_000])
def test_what_a_full_disk_leaves_of_a_cameras_result_opens_whole(
    camera, monkeypatch, room, flush_seconds
):
    monkeypatch.setattr(writer, "_FLUSH_SECONDS", flush_seconds)
    monkeypatch.setattr(writer, "_MAX_BATCH", 20)
    setup, info, step = camera
    with (
        files_limited_to(room),
        pytest.raises(app.TankscopeError, match=r"(?s)^out\.nc .*too large.*out\.partial\.nc"),
        ResultWriter("out.nc", setup, info) as result,
    ):
        for number in range(10_000):
            result.write(step(number))
    with xr.open_dataset("out.partial.nc") as kept:
        seconds = (kept.time - kept.time[0]) / np.timedelta64(1, "s")
        assert np.allclose(seconds, np.arange(len(seconds)) / 30)
        assert np.allclose(kept.elevation, step(0).estimate.elevation) and kept.coverage.all()
        assert kept.nbytes > 0.85 * room - 700_000


def test_a_finished_result_keeps_none_of_the_space_set_aside():
    with app.run("wave.nc", "tank.toml", out="out.nc") as result:
        assert Path("out.nc").stat().st_size < result.nbytes + 200_000


def test_a_result_is_refused_while_it_grows_and_opens_after(camera):
    setup, info, step = camera
    with ResultWriter("out.nc", setup, info) as result:
        result.write(step(0))
        with pytest.raises(app.InputError, match="still being written"):
            app.open_result("out.partial.nc")
        assert "HDF error" in python("-c", READ, "out.partial.nc").stderr
    assert python("-c", READ, "out.nc").returncode == 0


def test_a_disk_without_locks_still_takes_a_result(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert len(app.run("wave.nc", "tank.toml").time) == 12


@pytest.mark.parametrize(
    "words",
    [
        ("-m", "app", "run", "wave.nc", "--setup", "tank.toml", "--out", "out.nc"),
        ("-c", "import app; app.run('wave.nc', 'tank.toml')"),
    ],
    ids=["command", "function, as in a worker"],
)
def test_hdf5_asks_for_no_lock_of_its_own(words):
    with Path("wave.nc").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        done = python(*words)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["table.csv", "picture.png", "movie.mp4"])
def test_a_full_disk_names_the_export_and_leaves_nothing(capsys, name):
    app.run("wave.nc", "tank.toml", out="result.nc").close()
    Command(capsys, "export", "result.nc", "--out", "first.png")  # which lists the fonts
    before = set(Path().iterdir())
    with files_limited_to(2000):
        done = Command(capsys, "export", "result.nc", "--out", name)
    assert (done.status, done.err) == (1, f"tankscope: {name}: File too large. Free some space.\n")
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("number", [errno.EROFS, errno.EACCES])
def test_a_folder_that_cannot_be_written_is_bad_input_to_a_batch_too(capsys, monkeypatch, number):
    def refuse(path, *_):
        raise OSError(number, os.strerror(number), str(path))

    monkeypatch.setattr(os, "mkdir", refuse)
    done = Command(capsys, "batch", "wave.nc", "--setup", "tank.toml", "--out-dir", "archive")
    assert done.status == 2 and "archive" in done.err
