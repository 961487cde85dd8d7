"""The reference command's own parts. `.ci/run` runs the cases themselves."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from benchmarks.reference import __main__ as command
from benchmarks.reference import cache, pins
from benchmarks.reference.cases import CASES
from benchmarks.reference.score import score

FIGURES = {"velocity_percent": 10.0, "spread_over_error": 0.5, "frames_per_second": 100.0}


@pytest.fixture
def pinned(tmp_path):
    path = tmp_path / "pins.toml"
    path.touch()
    pins.tighten({"flume": FIGURES}, path)
    return path


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        ({"velocity_percent": 10.4, "frames_per_second": 1.0}, False),
        ({"velocity_percent": 2.0, "spread_over_error": 1.1}, False),
        ({"velocity_percent": 10.6}, True),
        ({"velocity_percent": np.nan}, True),
        ({"spread_over_error": 0.4}, True),
        ({"spread_over_error": 1.6}, True),
        ({"surface_percent": 1.0}, True),
    ],
)
def test_a_score_may_improve_but_not_worsen_or_go_unpinned(pinned, change, breaks):
    lines = pins.breaches({"flume": FIGURES | change}, pinned)
    assert [line.split()[1] for line in lines] == (list(change) if breaks else [])


def test_a_pinned_score_may_not_vanish(pinned):
    assert "spread_over_error" in pins.breaches({"flume": {"velocity_percent": 9.0}}, pinned)[0]


def test_pins_only_tighten(pinned):
    before = pinned.read_text()
    pins.tighten({"flume": {"velocity_percent": 20.0, "spread_over_error": 0.1}}, pinned)
    assert pinned.read_text() == before
    pins.tighten({"flume": {"velocity_percent": 4.0, "spread_over_error": 1.0}}, pinned)
    tightened = {"velocity_percent": 4.2, "spread_over_error": [0.7, 1.5]}
    assert tomllib.loads(pinned.read_text()) == {"flume": tightened}


def test_every_case_is_pinned():
    assert set(tomllib.loads(pins.PINS.read_text())) == set(CASES)


def test_a_case_is_kept_only_once_it_is_whole(tmp_path, monkeypatch):
    made = []

    def write(case, folder):
        folder.mkdir()
        made.append(case)
        if len(made) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(cache, "write_case", write)
    with pytest.raises(KeyboardInterrupt):
        cache.cached_case("slosh", tmp_path)
    assert not list(tmp_path.glob("*/*"))
    assert cache.cached_case("slosh", tmp_path) == cache.cached_case("slosh", tmp_path)
    assert made == [CASES["slosh"]] * 2


def test_the_cache_follows_the_generating_code_and_not_the_pins(tmp_path):
    code = shutil.copytree(pins.PINS.parent, tmp_path / "code")
    (code / "pins.toml").write_text("")
    assert cache.fingerprint(code) == cache.fingerprint()
    (code / "water.py").write_text((code / "water.py").read_text().replace("9.81", "9.8"))
    assert cache.fingerprint(code) != cache.fingerprint()


def test_a_known_miss_gets_its_score(tmp_path):
    axes = {"time": np.arange(4) / 30, "y": np.arange(2.0), "x": np.arange(3.0)}
    one = np.ones((4, 2, 3))
    np.savez(tmp_path / "truth.npz", **axes, wet=one[0] > 0, elevation=one, u=3 * one, v=4 * one)
    (tmp_path / "case.json").write_text(json.dumps({"spin_up": 0.01}))
    values = {"elevation": 1.002, "u": 4.0, "v": 4.0, "u_std": 0.3, "v_std": 0.4}
    result = xr.Dataset({name: (list(axes), value * one) for name, value in values.items()}, axes)
    result.u[0] = 99  # before the spin-up's end
    result.to_netcdf(tmp_path / "result.nc")
    expected = {"elevation_mm": 2.0, "velocity_percent": 20.0, "spread_over_error": 0.5}
    assert score(tmp_path, tmp_path / "result.nc") == expected


def test_the_command_prints_its_table_and_fails_only_a_check(monkeypatch, capsys):
    monkeypatch.setattr(command, "cached_case", lambda name, cache: Path(name))
    monkeypatch.setattr(command, "measure", lambda *_: FIGURES | {"velocity_percent": 999.0})
    assert command.main(["slosh"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "| Case | Velocity error (%) | Spread over error | Frames a second |",
        "| --- | --- | --- | --- |",
        "| `slosh` | 999.0 | 0.50 | 100 |",
    ]
    assert command.main(["slosh", "--check"]) == 1
    assert "slosh: velocity_percent is 999.0, outside" in capsys.readouterr().err


def test_a_case_that_cannot_be_calibrated_fails_the_command(tmp_path, capsys):
    case = tmp_path / cache.fingerprint() / "slosh"
    case.mkdir(parents=True)
    facts = {**vars(CASES["slosh"].rig), "corners": [[0, 9], [9, 9], [9, 0], [0, 0]]}
    (case / "case.json").write_text(json.dumps(facts))
    assert command.main(["slosh", "--cache", str(tmp_path)]) == 1
    assert str(case / "still") in capsys.readouterr().err
