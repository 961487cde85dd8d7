"""start.py's decisions, with the commands that it would run noted instead."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import start
from acquisition.sources import kinect_faults

pytestmark = pytest.mark.skipif(os.name != "posix", reason="system packages are for Linux")


@pytest.fixture
def commands(monkeypatch, tmp_path):
    """What is run. sudo wants a password, and all else succeeds."""
    noted = []

    def note(*command, quiet=False):
        noted.append(" ".join(map(str, command)))
        return command[0] != "sudo"

    (tmp_path / "pyproject.toml").write_text("one")
    monkeypatch.setattr(start, "succeeds", note)
    monkeypatch.setattr(start, "pip_failure", lambda *words: noted.append(" ".join(words)))
    monkeypatch.setattr(start, "ROOT", tmp_path)
    monkeypatch.setattr(start, "ENVIRONMENT", tmp_path)
    monkeypatch.setattr(start.shutil, "which", lambda name: name)
    return noted


def test_an_old_python_is_told_so(monkeypatch):
    program = ast.parse(Path(start.__file__).read_text(), feature_version=(3, 6))
    monkeypatch.setattr(sys, "version_info", (3, 6, 8))
    with pytest.raises(SystemExit, match=r"needs Python 3\.11"):
        exec(compile(program, "start.py", "exec"), {})


def test_root_gets_system_packages_installed(monkeypatch, commands):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    start.install_system_packages(["libegl1"], "the window")
    assert commands[-1].endswith("install --no-install-recommends libegl1")


def test_others_get_the_line_to_type(monkeypatch, commands, capsys):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    start.install_system_packages(["libegl1", "libgl1"], "the window")
    assert commands == ["sudo -n true"]
    assert capsys.readouterr().err.endswith("\nsudo apt-get install libegl1 libgl1\n")


def test_pip_runs_again_only_for_a_new_extra_or_new_requirements(commands, tmp_path):
    for extra in ("", "", "test", "test", ""):
        assert start.install(extra)
    (tmp_path / "pyproject.toml").write_text("two")
    assert start.install()
    targets = [Path(command.partition("--editable ")[2]).name for command in commands]
    assert targets == [tmp_path.name, f"{tmp_path.name}[test]", tmp_path.name]


def test_a_failed_install_is_tried_again(monkeypatch, commands):
    with monkeypatch.context() as patch:
        patch.setattr(start, "pip_failure", lambda *_: "")
        assert not start.install()
    assert start.install()
    assert len(commands) == 1


# As pip 23 prints them.
NO_BUILD = """\
ERROR: Could not find a version that satisfies the requirement {0} (from versions: none)
ERROR: No matching distribution found for {0}
"""
NO_NETWORK = """\
WARNING: Retrying (Retry(total=0, connect=None, read=None, redirect=None, status=None))
"""
NO_QT = NO_BUILD.format("pyside6-essentials!=6.12.0,>=6.9.3")


@pytest.mark.parametrize(
    ("printed", "cause"),
    [
        (NO_NETWORK + NO_QT, "Check the network"),
        (NO_BUILD.format("numba>=0.61"), "has no numba for Python 3."),
        (
            "ERROR: Could not install packages due to an OSError: [Errno 28] No space left",
            "is full",
        ),
    ],
)
def test_a_failed_install_names_its_own_cause(monkeypatch, commands, capsys, printed, cause):
    monkeypatch.setattr(start, "pip_failure", lambda *_: printed)
    assert not start.install()
    assert cause in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("extra", ["batch", "test"])
def test_a_machine_for_which_there_is_no_qt_gets_all_the_rest(
    monkeypatch, commands, tmp_path, capsys, extra
):
    def pip(*words):
        commands.append(words)
        return NO_QT if words[0] == "--editable" else None

    shutil.copy(Path(start.__file__).with_name("pyproject.toml"), tmp_path)
    monkeypatch.setattr(start, "pip_failure", pip)
    assert start.install(extra)
    _, others, itself = commands
    names = {each.partition(">")[0] for each in others}
    assert {"numba", "dask"} <= names and not {"PySide6-Essentials", "tankscope[batch]"} & names
    assert itself == ("--no-deps", "--editable", str(tmp_path))
    assert "everything but the window" in capsys.readouterr().err


@pytest.mark.parametrize("user", [0, 1000])
def test_the_udev_rule_is_added_or_offered(monkeypatch, commands, tmp_path, capsys, user):
    rules = tmp_path / "kinect.rules"
    line = kinect_faults.ADD_UDEV_RULE.replace(kinect_faults.UDEV_FILE, str(rules))
    monkeypatch.setattr(kinect_faults, "ADD_UDEV_RULE", line)
    monkeypatch.setattr(kinect_faults, "UDEV_FILE", str(rules))
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setattr(
        start, "succeeds", lambda *run, quiet: run[0] == "sh" and not subprocess.call(run)
    )
    start.install_udev_rule()
    if user:
        assert capsys.readouterr().err.endswith(f"\n{line}\n") and not rules.exists()
    else:
        assert rules.read_text() == kinect_faults.UDEV_RULE + "\n"
