"""Depth images, folders of them, fakenect dumps and TUM sequences."""

import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from acquisition.source import SourceOptions
from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError
from tests.support.runs import Command

TICKS = 2_000_000  # in a frame at 30 Hz


def scene(level=612, shape=(24, 32), hole=2047, seed=0):
    """A sloping, noisy surface with one dead column."""
    noise = np.random.default_rng(seed).integers(-2, 3, shape)
    pixels = (level + np.arange(shape[1]) // 2 + noise).astype(np.uint16)
    pixels[:, -1] = hole
    return pixels


def write_pgm(path, pixels, order="<", header="P5 {} {} 65535\n"):
    path.write_bytes(
        header.format(*pixels.shape[::-1]).encode() + pixels.astype(f"{order}u2").tobytes()
    )
    return path


def write_image(path, pixels):
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(path)
    return path


def write_dump(folder, ticks, hosts=None):
    hosts = hosts or [1.7e9 + n / 30 for n in range(len(ticks))]
    names = [f"d-{host:.6f}-{tick % 2**32}.pgm" for host, tick in zip(hosts, ticks, strict=True)]
    for number, name in enumerate(names):
        write_pgm(folder / name, scene(seed=number))
    lines = [f"a-1.0-1.dump\n{name}\nr-1.0-1.ppm\n" for name in names]
    (folder / "INDEX.txt").write_text("".join(lines))
    return names


def frames_of(path, **options):
    return list(open_source(path, SourceOptions(**options)).frames())


@given(
    level=st.integers(300, 1000),
    shape=st.tuples(st.integers(2, 40), st.integers(8, 40)),
    order=st.sampled_from("<>"),
    header=st.sampled_from(("P5 {} {} 65535\n", "P5\n{} {}\n2047\n", "P5\n# lab\n{} {}\n65535\n")),
)
def test_counts_read_the_same_in_either_byte_order(tmp_path, level, shape, order, header):
    pixels = scene(level, shape)
    (frame,) = frames_of(write_pgm(tmp_path / "frame.pgm", pixels, order, header))
    assert frame.units_per_metre is None
    np.testing.assert_array_equal(frame.pixels, pixels)


@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(1, 30), st.integers(1, 30)),
    suffix=st.sampled_from((".png", ".TIFF")),
)
@settings(max_examples=40)
def test_any_sixteen_bit_image_keeps_its_numbers(tmp_path, seed, shape, suffix):
    pixels = np.random.default_rng(seed).integers(0, 2**16, shape, np.uint16)
    (frame,) = frames_of(write_image(tmp_path / f"frame{suffix}", pixels))
    assert frame.units_per_metre == 1000
    np.testing.assert_array_equal(frame.pixels, pixels)


@given(suffix=st.sampled_from((".pgm", ".png", ".tif")), data=st.data())
@settings(max_examples=200)
def test_a_damaged_image_is_read_or_refused_by_name(tmp_path, suffix, data):
    path = (write_pgm if suffix == ".pgm" else write_image)(tmp_path / f"a{suffix}", scene())
    content = bytearray(path.read_bytes())
    for place, byte in data.draw(st.dictionaries(st.integers(0, 150), st.integers(0, 255))).items():
        content[place] = byte
    path.write_bytes(content[: data.draw(st.integers(0, 2 * len(content)))])
    try:
        assert all(frame.pixels.dtype == np.uint16 for frame in frames_of(path))
    except InputError as error:
        assert path.name in str(error)


def test_a_pgm_of_millimetres_is_not_taken_for_counts(tmp_path):
    path = write_pgm(tmp_path / "a.pgm", scene(750, hole=0), ">", "P5\n{} {}\n65535\n")
    assert "assuming 1000 depth" in open_source(path).info.assumptions[0].line


def test_a_folder_is_read_in_natural_order_without_its_clutter(tmp_path):
    for number in (8, 9, 10, 11):
        write_image(tmp_path / f"frame{number}.PNG", scene(700 + 50 * number, hole=0))
        write_image(tmp_path / f"colour{number}.png", np.zeros((24, 32, 3), np.uint8))
    (tmp_path / "._frame9.PNG").write_bytes(b"\0\5")
    (tmp_path / "notes.txt").write_text("run 3")
    frames = frames_of(tmp_path, fps=10)
    assert [round(frame.pixels[0, 0] / 50) - 14 for frame in frames] == [8, 9, 10, 11]
    assert [frame.time for frame in frames] == pytest.approx([0, 0.1, 0.2, 0.3])


def test_a_missing_number_is_named_and_keeps_its_time(tmp_path, caplog):
    for number in (1, 2, 4, 5):
        write_image(tmp_path / f"f{number}.png", scene())
    assert open_source(tmp_path).info.times == pytest.approx(np.array([0, 1, 3, 4]) / 30)
    assert "frame 3 is missing" in caplog.text


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [(np.zeros((24, 32), np.uint8), "8-bit"), (scene(shape=(12, 16)), "size to 16 x 12")],
)
def test_an_odd_image_is_named_before_any_frame_is_read(tmp_path, pixels, cause):
    write_image(tmp_path / "f1.png", scene())
    write_image(tmp_path / "f2.png", pixels)
    with pytest.raises(InputError, match=f"f2.png.*{cause}"):
        open_source(tmp_path)


def test_huge_images_are_refused_by_their_headers(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 100000 100000 65535\n")
    png = bytearray(write_image(tmp_path / "a.png", scene()).read_bytes())
    png[16:24] = struct.pack(">II", 60_000, 60_000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    for name in ("a.pgm", "a.png"):
        with pytest.raises(InputError, match="over the limit"):
            open_source(tmp_path / name)


@given(first=st.integers(0, 2**32 - 1), steps=st.lists(st.integers(1, 5000), max_size=4))
@settings(max_examples=40)
def test_a_dump_is_timed_by_its_ticks_across_wraps_and_pauses(tmp_path, first, steps):
    frames = np.cumsum([0, *steps])
    hosts = [1.7e9 + n / 30 + 0.01 * (n % 3) for n in frames]
    write_dump(tmp_path, [first + int(n) * TICKS for n in frames], hosts)
    assert open_source(tmp_path).info.times == pytest.approx(frames / 30, abs=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_an_index_saved_on_windows_reads_the_same(tmp_path, encoding):
    write_dump(tmp_path, [0, TICKS, 2 * TICKS])
    index = tmp_path / "INDEX.txt"
    index.write_bytes(index.read_text().replace("\n", " \r\n\r\n").encode(encoding))
    later = list(open_source(tmp_path).frames(1))
    assert [frame.time for frame in later] == pytest.approx([1 / 30, 2 / 30])
    np.testing.assert_array_equal(later[0].pixels, scene(seed=1))


def test_a_frame_missing_from_a_dump_is_named(tmp_path):
    names = write_dump(tmp_path, [0, TICKS])
    (tmp_path / names[1]).unlink()
    with pytest.raises(InputError, match=f"line 5: the frame {names[1]} is missing"):
        open_source(tmp_path)


def test_info_reads_a_tum_sequence_at_its_own_scale(tmp_path, capsys):
    pixels = np.full((6, 10), 4000, np.uint16)
    pixels[:, :2] = 0
    write_image(tmp_path / "depth" / "a.png", pixels)
    stamps = (f"1305031102.{part:06d} depth\\a.png\n" for part in (0, 40000, 80000, 200000))
    (tmp_path / "depth.txt").write_text("# depth maps\n" + "".join(stamps))
    command = Command(capsys, "info", tmp_path, "--json")
    expected = {"frames": 4, "duration_s": 0.2, "width": 10, "height": 6, "dropped_frames": 2}
    expected |= {"valid_fraction": 0.8, "median_range_m": 0.8}
    assert {key: command.json[key] for key in expected} == pytest.approx(expected)
    assert "assuming 5000" in command.err


def test_info_doubts_a_scale_that_puts_the_scene_far_away(tmp_path, capsys):
    path = write_image(tmp_path / "a.png", scene(12_000, hole=0))
    assert "--depth-scale 5000" in Command(capsys, "info", path).err
    command = Command(capsys, "info", path, "--depth-scale", 5000)
    assert "median range 2.40" in command.out
    assert not command.err


def test_info_tells_a_late_frame_from_a_dropped_one(tmp_path, capsys):
    write_dump(tmp_path, [round(n * TICKS) for n in (0, 1, 2.6, 3, 4, 5, 5, 6, 9, 10)])
    report = Command(capsys, "info", tmp_path, "--json").json
    assert (report["dropped_frames"], report["out_of_order_frames"]) == (2, 1)
    assert report["median_range_m"] == pytest.approx(345.489 / (1089.4 - 619), abs=2e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"PK\x03\x04", "Save it as .xlsx or CSV"), (b"\x80\x04\x95\1\2", "format")],
)
def test_other_files_are_refused_with_a_remedy(tmp_path, capsys, content, cause):
    (tmp_path / "data").write_bytes(content)
    command = Command(capsys, "info", tmp_path / "data")
    assert command.status == 2
    assert cause in command.err
