"""The least error that any live filter can have in a closed, flat rectangle.

python -m benchmarks.reference.floor [CASE...] prints a Markdown table.

The oracle knows each cosine wave's energy and its exact course in time, and lacks only its two
constants. Each frame adds information about them, against the noise that the observed surface
really has in that wave. Its variance is then 1 / (1 / energy + frames / 2 noise).
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import platformdirs
import xarray as xr
from scipy import fft

from benchmarks.reference.cache import cached_case
from benchmarks.reference.measure import measure
from benchmarks.reference.water import GRAVITY, KINEMATIC_TENSION


def powers(fields: np.ndarray) -> np.ndarray:
    """Each cosine's share of the mean square, over time."""
    return np.mean(fft.dctn(fields, axes=(1, 2), norm="ortho") ** 2, axis=0) / fields[0].size


def floor(case: Path, result: Path) -> tuple[float, float]:
    """In % of the true velocity: averaged over the depth, and at the surface."""
    facts, truth = json.loads((case / "case.json").read_text()), dict(np.load(case / "truth.npz"))
    with xr.open_dataset(result, decode_times=False) as run:
        observed = run.observed_elevation.interp(
            x=truth["x"], y=truth["y"], method="nearest"
        ).values
    late = truth["time"] >= facts["spin_up"]
    miss = (observed - truth["elevation"])[late]
    noise = powers(np.nan_to_num(miss - np.nanmean(miss))) / np.isfinite(miss).mean() ** 2
    energy = powers(truth["elevation"][late])
    rows, columns = np.indices(energy.shape)
    k = np.pi * np.hypot(columns / facts["length"], rows / facts["width"])
    k[0, 0], energy[0, 0] = 1, 1e-30  # the level moves nothing
    kh = k * facts["depth"]
    omega = np.sqrt((GRAVITY + KINEMATIC_TENSION * k**2) * k * np.tanh(kh))
    frames = 1 + np.flatnonzero(late)[:, None, None]
    error = np.mean(1 / (1 / energy + frames / (2 * noise)), axis=0)
    speeds = omega / kh, omega / np.tanh(kh)
    mean, surface = (100 * np.sqrt(np.sum(s**2 * error) / np.sum(s**2 * energy)) for s in speeds)
    return float(mean), float(surface)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reference.floor")
    parser.add_argument("cases", nargs="*", default=["slosh", "rough"], metavar="CASE")
    cache = platformdirs.user_cache_path("tankscope") / "reference"
    parser.add_argument("--cache", type=Path, default=cache, metavar="DIR")
    args = parser.parse_args()
    print(
        "| Case | Velocity (%) | Its floor | At the surface (%) | Its floor |\n" + "|---" * 5 + "|"
    )
    for name in args.cases:
        case = cached_case(name, args.cache)
        with tempfile.TemporaryDirectory() as folder:
            scores = measure(case, Path(folder), [])
            mean, surface = floor(case, Path(folder, "result.nc"))
        figures = scores["velocity_percent"], mean, scores["surface_percent"], surface
        print(f"| `{name}` | {' | '.join(f'{each:.1f}' for each in figures)} |")


if __name__ == "__main__":
    main()
