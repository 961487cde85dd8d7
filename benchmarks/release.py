"""`tankscope run` beside the first release, in turn: python -m benchmarks.release [--avx2]

It needs a clone with its history. Each figure is the median of the rounds, and each ratio is to the
release's runs just before and after, since a shared machine's speed drifts.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import tarfile
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks.commands import call, print_table
from benchmarks.reference.cache import USUAL_CACHE, cached_case
from benchmarks.reference.measure import write_setup

RELEASE = "9a06bc9"
PAPER = ("--grid=222x88", "--members=100")
ONE_THREAD = ("--threads=1",)
# The release's options on `slosh`, and what is compared with that: a name, a case and its options.
TRIALS = {
    (): [(f"`{case}`", case, ()) for case in ("slosh", "flume", "basin", "round", "shoal", "stir")],
    ONE_THREAD: [
        (f"`{case}`, one thread", case, ONE_THREAD) for case in ("slosh", "flume", "stir")
    ],
    PAPER: [
        ("`slosh` at the paper's size", "slosh", PAPER),
        (
            "the same, every member on the grid",
            "slosh",
            (*PAPER, "--set=filter.advance=members"),
        ),
    ],
}
WITHOUT_AVX512 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENCV_CPU_DISABLE": "AVX512-SKX",
}


class Programs:
    """The release and this checkout, each with its own calibrations."""

    def __init__(self, folder: Path, cache: Path) -> None:
        self._folder, self._cache, self._release = folder, cache, folder / "release"
        files = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(files)) as archive:
            archive.extractall(self._release, filter="data")
        slosh = cached_case("slosh", cache)
        facts = json.loads((slosh / "case.json").read_text())
        sizes = [f"--{key}={facts[key]}" for key in ("length", "width", "depth")]
        out = f"--out={folder / 'release.toml'}"
        call("calibrate", str(slosh / "still"), *sizes, out, code=self._release)

    def release(self, options: tuple[str, ...]) -> float:
        return self._rate("slosh", self._folder / "release.toml", options, self._release)

    def current(self, case: str, options: tuple[str, ...]) -> float:
        if not (setup := self._folder / f"{case}.toml").exists():
            write_setup(cached_case(case, self._cache), setup)
        return self._rate(case, setup, options, None)

    def _rate(self, case: str, setup: Path, options: tuple[str, ...], code: Path | None) -> float:
        (result := self._folder / "result.nc").unlink(missing_ok=True)  # or that would be timed
        files = (f"--setup={setup}", f"--out={result}", "--json")
        source = str(cached_case(case, self._cache) / "wave")
        return call("run", source, *files, *options, code=code).frames_per_second


def compare(programs: Programs, rounds: int) -> list[list[object]]:
    found, compiling = defaultdict(list), ("--frames=:20",)
    programs.release(compiling)
    for _, case, _ in TRIALS[()]:
        programs.current(case, compiling)
    for _ in range(rounds):
        for options, trials in TRIALS.items():
            before = programs.release(options)
            for name, case, own in trials:
                rate, after = programs.current(case, own), programs.release(options)
                found[name].append((rate, (before + after) / 2, 2 * rate / (before + after)))
                before = after
    rows = []
    for name, runs in found.items():
        rates, releases, ratios = zip(*runs, strict=True)
        medians = map(statistics.median, (rates, releases, ratios))
        rows.append([name, *medians, f"{min(ratios):.2f} to {max(ratios):.2f}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--avx2", action="store_true", help="keep every library from AVX-512")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cache", type=Path, default=USUAL_CACHE, help="of the reference cases")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, "kernels"))
        if arguments.avx2:
            os.environ.update(WITHOUT_AVX512)
        rows = compare(Programs(Path(folder), arguments.cache.absolute()), arguments.rounds)
    print_table("Frames a second", ["", "Now", "The release on `slosh`", "Ratio", "Range"], rows)


if __name__ == "__main__":
    main()
