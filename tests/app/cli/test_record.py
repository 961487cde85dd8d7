"""`record` and `repair` as an operator meets them: stopped, killed, or out of disk."""

import json
import signal
import subprocess
import sys
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
import xarray
from mcap.reader import make_reader

from acquisition.recording.records import CAMERA_TOPIC, COUNTS_TOPIC
from acquisition.sources.catalogue import open_source
from app.cli import main
from app.setup import parse_setup
from tests.support.cameras import replay_kinect, script_kinect, wait_until
from tests.support.recordings import SETUP, contents_of, depth_frames, write_recording

SAMPLE = Path(__file__).parents[3] / "recordings" / "slosh.mcap"
QUICK = ["--grid", "40x16", "--members", "8"]

posix = pytest.mark.skipif(sys.platform != "linux", reason="the faults are caused as on Linux")


@pytest.fixture(autouse=True)
def _in_own_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def start_recording(before=""):
    program = f"{before}\nfrom app.cli import main\nraise SystemExit(main())"
    command = [sys.executable, "-c", program, "record", "kinect", "--out", "a.mcap"]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def numbers_in(path):
    return [int(frame.pixels[0, 0]) for frame in open_source(Path(path)).frames()]


def test_a_recording_runs_alone_and_gives_what_its_source_gives(capsys):
    assert main(["record", "sim:slosh", "--out", "a.mcap", "--seconds", "0.4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["frames"] == 12
    assert main(["run", "a.mcap", "--out", "replayed.nc", *QUICK]) == 0
    assert main(["run", "sim:slosh", "--frames", ":12", "--out", "direct.nc", *QUICK]) == 0
    xarray.testing.assert_equal(
        xarray.load_dataset("replayed.nc"), xarray.load_dataset("direct.nc")
    )


def test_the_sample_is_small_and_shows_moving_water():
    assert SAMPLE.stat().st_size < 3_000_000
    assert main(["run", str(SAMPLE), "--out", "a.nc", *QUICK]) == 0
    assert abs(xarray.load_dataset("a.nc").u[-1]).max() > 0.01


def test_part_of_a_recording_keeps_its_setup_and_notes(tmp_path):
    frames = depth_frames(20)
    write_recording(tmp_path / "a.mcap", frames)
    assert main(["record", "a.mcap", "--out", "b.mcap", "--note", "dye"]) == 0
    assert main(["record", "b.mcap", "--out", "c.mcap", "--frames", ":5"]) == 0
    copy = open_source("c.mcap")
    assert contents_of(copy.frames()) == contents_of(frames[:5])
    assert (copy.info.setup.toml, [note.text for note in copy.info.notes]) == (SETUP.toml, ["dye"])


@pytest.mark.parametrize("command", ["record", "repair"])
def test_a_recording_is_never_written_over_itself(tmp_path, capsys, command):
    before = write_recording(tmp_path / "a.mcap", depth_frames(3)).read_bytes()
    assert main([command, "a.mcap", "--out", "a.mcap", "--force"]) == 2
    assert "also an input" in capsys.readouterr().err
    assert Path("a.mcap").read_bytes() == before


@pytest.mark.parametrize("content", [b"", b"some text", b"\x89MCAP0\r\n\x01"])
def test_repair_refuses_what_holds_nothing(tmp_path, content):
    Path("a.mcap").write_bytes(content)
    assert main(["repair", "a.mcap", "--out", "b.mcap"]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["a.mcap"]


@posix
def test_without_a_camera_nothing_is_written(monkeypatch, tmp_path, capsys):
    script_kinect(monkeypatch, tmp_path, "absent")
    assert main(["record", "kinect", "--out", "a.mcap"]) == 1
    assert capsys.readouterr().err.startswith("tankscope: No Kinect was found.")
    assert not Path("a.mcap").exists()


@posix
def test_the_seconds_end_even_if_the_camera_stays_away(monkeypatch, tmp_path):
    script_kinect(monkeypatch, tmp_path, "unplug 4", "absent")
    assert main(["record", "kinect", "--out", "a.mcap", "--seconds", "0.3"]) == 0
    assert numbers_in("a.mcap") == [0, 1, 2, 3]


@posix
def test_ctrl_c_closes_the_recording(monkeypatch, tmp_path, caplog):
    script_kinect(monkeypatch, tmp_path, "none")
    with start_recording() as process:
        wait_until(Path("a.mcap").exists)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    numbers = numbers_in("a.mcap")
    assert (process.returncode, numbers) == (0, list(range(len(numbers))))
    assert f"Recorded a.mcap: {len(numbers)} frame" in said
    assert not caplog.records


@posix
def test_after_kill_9_every_frame_that_had_come_opens(monkeypatch, tmp_path, caplog):
    def saved():
        try:
            return len(numbers_in("a.mcap"))
        except ValueError:
            return 0

    script_kinect(monkeypatch, tmp_path, "unplug 40", "absent")
    with start_recording() as process:
        try:
            wait_until(lambda: saved() == 40)
        finally:
            process.kill()
    caplog.clear()
    assert numbers_in("a.mcap") == list(range(40))
    assert "was cut off" in caplog.text
    assert main(["repair", "a.mcap", "--out", "b.mcap"]) == 0
    caplog.clear()
    assert numbers_in("b.mcap") == list(range(40))
    assert not caplog.records


@posix
def test_a_full_disk_ends_the_recording_and_leaves_it_valid(monkeypatch, tmp_path):
    script_kinect(monkeypatch, tmp_path, "none")
    with start_recording(
        "from resource import *; setrlimit(RLIMIT_FSIZE, (6000, 6000))"
    ) as process:
        said = process.stderr.read()
    numbers = numbers_in("a.mcap")
    assert (process.returncode, numbers) == (1, list(range(len(numbers))))
    assert f"the disk is full. It keeps its first {len(numbers)} frames" in said
    with Path("a.mcap").open("rb") as file:
        topics = [channel.topic for _, channel, _ in make_reader(file).iter_messages()]
    assert topics.count(COUNTS_TOPIC) == topics.count(CAMERA_TOPIC) == len(numbers)


def test_live_shows_and_records_a_kinect_through_the_real_binding(monkeypatch, tmp_path):
    tank = open_source("sim:slosh")
    frames = list(islice(tank.frames(), 40))
    parse_setup(tank.info.setup).save("tank.toml")
    replay_kinect(monkeypatch, tmp_path, [frame.pixels for frame in frames])
    command = "live kinect --setup tank.toml --seconds 1 --record a.mcap --out a.nc --json"
    live = subprocess.run(
        [sys.executable, "-m", "app", *command.split(), *QUICK], capture_output=True, timeout=240
    )
    assert live.returncode == 0, live.stderr
    report = json.loads(live.stdout)
    recorded = list(open_source("a.mcap").frames())
    assert len(recorded) == report["frames_received"] >= report["frames_assimilated"] > 0
    assert all(np.array_equal(a.pixels, b.pixels) for a, b in zip(recorded, frames, strict=False))
    result = xarray.load_dataset("a.nc", decode_times=False)
    numbers = np.rint(30 * result.time.values).astype(int)
    truth = [cv2.resize(frames[number].truth.elevation, (40, 16)) for number in numbers]
    assert np.corrcoef(result.elevation.values.ravel(), np.ravel(truth))[0, 1] > 0.8
