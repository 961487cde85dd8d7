"""The setup file."""

import codecs
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from acquisition.source import Gauge, SourceInfo
from app.runs.opening import fit_to_source, open_with_setup
from app.setup import load_setup, parse_setup
from app.setup.table import parse_length
from assimilation.errors import InputError
from assimilation.models.catalogue import SCHEMES

TANK = '[tank]\nlength = "250 mm"\nwidth = "10 cm"\nstill_depth = 0.025\n'
FULL = (
    TANK
    + """\
bed = [[0.0, 0.0], [0.25, 0.005]]
obstacles = [[[0.10, 0.0], [0.12, 0.0], [0.12, 0.03], [0.10, 0.03]]]

[boundary]
west = { kind = "inflow", discharge = 0.0002 }
east = { kind = "level", elevation = "1 mm" }
north = { kind = "open" }

[initial]
elevation = [[0.0, 0.004], [0.25, -0.004]]

[grid]
nx = 25
ny = 10

[model]
scheme = "godunov"

[[gauge]]
name = "Sonde é"  # près du mur
x = 0.05
y = "20 mm"
noise = "0.5 mm"
"""
)


@pytest.mark.parametrize("text", [0.25, "0.25", "250mm", "25 cm", " 25,0 CM ", "2.5e2 mm"])
def test_a_length_is_metres_or_has_its_unit(text):
    assert parse_length(text) == pytest.approx(0.25)


@pytest.mark.parametrize("text", ["", "mm", "25 kg", "1,250 mm", "nan", "1e999", True, [1]])
def test_anything_else_is_not_a_length(text):
    with pytest.raises(InputError, match="not a length"):
        parse_length(text)


def test_the_tank_alone_is_enough():
    setup = parse_setup(TANK)
    assert setup.tank.grid.shape == (50, 125) and setup.tank.is_flat_rectangle
    assert (setup.scheme, setup.physics.dispersion, setup.members) == ("staggered", True, 32)


def test_every_section_lands_where_it_says():
    setup = parse_setup(FULL)
    tank, x = setup.tank, setup.tank.grid.x
    assert np.allclose(tank.bed, 0.02 * x)
    assert np.allclose(setup.initial_elevation, 0.004 - 0.032 * x)
    assert np.argwhere(tank.solid).tolist() == [[row, col] for row in range(3) for col in (10, 11)]
    assert [side.kind for side in tank.boundaries] == ["inflow", "level", "wall", "open"]
    assert tank.boundaries[0].discharge.at(0) == 0.0002
    assert tank.boundaries[1].elevation.at(9) == 0.001
    assert not setup.physics.dispersion
    assert setup.gauges == (Gauge("Sonde é", 0.05, 0.02, "elevation", 0.0005),)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + FULL.encode(),
        FULL.replace("\n", "\r\n").encode("utf-16"),
        FULL.encode("utf-16-be"),
        FULL.encode("cp1252"),
        FULL.replace('"250 mm"', "\u201c250\u00a0mm\u201d").encode(),
        FULL.replace("nx = 25", 'nx = "25"').encode(),
    ],
    ids=[
        "byte-order mark",
        "UTF-16 from Windows",
        "bare UTF-16",
        "code page",
        "word processor",
        "quoted number",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    path = tmp_path / "cuve à vagues.toml"
    path.write_bytes(data)
    setup = load_setup(path)
    assert (setup.tank.grid.length, setup.gauges[0].name) == (0.25, "Sonde é")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", r"\[tank\] is missing"),
        (TANK + "maning = 0.01", "Did you mean manning"),
        (TANK + "[filtre]", "Did you mean filter"),
        (TANK + '[filter]\nmethod = "kalman"', "no method"),
        (TANK + '[filter]\nmembers = "many"', "filter.members.*whole number"),
        (TANK + "[filter]\nmembers = 2000\n[grid]\nnx = 2000\nny = 2000", "over the limit"),
        (TANK + "manning = nan", "tank.manning"),
        (TANK + "bed = 5", "above the water"),
        (TANK + "bed = [[0, 0], [250, 0.005]]", "far beyond"),
        (TANK + 'bed = "absent.nc"', "absent.nc"),
        (TANK + "obstacles = [[[0, 0], [1, 1]]]", "three"),
        (TANK + '[boundary]\nwest = { kind = "inflow" }', "discharge"),
        (TANK + '[boundary]\nwest = { kind = "wall", velocity = 1 }', "no meaning"),
        (TANK + '[[gauge]]\nname = "G"\nx = 50', "outside the tank"),
        (TANK + '[[gauge]]\nname = "G"\nx = 0\n' * 2, "Two gauges"),
        (TANK + '[[gauge]]\nname = " "\nx = 0', "name is empty"),
        (TANK + "[camera]", r"\[calibration\] is missing"),
        (TANK.replace('"250 mm"', "250 mm"), "line 2.*\n.*quotes"),
        (TANK.replace("0.025", "-1"), "still_depth"),
        (TANK + "bed = " + "[" * 5000 + "]" * 5000, "nested"),
        ("a." * 5000 + "a = 1", "nested"),
        ("version = 2\nfuture = 1\n" + TANK, "newer Tankscope"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, expected):
    (tmp_path / "tank.toml").write_text(text)
    with pytest.raises(InputError, match=f"tank.toml.*{expected}") as caught:
        load_setup(tmp_path / "tank.toml")
    assert len(str(caught.value).splitlines()) <= 2


def test_a_bed_file_may_be_transposed_descending_and_in_millimetres(tmp_path):
    x, y = np.linspace(0, 250, 6), np.linspace(0.1, 0, 3)
    bed = (("x", "y"), x[:, None] / 100 + 20 * y, {"units": "millimetres"})
    xr.Dataset({"bed": bed}, {"x": ("x", x, {"units": "mm"}), "y": y}).to_netcdf(tmp_path / "b.nc")
    (tmp_path / "tank.toml").write_text(TANK + 'bed = "b.nc"')
    tank = load_setup(tmp_path / "tank.toml").tank
    assert np.allclose(tank.bed, tank.grid.x / 100 + tank.grid.y[:, None] / 50)


def test_a_saved_setup_keeps_its_comments_and_takes_its_files_along(tmp_path):
    (tmp_path / "flow.csv").write_text("time,velocity\n0,0.1\n10,0.3\n")
    (tmp_path / "tank.toml").write_text(FULL, encoding="utf-8")
    inflow = {"boundary.west": {"kind": "inflow", "velocity": "flow.csv"}}
    (tmp_path / "other").mkdir()
    load_setup(tmp_path / "tank.toml", inflow).save(tmp_path / "other" / "copy.toml")
    (tmp_path / "flow.csv").unlink()
    copy = load_setup(tmp_path / "other" / "copy.toml")
    assert copy.tank.boundaries[0].velocity.at(5) == pytest.approx(0.2)
    assert "# près du mur" in copy.text.toml


def test_a_carried_setup_cannot_name_a_file_on_this_machine(tmp_path):
    xr.Dataset({"bed": (("y", "x"), np.zeros((2, 2)))}).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match="is not there"):
        parse_setup(TANK + f"bed = '{tmp_path / 'b.nc'}'")


def test_a_setup_without_a_calibration_borrows_the_sources():
    _, own = open_with_setup("sim:slosh")
    _, given = open_with_setup("sim:slosh", parse_setup(TANK + "manning = 0.02"))
    assert given.tank.manning == 0.02
    assert np.array_equal(given.calibration.corners, own.calibration.corners)


def test_gauges_along_a_narrow_flume_get_one_row_unless_a_grid_is_given():
    flume = TANK.replace('"250 mm"', "10") + '[[gauge]]\nname = "G"\nx = 1\n'
    info = SourceInfo("gauges.csv", "gauges")
    assert fit_to_source(parse_setup(flume), info).tank.grid.ny == 1
    assert fit_to_source(parse_setup(flume, {"grid.ny": 3}), info).tank.grid.ny == 3


@pytest.mark.parametrize("dispersive", [True, False])
def test_a_scheme_in_the_catalogue_can_be_chosen_and_brings_its_dispersion(monkeypatch, dispersive):
    monkeypatch.setitem(SCHEMES, "added", replace(SCHEMES["staggered"], dispersive=dispersive))
    tank = "[tank]\nlength = 1\nwidth = 1\nstill_depth = 0.1"
    setup = parse_setup(tank, {"model.scheme": "added"})
    assert (setup.scheme, setup.physics.dispersion) == ("added", dispersive)
    with pytest.raises(InputError, match="Did you mean added"):
        parse_setup(tank, {"model.scheme": "aded"})


FLUME = TANK + '[boundary]\nwest = "open"\neast = "open"\n'


@pytest.mark.parametrize(
    ("stated", "current"), [(None, None), (0, (0, 0)), (-0.1, (-0.1, 0)), ([0.1, 0], (0.1, 0))]
)
def test_a_current_is_a_speed_along_x_or_a_pair(stated, current):
    assert parse_setup(FLUME, {"tank.current": stated}).tank.current == current


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tank.current": [0, 0.1]}, "south and north are not both open"),
        ({"tank.current": 0.1, "boundary.east": "level"}, "west and east are not both open"),
        ({"tank.current": -0.5}, "long waves move at 0.495 m/s"),
        ({"tank.current": 0.1, "model.gravity": 0.1}, "long waves move at 0.05 m/s"),
        ({"tank.current": [0.1]}, "list of 2 values"),
        ({"tank.current": "fast"}, "Give a number"),
    ],
)
def test_a_current_that_cannot_flow_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        parse_setup(FLUME, changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model.scheme": "godunov"}, "godunov scheme"),
        ({"boundary.north": "level"}, "stated level or inflow"),
        ({"boundary.east": {"kind": "open", "elevation": 0.001}}, "stated level or inflow"),
        ({"model.coriolis": 0.1}, "rotation or wind"),
        ({"model.wind_stress": [1e-4, 0]}, "rotation or wind"),
        ({"filter.noise": "all"}, 'noise = "all"'),
    ],
)
def test_a_current_that_would_be_ignored_is_refused_unless_it_is_zero(changes, cause):
    with pytest.raises(InputError, match=f'ignored .*{cause}.*kind = "inflow"'):
        parse_setup(FLUME, changes | {"tank.current": 0.1})
    assert parse_setup(FLUME, changes | {"tank.current": 0}).tank.current == (0, 0)


SQUARE = "[tank]\nlength = 0.4\nwidth = 0.4\nstill_depth = 0.05\n"


@pytest.mark.parametrize(
    ("shape", "kinds"),
    [("rectangle", "wwww"), ("round", "wwww"), ("flume", "ooww"), ("patch", "oooo")],
)
def test_the_shape_opens_the_sides_that_are_not_stated(shape, kinds):
    setup = parse_setup(SQUARE, {"tank.shape": shape})
    assert setup.shape == shape
    assert "".join(side.kind[0] for side in setup.tank.boundaries) == kinds
    assert setup.with_overrides({"boundary.east": "wall"}).tank.boundaries[1].kind == "wall"
    water = np.pi / 4 if shape == "round" else 1
    assert (~setup.tank.solid).mean() == pytest.approx(water, abs=0.005)


def test_a_round_tank_has_one_diameter():
    with pytest.raises(InputError, match="diameter"):
        parse_setup(SQUARE, {"tank.shape": "round", "tank.width": 0.3})


def test_the_depth_scale_needs_no_calibration():
    setup = parse_setup(SQUARE, {"camera.depth_scale": 5000})
    assert setup.depth_scale == 5000 and setup.calibration is None
    with pytest.raises(InputError, match="above zero"):
        parse_setup(SQUARE, {"camera.depth_scale": 0})
