"""The small parts of a live session, each by itself."""

import json
import math

import numpy as np
import pytest

from app.live import wording
from app.live.feeds import Pacer
from app.live.history import Trace
from app.live.mailbox import Delivery, Mailbox
from app.live.meter import Meter, Rate
from app.live.naming import dated_name
from app.live.notices import Notices, log_path, logging_to
from app.live.preferences import Origin, Preferences
from app.live.presets import PRESETS, Choice, lighter, preset_of
from app.live.steady import SteadyLimit, ticks
from app.live.tracers import Tracers
from app.setup import parse_setup
from assimilation.estimate import Estimate
from assimilation.tank import Grid, Tank

TANK = "[tank]\nlength = 0.25\nwidth = 0.1\nstill_depth = 0.025\n"


def test_a_hiccup_skips_nothing_and_a_backlog_skips_to_the_newest():
    mailbox = Mailbox()
    for arrived in (0, 1):
        mailbox.put(Delivery(None, arrived))
    assert [mailbox.take().arrived for _ in range(2)] == [0, 1]
    for arrived in (2, 3, 4):
        mailbox.put(Delivery(None, arrived))
    assert (mailbox.take().arrived, mailbox.skipped, mailbox.is_empty) == (4, 2, True)


def test_the_pace_follows_the_frames_without_drift_or_long_waits():
    pacer = Pacer()
    assert pacer.delay(0.0, now=100.0) == 0
    assert pacer.delay(0.1, now=100.03) == pytest.approx(0.07)
    assert pacer.delay(0.2, now=100.11, speed=2) == pytest.approx(0.04)
    assert pacer.delay(3600.0, now=100.15) == pytest.approx(2)


def test_a_range_holds_still_over_a_wave_and_follows_its_decay():
    limit, times = SteadyLimit(0.5), np.arange(1800) / 30
    magnitudes = abs(5 * np.exp(-times / 20) * np.cos(6 * times))
    limits = np.array([limit.update(*each) for each in zip(magnitudes, times, strict=True)])
    assert (limits >= magnitudes).all() and (np.diff(limits) <= 0).all()
    assert np.diff(times[1:][np.diff(limits) != 0]).min() >= 4.9
    assert limits[-1] == 0.6


def test_ticks_are_round_and_include_the_ends():
    assert ticks(0, 250, 6) == [0, 50, 100, 150, 200, 250]
    assert ticks(-0.3, 0.3, 6) == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]


def test_latency_percentiles_and_rates():
    meter, rate = Meter(), Rate()
    assert meter.latency_ms(0.5) is None
    meter.drawn(-np.arange(1, 1001) / 1e3, now=0)
    assert 500 <= meter.latency_ms(0.5) <= 506 and 990 <= meter.latency_ms(0.99) <= 1001
    for frame in range(100):
        rate.add(frame / 30)
    assert rate.per_second(100 / 30) == pytest.approx(30)
    assert rate.per_second(5) == 0


@pytest.mark.parametrize("count", [0, 3, 5, 12])
def test_a_trace_keeps_its_newest_rows_in_order(count):
    trace = Trace(("square",), capacity=5)
    for time in range(count):
        trace.add(time, [time**2])
    assert trace.last()["square"].tolist() == [time**2 for time in range(count)][-5:]
    assert trace.last(seconds=2)["time"].tolist() == list(range(count))[-3:]


def test_tracers_ride_the_current_and_keep_out_of_obstacles():
    grid = Grid(1.0, 0.5, 20, 10)
    solid = np.broadcast_to(grid.x > 0.8, grid.shape)
    tracers = Tracers(Tank(grid, 0.1, np.zeros(grid.shape), solid))
    level = np.where(solid, np.nan, 0.0)
    for time in (0.0, 0.1):
        tracers.advance(Estimate(time, level, level + 0.2, level - 0.1))
    moved = tracers.trails[0] - tracers.trails[1]
    np.testing.assert_allclose(np.nanmedian(moved, axis=1), (0.02, -0.01), rtol=1e-5)
    assert np.nanmax(tracers.trails[0, 0]) < 0.83


def test_the_default_setup_is_the_standard_preset_and_lighter_ones_end_at_the_observer():
    setup, names = parse_setup(TANK), []
    while True:
        names.append(preset_of(Choice.of(setup), setup.tank.grid).name)
        if (choice := lighter(setup)) is None:
            break
        setup = choice.applied_to(setup)
    assert names == ["Standard", "Light", "Instant"]
    assert {preset.choice(Grid(10, 0.5, 200, 1)).ny for preset in PRESETS} == {1}


def test_wording():
    assert [wording.clock(each) for each in (59.7, 3725)] == ["1:00", "1:02:05"]
    assert wording.clock(62.5, 2) == "1:02.50"
    assert wording.measured(-0.001, math.nan, 1) == "0.0"
    assert [wording.brief(each) for each in (0.0432, 1.26)] == ["43 ms", "1.3 s"]
    assert wording.disk_left(2.5e9, 500) == "2.5 GB free\n8 min left"


def test_a_dated_name_spares_files_of_each_kind(tmp_path):
    first = dated_name(tmp_path, "tank", ".nc", ".png")
    first.with_suffix(".png").touch()
    assert dated_name(tmp_path, "tank", ".nc", ".png") != first


def test_an_error_outlasts_later_notices_and_is_logged_with_its_cause():
    notices = Notices()
    with logging_to(notices):
        notices.fail(ZeroDivisionError("oops"))
        notices.post("good", "Saved.")
    assert notices.current(0).text == "Saved."
    assert "The log file has the details" in notices.current(1e12).text
    assert "ZeroDivisionError: oops" in log_path().read_text()


def test_preferences_come_back_and_only_a_camera_with_a_setup_is_the_last_camera(tmp_path):
    (setup := tmp_path / "tank.toml").touch()
    preferences = Preferences(theme="light")
    preferences.remember(Origin.of("kinect", setup), is_camera=True)
    preferences.remember(Origin.of(tmp_path / "a.mcap"), is_camera=False)
    again = Preferences.load()
    assert again == preferences and again.recall("kinect").setup == str(setup)
    setup.unlink()
    assert again.recall("kinect").setup is None


@pytest.mark.parametrize("text", ["", "[1", '{"theme": 3}', '{"version": 2, "theme": "light"}'])
def test_unusable_preferences_give_the_defaults_and_newer_ones_are_left_alone(
    tmp_path, monkeypatch, text
):
    (file := tmp_path / "window.json").write_text(text)
    monkeypatch.setattr("app.live.preferences._path", lambda: file)
    preferences = Preferences.load()
    preferences.save()
    assert preferences.theme == "dark"
    assert json.loads(file.read_text())["version"] == (2 if "version" in text else 1)
