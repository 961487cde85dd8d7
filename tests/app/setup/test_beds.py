"""One bed in every format and convention, and the beds that must not be taken."""

import io
import re

import cv2
import netCDF4
import numpy as np
import pytest
import tifffile
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.formats.surveys import survey
from acquisition.source import SetupText
from app.setup import load_setup, parse_setup
from assimilation.errors import InputError
from tests.support.tables import xlsx

TANK = "[tank]\nlength = 4\nwidth = 1\nstill_depth = 0.4\nbed = 'b'\n[grid]\nnx = 16\nny = 4\n"
X, Y = np.linspace(0, 4, 17), np.linspace(0, 1, 5)


def plane(x, y):
    return 0.04 * x + 0.03 * y[:, None]


BED = plane(X, Y)


def xyz(z, header="x (m) y (m) z (m)", x=X, y=Y):
    rows = np.column_stack([each.ravel() for each in (*np.meshgrid(x, y), z)])
    return "\n".join([header, *(" ".join(f"{v:.9g}" for v in row) for row in rows)]).encode()


def esri(z, corner="xllcorner -0.125\nyllcorner -0.125"):
    rows = "\n".join(" ".join(map(str, row)) for row in np.nan_to_num(z[::-1], nan=-77))
    return f"NCOLS 17\nnrows 5\n{corner}\ncellsize 0.25\nNODATA_value -77\n{rows}\n".encode()


def surfer(z):
    values = " ".join(map(str, np.nan_to_num(z, nan=1.70141e38).flat))
    return f"DSAA\n17 5\n0 4\n0 1\n0 1\n{values}".encode()


def geotiff(z, point=False, model=1, **options):
    corner = 0 if point else 0.125
    tags = [
        (33550, "d", 3, (0.25, 0.25, 0)),
        (33922, "d", 6, (0, 0, 0, -corner, 1 + corner, 0)),
        (34735, "H", 12, (1, 1, 0, 2, 1024, 0, 1, model, 1025, 0, 1, 1 + point)),
        (42113, "s", 0, "-77.7"),
    ]
    pixels = np.nan_to_num(z[::-1], nan=-77.7).astype("f4")
    tifffile.imwrite(data := io.BytesIO(), pixels, extratags=tags, **options)
    return data.getvalue()


def netcdf(z, name="bed", x=X, order=("y", "x"), **attributes):
    data = xr.Dataset({name: (("y", "x"), z, attributes)}, {"x": x, "y": Y}).transpose(*order)
    return bytes(data.to_netcdf(engine="scipy"))


def listed(z):
    x, y = np.meshgrid(X, Y)
    points = {"X": ("n", x.ravel()), "Y": ("n", y.ravel()), "bathymetry": ("n", z.ravel())}
    return bytes(xr.Dataset(points).to_netcdf(engine="scipy"))


def curved(z):
    x, y = np.meshgrid(X, Y)
    fields = {name: (("i", "j"), each.T) for name, each in (("x", x), ("y", y), ("zb", z))}
    return bytes(xr.Dataset(fields).to_netcdf(engine="scipy"))


WRITERS = {
    "xyz": xyz,
    "xyz without a header": lambda z: xyz(z, ""),
    "xyz under a title": lambda z: xyz(z, "Survey of 5 March, 85 points\nEast North Value"),
    "workbook": lambda z: xlsx(
        {"A": [line.split() for line in xyz(z, "x y z").decode().split("\n")]}
    ),
    "esri": esri,
    "esri by centres": lambda z: esri(z, "xllcenter 0\nyllcenter 0"),
    "geoclaw": lambda z: re.sub(
        rb"(?m)^([A-Za-z_]+) (\S+)$", rb"\2 \1", esri(z, "xlower 0\nylower 0")
    ),
    "surfer": surfer,
    "xyz under a comment": lambda z: xyz(z, "# a survey, in metres; made by laser"),
    "xyz with a count": lambda z: xyz(z, "//X Y Z\n85"),
    "xyz with colours": lambda z: xyz(z, "").strip().replace(b"\n", b" 9 9 9\n") + b" 9 9 9",
    "geotiff": geotiff,
    "geotiff of points": lambda z: geotiff(z, point=True, compression="zlib"),
    "netcdf": lambda z: netcdf(z, "z"),
    "netcdf of any name": lambda z: netcdf(z, "Band1", order=("x", "y")),
    "netcdf of points": listed,
    "netcdf of a curved grid": curved,
}


def setup_with(data, **keys):
    changes = {f"tank.bed.{key}": value for key, value in keys.items()}
    return parse_setup(SetupText(TANK, {"b": data}), changes)


def assert_is_the_bed(setup, raised=0.0):
    grid = setup.tank.grid
    np.testing.assert_allclose(setup.tank.bed, plane(grid.x, grid.y) + raised, atol=1e-6)


def assumed(setup):
    return " ".join(each.line for each in setup.assumptions)


@given(
    writer=st.sampled_from(sorted(WRITERS)),
    convention=st.sampled_from(
        [(BED, "up from the floor"), (BED - 0.4, "up from the still"), (0.4 - BED, "down from")]
    ),
    hole=st.sampled_from([None, np.nan, -9999]),
    place=st.tuples(st.integers(1, 3), st.integers(1, 15)),
)
@settings(max_examples=150)
def test_every_format_and_convention_gives_the_same_bed(writer, convention, hole, place):
    z = convention[0].copy()
    z[place] = z[place] if hole is None else hole
    setup = setup_with(WRITERS[writer](z))
    assert_is_the_bed(setup)
    assert f"heights count {convention[1]}" in assumed(setup)
    assert ("-9999 marks no data" in assumed(setup)) == (hole == -9999)


@pytest.mark.parametrize(
    ("data", "keys", "raised"),
    [
        (netcdf(0.38 - BED, positive="down", units="m"), {}, 0.02),
        (netcdf(380 - 1000 * BED, "depth", long_name="still depth (mm)"), {}, 0.02),
        (netcdf(BED - 0.4, "depth"), {}, 0),
        (xyz(38 - 100 * BED, "Positive down\nz in cm\nx y z"), {}, 0.02),
        (xyz(1000 * BED, "Units: mm\nx y z", 1000 * X, 1000 * Y), {}, 0),
        (xyz(1000 * BED, "# all in mm", 1000 * X, 1000 * Y), {}, 0),
        (xyz(0.38 - BED, ""), {"positive": "down"}, 0.02),
        (xyz(BED + 0.21, ""), {"positive": "up", "zero": "floor"}, 0.21),
        (xyz(100 * BED, "", 1000 * X, 1000 * Y), {"unit": "cm", "xy_unit": "mm"}, 0),
        (xyz(BED, x=X - 2, y=Y - 0.5), {"origin": ["-2 m", -0.5]}, 0),
        (netcdf(np.where(X == 2, 0.33, BED)), {"no_data": 0.33}, 0),
    ],
    ids=range(11),
)
def test_what_the_file_or_the_setup_states_is_used(data, keys, raised):
    assert_is_the_bed(setup_with(data, **keys), raised)


def test_nothing_is_assumed_of_a_file_that_states_it_all():
    assert not setup_with(xyz(0.4 - BED, "Positive down\nx (m) y (m) z (m)")).assumptions


def test_depths_that_rise_into_dry_land_are_told_by_the_stated_depth():
    depths = 0.4 - np.minimum(5 * BED, 0.77)
    setup = setup_with(xyz(depths))
    assert setup.tank.bed[0, 0] < 0.05 and setup.tank.bed[-1, -1] == pytest.approx(0.77)
    for depth in (0.385, 0.9):
        with pytest.raises(InputError, match=r"may count.*positive"):
            setup.with_overrides({"tank.still_depth": depth})


def test_a_level_floor_tells_depths_that_end_at_the_shore():
    beach = np.maximum(0.2 * (X - 2), 0 * BED)
    up, down = (setup_with(xyz(z)).tank.bed for z in (beach, 0.4 - beach))
    np.testing.assert_allclose(up, down, atol=1e-9)
    assert up[0, 0] == 0


def test_a_pit_in_the_floor_stays_a_pit():
    setup = setup_with(xyz(np.where(np.abs(X - 2) < 0.6, -0.4, 0 * BED)))
    assert (setup.tank.bed.min(), setup.tank.bed.max()) == (-0.4, 0)


@pytest.mark.parametrize(
    "text",
    [
        "x (m),z (m)\n0,0\n2,0\n2,0.1\n4,0.1",
        "Distance [cm];Depth [mm]\n400;300\n200;300\n200;400\n0;400",
        ",x,bed\n0,0,0\n1,2,0\n2,2,0.1\n3,3,0.1",
    ],
)
def test_a_profile_runs_along_the_tank_and_may_have_a_step(text):
    tank = setup_with(text.encode()).tank
    np.testing.assert_allclose(tank.bed, np.tile(0.1 * (tank.grid.x > 2), (4, 1)), atol=1e-12)


def test_scattered_points_are_joined_by_planes():
    x, y = np.random.default_rng(0).uniform(0, [4, 1], (200, 2)).T
    x, y = np.append(x, [0, 0, 4, 4]), np.append(y, [0, 1, 0, 1])
    rows = "".join(f"{a},{b},{0.04 * a + 0.03 * b}\n" for a, b in zip(x, y, strict=True))
    assert_is_the_bed(setup_with(rows.encode()))


def test_a_tiff_in_lzw_without_a_place_spans_the_tank():
    grid = setup_with(esri(BED)).tank.grid
    pixels = plane(grid.x, grid.y)[::-1].astype("f4")
    setup = setup_with(cv2.imencode(".tif", pixels, [cv2.IMWRITE_TIFF_COMPRESSION, 5])[1].tobytes())
    assert_is_the_bed(setup)
    assert "spans the tank" in assumed(setup)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (netcdf(BED, x=X - 2), "x runs from -2 to 2 m.*origin"),
        (xyz(BED, y=Y - 0.5), "y runs from -0.5 to 0.5 m.*origin"),
        (xyz(BED, x=X + 5e5), "origin"),
        (xyz(BED, "", 100 * X, 100 * Y), "xy_unit"),
        (xyz(1000 * BED, ""), "cannot hold.*unit"),
        (netcdf(np.where(X == 2, -55, BED), units="m"), "cannot hold.*no_data"),
        (xyz(BED + 0.19), "may count.*positive"),
        (netcdf(0.4 - 1.2 * BED), "may count.*positive"),
        (xyz(BED + 1.5), "nowhere near still_depth"),
        (netcdf(0.1 - BED / 4, positive="down"), "nowhere near still_depth"),
        (xyz(BED, "x (deg) y (deg) z"), "deg, which is not a known unit"),
        (geotiff(BED, model=2), "degrees"),
        (esri(BED)[:-40], "header says 17 x 5"),
        (esri(np.nan * BED), "All of its heights are missing"),
        (b"0,0,0,0,0\n1,1,1,1,1\n", "which of its columns"),
        (xyz(np.nan * BED).replace(b"nan", b"-"), "many heights at one x"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no format for heights"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bed_that_cannot_be_is_refused_with_its_likely_cause(data, cause):
    with pytest.raises(InputError, match=f"tank.bed: b.*{cause}"):
        setup_with(data)


def test_a_huge_bed_is_refused_before_it_is_read(tmp_path, monkeypatch):
    with netCDF4.Dataset(tmp_path / "b", "w") as file:
        for name in "yx":
            file.createDimension(name, 10**6)
        file.createVariable("bed", "f4", ("y", "x"), chunksizes=(2, 2))
    monkeypatch.setattr(survey, "MAX_VALUES", 84)
    for data in ((tmp_path / "b").read_bytes(), esri(BED + 1e-3), geotiff(BED + 1e-3)):
        with pytest.raises(InputError, match="over the limit of 84"):
            setup_with(data)


@given(
    writer=st.sampled_from(["xyz", "esri", "surfer", "geotiff", "geotiff of points"]),
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 4), st.binary(max_size=4)), max_size=3
    ),
)
@settings(max_examples=200)
def test_a_damaged_bed_is_finite_or_refused(writer, edits):
    data = WRITERS[writer](BED)
    for place, length, inserted in edits:
        data = data[:place] + inserted + data[place + length :]
    try:
        assert np.isfinite(setup_with(data).tank.bed).all()
    except InputError as error:
        assert "tank.bed" in str(error)


def test_a_bed_with_its_keys_is_saved_whole(tmp_path):
    setup = setup_with(xyz(0.4 - BED), positive="down")
    setup.save(tmp_path / "tank.toml")
    assert_is_the_bed(load_setup(tmp_path / "tank.toml"))
