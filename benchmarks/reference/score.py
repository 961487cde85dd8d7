"""Score a result against a case's truth.

All the water from (0, 0) to (length, width), up to the walls, after the case's spin-up. A
percentage is the error's root mean square over the truth's, so answering zero scores 100. A cell
without a value takes its nearest neighbour's.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage


def rms(*fields: np.ndarray) -> float:
    return float(np.sqrt(np.mean(sum(field**2 for field in fields))))


def on_truth(field: xr.DataArray, truth: dict) -> np.ndarray:
    """The field in the truth's wet cells, as (time, cell)."""
    field = field.transpose("time", "y", "x")
    rows, columns = ndimage.distance_transform_edt(np.isnan(field.values[0]), return_indices=True)[
        1
    ]
    at = {axis: np.clip(truth[axis], *field[axis].values[[0, -1]]) for axis in "xy"}
    return field.copy(data=field.values[:, rows, columns]).interp(at).values[:, truth["wet"]]


def score(folder: Path, result: Path) -> dict[str, float]:
    truth = dict(np.load(folder / "truth.npz"))
    late = truth["time"] >= json.loads((folder / "case.json").read_text())["spin_up"]
    true = {name: field[late][:, truth["wet"]] for name, field in truth.items() if field.ndim == 3}
    with xr.open_dataset(result, decode_times=False) as estimate:
        time = estimate.time.values - estimate.time.values[0]
        nearest = abs(time[:, None] - truth["time"]).argmin(0)
        if abs(time[nearest] - truth["time"]).max() > 0.002:
            raise ValueError("the result's times are not the frames' device times")
        names = [name for name in (*true, "u_std", "v_std") if name in estimate]
        got = {
            name: on_truth(estimate[name].isel(time=nearest[late]).load(), truth) for name in names
        }

    def miss(*names: str) -> float:
        return rms(*(got[name] - true[name] for name in names))

    def percent(*names: str) -> float:
        return 100 * miss(*names) / rms(*(true[name] for name in names))

    figures = {"elevation_mm": 1e3 * miss("elevation"), "velocity_percent": percent("u", "v")}
    if "u_surface" in got:
        figures["surface_percent"] = percent("u_surface", "v_surface")
    if "u_std" in got:
        figures["spread_over_error"] = rms(got["u_std"], got["v_std"]) / miss("u", "v")
    return {name: round(value, 3) for name, value in figures.items()}
