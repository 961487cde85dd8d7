"""Files that were cut off or damaged give all that is whole, and never a wrong frame."""

import logging
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.opcode import Opcode
from mcap.reader import make_reader

from acquisition.recording import contents
from acquisition.recording.records import walk
from acquisition.recording.repair import repair
from acquisition.source import Note
from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError
from tests.support.recordings import (
    SETUP,
    chunk_indexes,
    contents_of,
    depth_frames,
    write_recording,
)

FRAMES = depth_frames(45)
PER_CHUNK = 9
NOTES = (Note(0.25, "dye"),)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("whole") / "a.mcap", FRAMES, NOTES)


def spoilt(whole, folder, offset, replacement):
    data = bytearray(whole.read_bytes())
    data[offset : offset + len(replacement)] = replacement
    (folder / "spoilt.mcap").write_bytes(data)
    return folder / "spoilt.mcap"


def images(frames):
    return [frame.pixels.tolist() for frame in frames]


def without_chunk(number):
    return FRAMES[: number * PER_CHUNK] + FRAMES[(number + 1) * PER_CHUNK :]


@given(st.floats(0, 1, exclude_max=True))
def test_a_file_cut_anywhere_keeps_its_whole_chunks(whole, tmp_path, caplog, fraction):
    caplog.clear()
    data = whole.read_bytes()
    size = int(fraction * (len(data) - 8))
    (tmp_path / "cut.mcap").write_bytes(data[:size])
    ends = [index.chunk_start_offset + index.chunk_length for index in chunk_indexes(whole)]
    kept = FRAMES[: PER_CHUNK * sum(end <= size for end in ends)]
    if not kept:
        with pytest.raises(InputError, match=r"cut\.mcap"):
            open_source(tmp_path / "cut.mcap")
        return
    source = open_source(tmp_path / "cut.mcap")
    assert images(source.frames()) == images(kept)
    assert source.info.times == pytest.approx([frame.time for frame in kept], abs=1e-9)
    assert source.info.setup == SETUP
    assert "was cut off" in caplog.text


@pytest.mark.parametrize("chunk", [0, 2, 4])
@pytest.mark.parametrize(
    ("at", "replacement"),
    [(500, b"\xff" * 20), (0, bytes(200)), (0, b"\x86"), (1, struct.pack("<Q", 2**60))],
    ids=["data", "zeroed", "opcode", "length"],
)
def test_a_damaged_chunk_loses_only_itself(whole, tmp_path, caplog, chunk, at, replacement):
    offset = chunk_indexes(whole)[chunk].chunk_start_offset + at
    source = open_source(spoilt(whole, tmp_path, offset, replacement))
    assert contents_of(source.frames()) == contents_of(without_chunk(chunk))
    assert len(source.info.times) == len(FRAMES) - PER_CHUNK
    assert (source.info.setup, source.info.notes) == (SETUP, NOTES)
    assert [record.levelno for record in caplog.records] == [logging.WARNING]
    assert "damaged" in caplog.text


def test_in_a_long_file_damage_is_found_as_it_is_read(whole, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(contents, "VERIFIED_BYTES", 0)
    offset = chunk_indexes(whole)[2].chunk_start_offset + 500
    source = open_source(spoilt(whole, tmp_path, offset, bytes(20)))
    assert contents_of(source.frames()) == contents_of(without_chunk(2))
    assert "damaged at 0.60 s, and 9 frames there are skipped" in caplog.text


def test_a_damaged_setup_is_not_used(whole, tmp_path, caplog):
    source = open_source(spoilt(whole, tmp_path, whole.read_bytes().index(b"250 mm"), b"3"))
    assert source.info.setup is None
    assert contents_of(source.frames()) == contents_of(FRAMES)
    assert "Give one with --setup" in caplog.text


@pytest.mark.parametrize("flip", [0x01, 0x80])
def test_a_record_disguised_as_another_kind_is_reported(whole, tmp_path, caplog, flip):
    kinds = (Opcode.METADATA, Opcode.ATTACHMENT, Opcode.CHUNK)
    with whole.open("rb") as file:
        records = [record for record in walk(file) if record.opcode in kinds]
    assert {record.opcode for record in records} == set(kinds)
    for record in records:
        caplog.clear()
        open_source(spoilt(whole, tmp_path, record.offset, bytes([record.opcode ^ flip])))
        assert f"damaged from byte {record.offset}" in caplog.text


def test_a_damaged_date_is_not_used(whole, tmp_path, caplog):
    date = open_source(whole).info.start.isoformat().encode()
    source = open_source(spoilt(whole, tmp_path, whole.read_bytes().index(date), b"3"))
    assert source.info.start is None
    assert "the date in it is damaged" in caplog.text


def test_a_chunk_that_claims_a_huge_size_is_not_unpacked(whole, tmp_path):
    offset = chunk_indexes(whole)[1].chunk_start_offset + 25
    source = open_source(spoilt(whole, tmp_path, offset, struct.pack("<Q", 2**45)))
    assert contents_of(source.frames()) == contents_of(without_chunk(1))


@settings(max_examples=200)
@given(st.randoms(use_true_random=True), st.binary(min_size=1, max_size=12))
def test_any_small_damage_costs_one_chunk_at_most(whole, tmp_path, random, noise):
    path = spoilt(whole, tmp_path, random.randrange(8, whole.stat().st_size), noise)
    found = images(open_source(path).frames())
    assert found in [images(without_chunk(number)) for number in range(6)]


@given(st.binary(max_size=300))
def test_noise_after_the_signature_is_refused(tmp_path, noise):
    (tmp_path / "noise.mcap").write_bytes(b"\x89MCAP0\r\n" + noise)
    with pytest.raises(InputError, match=r"noise\.mcap"):
        open_source(tmp_path / "noise.mcap")


def test_repair_writes_a_clean_indexed_copy(whole, tmp_path, caplog):
    chunks = chunk_indexes(whole)
    path = spoilt(whole, tmp_path, chunks[0].chunk_start_offset + 500, bytes(20))
    with path.open("r+b") as file:
        file.truncate(chunks[-1].chunk_start_offset + chunks[-1].chunk_length)
    outcome = repair(path, tmp_path / "copy.mcap", lambda done, total: None)
    assert (outcome.frames, outcome.was_damaged, outcome.was_cut_off) == (36, True, True)
    source = open_source(tmp_path / "copy.mcap")
    assert contents_of(source.frames()) == contents_of(without_chunk(0))
    assert (source.info.setup, source.info.notes) == (SETUP, NOTES)
    assert not caplog.records
    with (tmp_path / "copy.mcap").open("rb") as file:
        assert len(list(make_reader(file, validate_crcs=True).iter_messages())) == 2 * 36 + 1
