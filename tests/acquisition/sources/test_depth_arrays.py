"""Depth as people export it: NumPy, MATLAB, HDF5, TIFF stacks and CSV."""

import struct
import tracemalloc
import zipfile
import zlib
from datetime import UTC, datetime

import cv2
import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from scipy.io import savemat

from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError
from calibration.camera.model import Camera
from tests.support.depth_files import assumed, check_damage_is_read_or_refused, millimetres, read

DEPTH = millimetres()
TIMES = np.array([0, 1, 2, 4, 5]) / 15


def save_npy(path, depth):
    with path.open("wb") as file:
        np.save(file, depth)


def save_npz(path, depth=None, save=np.savez_compressed, **others):
    with path.open("wb") as file:
        save(file, **others, **({} if depth is None else {"depth": depth}))


def save_hdf5(path, depth=None, **others):
    with h5py.File(path, "w") as file:
        for name, array in (others | ({} if depth is None else {"depth": depth})).items():
            file[name] = array


def save_mat(path, depth=None, compress=True, **others):
    frames = {} if depth is None else {"depth": np.moveaxis(depth, 0, -1)}
    savemat(path, others | frames, appendmat=False, do_compression=compress)


def save_mat_73(path, depth, **others):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in (others | {"depth": np.moveaxis(depth, 0, -1)}).items():
            is_text = isinstance(value, str)
            file[name] = np.atleast_2d(np.uint16([*map(ord, value)]) if is_text else value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_tiff(path, depth, **options):
    tifffile.imwrite(path, depth, photometric="minisblack", **options)


NAMED = [save_npz, save_hdf5, save_mat, save_mat_73]
WRITERS = [
    *NAMED,
    save_npy,
    save_tiff,
    lambda path, depth: save_npy(path, np.asfortranarray(depth)),
    lambda path, depth: save_npz(path, depth, np.savez),
    lambda path, depth: save_mat(path, depth, compress=False),
    lambda path, depth: save_tiff(path, depth, compression="zlib", bigtiff=True),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("save", WRITERS)
@given(
    count=st.integers(1, 7),
    rows=st.integers(16, 30),
    dtype=st.sampled_from(("<u2", ">u2", "i2", "i4", "i8", "f4", "f8")),
    in_metres=st.booleans(),
)
@settings(max_examples=15)
def test_every_format_gives_the_same_depth(path, save, count, rows, dtype, in_metres):
    depth = millimetres(count, (rows, rows + 8), seed=rows)
    in_metres &= "f" in dtype
    save(path, (np.where(depth, depth / 1000, np.nan) if in_metres else depth).astype(dtype))
    info, found = read(path)
    np.testing.assert_array_equal(found, depth)
    assert info.times == pytest.approx(np.arange(count) / 30)
    assert assumed(info)["depth_scale"].startswith("metres" if in_metres else "1000 depth units")
    assert ("clock" in assumed(info)) == (count > 1)


@pytest.mark.parametrize("save", WRITERS)
@given(data=st.data(), reach=st.sampled_from((200, 1200, None)))
@settings(max_examples=40)
def test_a_damaged_file_is_read_or_refused_by_name(path, save, data, reach):
    save(path, DEPTH)
    check_damage_is_read_or_refused(path, data, reach)


@pytest.mark.parametrize("save", WRITERS)
def test_a_file_cut_in_half_is_refused_on_opening(path, save):
    save(path, millimetres(20))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    with pytest.raises(InputError, match="cut off"):
        open_source(path)


@pytest.mark.parametrize("save", NAMED)
@pytest.mark.parametrize(
    ("stated", "times", "doubt"),
    [
        ({"time_s": TIMES}, TIMES, None),
        ({"timestamps_ms": 1000 * TIMES + 50}, TIMES, None),
        (
            {"depth_timestamps": np.int64(1.7e18 + 1e9 * TIMES), "color_time": TIMES * 2},
            TIMES,
            None,
        ),
        ({"t": TIMES}, TIMES, "are seconds"),
        ({"time": 1e6 * TIMES}, TIMES, "are microseconds"),
        ({"time": 739316.5 + TIMES / 86400}, TIMES, "MATLAB's day numbers"),
        ({"FrameRate": 15}, np.arange(5) / 15, None),
        ({"sampling_frequency": "15"}, np.arange(5) / 15, None),
        ({"device_timestamp_usec": 1e6 * TIMES}, TIMES, None),
        ({"time": 1e7 * TIMES + 5e10}, TIMES, "ticks of 100 ns"),
        ({"time": 100059.9 + TIMES + 40 * (TIMES > 0.1)}, TIMES, "hhmmss"),
        ({"dt": 0.05}, np.arange(5) / 20, "is in seconds"),
        ({"dt_ms": 50}, np.arange(5) / 20, None),
        ({"time": np.arange(5), "fps": 10}, np.arange(5) / 10, None),
        ({"frame_number": [7, 8, 9, 11, 12], "fps": 15}, TIMES, None),
        ({"time": np.arange(1, 6), "frequency": 0.8}, np.arange(5) / 30, "30 frames a second"),
    ],
)
def test_a_stated_clock_is_used(path, save, stated, times, doubt):
    save(path, DEPTH, **stated)
    info, _ = read(path)
    assert info.times == pytest.approx(times, abs=1e-4)  # the last digit of a day number
    assert doubt in assumed(info)["clock"] if doubt else "clock" not in assumed(info)


@pytest.mark.parametrize("save", [save_npz, save_hdf5])
@pytest.mark.parametrize(("zone", "hour"), [("", 10), ("+01:00", 9)])
def test_times_may_be_dates_in_text(path, save, zone, hour):
    save(path, DEPTH, time=[f"2024-03-05T10:00:{t:09.6f}{zone}".encode() for t in TIMES])
    info, _ = read(path)
    assert info.times == pytest.approx(TIMES, abs=2e-6) and info.start.hour == hour
    assert ("date" in assumed(info)) == (not zone)


def test_a_tiffs_description_may_give_its_unit_in_words(path):
    save_tiff(path, DEPTH / 10, description="Depth in cm, 15 fps", metadata=None)
    np.testing.assert_array_equal(read(path)[1], DEPTH)


def test_infrared_between_the_depth_frames_is_refused_but_a_passing_arm_is_not(path):
    frames = millimetres(6)
    frames[1] //= 2
    save_npy(path, frames)
    assert len(read(path)[1]) == 6
    frames[1::2] = np.random.default_rng(0).integers(50, 1000, frames[1::2].shape)
    frames[2] = frames[0]
    save_npy(path, frames)
    with pytest.raises(InputError, match="two kinds of image in turn"):
        read(path)


def test_fps_overrides_a_clock_aloud_unless_they_agree(path, caplog):
    save_npz(path, DEPTH, time_s=TIMES)
    assert read(path, fps=15)[0].times == pytest.approx(TIMES)
    assert not caplog.records
    assert read(path, fps=10)[0].times == pytest.approx(np.arange(5) / 10)
    assert "states 15 frames a second" in caplog.text


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"time": TIMES[:4]}, "5 frames, but 4 times"),
        ({"time": TIMES[::-1]}, "go back"),
        ({"time": np.zeros(5)}, "repeat"),
        ({"time_ms": TIMES}, "unit is probably wrong"),
        ({"fps": 30_000}, "unit is probably wrong"),
    ],
)
def test_a_clock_that_cannot_be_needs_fps(path, stated, cause):
    save_npz(path, DEPTH, **stated)
    with pytest.raises(InputError, match=f"{cause}.*--fps"):
        open_source(path)
    assert read(path, fps=10)[0].times[1] == 0.1


@pytest.mark.parametrize("save", NAMED)
@pytest.mark.parametrize(
    ("depth", "stated"),
    [
        (DEPTH / 10, {"units": "cm"}),
        (DEPTH * 4, {"depth_scale": np.float32(0.00025)}),
        (DEPTH / 10, {"description": "Water depth (mm): 25. Depth in cm"}),
        (DEPTH * 5, {"depth_scale": 5000}),
    ],
)
def test_a_stated_unit_is_used_before_the_setups(path, save, depth, stated):
    save(path, depth, **stated)
    info, found = read(path, setup_depth_scale=2000)
    np.testing.assert_array_equal(found, DEPTH)
    assert "depth_scale" not in assumed(info)


def test_a_unit_in_a_name_is_used_but_not_the_waters_depth(tmp_path, path):
    save_npz(path, depth_cm=DEPTH / 10)
    save_npy(tmp_path / "depth (cm).npy", DEPTH / 10)
    save_npy(tmp_path / "depth_25cm.npy", DEPTH)
    for each in tmp_path.iterdir():
        np.testing.assert_array_equal(read(each)[1], DEPTH)


def test_the_setups_scale_serves_where_it_fits_and_the_flag_always(path):
    save_npy(path, DEPTH * 5)
    info, found = read(path, setup_depth_scale=5000)
    assert np.array_equal(found, DEPTH) and "depth_scale" not in assumed(info)
    save_npy(path, DEPTH / 1000)
    assert np.array_equal(read(path, setup_depth_scale=5000)[1], DEPTH)
    save_npz(path, DEPTH.astype("u4") * 1000, units="V")
    assert np.array_equal(read(path, depth_scale=1e6)[1], DEPTH)


def test_attributes_state_unit_clock_and_holes(path):
    with h5py.File(path, "w") as file:
        file["run/camera/frames"] = np.where(DEPTH, DEPTH * 10, 9999)
        file["run/camera/frames"].attrs.update(units="m", scale_factor=1e-4, _FillValue=9999)
        file["run/time"] = TIMES * 1000
        file["run/time"].attrs["units"] = "ms since 2024-03-05 12:00:00"
    info, found = read(path)
    np.testing.assert_array_equal(found, DEPTH)
    assert info.times == pytest.approx(TIMES)
    assert (info.start, info.assumptions) == (datetime(2024, 3, 5, 12, tzinfo=UTC), ())


def test_netcdf_is_depth_only_when_it_is_no_grid(path):
    frames = (("time", "row", "column"), DEPTH, {"units": "mm"})
    xr.Dataset({"depth": frames}, {"time": ("time", TIMES, {"units": "s"})}).to_netcdf(path)
    info, found = read(path)
    assert np.array_equal(found, DEPTH) and info.times == pytest.approx(TIMES)
    axes = {"time": TIMES, "y": np.arange(24) / 100, "x": np.arange(32) / 100}
    xr.Dataset({"depth": (tuple(axes), DEPTH / 1000)}, axes).to_netcdf(path)
    with pytest.raises(InputError, match="elevation"):
        open_source(path)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"depth": DEPTH / 10}, "neither metres nor millimetres.*--depth-scale"),
        ({"depth": DEPTH, "units": "volts"}, "'volts', which is not a length"),
        ({"depth": DEPTH, "units": "m"}, "puts the scene 7.. m away"),
        ({"depth": DEPTH / 1000 - 0.73}, "negative values"),
        ({"depth": DEPTH.astype("u1")}, "8-bit"),
        ({"frames": np.ones((5, 24, 32, 3), "u2")}, "colour"),
        ({"ir": DEPTH}, "infrared"),
        ({"run1": DEPTH, "run2": DEPTH}, "several series.*run1 and run2.*--topic"),
        ({"left": DEPTH, "right": DEPTH}, "several series.*left and right"),
        ({"gauges": np.ones((100, 3))}, r"only gauges \(100, 3\)"),
        ({"depth": np.array([{}], object)}, "plain numbers"),
    ],
)
def test_what_is_not_depth_is_refused_with_its_cause(path, arrays, cause):
    save_npz(path, **arrays)
    with pytest.raises(InputError, match=cause):
        open_source(path)


def test_depth_is_found_among_other_arrays_with_its_lens(path):
    others = {"ir": DEPTH // 2, "confidence": DEPTH // 3, "color": np.ones((5, 24, 32, 3), "u1")}
    lens = {"K": [[30, 0, 15.5], [0, 31, 11.5], [0, 0, 1]], "dist": [0.1, 0, 0, 0, 0]}
    save_npz(path, frames=DEPTH, **others, **lens)
    info, found = read(path)
    np.testing.assert_array_equal(found, DEPTH)
    assert info.camera == Camera(32, 24, 30, 31, 15.5, 11.5, (0.1, 0, 0, 0, 0))
    np.testing.assert_array_equal(read(path, topic="ir")[1], DEPTH // 2)


def test_an_array_for_each_frame_is_a_series(path):
    depth, times = millimetres(12), np.arange(12) / 15
    with path.open("wb") as file:
        np.savez(file, *depth)
    np.testing.assert_array_equal(read(path)[1], depth)
    save_hdf5(path, **{f"depth/{1.7e9 + t:.6f}": d for t, d in zip(times, depth, strict=True)})
    assert read(path)[0].times == pytest.approx(times, abs=1e-6)
    fields = {"depth": depth, "ir": depth // 2, "time_s": times}
    save_hdf5(path, **{f"f{n}/{key}": fields[key][n] for n in range(12) for key in fields})
    info, found = read(path)
    assert np.array_equal(found, depth) and info.times == pytest.approx(times)
    cells = np.empty(12, object)
    cells[:] = list(depth)
    save_mat(path, run={"frames": cells, "fps": 15})
    info, found = read(path)
    assert np.array_equal(found, depth) and info.times == pytest.approx(times)


def test_the_axis_of_frames_is_found_or_named_as_an_assumption(path):
    save_npy(path, np.moveaxis(DEPTH, 0, -1)[:, :, None])
    info, found = read(path)
    assert np.array_equal(found, DEPTH) and "(row, column, frame)" in assumed(info)["position"]
    depth = millimetres(40)
    save_npz(path, np.moveaxis(depth, 0, -1), time_s=np.arange(40) / 30)
    info, found = read(path)
    assert np.array_equal(found, depth) and "position" not in assumed(info)


def test_raw_counts_are_known_in_an_array_of_doubles(path):
    save_mat(path, np.where(DEPTH, 616.0, 2047))
    info, found = read(path)
    assert (
        np.array_equal(found, np.where(DEPTH, 729.8, 0)) and "raw counts" in assumed(info)["unit"]
    )


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "metadata": {"axes": "TYX", "finterval": 0.05, "fps": 7}},
        {"imagej": True, "truncate": True, "metadata": {"finterval": 50, "tunit": "ms"}},
        {"ome": True, "metadata": {"axes": "TYX", "TimeIncrement": 0.05}},
        {"metadata": {"fps": 20}},
    ],
)
def test_a_tiff_stack_is_timed_by_its_description(path, options):
    save_tiff(path, DEPTH, **options)
    info, found = read(path)
    np.testing.assert_array_equal(found, DEPTH)
    assert info.times == pytest.approx(np.arange(5) / 20) and "clock" not in assumed(info)


@pytest.mark.parametrize("depth", [DEPTH, np.float32(DEPTH / 1000)])
def test_a_tiff_stack_that_opencv_compressed(tmp_path, depth):
    cv2.imwritemulti(str(tmp_path / "a.tif"), list(depth), [cv2.IMWRITE_TIFF_COMPRESSION, 5])
    np.testing.assert_array_equal(read(tmp_path / "a.tif")[1], DEPTH)


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiffs_orientation_is_honoured(path, orientation, compression):
    image = Image.fromarray(DEPTH[0])
    image.getexif()[274] = orientation
    image.save(path, "TIFF", tiffinfo={274: orientation}, compression=compression)
    np.testing.assert_array_equal(read(path)[1][0], np.asarray(ImageOps.exif_transpose(image)))


def test_infrared_in_a_second_channel_is_not_taken_for_frames(path):
    save_tiff(path, np.stack([DEPTH, DEPTH], axis=1), imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(InputError, match="2 channels"):
        open_source(path)


def as_text(frame, separator=",", point=".", hole="0", end=""):
    cells = [[f"{mm / 1000:g}".replace(".", point) if mm else hole for mm in row] for row in frame]
    return "".join(separator.join(row) + end + "\n" for row in cells)


@given(
    marks=st.sampled_from((",.", ";.", ";,", "\t.", "\t,", " .", " ,")),
    hole=st.sampled_from(("0", "NaN", "-1", "")),
    title=st.sampled_from(("", "# frame 7, run 2\n", "Cuve n° 3\n\n")),
    has_end=st.booleans(),
    encoding=st.sampled_from(("utf-8-sig", "utf-16", "cp1252")),
)
def test_a_frame_of_text_reads_however_it_is_written(path, marks, hole, title, has_end, encoding):
    hole = "0" if marks[0] == " " and not hole else hole
    text = title + as_text(DEPTH[0], *marks, hole, marks[0] * has_end)
    path.write_text(text, encoding, newline="\r\n")
    np.testing.assert_array_equal(read(path)[1], DEPTH[:1])


@given(data=st.data())
@settings(max_examples=60)
def test_a_damaged_frame_of_text_is_read_or_refused_by_name(path, data):
    path.write_text(as_text(DEPTH[0]))
    check_damage_is_read_or_refused(path, data)


def test_quotes_and_dead_columns_are_read_and_a_spoilt_line_is_named(path):
    depth = DEPTH[:1] * (np.arange(32) < 30)
    lines = as_text(depth[0], hole="").splitlines()
    for rows in (lines, ['"' + line.replace(",", '","') + '"' for line in lines]):
        path.write_text("\n".join(rows))
        np.testing.assert_array_equal(read(path)[1], depth)
    lines[4] = lines[4].replace("0.73", "#N/A!", 1)
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 5: it is not a row of numbers"):
        open_source(path)


def test_a_frame_of_text_with_its_unit_and_the_indexes_of_pandas(path):
    rows = np.column_stack([np.arange(24), DEPTH[0] / 10])
    header = "# depth in cm\n," + ",".join(map(str, range(32)))
    np.savetxt(path, rows, "%g", ",", header=header, comments="")
    info, found = read(path)
    assert np.array_equal(found, DEPTH[:1]) and not info.assumptions


def test_a_wide_table_of_gauges_is_no_frame_and_a_tilted_plane_is(path):
    levels = DEPTH[0, 2:] / 1000
    np.savetxt(path, np.column_stack([np.arange(22) / 20, levels]), "%g", ",")
    assert open_source(path).info.kind == "gauges"
    np.savetxt(path, 0.7 + np.add.outer(np.arange(24), np.arange(32)) / 1000, "%g", ",")
    assert open_source(path).info.kind == "depth"


def huge_npy(path):
    with path.open("wb") as file:
        header = {"descr": "<u2", "fortran_order": False, "shape": (9, 5000, 5000)}
        np.lib.format.write_array_header_1_0(file, header)
        file.truncate(500_000_000)


def huge_hdf5(path, shape=(3_000_000, 24, 32)):
    with h5py.File(path, "w") as file:
        file.create_dataset("depth", shape, "u2", chunks=(1, 24, 32))


def huge_mat(path):
    packed = zlib.compress(struct.pack("<II", 14, 2_000_000_000))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    path.write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)


def huge_tiff(path):
    tifffile.imwrite(path, shape=(5000, 5000), dtype="f4")


@pytest.mark.parametrize("write", [huge_npy, huge_hdf5, huge_mat, huge_tiff])
def test_a_file_past_a_limit_is_refused_before_memory_is_taken(path, write):
    write(path)
    tracemalloc.start()
    with pytest.raises(InputError, match="over the limit"):
        open_source(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


def test_a_compressed_npz_is_read_a_frame_at_a_time(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file,
        file.open("d.npy", "w") as member,
    ):
        np.save(member, np.full((100, 480, 640), 730, np.uint16))
    tracemalloc.start()
    source = open_source(path)
    assert sum(frame.pixels[0, 0] == 730 for frame in source.frames()) == 100
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    source.close()
    assert peak < 15_000_000  # of 61 MB
