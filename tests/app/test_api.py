"""The Python API, and the examples in the manual."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import app
from app.setup import parse_setup
from app.setup.sections import MODEL_KEYS, TANK_KEYS
from assimilation.estimate import DIAGNOSTICS
from tests.support.runs import SETUP, write_wave

DOCS = Path(__file__).parents[2] / "docs" / "reference"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def examples(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_manuals_examples_run_without_qt(tmp_path):
    blocks = examples("python.md", "python") + examples("results.md", "python")
    assert len(blocks) == 3 and len(blocks[0].splitlines()) <= 10
    script = "\n".join([*blocks, "import sys; assert 'PySide6' not in sys.modules"])
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert 0.005 < float(re.search(r"fastest water: (\S+)", done.stdout)[1]) < 0.5
    assert "mean depth: 25 mm" in done.stdout


def test_the_manuals_setups_are_valid():
    least, flume = map(parse_setup, examples("setup-file.md", "toml"))
    assert least.tank.closed and flume.tank.solid.any() and flume.probes[0].name == "wake"


def test_the_manual_names_all_that_is_public():
    assert all(f"| `{name}" in page("python.md") and getattr(app, name) for name in app.__all__)
    assert all(f"`{key}`" in page("setup-file.md") for key in (*TANK_KEYS, *MODEL_KEYS))
    assert all(f"`{name.removesuffix('_std')}`" in page("results.md") for name in DIAGNOSTICS)


def test_a_result_in_memory_outlives_its_file(tmp_path):
    (tmp_path / "tank.toml").write_text(SETUP)
    wave = write_wave(tmp_path / "wave.nc")
    result = app.run(wave, tmp_path / "tank.toml", grid=(16, 4), frames=slice(3, 6))
    assert result.u.values.shape == (3, 4, 16)
    assert result.time.values == pytest.approx([3 / 30, 4 / 30, 5 / 30])


def test_overrides_alone_can_describe_the_tank(tmp_path):
    tank = {"tank.length": "40 cm", "tank.width": 0.1, "tank.still_depth": 0.03}
    wave = write_wave(tmp_path / "wave.nc", frames=2)
    assert app.run(wave, method="observer", overrides=tank).still_depth == 0.03


def test_an_endless_source_needs_a_limit():
    with pytest.raises(app.InputError, match="never ends"):
        app.run("sim:slosh")
