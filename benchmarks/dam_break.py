"""A real dam break against a building: errors with and without assimilating its depth gauges.

    python benchmarks/dam_break.py DATA [--set model.scheme=godunov] [--plot F.png]

DATA holds the measurements of S. Soares-Frazão and Y. Zech, "Experimental study of dam-break flow
against an isolated obstacle", J. Hydraul. Res. 45 (2007) 27-36: building.csv and building_*.txt.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomlkit
import xarray as xr

LENGTH, WIDTH, TAILWATER, RESERVOIR = 35.8, 3.6, 0.02, 0.40
DAM_X, GATE_Y, GATE_CENTRE = (6.75, 7.55), (1.3, 2.3), (7.55, 1.8)
BANK_WIDTH, BANK_HEIGHT = 0.34, 0.155
GAUGES = {
    "G1": (10.20, 2.95),
    "G2": (10.20, 1.20),
    "G3": (11.55, 2.95),
    "G4": (11.55, 1.00),
    "G5": (12.75, 2.10),
    "G6": (5.68, 2.90),
}
WITHHELD = ["G2", "G3", "G5"]
ROWS_KEPT = 10  # one in ten, which keeps a result near 100 MB
# Each run's assimilated gauges and options. Nudging with a vanishing gain is the model alone.
RUNS = {
    "model alone": (list(GAUGES), ["--method", "nudging", "--set", "observer.damping=1e-12"]),
    "all six gauges": (list(GAUGES), []),
    "G1, G4 and G6": ([name for name in GAUGES if name not in WITHHELD], []),
}


def read_table(path: Path, columns: int) -> np.ndarray:
    """Two lines of heading, then ragged rows in which a blank is a missing value."""
    rows = [line.split("\t") for line in path.read_text().splitlines()[2:] if line.strip()]
    cells = [(row + [""] * columns)[:columns] for row in rows]
    return np.array([[float(cell.strip() or "nan") for cell in row] for row in cells])


def read_depths(data: Path) -> np.ndarray:
    """The gauges read 0 until the front comes, although water stands there; that is left out."""
    table = read_table(data / "building_gauges_h.txt", 1 + len(GAUGES))[::ROWS_KEPT]
    table[:, 1:][table[:, 1:] <= 0] = np.nan
    return table


def write_setup(data: Path, folder: Path, gauges: list[str]) -> Path:
    y = [0.0, BANK_WIDTH, WIDTH - BANK_WIDTH, WIDTH]
    bed = np.outer([BANK_HEIGHT, 0.0, 0.0, BANK_HEIGHT], [1.0, 1.0])
    xr.Dataset({"bed": (("y", "x"), bed)}, {"y": y, "x": [0, LENGTH]}).to_netcdf(folder / "bed.nc")
    building = np.loadtxt(data / "building.csv", delimiter=",", skiprows=1)[:, :2].tolist()
    west, east = DAM_X
    dams = [
        [[west, south], [east, south], [east, north], [west, north]]
        for south, north in ((0.0, GATE_Y[0]), (GATE_Y[1], WIDTH))
    ]
    size = {"length": LENGTH, "width": WIDTH, "still_depth": TAILWATER}
    setup = {
        "tank": {**size, "bed": "bed.nc", "manning": 0.01, "obstacles": [*dams, building]},
        # A ramp of one cell holds the reservoir's true volume wherever the cells' edges fall.
        "initial": {"elevation": [[west - 0.05, RESERVOIR - TAILWATER], [west + 0.05, 0.0]]},
        "grid": {"nx": 358, "ny": 36},
        "gauge": [
            {"name": name, "x": GAUGES[name][0], "y": GAUGES[name][1], "measures": "depth"}
            for name in gauges
        ],
    }
    (folder / "flume.toml").write_text(tomlkit.dumps(setup))
    return folder / "flume.toml"


def estimate(data: Path, gauges: list[str], options: list[str]) -> xr.Dataset:
    with tempfile.TemporaryDirectory() as name:
        records, out = Path(name, "depths.csv"), Path(name, "result.nc")
        header = ",".join(["time", *GAUGES])
        np.savetxt(records, read_depths(data), "%g", ",", header=header, comments="")
        setup = write_setup(data, Path(name), gauges)
        command = ["run", records, "--setup", setup, "--out", out, *options]
        subprocess.run([sys.executable, "-m", "app", *command], check=True)
        result = xr.load_dataset(out, decode_times=False)
    return result.assign(depth=result.elevation + TAILWATER - result.bed)


def at_gauges(field: xr.DataArray, times: np.ndarray) -> np.ndarray:
    """[time, gauge]."""
    x, y = (xr.DataArray(list(each), dims="gauge") for each in zip(*GAUGES.values(), strict=True))
    return field.interp(x=x, y=y).interp(time=times).transpose("time", "gauge").values


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(np.abs(values) ** 2)))


def errors(data: Path, result: xr.Dataset) -> dict[str, float]:
    """Root mean squares. A velocity's is the vector's, in per cent of the measured one."""
    depths = read_depths(data)
    miss = at_gauges(result.depth, depths[:, 0]) - depths[:, 1:]
    withheld = [name in WITHHELD for name in GAUGES]
    figures = {"depth, mm": 1e3 * rms(miss), "at G2, G3, G5": 1e3 * rms(miss[:, withheld])}
    velocity = result.u + 1j * result.v
    table = read_table(data / "building_gauges_uv.txt", 11)
    pairs = {"velocity at G1-G5, %": (at_gauges(velocity, table[:, 0])[:, :5], table[:, 1:])}
    for time in (5, 10):
        table = read_table(data / f"building_vel_t{time:02}.txt", 4)
        x, y = (xr.DataArray(each, dims="point") for each in (table[:, :2] + GATE_CENTRE).T)
        field = velocity.sel(time=time, method="nearest").interp(x=x, y=y)
        pairs[f"surface at {time} s, %"] = (field.values[:, None], table[:, 2:])
    for name, (found, columns) in pairs.items():
        measured = columns[:, ::2] + 1j * columns[:, 1::2]
        figures[name] = 100 * rms(found - measured) / rms(measured[np.isfinite(found)])
    return figures


def plot(data: Path, results: dict[str, xr.Dataset], path: Path) -> None:
    from matplotlib.figure import Figure

    depths, velocities = read_depths(data), read_table(data / "building_gauges_uv.txt", 11)
    figure = Figure(figsize=(11, 12), layout="constrained")
    for n, (left, right) in enumerate(figure.subplots(len(GAUGES), 2, sharex=True)):
        left.plot(depths[:, 0], depths[:, n + 1], "k.", markersize=3, label="measured")
        if n < 5:
            right.plot(velocities[:, 0], velocities[:, 2 * n + 1], "k.", markersize=2)
        for name, result in results.items():
            for axes, field in ((left, result.depth), (right, result.u)):
                axes.plot(depths[:, 0], at_gauges(field, depths[:, 0])[:, n], lw=1, label=name)
        left.set_ylabel(f"G{n + 1}: depth (m)")
        right.set_ylabel("u (m/s)")
    left.legend()
    figure.supxlabel("time (s)")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of measurements")
    parser.add_argument(
        "--set", action="append", default=[], help="a key of the setup, as in `run`"
    )
    parser.add_argument("--plot", type=Path, help="draw the gauges' records to this file")
    args = parser.parse_args()
    if not (args.data / "building_gauges_h.txt").is_file():
        parser.error(f"{args.data} has no building_gauges_h.txt. Name the folder that holds it.")
    results = {}
    shared = [word for setting in args.set for word in ("--set", setting)]
    for name, (gauges, options) in RUNS.items():
        results[name] = estimate(args.data, gauges, [*shared, *options])
        figures = errors(args.data, results[name])
        print(f"{name}: " + "; ".join(f"{key} {value:.1f}" for key, value in figures.items()))
    if args.plot:
        plot(args.data, results, args.plot)


if __name__ == "__main__":
    main()
