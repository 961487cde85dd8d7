"""The Waves panel, by mouse and keys."""

import threading

import numpy as np
import pytest
from PySide6.QtCore import Qt

from app.session import wave_monitor
from app.session.preferences import SourceSpec
from benchmarks.exact_seas import frequency_of
from tests.support.runs import AMPLITUDE, DEPTH, LENGTH, SETUP, small_setup, wave_frames, write_wave
from tests.support.session import HandCamera, start

PERIOD = 2 * np.pi / frequency_of(np.pi / LENGTH, DEPTH)


def listed(panel):
    return {name.text(): value.text() for name, value in panel.rows if name.isVisible()}


def choose(panel, stretch):
    panel.stretches.setCurrentText(stretch)
    panel.stretches.textActivated.emit(stretch)


def test_a_moving_stretch_is_measured_off_the_windows_thread(operator, monkeypatch, tmp_path):
    threads, analyse = [], wave_monitor.analyse

    def watched(record):
        threads.append(threading.current_thread())
        return analyse(record)

    monkeypatch.setattr(wave_monitor, "analyse", watched)
    window, monitor = operator.window, operator.controller.waves
    start(operator.controller, HandCamera("gridded"), small_setup(grid__nx=64, grid__ny=16))
    frames, size, panel = wave_frames(np.arange(181) / 15), window.size(), window.waves
    operator.watch(frames[:4])
    assert not threads and not panel.isVisible()

    operator.key(Qt.Key.Key_W)
    operator.wait(lambda: "too short" in panel.notes.text())
    assert panel.stretches.findText("Marked stretch") < 0 and not window.filter.isVisible()
    choose(panel, "Last 10 s")
    operator.click(operator.canvas, operator.at(0.01, 0.05))
    for first in range(4, len(frames), 30):
        operator.watch(frames[first : first + 30])
    operator.wait(lambda: monitor.state and monitor.state.end == 12)
    assert "From 2.0 to 12.0 s" in panel.when.text() and window.size() == size
    assert monitor.state.tank.bed.size <= 800 and threading.main_thread() not in threads
    shown = {name: float(text.split()[0]) for name, text in listed(panel).items()}
    assert shown["Mode T1"] == pytest.approx(PERIOD, 0.005)
    assert shown["Height Hm0"] == pytest.approx(2e3 * AMPLITUDE, 0.03)
    assert shown["Hm0 at P1"] == pytest.approx(8**0.5 * 1e3 * AMPLITUDE, 0.03)
    spectrum = window.plots.views[0].chart.curves[0]
    assert 1 / spectrum.x[spectrum.y.argmax()] == pytest.approx(PERIOD, 0.02)
    assert panel.maps.count() == 2 and panel.canvas.picture is not None

    window.commands["wave_tables"].trigger()
    operator.choose_file(tmp_path / "sea.csv")
    operator.wait(lambda: (tmp_path / "sea.csv").exists() and not operator.controller.jobs)
    assert "mode_1_m" in (tmp_path / "sea.map.csv").read_text()
    operator.click(window.plots.tabs, window.plots.tabs.tabRect(0).center())
    assert window.filter.isVisible() and not monitor.is_watched


def test_a_marked_stretch_is_estimated_whole_and_follows_the_marks(operator, tmp_path):
    (tmp_path / "tank.toml").write_text(SETUP)
    controller, panel = operator.controller, operator.window.waves
    controller.open(SourceSpec.of(write_wave(tmp_path / "wave.nc", 300), tmp_path / "tank.toml"))
    operator.wait(lambda: controller.session and controller.session.history.steps)
    replay = controller.session.replay
    replay.pause()
    operator.key(Qt.Key.Key_W)
    choose(panel, "Marked stretch")
    for first, last in ((90, 270), (60, 240)):
        replay.stretch = first, last
        operator.wait(lambda first=first: f"From {first / 30:.1f}" in panel.when.text())
        assert controller.waves.state.end == pytest.approx(last / 30)
        assert float(listed(panel)["Mode T1"].split()[0]) == pytest.approx(PERIOD, 0.005)

    replay.stretch = 0, 299
    while not controller.jobs:  # without the window's own polls, which could finish it first
        controller.poll()
    controller.jobs[0].stop.set()
    operator.wait(lambda: "Cancelled" in panel.notes.text())
    assert not listed(panel) and not operator.window.commands["wave_page"].isEnabled()
