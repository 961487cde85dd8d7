"""`tankscope live` and plain `tankscope`, with a window and without."""

import signal

import cv2
import pytest
from PySide6.QtCore import QTimer

from app.cli import live
from app.gui.window import Window
from app.results import open_result
from app.session.preferences import Preferences, SourceSpec
from tests.support.cameras import script_kinect
from tests.support.runs import SETUP, Command, start_command, wait_until, write_wave
from tests.support.session import FRAMES, simulated, write_slosh


@pytest.fixture
def wave(tmp_path):
    (tmp_path / "tank.toml").write_text(SETUP)
    return write_wave(tmp_path / "wave.nc"), "--setup", tmp_path / "tank.toml"


@pytest.fixture
def no_display(monkeypatch):
    monkeypatch.setattr(live, "display_problem", lambda meanwhile: "There is no display.")


def test_a_timed_run_records_writes_and_reports(qapp, capfd, tmp_path):
    source, copy = write_slosh(tmp_path / "slosh.mcap"), tmp_path / "copy.mcap"
    out, picture = tmp_path / "out.nc", tmp_path / "window.png"
    outputs = ("--record", copy, "--out", out, "--screenshot", picture)
    command = Command(capfd, "live", source, *outputs, "--seconds", 600, "--json")
    assert command.status == 0, command.err
    report = command.json
    assert report["frames_received"] == report["frames_recorded"] == FRAMES
    assert (report["frames_assimilated"], report["frames_skipped"]) == (FRAMES, 0)
    assert 0 < report["latency_ms_p50"] <= report["latency_ms_p99"]
    with open_result(out) as result:
        assert result.sizes["time"] == report["frames_assimilated"]
    assert cv2.imread(str(picture)).std() > 20


def test_the_screenshot_of_a_window_that_the_operator_closes_shows_the_water(
    qapp, capfd, tmp_path, wave
):
    def quit_once_shown():
        for window in qapp.topLevelWidgets():
            if isinstance(window, Window) and window.isVisible() and window.views.canvas.picture:
                window.commands["quit"].trigger()

    timer = QTimer(interval=20, timeout=quit_once_shown)
    timer.start()
    command = Command(capfd, "live", *wave, "--screenshot", tmp_path / "window.png")
    timer.stop()
    assert command.status == 0, command.err
    blue, _, red = cv2.split(cv2.imread(str(tmp_path / "window.png")).astype(int))
    assert (red > blue + 20).mean() > 0.01


def test_without_a_display_plain_tankscope_leaves_a_result_and_a_picture(
    no_display, capfd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(live, "_HEADLESS_SECONDS", 0.3)
    command = Command(capfd)
    assert command.status == 0 and "There is no display." in command.err
    result, picture = sorted(tmp_path.iterdir())
    assert result.name in command.err and cv2.imread(str(picture)).std() > 20
    with open_result(result) as stored:
        assert stored.sizes["time"] > 0


def test_plain_tankscope_tries_the_last_camera_then_the_simulated_tank(
    capfd, tmp_path, monkeypatch
):
    shown = []
    script_kinect(monkeypatch, tmp_path, "permission")
    monkeypatch.setattr(
        live,
        "_in_window",
        lambda _, controller, session, __: shown.append(
            (session.info.name, controller.notices.current(0))
        ),
    )
    simulated()[1].save(tmp_path / "tank.toml")
    Preferences().remember(SourceSpec.of("kinect", tmp_path / "tank.toml"), is_camera=True)
    assert Command(capfd).status == 0
    script_kinect(monkeypatch, tmp_path, "none")
    assert Command(capfd).status == 0
    (first, notice), second = shown
    assert first == "sim:slosh" and "simulated tank meanwhile" in notice.text
    assert second == ("kinect", None)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--method", "4dvar"), "cannot run live"),
        (("--record", "a.mcap"), "no depth images"),
        (("--out", "wave.nc", "--force"), "also an input"),
        (("--out", "a.png", "--screenshot", "a.png"), "the same file"),
        (("--screenshot", "a.txt"), ".png"),
    ],
)
def test_bad_input_is_refused_before_any_window(capfd, wave, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    command = Command(capfd, "live", *wave, *words)
    assert command.status == 2 and cause in command.err
    assert {path.name for path in tmp_path.iterdir()} == {"wave.nc", "tank.toml"}


def test_a_timed_run_needs_a_setup(capfd, wave):
    command = Command(capfd, "live", wave[0], "--seconds", 1)
    assert command.status == 2 and "--setup" in command.err


def test_a_filter_that_fails_fails_the_command_and_leaves_no_result(
    no_display, capfd, wave, tmp_path, monkeypatch
):
    monkeypatch.setattr("app.pipeline.Pipeline.finish", lambda _: 1 / 0)
    command = Command(capfd, "live", *wave, "--out", tmp_path / "out.nc")
    assert command.status == 1 and "ZeroDivisionError" in command.err
    assert not list(tmp_path.glob("out*"))


def test_ctrl_c_closes_the_window_and_finishes_the_recording(capfd, tmp_path):
    recording = tmp_path / "run.mcap"
    process = start_command("live", "sim:empty", "--record", recording)
    try:
        wait_until(recording.exists)
        process.send_signal(signal.SIGINT)
        assert process.wait(240) == 0
    finally:
        process.kill()
        process.communicate()
    assert recording.read_bytes().endswith(b"\x89MCAP0\r\n")
