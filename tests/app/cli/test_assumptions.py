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
