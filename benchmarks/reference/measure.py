"""One case as an operator would treat it: calibrate, and run. Then its score."""

import json
from collections.abc import Sequence
from pathlib import Path

from benchmarks.commands import call
from benchmarks.reference.score import score


def write_setup(case: Path, path: Path) -> None:
    """By `calibrate` alone. The corners give the truth's origin, which open water does not show."""
    facts = json.loads((case / "case.json").read_text())
    words = [f"--{key}={facts[key]}" for key in ("shape", "length", "width", "depth")]
    words.append("--corners=" + " ".join(f"{column},{row}" for column, row in facts["corners"]))
    if (case / "bed.nc").exists():
        words.append(f"--bed={case / 'bed.nc'}")
    call("calibrate", str(case / "still"), *words, f"--out={path}", "--force")


def measure(case: Path, folder: Path, options: Sequence[str]) -> dict[str, float]:
    """The scores and the speed. `folder` gets the setup and the result; `options` are `run`'s."""
    folder.mkdir(parents=True, exist_ok=True)
    setup, result = folder / "tank.toml", folder / "result.nc"
    write_setup(case, setup)
    files = (str(case / "wave"), f"--setup={setup}", f"--out={result}")
    outcome = call("run", *files, "--force", "--json", *options)
    return {**score(case, result), "frames_per_second": outcome.frames_per_second}
