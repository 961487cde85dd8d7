"""What a folder's names say: which files are the depth, and when each was taken."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError
from tests.support.depth_files import assumed, millimetres, read
from tests.support.runs import Command

DEPTH = millimetres(12)
START = datetime(2024, 3, 5, 23, 59, 59, 700_000, tzinfo=UTC)
EPOCH = START.timestamp()


def write(folder, names, frames=DEPTH):
    for name, frame in zip(names, frames, strict=False):
        if name.endswith(".npy"):
            np.save(folder / name, frame)
        elif name.endswith(".csv"):
            np.savetxt(folder / name, frame, "%g", ",")
        else:
            Image.fromarray(frame).save(folder / name)
    return folder


def numbered(pattern, count=12):
    return [pattern.format(n) for n in range(count)]


def dated(form, cut=None):
    return lambda n, t: (START + timedelta(seconds=t)).strftime(form)[:cut]


CLOCKS = {
    "seconds": lambda n, t: f"{EPOCH + t:.6f}",
    "as Python prints them": lambda n, t: f"depth_{round(EPOCH + t, 4)}",
    "RealSense": lambda n, t: f"run2_Depth_{1000 * (EPOCH + t):.5f}",
    "milliseconds and a counter": lambda n, t: f"d435_{n:04d}_{1000 * (EPOCH + t):.0f}",
    "nanoseconds": lambda n, t: f"{1e9 * (EPOCH + t):.0f}",
    "ROS, unpadded": lambda n, t: f"{int(EPOCH + t)}.{1e9 * ((EPOCH + t) % 1):.0f}",
    "two fields": lambda n, t: f"{EPOCH + t:.9f}".replace(".", "_"),
    "PCL": dated("frame_%Y%m%dT%H%M%S.%f_depth"),
    "a date": dated("%Y-%m-%d_%H-%M-%S-%f", -3),
    "a date, all digits": dated("%Y%m%d%H%M%S%f", -3),
    "a time of day": dated("depth %H.%M.%S.%f", -3),
    "a unit": lambda n, t: f"h25mm_{1000 * t:.0f}ms",
    "decimals": lambda n, t: f"t{t:.4f}",
    "a device's microseconds": lambda n, t: f"20240305_120000_dev{1e6 * t + 250_000:.0f}",
    "uneven milliseconds": lambda n, t: f"frame_{1000 * t:.0f}",
}


@pytest.mark.parametrize("clock", CLOCKS)
@given(rate=st.sampled_from((6, 15, 30, 90)), lost=st.sets(st.integers(1, 11), max_size=2))
@settings(max_examples=8)
def test_frames_are_timed_by_their_names(tmp_path_factory, clock, rate, lost):
    kept = [n for n in range(12) if n not in lost]
    names = [CLOCKS[clock](n, n / rate) + ".png" for n in kept]
    info, found = read(write(tmp_path_factory.mktemp("a"), names, DEPTH[kept]))
    assert info.times == pytest.approx(np.array(kept) / rate, abs=1.1e-3)
    np.testing.assert_array_equal(found, DEPTH[kept])
    assert "30 frames" not in assumed(info).get("clock", "")


def test_info_gives_the_date_rate_and_losses_of_named_times(tmp_path, capsys):
    write(tmp_path, [f"{EPOCH + n / 15:.6f}.png" for n in (0, 1, 2, 5, 6)])
    report = Command(capsys, "info", tmp_path, "--json").json
    assert (report["duration_s"], report["dropped_frames"]) == (0.4, 2)
    assert (report["frame_rate_hz"], report["start"]) == (pytest.approx(15), START.isoformat())


@pytest.mark.parametrize(
    "names",
    [
        numbered("20240305_120000_{:03d}.png"),
        numbered("2024-03-05 12-00-00 {}.png"),
        numbered("1700000000_{:06d}.png"),
        numbered("run1.{:04d}.png"),
        numbered("t{:03d}.tif"),
        numbered("wave_0.8Hz_5mm_2s_{}.png"),
        numbered("frame{}0.png"),
        [f"{letter}.png" for letter in "abcdefghijkl"],
    ],
    ids=lambda names: names[1],
)
def test_a_counter_is_no_clock(tmp_path, names):
    info, found = read(write(tmp_path, names))
    assert info.times == pytest.approx(np.arange(12) / 30)
    np.testing.assert_array_equal(found, DEPTH)
    assert assumed(info)["clock"].startswith("30 frames a second")


def test_a_rate_in_the_names_or_between_their_whole_seconds(tmp_path_factory):
    coarse = [f"20240305_12000{(n + 2) // 5}_{n:04d}.png" for n in range(12)]
    for names in (numbered("depth_5fps_{}.png"), coarse):
        info, _ = read(write(tmp_path_factory.mktemp("a"), names))
        assert info.times == pytest.approx(np.arange(12) / 5)
        assert assumed(info)["clock"].startswith("5 frames a second")


@pytest.mark.parametrize(
    ("head", "line"),
    [("", "{t:.6e}"), ("frame,time (ms)\n", "{n},{ms:.3f}"), ("# file time\n", "{n}.png {t:.6f}")],
)
def test_a_list_of_times_beside_the_frames(tmp_path, head, line):
    lines = [line.format(n=n, t=n / 15, ms=n / 0.015) + "\n" for n in range(12)]
    (write(tmp_path, numbered("{}.png")) / "timestamps.txt").write_text(head + "".join(lines))
    assert open_source(tmp_path).info.times == pytest.approx(np.arange(12) / 15, abs=1e-5)
    (tmp_path / "timestamps.txt").write_text(head + "".join(lines[1:]))
    with pytest.raises(InputError, match=r"timestamps\.txt does not list a time for each"):
        open_source(tmp_path)


def test_a_table_that_names_the_frames_times_them_and_a_gauge_file_does_not(tmp_path):
    write(tmp_path, numbered("{}.png"))
    rows = [f"{n / 100};0,002" for n in range(12)]
    (tmp_path / "gauges.csv").write_text("\n".join(["time;G1", *rows]))
    assert open_source(tmp_path).info.times[1] == 1 / 30
    rows = [f"depth/{n}.png,{7 + n % 2},{50 * n}" for n in reversed(range(12))]
    (tmp_path / "log.csv").write_text("\n".join(["file,gain,time_ms", *rows]))
    info = open_source(tmp_path).info
    assert info.times == pytest.approx(np.arange(12) / 20) and "clock" not in assumed(info)
    (tmp_path / "log.csv").write_text(
        "\n".join(["Run 3", "file,gain,time", *rows]).replace("150", "?")
    )
    with pytest.raises(InputError, match="times are missing"):
        open_source(tmp_path)


def test_a_recorders_description_gives_unit_rate_and_lens(tmp_path):
    (tmp_path / "depth").mkdir()
    write(tmp_path / "depth", numbered("{:06d}.png"), DEPTH * 4)
    lens = {"width": 32, "height": 24, "intrinsic_matrix": [30, 0, 0, 0, 31, 0, 15.5, 11.5, 1]}
    (tmp_path / "intrinsic.json").write_text(json.dumps(lens | {"depth_scale": 4000, "fps": 15}))
    for folder in (tmp_path, tmp_path / "depth"):
        info, found = read(folder)
        assert np.array_equal(found, DEPTH) and info.times == pytest.approx(np.arange(12) / 15)
        assert (info.camera.fy, info.camera.cx, info.assumptions) == (31, 15.5, ())


def test_a_description_may_be_yaml(tmp_path):
    write(tmp_path, numbered("{}.png"), DEPTH * 10)
    (tmp_path / "meta.yaml").write_text("date: 2024-03-05\n1: x\nfps: 15\ndepth_scale: 1e-4\n")
    info, found = read(tmp_path)
    assert np.array_equal(found, DEPTH) and info.times == pytest.approx(np.arange(12) / 15)


@given(name=st.sampled_from(("times.txt", "meta.json", "meta.yaml")), data=st.data())
def test_any_text_beside_the_frames_is_used_or_refused(tmp_path, name, data):
    write(tmp_path, numbered("{}.png", 2))
    values = st.sampled_from(("0", "1", "-2", "0.5", "1e999", '"mm"', "[0, 0.1]", "[[1], 2]", "{}"))
    keys = st.sampled_from(("fps", "dt", "time", "depth_scale", "units", "K", "depth", "0.png"))
    pairs = data.draw(st.dictionaries(keys, values, max_size=3)).items()
    as_json = "{" + ", ".join(f'"{key}": {value}' for key, value in pairs) + "}"
    (tmp_path / name).write_text(as_json if "meta" in name else "\n".join(map(" ".join, pairs)))
    try:
        assert open_source(tmp_path).info.times[1] > 0
    except InputError as error:
        assert str(tmp_path) in str(error)
    (tmp_path / name).unlink()


@pytest.mark.parametrize(
    ("depth", "other"),
    [
        ("{:04d}_depth.png", "{:04d}_ir.png"),
        ("frame{}.png", "IRImage{}.png"),
        ("depth_run_z{}.png", "depth_run_infrared{}.png"),
        ("depth{}.tif", "depth{}_confidence.tif"),
        ("amplitude5_depth{}.png", "amplitude5_ab{}.png"),
        ("depth{}.npy", "ir{}.png"),
        ("depth{}.csv", "left{}.png"),
    ],
)
def test_other_streams_are_passed_over_aloud(tmp_path, capsys, depth, other):
    write(write(tmp_path, numbered(depth)), numbered(other), DEPTH // 2)
    np.testing.assert_array_equal(read(tmp_path)[1], DEPTH)
    assert "passing over" in Command(capsys, "info", tmp_path).err


def test_clutter_is_not_taken_for_frames(tmp_path, caplog):
    write(tmp_path, [*numbered("frame{}.png"), "depth_mean.png"], [*DEPTH, DEPTH[0]])
    write(tmp_path, numbered("preview{}.png"), DEPTH.astype(np.uint8))
    write(tmp_path, numbered("pose{}.npy"), [np.eye(4)] * 12)
    write(tmp_path, numbered("frame{}.csv"))
    np.testing.assert_array_equal(read(tmp_path)[1], DEPTH)
    assert "passing over depth_mean.png" in caplog.text


@pytest.mark.parametrize(
    ("first", "second", "topic"),
    [
        ("still_{}.png", "wave_{}.png", "still"),
        ("run1_{:03d}.png", "run10_{:03d}.png", "run1"),
        ("{}_0.png", "{}_1.png", "_0."),
        ("20240305_120000_{:03d}.png", "20240305_121500_{:03d}.png", "120000"),
        ("a_depth_{}.png", "b_depth_{}.png", "a_"),
        ("cam0_1700000000.{:02d}.png", "cam1_1700000000.{:02d}.png", "cam0"),
        ("1700000000.{:02d}.png", "1700000600.{:02d}.png", "1700000000"),
        ("{:02d}.png", "{:02d}.tif", ".png"),
        ("f{}.png", "f{} (1).png", None),
    ],
)
def test_a_second_run_is_refused_until_one_is_chosen(tmp_path, first, second, topic):
    write(write(tmp_path, numbered(first)), numbered(second), DEPTH + 1)
    with pytest.raises(InputError, match=r"several series|more than one run"):
        open_source(tmp_path)
    if topic:
        np.testing.assert_array_equal(read(tmp_path, topic=topic)[1], DEPTH)


def test_infrared_alone_is_refused_by_its_own_name_or_its_folders(tmp_path):
    (tmp_path / "IR").mkdir()
    write(tmp_path / "IR", numbered("{}.png"))
    write(tmp_path, numbered("{}_ir.png"))
    for path in (tmp_path, tmp_path / "IR", tmp_path / "0_ir.png"):
        with pytest.raises(InputError, match=r"infrared.*--topic"):
            open_source(path)
        np.testing.assert_array_equal(read(path, topic="ir")[1][0], DEPTH[0])


@pytest.mark.parametrize("pattern", ["{}.npy", "{}.csv", "{}.tif"])
def test_a_folder_of_floating_point_frames_that_begins_blank(tmp_path, pattern):
    depth = np.concatenate([0 * DEPTH[:1], DEPTH[1:]])
    write(tmp_path, numbered(pattern), depth.astype(np.float32))
    np.testing.assert_array_equal(read(tmp_path)[1], depth)


def test_raw_counts_in_png_are_known_by_their_holes(tmp_path):
    write(tmp_path, ["a.png"], np.where(DEPTH, 616, 2047).astype(np.uint16))
    info, found = read(tmp_path)
    assert np.array_equal(found[0], np.where(DEPTH[0], 729.8, 0))
    assert "--depth-scale 1000" in assumed(info)["unit"]
    assert read(tmp_path, depth_scale=1000)[1].min() == 616
    write(tmp_path, ["a.png"], np.linspace(1500, 2047, 768).astype(np.uint16).reshape(1, 24, 32))
    assert read(tmp_path)[1].max() == 2047


@pytest.mark.parametrize(
    ("name", "count", "hole"), [("a.png", 616 << 5, 2047 << 5), ("raw_counts_1.png", 616, 0)]
)
def test_counts_that_were_shifted_or_have_holes_of_zero(tmp_path, name, count, hole):
    write(tmp_path, [name], np.where(DEPTH, count, hole).astype(np.uint16))
    np.testing.assert_array_equal(read(tmp_path)[1][0], np.where(DEPTH[0], 729.8, 0))
