"""One case as an operator would treat it: calibrate, describe the tank, run. Then its score."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks.commands import call
from benchmarks.reference.score import score

OPEN_SIDES = {"flume": ("west", "east"), "patch": ("west", "east", "south", "north")}
QUARTER = np.linspace(0, np.pi / 2, 25)


def arc(x: float, y: float, radius: float, angles: np.ndarray) -> list[list[float]]:
    return np.c_[x + radius * np.cos(angles), y + radius * np.sin(angles)].round(6).tolist()


def obstacles(facts: dict) -> list[list[list[float]]]:
    """The piers, and the four corners that a round tank leaves of the square around it."""
    polygons = [arc(*pier, 4 * QUARTER[:-1]) for pier in facts["piers"]]
    if facts["shape"] == "round":
        size = facts["length"]
        for turn, corner in enumerate(([size, size], [0.0, size], [0.0, 0.0], [size, 0.0])):
            polygons.append([corner, *arc(*[size / 2] * 3, QUARTER + turn * np.pi / 2)])
    return polygons


def write_setup(case: Path, path: Path) -> None:
    """States the tank's geometry, and nothing about the water's motion or the estimator."""
    facts = json.loads((case / "case.json").read_text())
    size = [f"--{key}={facts[key]}" for key in ("length", "width", "depth")]
    corners = " ".join(f"{column},{row}" for column, row in facts["corners"])
    call(
        "calibrate", str(case / "still"), *size, f"--corners={corners}", f"--out={path}", "--force"
    )
    setup = tomlkit.parse(path.read_text(encoding="utf-8"))
    if sides := OPEN_SIDES.get(facts["shape"]):
        setup["boundary"] = {side: {"kind": "open"} for side in sides}
    if polygons := obstacles(facts):
        setup["tank"]["obstacles"] = polygons
    if (case / "bed.nc").exists():
        shutil.copyfile(case / "bed.nc", path.with_name("bed.nc"))
        setup["tank"]["bed"] = "bed.nc"
    path.write_text(tomlkit.dumps(setup), encoding="utf-8")


def measure(case: Path, folder: Path, options: Sequence[str]) -> dict[str, float]:
    """The scores and the speed. `folder` gets the setup and the result; `options` are `run`'s."""
    folder.mkdir(parents=True, exist_ok=True)
    setup, result = folder / "tank.toml", folder / "result.nc"
    write_setup(case, setup)
    files = (str(case / "wave"), f"--setup={setup}", f"--out={result}")
    outcome = call("run", *files, "--force", "--json", *options)
    return {**score(case, result), "frames_per_second": outcome.frames_per_second}
