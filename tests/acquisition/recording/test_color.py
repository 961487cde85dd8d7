"""Colour beside depth, in Tankscope's recordings and in those of other programs."""

import io
import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from PIL import Image

from acquisition.formats.color import decode_color, encode_jpeg
from acquisition.formats.ros import COMPRESSED_IMAGE, IMAGE
from acquisition.recording.repair import repair
from acquisition.recording.writer import Recorder, RecordingWriter
from acquisition.source import ColorFrame
from acquisition.sources.catalogue import open_source
from app.cli import main
from calibration.camera.model import Camera
from tests.support.recordings import (
    EPOCH_NS,
    INFO,
    START,
    chunk_indexes,
    contents_of,
    depth_frames,
    ros_image,
    write_ros_bag,
)

LENS = Camera(24, 16, 20.0, 21.0, 11.0, 7.0)
WITH_COLOR = replace(INFO, has_color=True, color_camera=LENS)
ORANGE = np.full((16, 24, 3), (200, 120, 40), np.uint8)


def colored(count, first=0):
    """From the frame `first`, each has a colour frame of 10 ms before, whose red is its number."""
    frames = depth_frames(count)
    for n, frame in list(enumerate(frames))[first:]:
        color = ColorFrame(frame.time - 0.01, np.full_like(ORANGE, (n, 120, 40)))
        frames[n] = replace(frame, colors=(color,))
    return frames


def record(path, frames, info=WITH_COLOR):
    with RecordingWriter(path, info, None) as writer:
        for frame in frames:
            writer.write(frame)
    return path


def color_times(frames):
    return [[color.time for color in frame.colors] for frame in frames]


def version_of(path):
    with path.open("rb") as file:
        return next(make_reader(file).iter_metadata()).metadata["format_version"]


@pytest.mark.parametrize(("first", "start"), [(0, 0), (0, 23), (25, 0)])
def test_colour_comes_back_with_its_frame_and_its_time(tmp_path, caplog, first, start):
    frames = colored(40, first)
    source = open_source(record(tmp_path / "a.mcap", frames))
    found = list(source.frames(start))
    assert contents_of(found) == contents_of(frames[start:])
    assert color_times(found) == color_times(frames[start:])
    for ours, given in zip(found[first:], frames[start + first :], strict=True):
        np.testing.assert_allclose(ours.colors[0].pixels, given.colors[0].pixels, atol=2)
    assert (source.info.has_color, source.info.color_camera) == (True, LENS)
    assert not caplog.records


def test_a_camera_whose_colour_never_came_leaves_depth_alone(tmp_path):
    source = open_source(record(tmp_path / "a.mcap", depth_frames(12)))
    assert not source.info.has_color
    assert contents_of(source.frames()) == contents_of(depth_frames(12))


def test_only_colour_needs_the_second_version(tmp_path):
    assert version_of(record(tmp_path / "a.mcap", colored(2))) == "2"
    assert version_of(record(tmp_path / "b.mcap", colored(2), INFO)) == "1"


def test_ros_tools_read_the_colour(tmp_path):
    with record(tmp_path / "a.mcap", colored(3)).open("rb") as file:
        bag = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        last = {channel.topic: message for _, channel, _, message in bag.iter_decoded_messages()}
    image = last["/camera/color/image_raw/compressed"]
    assert Image.open(io.BytesIO(image.data), formats=("JPEG",)).size == (24, 16)
    stamp = image.header.stamp.sec + image.header.stamp.nanosec / 1e9
    assert stamp == pytest.approx(START.timestamp() + 2 / 29.97 - 0.01, abs=1e-6)
    lens = last["/camera/color/camera_info"]
    assert (lens.k[4], lens.header.frame_id) == (21, image.header.frame_id)


@pytest.mark.parametrize("chunk", [1, 3])
def test_damage_to_colour_costs_no_depth_and_repair_keeps_the_rest(tmp_path, chunk):
    frames = colored(27)  # nine to a chunk
    path, copy = record(tmp_path / "a.mcap", frames), tmp_path / "b.mcap"
    index, data = chunk_indexes(path)[chunk], bytearray(path.read_bytes())
    data[index.chunk_start_offset + index.chunk_length - 20] ^= 1
    path.write_bytes(data)
    assert repair(path, copy, lambda *_: None).frames == 27
    expected = [[] if n // 9 == chunk // 2 else each for n, each in enumerate(color_times(frames))]
    for name in (path, copy):
        found = list(open_source(name).frames())
        assert (contents_of(found), color_times(found)) == (contents_of(frames), expected)


def test_a_recording_cut_anywhere_has_its_colours_with_the_right_frames(tmp_path):
    frames = colored(27)
    data = record(tmp_path / "a.mcap", frames).read_bytes()
    first_whole = chunk_indexes(tmp_path / "a.mcap")[1].chunk_start_offset
    for size in range(first_whole, len(data), 61):
        (tmp_path / "cut.mcap").write_bytes(data[:size])
        found = list(open_source(tmp_path / "cut.mcap").frames())
        times = [time for each in color_times(found) for time in each]
        assert len(found) - 9 <= len(times) <= len(found)
        assert times == pytest.approx([frame.time - 0.01 for frame in found[: len(times)]])


def test_a_slow_disk_is_given_depth_alone(tmp_path, monkeypatch, caplog):
    free, write = threading.Event(), RecordingWriter.write
    monkeypatch.setattr(RecordingWriter, "write", lambda *given: free.wait() and write(*given))
    with Recorder(tmp_path / "a.mcap", replace(WITH_COLOR, is_camera=True), None) as recorder:
        for frame in colored(150):
            recorder.add(frame)
        free.set()
    counts = [len(frame.colors) for frame in open_source(recorder.path).frames()]
    assert (len(counts), counts[:90], counts[95:]) == (150, [1] * 90, [0] * 55)
    assert caplog.text.count("the disk is too slow") == 1


def test_compression_moves_a_small_tracer_by_a_fiftieth_of_a_pixel_at_most():
    """Dots 2 pixels across at half their depth, one in each 9 x 9 cell."""
    random = np.random.default_rng(0)
    offsets = np.indices((9, 9))[:, None, :, None, :] - 4.0
    dots = np.exp(-((offsets - random.uniform(-1, 1, (2, 20, 1, 20, 1))) ** 2).sum(0) / 1.445)
    grey = (200 - 130 * dots).reshape(180, 180, 1) + random.normal(0, 3, (180, 180, 3))
    pixels = grey.round().astype(np.uint8)

    def centres(image):
        weight = (200 - image.mean(axis=2)).reshape(dots.shape) * dots
        return (offsets * weight).sum((2, 4)) / weight.sum((1, 3))

    # A centroid under a window as wide as the dot shows half of its move.
    moves = 2 * (centres(decode_color(encode_jpeg(pixels))) - centres(pixels))
    assert np.sqrt(np.mean(moves**2)) < 0.02


@pytest.mark.parametrize(
    ("flags", "expected"), [([], [True, 24, 16, 29.97]), (["--no-color"], [False, *[None] * 3])]
)
def test_record_keeps_colour_and_info_reports_it(tmp_path, capsys, flags, expected):
    path, copy = record(tmp_path / "a.mcap", colored(12)), str(tmp_path / "b.mcap")
    main(["record", str(path), "--out", copy, "--frames", "3:", *flags])
    main(["info", copy, "--json"])
    report = json.loads(capsys.readouterr().out)
    keys = ("has_color", "color_width", "color_height", "color_rate_hz")
    assert [report[key] for key in keys] == pytest.approx(expected)


def foreign(folder, colors, shift=0):
    """Three depth frames 80 ms apart, each followed by `colors`: (topic, message)."""
    entries, step = [], 40_000_000 * (1 + len(colors))
    for n in range(3):
        depth = ros_image(np.full((2, 3), 700, np.uint16), stamp=EPOCH_NS + n * step)
        entries.append(("/camera/depth/image_raw", IMAGE, depth))
        stamp = 0 if shift is None else EPOCH_NS + n * step + 25_000_000 + shift
        for topic, message in colors:
            header = ros_image(ORANGE, stamp=stamp)["header"]
            kind = COMPRESSED_IMAGE if "format" in message else IMAGE
            entries.append((topic, kind, message | {"header": header}))
    return open_source(write_ros_bag(folder / "bag.mcap", entries))


def packed(pixels, kind, label):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind)
    return {"format": label, "data": file.getvalue()}


def tiled(*rows):
    return np.tile(np.array(rows, np.uint8), (16 // len(rows), 12, *[1] * (np.ndim(rows) - 2)))


RGB, BGR = ros_image(ORANGE, "rgb8"), ros_image(ORANGE[..., ::-1], "bgr8")
LUMA, BLUE, RED = 132, 82, 169  # the orange in BT.601's studio range
ENCODED = {
    "padded": ros_image(ORANGE, "rgb8", padding=5),
    "bgr": BGR,
    "bgra": ros_image(np.dstack([ORANGE[..., ::-1], ORANGE[..., 0]]), "bgra8"),
    "grbg": ros_image(tiled((120, 200), (40, 120)), "bayer_grbg8"),
    "gbrg": ros_image(tiled((120, 40), (200, 120)), "bayer_gbrg8"),
    "rggb": ros_image(tiled((200, 120), (120, 40)), "bayer_rggb8"),
    "bggr": ros_image(tiled((40, 120), (120, 200)), "bayer_bggr8"),
    "uyvy": ros_image(tiled(((BLUE, LUMA), (RED, LUMA))), "yuv422"),
    "yuyv": ros_image(tiled(((LUMA, BLUE), (LUMA, RED))), "yuv422_yuy2"),
    "jpeg": packed(ORANGE, "JPEG", "rgb8; jpeg compressed bgr8"),
    "bare png": packed(ORANGE, "PNG", "png"),
    "mosaic png": packed(tiled((120, 200), (40, 120)), "PNG", "bayer_grbg8; png compressed "),
}


@pytest.mark.parametrize("name", ENCODED)
def test_every_encoding_gives_the_same_colour(tmp_path, name):
    frames = list(foreign(tmp_path, [("/camera/rgb/image", ENCODED[name])]).frames())
    assert color_times(frames) == [[], [0.025], [0.105]]
    np.testing.assert_allclose(frames[1].colors[0].pixels, ORANGE, atol=2)


@pytest.mark.parametrize("shift", [None, -(10**18), 3600 * 10**9])
def test_colour_on_no_clock_or_another_is_placed_by_its_logging_and_says_so(tmp_path, shift):
    source = foreign(tmp_path, [("/camera/rgb/image", RGB)], shift)
    assert color_times(source.frames()) == [[], [0.04], [0.12]]
    assert "share no clock" in source.info.assumptions[-1].line


@pytest.mark.parametrize(
    ("other", "encoding"),
    [
        ("/camera/infra1/image_raw", "mono8"),
        ("/camera/left/image_raw", "mono8"),
        ("/camera/depth/preview", "rgb8"),
        ("/a_webcam/rgb/image_raw", "rgb8"),
    ],
)
def test_the_depth_cameras_own_colour_is_chosen(tmp_path, other, encoding):
    black = ros_image(0 * (ORANGE if encoding == "rgb8" else ORANGE[..., 0]), encoding)
    source = foreign(tmp_path, [(other, black), ("/camera/rgb/image_raw", RGB)])
    assert np.array_equal(next(source.frames(1)).colors[0].pixels, ORANGE)
    assert foreign(tmp_path, [(other, black)]).info.has_color == ("webcam" in other)


@pytest.mark.parametrize(
    "spoilt",
    [
        RGB | {"data": b"short"},
        RGB | {"height": 2**30},
        ros_image(np.zeros((3, 3, 2), np.uint8), "yuv422"),
        {"format": "jpeg", "data": b"\xff\xd8\xff"},
    ],
)
def test_spoilt_colour_messages_cost_no_depth_frame(tmp_path, caplog, spoilt):
    assert color_times(foreign(tmp_path, [("/camera/rgb/image", spoilt)]).frames()) == [[]] * 3
    assert caplog.text.count("is missing or damaged") == 1
