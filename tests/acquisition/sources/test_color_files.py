"""Colour beside depth in fakenect dumps and TUM sequences."""

from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from acquisition.source import MOST_COLORS, ignore_color
from acquisition.sources.catalogue import open_source

DEPTH = np.full((6, 8), 700, np.uint16)


def picture(number, shape=(6, 8)):
    return np.random.default_rng(number).integers(0, 256, (*shape, 3), np.uint8)


def write_dump(folder, depth_times, color_times, first_tick=2**32 - 3_000_000):
    """The counter wraps after 0.05 s. Returns the colour files."""
    files = {}
    for kind, times in (("d", depth_times), ("r", color_times)):
        for number, time in enumerate(times):
            host = 1.7e9 + time + 0.02 * (number % 2)
            name = f"{kind}-{host:f}-{(first_tick + round(time * 60e6)) % 2**32}"
            if kind == "d":
                files[host, f"{name}.pgm"] = b"P5 8 6 65535\n" + DEPTH.tobytes()
            else:
                files[host, f"{name}.ppm"] = b"P6 8 6 255\n" + picture(number).tobytes()
    for (_, name), content in files.items():
        (folder / name).write_bytes(content)
    (folder / "INDEX.txt").write_text("".join(f"{name}\n" for _, name in sorted(files)))
    return [folder / name for _, name in files if name.endswith("ppm")]


def color_times(path, start=0):
    with closing(open_source(path)) as source:
        return [[round(each.time, 6) for each in frame.colors] for frame in source.frames(start)]


@pytest.mark.parametrize("start", [0, 2, 3, 4, -1])
def test_a_dumps_colour_has_its_own_ticks_across_the_wrap(tmp_path, start):
    write_dump(tmp_path, [0, 0.04, 0.08, 0.12], [-0.01, 0.03, 0.09, 0.12, 0.15])
    assert color_times(tmp_path, start) == [[-0.01], [0.03], [], [0.09, 0.12]][start:]


def test_a_dumps_colour_is_exact(tmp_path):
    write_dump(tmp_path, [0, 0.04, 0.08], [0.01, 0.05])
    with closing(open_source(tmp_path)) as source:
        assert source.info.has_color
        (color,) = next(source.frames(2)).colors
    np.testing.assert_array_equal(color.pixels, picture(1))


@pytest.mark.parametrize(
    ("colors", "expected"),
    [
        ([100.01], [[], [], [], [100.01]]),
        ([0.01, 100.01], [[], [0.01], [], [100.01]]),
        ([-30, -20, 0.01], [[], [0.01], [], []]),
    ],
)
def test_colour_that_starts_early_or_pauses_keeps_its_place(tmp_path, colors, expected):
    write_dump(tmp_path, [0, 0.04, 100, 100.04], colors)
    assert color_times(tmp_path) == expected


def test_a_gap_in_the_depth_brings_only_the_newest_colours(tmp_path):
    times = [round(0.04 * number, 2) for number in range(1, 50)]
    write_dump(tmp_path, [0, 2], times)
    assert color_times(tmp_path) == [[], times[-MOST_COLORS:]]


@pytest.mark.parametrize(
    "content",
    [None, b"", b"P6 8 6 255\nshort", b"P6 99999 99999 255\n", b"P6 2 2 255\n" + bytes(12)],
)
def test_a_spoilt_colour_file_costs_no_depth_frame(tmp_path, caplog, content):
    spoilt = write_dump(tmp_path, [0, 0.04, 0.08, 0.12], [0.01, 0.05, 0.09])[1]
    spoilt.unlink()
    if content is not None:
        spoilt.write_bytes(content)
    assert color_times(tmp_path) == [[], [0.01], [], [0.09]]
    assert len(caplog.records) == 1
    assert "colour frame" in caplog.text


def test_a_dump_copied_without_its_colour_has_none(tmp_path):
    for path in write_dump(tmp_path, [0, 0.04], [0.01]):
        path.unlink()
    with closing(open_source(tmp_path)) as source:
        assert not source.info.has_color


def test_ignored_colour_is_not_read(tmp_path, caplog):
    write_dump(tmp_path, [0, 0.04, 0.08], [0.01, 0.05])[0].write_bytes(b"spoilt")
    with closing(open_source(tmp_path)) as source:
        ignore_color(source)
        assert [frame.colors for frame in source.frames()] == [(), (), ()]
    assert not caplog.records


def write_tum(folder, color_stamps):
    for kind, stamps in (("depth", ["02.160407", "02.194330", "02.226738"]), ("rgb", color_stamps)):
        (folder / kind).mkdir()
        lines = [f"13050311{stamp} {kind}/{stamp}.png\n" for stamp in stamps]
        (folder / f"{kind}.txt").write_text("# timestamp filename\n" + "".join(lines))
        for number, stamp in enumerate(stamps):
            pixels = picture(number) if kind == "rgb" else DEPTH
            Image.fromarray(pixels).save(folder / kind / f"{stamp}.png")


def test_a_tum_sequences_colour_has_its_own_stamps(tmp_path):
    write_tum(tmp_path, ["02.175304", "02.211214"])
    assert color_times(tmp_path) == [[], [0.014897], [0.050807]]
    with closing(open_source(tmp_path)) as source:
        np.testing.assert_array_equal(next(source.frames(1)).colors[0].pixels, picture(0))


def test_colour_on_another_clock_is_left_out_with_a_warning(tmp_path, caplog):
    write_tum(tmp_path, ["52.175304", "52.211214"])
    assert color_times(tmp_path) == [[], [], []]
    assert "share no time" in caplog.text


@pytest.mark.parametrize("content", [b"nonsense\n", b"\0\1\2\xff" * 50])
def test_a_spoilt_list_of_colours_costs_no_depth_frame(tmp_path, caplog, content):
    write_tum(tmp_path, ["02.175304"])
    (tmp_path / "rgb.txt").write_bytes(content)
    assert color_times(tmp_path) == [[], [], []]
    assert "rgb.txt" in caplog.text
