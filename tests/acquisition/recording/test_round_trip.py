"""A recording gives back exactly what went in, to Tankscope and to ROS tools."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.stream_reader import StreamReader
from mcap_ros2.decoder import DecoderFactory

from acquisition.recording import contents
from acquisition.recording.writer import Recorder, RecordingWriter
from acquisition.source import Note, SourceInfo
from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError, TankscopeError
from calibration.camera.model import Camera
from tests.support.cameras import wait_until
from tests.support.recordings import (
    INFO,
    SETUP,
    START,
    chunk_indexes,
    contents_of,
    depth_frames,
    write_recording,
)

LENS = Camera(16, 12, 20.0, 21.0, 7.0, 5.0, (0.1, -0.2, 0.0, 0.01, 0.03))


@pytest.mark.parametrize("scale", [None, 1000.0, 5000.0])
def test_frames_setup_and_notes_come_back_exactly(tmp_path, caplog, scale):
    frames = depth_frames(40, units_per_metre=scale)
    notes = (Note(0.5, "=gate “open”\n水"),)
    source = open_source(write_recording(tmp_path / "a.mcap", frames, notes, LENS))
    assert contents_of(source.frames()) == contents_of(frames)
    assert source.info.times == tuple(frame.time for frame in frames)
    assert (source.info.setup, source.info.notes, source.info.start) == (SETUP, notes, START)
    assert source.info.camera == LENS
    assert source.info.assumptions == ()
    assert not caplog.records


def test_repeated_and_backward_times_keep_their_order(tmp_path):
    times = [0.0, 0.1, 0.1, 0.05, -0.2, 900.0]
    frames = [replace(each, time=time) for each, time in zip(depth_frames(6), times, strict=True)]
    source = open_source(write_recording(tmp_path / "a.mcap", frames))
    assert contents_of(source.frames()) == contents_of(frames)


def test_a_recording_begun_late_starts_at_zero(tmp_path):
    frames = [replace(frame, time=60.0 + n) for n, frame in enumerate(depth_frames(3))]
    info = open_source(write_recording(tmp_path / "a.mcap", frames, [Note(61.5, "dye")])).info
    assert info.times == (0.0, 1.0, 2.0)
    assert (info.start, info.notes) == (START + timedelta(minutes=1), (Note(1.5, "dye"),))


@pytest.mark.parametrize(
    ("scale", "topic", "encoding"),
    [
        (None, "/camera/depth/counts", "mono16"),
        (1000.0, "/camera/depth/image_raw", "16UC1"),
        (5000.0, "/camera/depth/scaled", "mono16"),
    ],
)
def test_ros_tools_read_it(tmp_path, scale, topic, encoding):
    frames = depth_frames(70, units_per_metre=scale)
    path = write_recording(tmp_path / "a.mcap", frames, [Note(1.0, "dye")], LENS)
    with path.open("rb") as file:
        bag = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert bag.get_header().profile == "ros2"
        assert [each.name for each in bag.iter_attachments()] == ["setup.toml", *SETUP.files]
        decoded = {}
        for _, channel, _, message in bag.iter_decoded_messages():
            decoded.setdefault(channel.topic, []).append(message)
    for image, frame in zip(decoded[topic], frames, strict=True):
        assert (image.encoding, image.height, image.width, image.step) == (encoding, 12, 16, 32)
        assert image.data == frame.pixels.astype("<u2").tobytes()
        stamp = image.header.stamp.sec + image.header.stamp.nanosec / 1e9
        assert stamp == pytest.approx(START.timestamp() + frame.time, abs=1e-6)
    lens = decoded["/camera/depth/camera_info"][0]
    assert lens.k == [20, 0, 7, 0, 21, 5, 0, 0, 1]
    assert (lens.distortion_model, tuple(lens.d)) == ("plumb_bob", LENS.distortion)
    assert [note.data for note in decoded["/tankscope/notes"]] == ["dye"]


def test_chunks_are_short_and_checksummed(tmp_path):
    path = write_recording(tmp_path / "a.mcap", depth_frames(70))
    with path.open("rb") as file:
        records = StreamReader(file, emit_chunks=True).records
        chunks = [each for each in records if hasattr(each, "uncompressed_crc")]
    assert len(chunks) == len(chunk_indexes(path)) > 2
    assert all(chunk.uncompressed_crc for chunk in chunks)
    assert max(chunk.message_end_time - chunk.message_start_time for chunk in chunks) < 0.5e9


def test_seeking_unpacks_only_the_chunk_that_it_needs(tmp_path, monkeypatch):
    frames = depth_frames(300)
    path = write_recording(tmp_path / "a.mcap", frames)
    unpacked, unpack = [], contents.unpack

    def counting(file, record):
        unpacked.append(record)
        return unpack(file, record)

    monkeypatch.setattr(contents, "unpack", counting)
    assert np.array_equal(next(open_source(path).frames(271)).pixels, frames[271].pixels)
    assert len(unpacked) == 2  # and the first, on opening


def test_a_newer_format_is_named(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("acquisition.recording.writer.DEPTH_ONLY_VERSION", 3)
        path = write_recording(tmp_path / "a.mcap", depth_frames(2))
    with pytest.raises(InputError, match=r"version 3, from a newer Tankscope.*Upgrade"):
        open_source(path)


def test_an_existing_file_is_replaced_only_by_force_and_only_for_a_frame(tmp_path):
    path = tmp_path / "a.mcap"
    path.write_text("an experiment")
    with pytest.raises(InputError, match="already exists"):
        write_recording(path, depth_frames(1))
    RecordingWriter(path, INFO, None, force=True).close()
    assert path.read_text() == "an experiment"
    with RecordingWriter(path, INFO, None, force=True) as writer:
        writer.write(depth_frames(1)[0])
    assert open_source(path).info.times == (0.0,)


def test_only_depth_is_recorded(tmp_path):
    with pytest.raises(InputError, match="no depth images"):
        Recorder(tmp_path / "a.mcap", SourceInfo("gauges.csv", "gauges"), None)


def test_the_recorder_saves_the_last_frames_when_no_more_come(tmp_path):
    frames = depth_frames(35)
    with Recorder(tmp_path / "a.mcap", INFO, SETUP) as recorder:
        recorder.note("before")
        for frame in frames:
            recorder.add(frame)
        wait_until(lambda: recorder.status.frames == 35)
        assert contents_of(open_source(recorder.path).frames()) == contents_of(frames)
        recorder.note("after")
        status = recorder.status
    assert status.seconds_left == pytest.approx(
        status.free_bytes / (status.size_bytes / 1.134), 0.01
    )
    notes = open_source(recorder.path).info.notes
    assert [(round(note.time, 3), note.text) for note in notes] == [(0, "before"), (1.134, "after")]


def test_the_recorder_warns_before_the_disk_is_full(tmp_path, monkeypatch, caplog):
    nearly_full = type("Usage", (), {"free": 100_000})
    monkeypatch.setattr("shutil.disk_usage", lambda _: nearly_full)
    with Recorder(tmp_path / "a.mcap", INFO, None) as recorder:
        for frame in depth_frames(45):
            recorder.add(frame)
        wait_until(lambda: "the disk will be full in about" in caplog.text)


def test_a_failed_recorder_says_why_and_never_holds_up_the_camera(tmp_path):
    folder = tmp_path / "unplugged"
    folder.mkdir()
    recorder = Recorder(folder / "a.mcap", INFO, None)
    folder.rmdir()
    for frame in depth_frames(50):
        recorder.add(frame)
    assert "cannot be written (No such file or directory)" in recorder.status.error
    with pytest.raises(TankscopeError, match="Check the disk"):
        recorder.close()
