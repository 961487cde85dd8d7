"""Gridded elevations in NetCDF."""

from contextlib import closing
from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.source import SourceOptions
from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError

X, Y, TIMES = np.array([0.01, 0.03, 0.05, 0.08]), np.array([0.0, 0.02, 0.04]), np.array([0, 0.5])
ELEVATION = np.arange(24.0).reshape(2, 3, 4) / 1000
ELEVATION[1, 0, 2] = np.nan


def dataset(unit="m", per_metre=1):
    units = {"units": unit}
    return xr.Dataset(
        {"elevation": (("time", "y", "x"), ELEVATION * per_metre, units)},
        {"time": TIMES, "y": ("y", Y * per_metre, units), "x": ("x", X * per_metre, units)},
    )


def read(path, **options):
    with closing(open_source(path, SourceOptions(**options))) as source:
        return source.info, list(source.frames())


def assert_is_the_sample(frames):
    np.testing.assert_allclose([frame.elevation for frame in frames], ELEVATION, atol=1e-9)
    np.testing.assert_allclose([frame.time for frame in frames], TIMES)
    np.testing.assert_allclose([*frames[0].x, *frames[0].y], [*X, *Y])


@given(
    order=st.permutations(["time", "y", "x"]),
    flipped=st.sets(st.sampled_from("xy")),
    unit=st.sampled_from([("m", 1), ("mm", 1000), ("centimeters", 100)]),
    encoding=st.sampled_from(
        [{}, {"_FillValue": -9999.0}, {"dtype": "i2", "scale_factor": 0.001, "_FillValue": -32768}]
    ),
    format_=st.sampled_from(["NETCDF4", "NETCDF3_CLASSIC"]),
    names=st.sampled_from([{}, {"time": "t", "x": "X", "y": "Y", "elevation": "eta"}]),
)
@settings(max_examples=40)
def test_any_layout_reads_the_same(tmp_path, order, flipped, unit, encoding, format_, names):
    data = dataset(*unit).transpose(*order).isel({axis: slice(None, None, -1) for axis in flipped})
    data["elevation"].encoding = encoding
    data.rename(names).to_netcdf(tmp_path / "mesuré.nc", format=format_)
    assert_is_the_sample(read(tmp_path / "mesuré.nc")[1])


def test_coordinates_tell_unnamed_dimensions_apart(tmp_path):
    data = dataset().transpose("x", "time", "y").expand_dims("run")
    data.rename_dims(x="a", y="b", time="c").to_netcdf(tmp_path / "a.nc")
    assert_is_the_sample(read(tmp_path / "a.nc")[1])


def test_dates_give_the_start(tmp_path):
    times = np.datetime64("2024-03-15T10:00:00", "ns") + (1000 * TIMES).astype("m8[ms]")
    dataset().assign_coords(time=times).to_netcdf(tmp_path / "a.nc")
    info, frames = read(tmp_path / "a.nc")
    assert info.start == datetime(2024, 3, 15, 10, tzinfo=UTC)
    assert_is_the_sample(frames)


def test_frames_without_times_come_at_the_stated_rate(tmp_path):
    dataset().drop_vars("time").to_netcdf(tmp_path / "a.nc")
    assert_is_the_sample(read(tmp_path / "a.nc", fps=2)[1])


def test_a_profile_is_one_row(tmp_path):
    dataset().isel(y=1, drop=True).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(read(tmp_path / "a.nc")[1][1].elevation, ELEVATION[1, 1:2])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (dataset().rename(elevation="pressure"), "no variable elevation.*pressure"),
        (dataset("furlongs"), "elevation is in 'furlongs'"),
        (dataset().drop_vars("x"), "x has no coordinates"),
        (dataset().assign_coords(x=[0, 1, 1, 2]), "repeated values"),
        (dataset().expand_dims(run=2), r"on \(run, time, y, x\)"),
        (dataset().isel(time=slice(0)), "no frames"),
    ],
)
def test_a_file_that_cannot_be_used_names_the_cause(tmp_path, data, cause):
    data.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match=f"a.nc.*{cause}"):
        open_source(tmp_path / "a.nc")


@pytest.mark.parametrize("format_", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_cut_off_file_is_not_read_as_still_water(tmp_path, format_):
    path = tmp_path / "a.nc"
    dataset().interp(time=np.linspace(0, 0.5, 100)).to_netcdf(path, format=format_)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="cut off"):
        read(path)


@pytest.mark.parametrize("sizes", [(1, 10**5, 10**5), (10**9, 2, 2)])
def test_huge_dimensions_are_refused_before_they_are_read(tmp_path, sizes):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in zip(("time", "y", "x"), sizes, strict=True):
            file.createDimension(name, size)
        file.createVariable("elevation", "f4", ("time", "y", "x"), chunksizes=(1, 2, 2))
    with pytest.raises(InputError, match="over the limit"):
        open_source(tmp_path / "a.nc")
