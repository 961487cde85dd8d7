"""How the scores move when each of the filter's constants is halved and doubled.

python -m benchmarks.constants [NAME...] prints a Markdown table. A run takes a few seconds.
"""

import argparse
import importlib
import tempfile
from pathlib import Path
from unittest.mock import patch

import app
from benchmarks.reference.cache import USUAL_CACHE, cached_case
from benchmarks.reference.measure import write_setup
from benchmarks.reference.score import score

# By the reference case that leans on them most, and then by module.
CONSTANTS = {
    "slosh": {
        "adaptation.spectrum": "FIRST_SHARE SHARE_RATE COMPRESSION LEAST_NOISE ENERGY_SECONDS "
        "POOL_REACH ECHO_THRESHOLD QUIET_POWER QUIET_FADING SHARED_DOUBT",
        "adaptation.fitted_physics": "DEPTH_SPREAD",
        "cycles.analyses": "SETTLING_FRAMES",
        "models.staggered.modal": "TURN_PER_STEP",
        "waves.second_order": "STEEPEST",
    },
    "flume": {
        "waves.margins": "BREADTH ABSORBED STEEPNESS",
        "waves.basis": "TICKS",
        "waves.second_order": "MAX_WAVES",
        "adaptation.incoming": "MEMORY RINGING LIKE_FREQUENCIES UNSEEN ANY_DIRECTION",
        "adaptation.fitted_physics": "SPEED_ERROR ODDS_OF_A_CURRENT RETURN_FLOW FALSE_TILT",
        "cycles.layout": "CAMERA_NODES",
        "cycles.wave_errors": "TRACKED_WAVES",
    },
    "paddle": {
        "adaptation.incoming": "CALM",
        "adaptation.spectrum": "GREATEST_OPEN_SHARE",
        "adaptation.fitted_physics": "TRANSPORT_SECONDS",
        "cycles.analyses": "UPSET",
        "cycles.wave_errors": "REACH",
    },
    "round": {
        "adaptation.fitted_physics": "DETUNING",
        "reporter": "STEP_DOUBT",
        "numerics.staircase": "WIDTH",
    },
    "stir": {
        "eddies.filter": "LEARNING TIGHT STRAY SURPRISE SHARING MISSED DRIFT DRIFT_RATE BY_CHANCE",
        "eddies.stream": "SPANS",
    },
}


def figures(case: Path, setup: Path) -> str:
    result = setup.with_name("result.nc")
    try:
        app.run(case / "wave", setup, out=result, force=True, threads=1).close()
        scores = score(case, result)
    except (app.TankscopeError, ValueError):
        return "fails"
    return f"{scores['velocity_percent']:.1f} ({scores['spread_over_error']:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.constants", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="constants or cases; all if none")
    parser.add_argument("--cache", type=Path, default=USUAL_CACHE, metavar="DIR")
    args = parser.parse_args()
    print("| Constant | Value | Case | Halved | As it is | Doubled |\n" + "|---" * 6 + "|")
    for name, modules in CONSTANTS.items():
        rows = [
            (module, constant)
            for module, constants in modules.items()
            for constant in constants.split()
            if not args.names or {name, constant} & set(args.names)
        ]
        if rows:
            with tempfile.TemporaryDirectory() as folder:
                report(name, cached_case(name, args.cache), Path(folder) / "tank.toml", rows)


def report(name: str, case: Path, setup: Path, rows: list[tuple[str, str]]) -> None:
    write_setup(case, setup)
    plain = figures(case, setup)
    for path, constant in rows:
        module, moved = importlib.import_module(f"assimilation.{path}"), []
        value = getattr(module, f"_{constant}")
        for factor in (0.5, 2):
            with patch.object(module, f"_{constant}", type(value)(factor * value)):
                moved.append(figures(case, setup))
        label = f"{path.rpartition('.')[2]}._{constant}"
        print(
            f"| `{label}` | {value:g} | `{name}` | {moved[0]} | {plain} | {moved[1]} |", flush=True
        )


if __name__ == "__main__":
    main()
