"""The command line's conventions, through `tankscope run`."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from app.cli import COMMANDS
from app.results import open_result
from assimilation.methods.catalogue import METHODS
from tests.support.runs import SETUP, Command, start_command, wait_until, write_wave

RUN = ("run", "wave.nc", "--setup", "tank.toml", "--out", "out.nc")
ENDLESS = ("run", "sim:slosh", "--method", "observer", "--grid", "25x10", "--out", "out.nc")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_wave(tmp_path / "wave.nc")
    Path("tank.toml").write_text(SETUP)


def test_help_lists_every_command_without_loading_a_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "app", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "app.cli" in imported
    assert not imported & {"numpy", "numba", "PySide6", "cv2", "rich", "distributed"}
    assert all(f"\n    {name}" in done.stdout for name in COMMANDS)


def test_json_is_all_that_standard_output_holds(capsys):
    changes = ("--grid", "16x4", "--method", "enkf", "--members", 6, "--set", "filter.seed=3")
    done = Command(capsys, *RUN, *changes, "--frames", "-10:", "--json")
    report = done.json
    assert (done.status, report["frames"], report["grid"]) == (0, 10, [16, 4])
    assert (report["method"], report["members"]) == ("enkf", 6)
    assert report["frames_per_second"] > 0
    with xr.open_dataset("out.nc") as result:
        assert (result.u.shape, result.seed) == ((10, 4, 16), 3)


def test_a_result_serves_as_the_setup_that_repeats_it(capsys):
    Command(capsys, *RUN, "--set", "observer.damping=0.3")
    assert Command(capsys, "run", "wave.nc", "--setup", "out.nc", "--out", "again.nc").status == 0
    with open_result("out.nc") as first, open_result("again.nc") as second:
        xr.testing.assert_equal(first, second)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (("rnu",), "Did you mean run?"),
        (("run", "wave.nc"), "--out"),
        (("run", "absent.nc", "--out", "out.nc"), "absent.nc does not exist"),
        (("run", "absent.nc", "--out", "out.nc", "--method", "kalman"), "no method 'kalman'"),
        (("run", "wave.nc", "--out", "out.nc"), "--setup"),
        ((*RUN, "--grid", "fine"), "222x88"),
        ((*RUN, "--grid", "99999x99999"), "at most"),
        ((*RUN, "--members", "1"), "filter.members"),
        ((*RUN, "--set", "filter.membres=4"), "Did you mean members?"),
        ((*RUN, "--frames", "a:b"), "slice"),
        ((*RUN, "--threads", "0"), "threads"),
        ((*RUN, "--gauges", "wave.nc"), "[[gauge]]"),
        ((*RUN, "--out", "absent/out.nc"), "does not exist"),
        ((*RUN, "--out", "tank.toml", "--force"), "also an input"),
        ((*RUN, "--out", "table.csv"), "tankscope export"),
        ((*ENDLESS, "--frames", "-5:"), "no end"),
    ],
)
def test_bad_input_is_status_two_in_two_lines_and_writes_nothing(capsys, words, expected):
    done = Command(capsys, *words)
    assert (done.status, done.out) == (2, "")
    assert expected in done.err and len(done.err.splitlines()) <= 2
    assert sorted(os.listdir()) == ["tank.toml", "wave.nc"]  # noqa: PTH208


def test_an_output_is_replaced_only_by_force(capsys):
    Path("out.nc").write_text("earlier")
    assert "--force" in Command(capsys, *RUN).err
    assert Path("out.nc").read_text() == "earlier"
    assert Command(capsys, *RUN, "--force").status == 0
    assert Path("out.nc").read_bytes().startswith(b"\x89HDF")


def test_an_unforeseen_failure_shows_its_traceback_only_with_debug(capsys, monkeypatch):
    monkeypatch.setattr("app.runs.running.Pipeline", lambda *_: 1 / 0)
    plain, debugged = Command(capsys, *RUN), Command(capsys, *RUN, "--debug")
    assert plain.status == debugged.status == 1
    assert "Traceback" not in plain.err and "--debug" in plain.err
    assert "Traceback" in debugged.err


def times_on_disk(path):
    """As a kill at this moment would leave them."""
    Path("copy.nc").unlink(missing_ok=True)  # HDF5 remembers a file that it could not open
    try:
        with xr.open_dataset(shutil.copy(path, "copy.nc"), engine="netcdf4") as result:
            return result.sizes["time"]
    except (OSError, RuntimeError, ValueError, KeyError):
        return 0


@pytest.mark.parametrize(
    ("number", "kept", "status"),
    [(signal.SIGINT, "out.nc", 0), (signal.SIGKILL, "out.partial.nc", -signal.SIGKILL)],
)
def test_an_interrupted_or_killed_run_keeps_its_frames(number, kept, status):
    with start_command(*ENDLESS) as process:
        try:
            wait_until(lambda: process.poll() is not None or times_on_disk("out.partial.nc") >= 5)
        finally:
            process.send_signal(number)
        _, errors = process.communicate(timeout=240)
    assert process.returncode == status, errors
    assert [path.name for path in Path().glob("out*")] == [kept]
    with xr.open_dataset(kept) as result:
        assert np.isfinite(result.u[:5]).all() and result.sizes["time"] >= 5


@pytest.mark.parametrize("command", ["live", "run"])
def test_help_lists_the_methods_that_the_command_can_run(capsys, monkeypatch, command):
    monkeypatch.setitem(METHODS, "added", METHODS["observer"])
    with pytest.raises(SystemExit):
        Command(capsys, command, "--help")
    listed = set(re.findall(r"\w+", capsys.readouterr().out)) & set(METHODS)
    assert listed == {name for name, method in METHODS.items() if method.live or command == "run"}
