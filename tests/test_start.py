"""start.py's decisions, with the commands that it would run noted instead."""

import os
from pathlib import Path

import pytest

import start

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
    monkeypatch.setattr(start, "ROOT", tmp_path)
    monkeypatch.setattr(start, "ENVIRONMENT", tmp_path)
    monkeypatch.setattr(start.shutil, "which", lambda name: name)
    return noted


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
        patch.setattr(start, "succeeds", lambda *_: False)
        assert not start.install()
    assert start.install()
    assert len(commands) == 1
