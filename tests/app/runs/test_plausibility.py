"""Records that the tank cannot have made are refused, and bold but true ones are not."""

import numpy as np
import pytest
import xarray as xr

from app.runs.opening import open_with_setup
from app.setup import parse_setup
from assimilation.errors import InputError
from tests.support.runs import Command

FLUME = """[tank]
length = 4
width = 0.3
still_depth = 0.4
[[gauge]]
name = "A"
x = 0.2
"""
TIMES = 0.05 * np.arange(300)
WAVE = np.cos(2 * np.pi * TIMES / 4.1)
X = np.linspace(0, 4, 21)
DEPTHS = {"gauge": [{"name": "A", "x": 0.2, "measures": "depth"}]}


def table(folder, header, times, values):
    np.savetxt(folder / "a.csv", np.column_stack([times, values]), delimiter=",", header=header)
    return folder / "a.csv"


def grid(folder, elevation, units, times=TIMES, time_units="s", **attributes):
    data = xr.Dataset(
        {"elevation": (("time", "x"), elevation, {"units": units} if units else {})},
        {"time": ("time", times, {"units": time_units} if time_units else {}), "x": X},
        attributes,
    )
    data.to_netcdf(folder / "a.nc")
    return folder / "a.nc"


def opened(path, changes=None):
    source, _ = open_with_setup(path, parse_setup(FLUME, changes))
    source.close()
    return source.info


@pytest.mark.parametrize(
    ("header", "times", "values", "changes", "cause"),
    [
        ("t,A (mm)", TIMES, 400 + 2 * WAVE, {}, 'measures = "depth"'),
        ("t,A (m)", TIMES, 0.7 + 0.002 * WAVE, {}, "Subtract its still reading"),
        ("t,A (m)", TIMES, 0.002 * WAVE, DEPTHS, 'measures = "elevation"'),
        ("t,A", TIMES, 2 * WAVE, {}, r"cannot hold.*`A \(mm\)`"),
        ("t,A", TIMES, 0.2 * WAVE, {}, "cannot hold"),
        ("t,A", TIMES, 3 * np.exp(-((TIMES - 5) ** 2) / 0.1), {}, "cannot hold"),
        ("t,A (m)", TIMES, 2 * WAVE, {}, "cannot hold"),
        ("t,A (mm)", 1000 * TIMES, 2 * WAVE, {}, r"50 s apart.*`time \(ms\)`"),
        ("t,A (mm)", 30 * TIMES, 2 * WAVE, {}, "period of 123 s"),
        ("t,A (mm)", np.arange(40), 2 * WAVE[:40], {}, "only count.*--fps"),
        ("t (s),A (mm)", TIMES[:40] / 1000, 2 * WAVE[:40], {}, "water cannot make"),
        ("t (s),A (mm)", 1000 * TIMES, 2 * WAVE, {}, "period of 4.1e"),
        ("t,A (mm)", TIMES / 60, 2 * WAVE, {}, "water cannot make"),
        ("t,A (mm)", 0.4 + TIMES / 86400, 2 * WAVE, {}, "days or hours"),
    ],
)
def test_an_impossible_record_is_refused_with_its_likely_cause(
    tmp_path, header, times, values, changes, cause
):
    with pytest.raises(InputError, match=f"a.csv.*{cause}"):
        opened(table(tmp_path, header, times, values), changes)


DAM = {"initial.elevation": [[0, 0.4], [2, 0.4], [2, -0.3], [4, -0.3]]}
TIDE = {"boundary.east": {"kind": "level", "elevation": 0}}


@pytest.mark.parametrize(
    ("header", "times", "values", "changes"),
    [
        ("t,A", TIMES, 0.1 * WAVE, {}),
        ("t,A (m)", TIMES, 0.2 * WAVE, {}),
        ("t,A", TIMES, 0.4 + 0.002 * WAVE, DEPTHS),
        ("t,A", TIMES, 0.4 - 0.001 * TIMES, DAM),
        ("t,A", 1000 * TIMES, 0.05 * WAVE, TIDE),
        ("t,A", TIMES, np.where(np.arange(300) % 50, 0.002 * WAVE, 9.0), {}),
        ("t,A", TIMES / 50, np.random.default_rng(0).normal(0, 1e-3, 300), {}),
    ],
    ids=["steep", "stated", "depths", "dam break", "tide", "spikes", "fast noise"],
)
def test_a_bold_record_passes(tmp_path, header, times, values, changes, caplog):
    assert len(opened(table(tmp_path, header, times, values), changes).times) == 300
    assert "WARNING" not in caplog.text


MODE = np.outer(WAVE, np.cos(np.pi * X / 4))


@pytest.mark.parametrize(
    ("elevation", "units", "times", "cause"),
    [
        (0.4 + 0.002 * MODE, "m", TIMES, "depth, not its elevation"),
        (2 * MODE, "", TIMES, "cannot hold.*`units`"),
        (0.002 * MODE, "m", 1000 * TIMES, "50 s apart"),
    ],
)
def test_an_impossible_grid_is_refused_by_info_too(
    tmp_path, capsys, elevation, units, times, cause
):
    path = grid(tmp_path, elevation, units, times, time_units="")
    with pytest.raises(InputError, match=f"a.nc.*{cause}"):
        opened(path)
    (tmp_path / "tank.toml").write_text(FLUME)
    assert Command(capsys, "info", path, "--setup", tmp_path / "tank.toml").status == 2


def test_a_grid_about_the_tanks_centre_is_refused(tmp_path):
    with xr.open_dataset(grid(tmp_path, 0.002 * MODE, "m")) as data:
        data.assign_coords(x=X - 2).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match="from the tank's corner"):
        opened(tmp_path / "b.nc")


def test_a_grid_on_a_sliver_of_the_tank_is_reported(tmp_path, caplog):
    opened(grid(tmp_path, 0.002 * MODE, "m"), {"tank.length": 400})
    assert "but the tank is 400 x 0.3 m" in caplog.text


def test_a_grid_of_a_dam_break_passes_without_its_first_guess(tmp_path):
    opened(grid(tmp_path, np.tile(np.where(X < 2, 0.38, -0.38), (3, 1)), "m", TIMES[:3]))


@pytest.mark.parametrize(
    ("times", "time_units", "attributes", "assumed"),
    [
        (TIMES, "", {}, "seconds for time"),
        (1000 * TIMES, "milliseconds", {}, ""),
        (np.arange(300), "", {"sampling_rate": "20 Hz"}, ""),
        (np.arange(300), "frames", {"dt": 0.05}, ""),
        (739316.5 + TIMES / 86400, "", {}, "MATLAB"),
    ],
)
def test_a_grids_clock_is_read_as_a_tables_is(tmp_path, times, time_units, attributes, assumed):
    info = opened(
        grid(tmp_path, 2 * MODE, "", times, time_units, elevation_units="mm", **attributes)
    )
    np.testing.assert_allclose(info.times, TIMES, atol=1e-9)
    clocks = " ".join(each.text for each in info.assumptions if each.about != "position")
    assert assumed in clocks and bool(assumed) == bool(clocks)
