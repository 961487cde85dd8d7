"""Small recordings: Tankscope's own, and those that other programs write."""

from datetime import UTC, datetime

import numpy as np
from mcap.reader import make_reader
from mcap_ros2.writer import Writer

from acquisition.formats import ros
from acquisition.recording.writer import RecordingWriter
from acquisition.source import DepthFrame, SetupText, SourceInfo

START = datetime(2024, 5, 6, 7, 8, 9, 123456, tzinfo=UTC)
INFO = SourceInfo("trial", "depth", start=START)
SETUP = SetupText(
    '[tank] # cuve à eau\nlength = "250 mm"\nwidth = 0.1\nstill_depth = 0.025\n',
    {"bed/été.nc": bytes(range(256))},
)
EPOCH_NS = 1_700_000_000 * 10**9


def depth_frames(count, shape=(12, 16), units_per_metre=None):
    """At a rate whose times are not whole nanoseconds."""
    images = np.random.default_rng(1).integers(500, 700, (count, *shape), np.uint16)
    return [DepthFrame(n / 29.97, pixels, units_per_metre) for n, pixels in enumerate(images)]


def write_recording(path, frames, notes=(), camera=None):
    with RecordingWriter(path, INFO, SETUP, camera) as writer:
        for frame in frames:
            writer.write(frame)
        for note in notes:
            writer.note(note.time, note.text)
    return path


def contents_of(frames):
    return [(frame.time, frame.pixels.tolist(), frame.units_per_metre) for frame in frames]


def chunk_indexes(path):
    with path.open("rb") as file:
        return make_reader(file).get_summary().chunk_indexes


def ros_image(pixels, encoding="16UC1", stamp=0, padding=0):
    rows = [row.tobytes() + bytes(padding) for row in pixels]
    return {
        "header": {"stamp": {"sec": stamp // 10**9, "nanosec": stamp % 10**9}, "frame_id": "a"},
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "encoding": encoding,
        "is_bigendian": int(pixels.dtype.byteorder == ">"),
        "step": len(rows[0]),
        "data": b"".join(rows),
    }


def write_ros_bag(path, entries, **options):
    """Entries of (topic, type, message), logged 40 ms apart by the MCAP project's ROS 2 writer."""
    header = ros.definition(ros.IMAGE).partition("=")[2]
    compressed = f"std_msgs/Header header\nstring format\nuint8[] data\n={header}"
    schemas = {}
    with path.open("wb") as file, Writer(file, **options) as writer:
        for number, (topic, kind, message) in enumerate(entries):
            if kind not in schemas:
                is_compressed = kind == ros.COMPRESSED_IMAGE
                text = compressed if is_compressed else ros.definition(kind)
                schemas[kind] = writer.register_msgdef(kind, text)
            writer.write_message(topic, schemas[kind], message, EPOCH_NS + number * 40_000_000)
    return path
