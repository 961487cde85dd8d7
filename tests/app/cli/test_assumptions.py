import json

import numpy as np
import xarray

from app.cli import main

TANK = "[tank]\nlength = 0.4\nwidth = 0.2\nstill_depth = 0.05\n[grid]\nnx = 8\n"


def test_info_and_run_print_the_same_assumptions_and_the_result_records_them(tmp_path, capsys):
    source, setup, out = (str(tmp_path / name) for name in ("a.nc", "a.toml", "result.nc"))
    (tmp_path / "a.toml").write_text(TANK)
    elevation = ("time", "y", "x"), np.zeros((3, 4, 8)), {"units": "m"}
    x, y = (
        ("x", np.linspace(0, 0.4, 8), {"units": "m"}),
        ("y", np.linspace(0, 0.2, 4), {"units": "m"}),
    )
    xarray.Dataset({"elevation": elevation}, {"x": x, "y": y}).to_netcdf(source)
    run = ["run", "--out", out, "--force", "--method", "observer"]
    for given, count in (([], 1), (["--fps", "30"], 0)):
        for command in (["info"], run):
            assert main([*command, source, "--setup", setup, "--json", *given]) == 0
            printed = capsys.readouterr()
            lines = json.loads(printed.out)["assumptions"]
            assert len(lines) == printed.err.count("assuming 30 frames a second") == count
        with xarray.open_dataset(out) as result:
            assert result.attrs["assumptions"].splitlines() == lines


def test_the_result_records_what_is_assumed_of_a_bed_a_series_and_gauges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    still = {"elevation": (("time", "x"), np.zeros((3, 2)), {"units": "m"})}
    xarray.Dataset(still, {"x": [0.1, 0.3]}).to_netcdf("a.nc")
    (tmp_path / "bed.csv").write_text("x (m),z (m)\n0,0.05\n0.4,0.03\n")
    (tmp_path / "level.csv").write_text("t (s),level\n500,0\n501,0\n")
    (tmp_path / "g.csv").write_text("G1 (mm)\n0.1\n0.2\n0.1\n")
    (tmp_path / "a.toml").write_text(f"{TANK}[[gauge]]\nname = 'G1'\nx = 0.1\n")
    changes = ["tank.bed=bed.csv", "boundary.west={kind='level', elevation='level.csv'}"]
    words = [
        "run",
        "a.nc",
        "--setup",
        "a.toml",
        "--gauges",
        "g.csv",
        "--fps",
        "20",
        "--out",
        "r.nc",
        "--method",
        "observer",
    ]
    assert main([*words, *(f"--set={change}" for change in changes)]) == 0
    with xarray.open_dataset("r.nc") as result:
        recorded = result.attrs["assumptions"]
    assert len(recorded.splitlines()) == 5
    for told in ("metres for x", "--fps 20", "down from", "metres for level", "first row is at"):
        assert told in recorded
