"""The surface velocity's error, and its processor time, beside OpenPIV's on the same frames.

python -m benchmarks.tracers [CASE...] prints a Markdown table. It needs `pip install openpiv`.

OpenPIV gets the water's part of the image with its light evened out, Tankscope's registration, and
two passes with window deformation. Its vectors are scored at the middle of their pair of frames.
"""

import argparse
import json
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np
import platformdirs
from openpiv import windef
from scipy.interpolate import RegularGridInterpolator

from acquisition.preprocess.tracers import TracerTracker
from acquisition.sources.catalogue import open_source
from app.pipeline import Pipeline
from app.setup import load_setup
from app.system.concurrency import one_library_thread
from benchmarks.reference.cache import cached_case
from benchmarks.reference.measure import write_setup

EVERY = 10  # frames between those that are scored
PASSES = ((32, 16), (24, 12))  # OpenPIV's windows, in pixels


def by_openpiv(before, after, view, spots: np.ndarray, windows: tuple[int, int]) -> np.ndarray:
    """The velocity at `spots`, which are [y, x, x | y]."""
    pixels = view.pixels(spots)
    (left, top), (right, bottom) = (f(pixels, axis=(0, 1)).astype(int) for f in (np.min, np.max))
    images = []
    for frame in (before, after):
        grey = cv2.cvtColor(frame.pixels[top:bottom, left:right], cv2.COLOR_RGB2GRAY).astype(float)
        images.append(np.maximum(cv2.blur(grey, (15, 15)) - grey + 10, 0))
    settings = windef.PIVSettings()
    settings.windowsizes, settings.overlap = windows, tuple(each // 2 for each in windows)
    settings.num_iterations, settings.median_threshold = len(windows), 1
    x, y, right_by, up_by, _ = windef.simple_multipass(*images, settings)
    axes, moves = (y[::-1, 0] + top, x[0] + left), np.dstack([right_by, -up_by])
    move = interpolate(axes, moves, pixels)
    ends = [pixels + side * move / 2 for side in (-1, 1)]
    start, end = map(view.spots, ends)
    return (end - start) / (after.time - before.time)


def interpolate(axes: tuple[np.ndarray, np.ndarray], field: np.ndarray, at: np.ndarray):
    """`axes` are y and x, and `at` is [..., x | y]. The edges' values hold beyond them."""
    inside = [np.clip(at[..., 1 - n], axis[0], axis[-1]) for n, axis in enumerate(axes)]
    return RegularGridInterpolator(axes, field)(np.stack(inside, -1))


def compare(case: Path) -> dict[str, tuple[float, float]]:
    """Each method's error in %, and the median of its seconds a frame."""
    with tempfile.TemporaryDirectory() as folder:
        write_setup(case, Path(folder, "tank.toml"))
        setup = load_setup(Path(folder, "tank.toml"))
    truth, spin_up = (
        np.load(case / "truth.npz"),
        json.loads((case / "case.json").read_text())["spin_up"],
    )
    true = np.stack([truth["u_surface"], truth["v_surface"]], -1)
    spots, grid = np.dstack(np.meshgrid(truth["x"], truth["y"])), setup.tank.grid
    source, view = open_source(case / "wave"), setup.calibration.color
    pipeline, tracker = Pipeline(setup, source), TracerTracker(setup.calibration, view, setup.tank)
    misses, seconds, before = defaultdict(list), defaultdict(list), None

    def timed(name, work, *arguments):
        started = time.process_time()
        answer = work(*arguments)
        seconds[name].append(time.process_time() - started)
        return answer

    for number, frame in enumerate(source.frames()):
        (step,), color = timed("Tankscope", pipeline.process, frame), (None, *frame.colors)[-1]
        timed("Its tracers alone", tracker.measure, color, step.observed.rejection)
        if frame.time >= spin_up and number % EVERY == 0:
            estimate = step.estimate
            for name, field in (
                ("Tankscope", (estimate.u_surface, estimate.v_surface)),
                ("Its tracers alone", estimate.tracers.gridded),
            ):
                found = interpolate((grid.y, grid.x), np.dstack(field), spots)
                misses[name].append(found - true[number])
            earlier, share = divmod(30 * (before.time + color.time) / 2, 1)
            middle = (1 - share) * true[int(earlier)] + share * true[int(earlier) + 1]
            for windows in PASSES:
                name = f"OpenPIV, {windows[-1]} pixels"
                misses[name].append(
                    timed(name, by_openpiv, before, color, view, spots, windows) - middle
                )
        before = color
    size = np.mean(true[truth["time"] >= spin_up] ** 2)
    return {
        name: (100 * np.sqrt(np.nanmean(np.square(each)) / size), np.median(seconds[name]))
        for name, each in misses.items()
    }


@one_library_thread
def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tracers", description=__doc__)
    parser.add_argument("cases", nargs="*", default=["stir", "sparse", "fast"], metavar="CASE")
    cache = platformdirs.user_cache_path("tankscope") / "reference"
    parser.add_argument("--cache", type=Path, default=cache, metavar="DIR")
    args = parser.parse_args()
    for count, case in enumerate(args.cases):
        figures = compare(cached_case(case, args.cache))
        peer = figures[f"OpenPIV, {PASSES[0][-1]} pixels"][1]
        if count == 0:
            print(f"| Case | {' | '.join(figures)} |\n" + "|---" * (1 + len(figures)) + "|")
        cells = (f"{error:.1f} ({seconds / peer:.2f})" for error, seconds in figures.values())
        print(f"| `{case}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
