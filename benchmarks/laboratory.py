"""Two real experiments: the height error at gauges that the estimator is not shown.

    python -m benchmarks.laboratory DIR [TEST...] [--method M] [--set key=value]

DIR holds these files of github.com/rjleveque/nthmp-benchmark-problems, at any depth:

monai   A long wave on a model of the Monai coast, measured by Matsuyama and Tanaka (2001), Central
        Research Institute of Electric Power Industry: Benchmark_2_Bathymetry.txt,
        Benchmark_2_input.txt and output_ch5-7-9.xls.
island  A solitary wave on a conical island, case A, measured by Briggs, Synolakis, Harkins and
        Green, Pure Appl. Geophys. 144 (1995) 569-593: ts2a.txt.
"""

import argparse
import sys
import tempfile
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
import xarray as xr

import app
from acquisition.formats.tables.reading import read_table


@dataclass(frozen=True)
class Experiment:
    setup: dict[str, Any]  # without its gauges
    gauges: dict[str, tuple[float, float]]
    hidden: tuple[str, ...]
    records: np.ndarray  # a column of seconds, then one of metres for each gauge
    scored: tuple[float, float]  # from and to, s


def find(data: Path, name: str) -> Path:
    if found := sorted(data.rglob(name)):
        return found[0]
    raise app.InputError(f"{data} has no {name}. Name a folder that holds it.")


def read_records(path: Path) -> np.ndarray:
    """A column of seconds, then one of metres for each gauge."""
    table = read_table(path.read_bytes(), str(path))
    columns = range(1, len(table.headings))
    return np.column_stack(
        [table.numbers(0, "time"), *(table.readings(each, "elevation") for each in columns)]
    )


def write_table(path: Path, names: list[str], rows: np.ndarray) -> Path:
    np.savetxt(path, rows, "%.8g", ",", header=",".join(["time", *names]), comments="")
    return path


def write_bed(folder: Path, x: np.ndarray, y: np.ndarray, bed: np.ndarray) -> str:
    xr.Dataset({"bed": (("y", "x"), bed)}, {"y": y, "x": x}).to_netcdf(folder / "bed.nc")
    return "bed.nc"


def monai(data: Path, folder: Path) -> Experiment:
    """The west side is open to the measured incoming wave, and one gauge of three is shown."""
    x, y, depth = np.loadtxt(find(data, "Benchmark_2_Bathymetry.txt"), skiprows=1).T
    x, y, deepest = np.unique(x), np.unique(y), float(depth.max())
    bed = write_bed(folder, x, y, deepest - depth.reshape(len(x), len(y)).T)
    incoming = np.loadtxt(find(data, "Benchmark_2_input.txt"), skiprows=1)
    level = write_table(folder / "incoming.csv", ["elevation"], incoming).name
    setup = {
        "tank": {"length": 5.488, "width": 3.402, "still_depth": deepest, "bed": bed},
        "boundary": {"west": {"kind": "open", "elevation": level}},
        "grid": {"nx": 140, "ny": 87},
    }
    gauges = {"G5": (4.521, 1.196), "G7": (4.521, 1.696), "G9": (4.521, 2.196)}
    records = read_records(find(data, "output_ch5-7-9.xls"))
    return Experiment(setup, gauges, ("G5", "G9"), records, scored=(12.0, 25.0))


def island(data: Path, folder: Path) -> Experiment:
    """The incoming wave is known only from the five gauges in front of the island."""
    x, y = np.linspace(0, 25, 501), np.linspace(0, 28, 561)
    cone = np.clip((3.6 - np.hypot(x - 12.96, y[:, None] - 13.80)) / 4, 0, 0.625)
    bed = write_bed(folder, x, y, cone)
    setup = {
        "tank": {"length": 25.0, "width": 28.0, "still_depth": 0.32, "bed": bed},
        "boundary": {side: {"kind": "open"} for side in ("west", "east", "south", "north")},
        "grid": {"nx": 125, "ny": 140},  # so that no cell next to a gauge is ashore
    }
    gauges = {
        **{f"G{n}": (5.76, y) for n, y in enumerate((16.05, 14.55, 13.05, 11.55), 1)},
        "G6": (9.36, 13.80),
        "G9": (10.36, 13.80),
        "G16": (12.96, 11.22),
        "G22": (15.56, 13.80),
    }
    records = read_records(find(data, "ts2a.txt"))
    records[:, 1:] -= records[records[:, 0] < records[0, 0] + 3, 1:].mean(0)  # each one's offset
    return Experiment(setup, gauges, ("G9", "G16", "G22"), records, scored=(27.0, 40.0))


TESTS = {"monai": monai, "island": island}


def errors(test: Experiment, folder: Path, **options: Any) -> dict[str, float]:
    """At each hidden gauge and at all, the miss's root mean square over the record's, in per cent.

    "spread" is the estimate's own standard deviation at them, in per cent of the miss.
    `folder` holds the files that the setup names. `options` are `app.run`'s.
    """
    first, last = test.scored
    times, *columns = test.records[test.records[:, 0] <= last].T
    readings = dict(zip(test.gauges, columns, strict=True))
    shown = {name: at for name, at in test.gauges.items() if name not in test.hidden}
    rows = np.column_stack([times, *(readings[name] for name in shown)])
    source = write_table(folder / "gauges.csv", list(shown), rows)
    gauges = [{"name": name, "x": x, "y": y} for name, (x, y) in shown.items()]
    (folder / "tank.toml").write_text(tomlkit.dumps({**test.setup, "gauge": gauges}))

    scored = times >= first
    measured = np.array([readings[name][scored] for name in test.hidden])
    with app.run(source, folder / "tank.toml", out=folder / "result.nc", **options) as result:
        clock = result.time.values - result.time.values[0] + times[0]

        def at_hidden(field: xr.DataArray) -> np.ndarray:
            traces = (field.interp(x=x, y=y) for x, y in map(test.gauges.get, test.hidden))
            return np.array([np.interp(times[scored], clock, each) for each in traces])

        miss = at_hidden(result.elevation) - measured
        spread = at_hidden(result.elevation_std) if hasattr(result, "elevation_std") else None
    each = 100 * np.linalg.norm(miss, axis=1) / np.linalg.norm(measured, axis=1)
    together = 100 * np.linalg.norm(miss) / np.linalg.norm(measured)
    figures = {**dict(zip(test.hidden, each, strict=True)), "all": float(together)}
    if spread is not None and np.isfinite(spread).all():
        figures["spread"] = float(100 * np.linalg.norm(spread) / np.linalg.norm(miss))
    return figures


def setting(text: str) -> tuple[str, Any]:
    key, value = text.split("=", 1)
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.laboratory",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("data", type=Path, metavar="DIR", help="the folder of measurements")
    add("tests", nargs="*", metavar="TEST", help="monai or island; both by default")
    add("--method", help="as in `tankscope run`")
    add("--set", action="append", default=[], type=setting, metavar="KEY=VALUE", help="likewise")
    args = parser.parse_args(arguments)
    if unknown := [name for name in args.tests if name not in TESTS]:
        parser.error(f"there is no test {unknown[0]}. Choose monai or island.")
    status = 0
    for name in args.tests or TESTS:
        started = time.perf_counter()
        try:
            with tempfile.TemporaryDirectory() as scratch:
                test = TESTS[name](args.data, Path(scratch))
                figures = errors(test, Path(scratch), method=args.method, overrides=dict(args.set))
        except app.TankscopeError as error:
            print(f"{name}: {error}", file=sys.stderr)
            status = 2 if isinstance(error, app.InputError) else 1
            continue
        listed = ", ".join(f"{gauge} {percent:.0f} %" for gauge, percent in figures.items())
        print(f"{name}: {listed}; took {time.perf_counter() - started:.0f} s", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
