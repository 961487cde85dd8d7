"""Recordings that other programs wrote."""

import io
import struct

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from PIL import Image

from acquisition.formats.ros import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE, STRING
from acquisition.recording.repair import repair
from acquisition.source import SourceOptions
from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError
from calibration.camera.model import Camera
from tests.support.recordings import EPOCH_NS, chunk_indexes, ros_image, write_ros_bag

DEPTH = np.array([[0, 700, 701], [1234, 702, 9000]], np.uint16)
TOPIC = "/camera/depth/image_raw"


def metres(source):
    return [frame.pixels / frame.units_per_metre for frame in source.frames()]


def bag_of(folder, *images, kind=IMAGE, **options):
    return write_ros_bag(folder / "bag.mcap", [(TOPIC, kind, each) for each in images], **options)


def compressed(pixels, encoding, a=0.0, b=0.0):
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG")
    data = struct.pack("<iff", 0, a, b) + png.getvalue()
    return {"format": f"{encoding}; compressedDepth png", "data": data}


@pytest.mark.parametrize("compression", list(CompressionType))
def test_frames_are_timed_by_the_cameras_stamps(tmp_path, compression):
    images = [ros_image(DEPTH + n, stamp=EPOCH_NS + n * 33_000_000) for n in range(3)]
    source = open_source(bag_of(tmp_path, *images, compression=compression, chunk_size=150))
    assert source.info.times == (0.0, 0.033, 0.066)
    assert source.info.start.timestamp() == EPOCH_NS / 1e9
    assert "assuming 1000 depth" in source.info.assumptions[0].line
    assert [frame.pixels[0, 1] for frame in source.frames(1)] == [701, 702]


def test_blank_stamps_give_way_to_the_times_of_logging(tmp_path):
    assert open_source(bag_of(tmp_path, *[ros_image(DEPTH)] * 3)).info.times == (0.0, 0.04, 0.08)


@pytest.mark.parametrize(
    "image",
    [
        ros_image(DEPTH, "mono16"),
        ros_image(DEPTH.astype(">u2")),
        ros_image(DEPTH, padding=3),
        ros_image(np.where(DEPTH, DEPTH / 1000, np.nan).astype("<f4"), "32FC1"),
        ros_image(np.where(DEPTH, DEPTH / 1000, np.inf).astype(">f4"), "32FC1"),
        compressed(DEPTH, "16UC1"),
    ],
    ids=["mono16", "big-endian", "padded", "float", "big-endian float", "compressed"],
)
def test_every_encoding_gives_the_same_depth(tmp_path, image):
    path = bag_of(tmp_path, image, kind=COMPRESSED_IMAGE if "format" in image else IMAGE)
    assert np.array_equal(metres(open_source(path)), [DEPTH / 1000])


def test_raw_counts_stay_counts_when_a_ros_tool_rewrites_them(tmp_path):
    entries = [("/camera/depth/counts", IMAGE, ros_image(DEPTH, "mono16"))]
    source = open_source(write_ros_bag(tmp_path / "bag.mcap", entries))
    assert next(source.frames()).units_per_metre is None


def test_compressed_inverse_depth(tmp_path):
    image = compressed(np.array([[0, 1000, 9000]], np.uint16), "32FC1", 8000.0, -1000.0)
    path = bag_of(tmp_path, image, kind=COMPRESSED_IMAGE)
    assert np.array_equal(metres(open_source(path)), [[[0, 4, 0.8]]])


@pytest.mark.parametrize("image", [ros_image(DEPTH), ros_image(DEPTH.astype("f4"), "32FC1")])
def test_a_stated_scale_is_used(tmp_path, image):
    source = open_source(bag_of(tmp_path, image), SourceOptions(depth_scale=5000.0))
    assert np.array_equal(metres(source), [DEPTH / 5000])
    assert source.info.assumptions == ()


def write_unchunked(path, name, encoding, data):
    with path.open("wb") as file:
        writer = Writer(file, use_chunking=False)
        writer.start()
        channel = writer.register_channel(TOPIC, encoding, writer.register_schema(name, "", b""))
        writer.add_message(channel, 0, data, 0)
        writer.finish()
    return path


def test_a_converted_ros_1_bag(tmp_path):
    fields = (7, 5, 0, 1, b"a", 2, 3, 5, b"16UC1", 0, 6, 12)
    data = struct.pack("<4I1s3I5sB2I", *fields) + DEPTH.tobytes()
    path = write_unchunked(tmp_path / "bag.mcap", "sensor_msgs/Image", "ros1", data)
    assert np.array_equal(metres(open_source(path)), [DEPTH / 1000])


def test_big_endian_cdr(tmp_path):
    fields = (5, 0, 2, b"a", 2, 3, 6, b"16UC1", 0, 6, 12)
    data = bytes(4) + struct.pack(">3I2s2x3I6sBx2I", *fields) + DEPTH.tobytes()
    path = write_unchunked(tmp_path / "bag.mcap", IMAGE, "cdr", data)
    assert np.array_equal(metres(open_source(path)), [DEPTH / 1000])


COLOUR = ("/camera/color/image_raw", IMAGE, ros_image(np.zeros((2, 3, 3), np.uint8), "rgb8"))
INFRARED = ("/camera/ir/image_raw", IMAGE, ros_image(DEPTH * 0, "mono16"))
CHATTER = ("/chatter", STRING, {"data": "hello"})


def test_the_depth_topic_and_its_lens_are_found_among_others(tmp_path):
    def lens(topic, focal):
        fields = {"height": 2, "width": 3, "k": [focal, 0, 1.0, 0, focal, 0.5, 0, 0, 1.0]}
        return topic, CAMERA_INFO, fields

    lenses = [lens("/camera/color/camera_info", 9.0), lens("/camera/depth/camera_info", 4.0)]
    entries = [COLOUR, INFRARED, CHATTER, *lenses, (TOPIC, IMAGE, ros_image(DEPTH))]
    source = open_source(write_ros_bag(tmp_path / "bag.mcap", entries))
    assert np.array_equal(metres(source), [DEPTH / 1000])
    assert source.info.camera == Camera(3, 2, 4.0, 4.0, 1.0, 0.5)


def test_several_depth_topics_need_a_choice(tmp_path):
    entries = [(f"/{n}/depth", IMAGE, ros_image(DEPTH + n)) for n in range(2)]
    path = write_ros_bag(tmp_path / "bag.mcap", entries)
    for asked in (None, "/2/depth"):
        with pytest.raises(InputError, match="--topic /0/depth or /1/depth"):
            open_source(path, SourceOptions(topic=asked))
    assert next(open_source(path, SourceOptions(topic="1/depth")).frames()).pixels[0, 0] == 1


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([COLOUR], r"no depth images; it holds /camera/color/image_raw \(rgb8\)"),
        ([CHATTER], "no depth images; it holds /chatter"),
        ([], "it holds no messages"),
        (
            [(TOPIC, IMAGE, ros_image(pixels)) for pixels in (DEPTH, DEPTH.T)],
            "frame 1 of .* changes the image size to 2 x 3 from 3 x 2",
        ),
        ([(TOPIC, IMAGE, ros_image(DEPTH) | {"height": 10**9})], "the limit is 16,777,216"),
        ([(TOPIC, IMAGE, ros_image(DEPTH) | {"height": 3})], "too few bytes"),
        (
            [(TOPIC, COMPRESSED_IMAGE, {"format": "16UC1; compressedDepth rvl", "data": b"1"})],
            "only PNG is read",
        ),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, entries, message):
    with pytest.raises(InputError, match=message):
        open_source(write_ros_bag(tmp_path / "bag.mcap", entries))


@pytest.mark.parametrize("compression", list(CompressionType))
def test_repair_keeps_every_topic_on_both_sides_of_the_damage(tmp_path, compression):
    entries = [CHATTER, (TOPIC, IMAGE, ros_image(DEPTH))] * 4
    path = write_ros_bag(tmp_path / "bag.mcap", entries, compression=compression, chunk_size=1)
    offset = chunk_indexes(path)[3].chunk_start_offset
    data = path.read_bytes()
    path.write_bytes(data[:offset] + bytes(30) + data[offset + 30 :])
    assert len(open_source(path).info.times) == 3
    repair(path, tmp_path / "copy.mcap", lambda done, total: None)
    with (tmp_path / "copy.mcap").open("rb") as file:
        topics = [channel.topic for _, channel, _ in make_reader(file).iter_messages()]
    assert (topics.count("/chatter"), topics.count(TOPIC)) == (4, 3)
