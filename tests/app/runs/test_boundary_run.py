"""`tankscope run` fits a user's own flume to their gauge file."""

import numpy as np
import pytest
import xarray as xr

from tests.support.runs import Command

VELOCITY, LEVEL = 0.35, 0.012  # a level flume without friction carries both unchanged
SETUP = """\
[tank]
length = "6 m"
width = "30 cm"
still_depth = "15 cm"
manning = 0.0

[grid]
nx = 40
ny = 2

[boundary]
west = { kind = "inflow", discharge = 0.01 }
east = { kind = "level", elevation = 0.0 }

[[gauge]]
name = "meter"
x = 2.0
y = 0.15
measures = "u"

[[gauge]]
name = "probe"
x = 4.0
y = 0.15
"""


@pytest.mark.parametrize("method", ["ienks", "3dvar", "bfn"])
def test_the_fit_is_reported_and_its_flow_written(method, tmp_path, capsys):
    setup, record, out = tmp_path / "flume.toml", tmp_path / "gauges.csv", tmp_path / "flow.nc"
    setup.write_text(SETUP)
    readings = np.random.default_rng(0).normal([VELOCITY, LEVEL], [5e-3, 5e-4], (50, 2))
    rows = np.column_stack([100 + np.arange(50) / 10, readings])
    np.savetxt(record, rows, "%.5f", ",", header="time,meter,probe", comments="")
    command = Command(
        capsys, "run", record, "--setup", setup, "--method", method, "--out", out, "--json"
    )
    assert command.status == 0
    assert command.json["members"] == (3 if method == "ienks" else 1)
    assert command.json["inflow_velocity"] == pytest.approx(VELOCITY, abs=2e-3)
    assert command.json["inflow_discharge"] == pytest.approx(VELOCITY * 0.3 * 0.162, rel=0.01)
    assert command.json["boundary_level"] == pytest.approx(LEVEL, abs=2e-4)
    with xr.open_dataset(out) as result:
        assert result.u.shape == (50, 2, 40)
        np.testing.assert_allclose(result.u, command.json["inflow_velocity"], rtol=1e-4)
        assert ("u_std" in result) == (method == "ienks")
