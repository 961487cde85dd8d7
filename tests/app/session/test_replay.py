"""Replaying a file: seeking, stepping, looping, exporting and reanalysing."""

import threading

import numpy as np
import pytest

from app.pipeline import Pipeline
from app.presentation.charts import Charts, SteadyAxes
from app.results import open_result
from app.session.notices import Remedy
from app.session.preferences import SourceSpec
from assimilation.derived import Section
from tests.support.runs import (
    DEPTH,
    SETUP,
    WIDTH,
    small_setup,
    wave_frames,
    wave_velocity,
    write_wave,
)
from tests.support.session import HandCamera, hand_over, poll_until, start

FRAMES = 180


def shows(session, index):
    latest = session.latest
    return latest and latest.step and round(30 * latest.frame.time) == index


@pytest.fixture
def session(controller, tmp_path):
    (setup := tmp_path / "tank.toml").write_text(SETUP + "members = 8\n")
    controller.open_dropped([setup, write_wave(tmp_path / "wave.nc", FRAMES)])
    poll_until(controller, lambda: controller.session)
    controller.session.replay.pause()
    controller.session.replay.seek(0)
    poll_until(controller, lambda: shows(controller.session, 0) and controller.session.latest.take)
    return controller.session


def seek(controller, index):
    controller.session.replay.seek(index)
    poll_until(controller, lambda: shows(controller.session, index))
    return controller.session.latest.step.estimate


def velocity_error(estimate):
    truth = wave_velocity(estimate.time)
    return np.linalg.norm(estimate.u - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("indices", [(102,), (170, 102)])
def test_after_a_seek_the_velocity_is_right_at_once(controller, session, indices):
    received = session.meter.received.count
    estimate = [seek(controller, index) for index in indices][-1]
    assert velocity_error(estimate) < 0.1
    assert session.meter.received.count == received + len(indices)
    assert np.diff([step.estimate.time for step in session.history.steps]).min() > 0


def test_steps_move_one_frame_either_way_and_play_restarts_from_the_end(controller, session):
    replay = session.replay
    seek(controller, FRAMES - 3)
    for step, index in ((1, FRAMES - 2), (-1, FRAMES - 3), (2, FRAMES - 1)):
        replay.step(step)
        poll_until(controller, lambda index=index: shows(session, index))
    replay.play()
    poll_until(controller, lambda: session.has_ended)
    assert not replay.playing
    replay.play()
    replay.pause()
    poll_until(controller, lambda: shows(session, 0))


def test_a_loop_keeps_to_the_marked_stretch(controller, session):
    replay, seen = session.replay, set()
    for index, mark in ((5, replay.mark_start), (9, replay.mark_end)):
        seek(controller, index)
        mark()
    take, replay.looping, replay.speed = session.latest.take, True, 4
    replay.play()
    poll_until(
        controller, lambda: seen.add(session.latest.frame.time) or session.latest.take > take + 2
    )
    assert {round(30 * time) for time in seen} <= {5, 6, 7, 8, 9}


def test_the_charts_show_the_waves_period_and_discharge(controller, session):
    session.replay.warm_up = 6
    session.history.add_probe(0.02, 0.05)
    estimate = seek(controller, 162)
    charts = Charts(session.history, Section(session.setup.tank, (0.2, 0), (0.2, WIDTH)))
    pages = {name: [make() for make in charts.page(name)] for name in Charts.PAGES}
    assert float(pages["Probes"][2].note.split()[1]) == pytest.approx(1.49, abs=0.02)
    discharge = float(pages["Profile"][1].note.split()[1].replace("\N{MINUS SIGN}", "-"))
    expected = wave_velocity(estimate.time)[0, 16] * DEPTH * WIDTH * 1e6
    assert discharge == pytest.approx(expected, rel=0.1)
    assert pages["Energy"][0].note == "1200 mL in all"
    assert SteadyAxes().fitted(pages["Probes"][0], 0).y_range in ((-1, 1), (-1.5, 1.5))


@pytest.mark.parametrize(("length", "unit", "end"), [(0.4, "mm", 400), (40, "m", 40)])
def test_a_profile_along_a_long_flume_is_in_metres(controller, length, unit, end):
    session = start(controller, HandCamera("gridded"), small_setup(tank__length=length))
    hand_over(session, *wave_frames([0.0]))
    poll_until(controller, lambda: session.history.steps)
    for make in Charts(session.history, None).page("Profile"):
        chart = make()
        assert (chart.x_unit, chart.x_range) == (unit, (0, pytest.approx(end)))
        assert chart.curves[-1].x.max() == pytest.approx(end, rel=0.05)


def test_an_export_has_every_frame_of_the_stretch(controller, session, tmp_path):
    session.replay.stretch = (100, 109)
    session.history.add_probe(0.1, 0.05)
    controller.export(tmp_path / "probes.csv")
    poll_until(controller, lambda: not controller.jobs)
    rows = (tmp_path / "probes.csv").read_text().splitlines()[1:]
    assert [round(30 * float(row.split(",")[3])) for row in rows] == list(range(100, 110))


def test_a_cancelled_export_leaves_nothing(controller, session, tmp_path, monkeypatch):
    begun, assimilate = threading.Event(), Pipeline.assimilate

    def until_cancelled(*both):
        begun.set()
        cancelled.wait(240)
        return assimilate(*both)

    cancelled = threading.Event()
    monkeypatch.setattr(Pipeline, "assimilate", until_cancelled)
    (folder := tmp_path / "exports").mkdir()
    controller.export(folder / "movie.mp4")
    assert begun.wait(240)
    controller.jobs[0].stop.set()
    cancelled.set()
    poll_until(controller, lambda: not controller.jobs)
    assert not list(folder.iterdir()) and controller.notices.current(0) is None


def test_a_reanalysis_is_shown_when_it_is_ready_and_can_be_exported_and_left(
    controller, session, tmp_path
):
    session.replay.stretch = (4, 15)
    controller.reanalyse()
    poll_until(controller, lambda: not controller.jobs)
    assert session.worker.stored is not None
    poll_until(controller, lambda: session.has_ended)
    assert shows(session, 15)
    controller.export(tmp_path / "best.nc")
    poll_until(controller, lambda: not controller.jobs)
    with open_result(tmp_path / "best.nc") as result:
        assert "4denvar" in result.attrs["setup"]
        np.testing.assert_array_equal(session.latest.step.estimate.u_std, result["u_std"][15])
    controller.leave_reanalysis()
    poll_until(controller, lambda: session.latest.step.estimate.u_std is None)


def test_a_file_that_cannot_be_opened_leaves_the_source_in_view(controller, session, tmp_path):
    controller.open(SourceSpec.of(tmp_path / "missing.mcap"))
    poll_until(controller, lambda: not controller.jobs)
    notice = controller.notices.current(0)
    assert "missing.mcap does not exist" in notice.text and notice.remedy is Remedy.REOPEN
    assert controller.session is session


@pytest.mark.parametrize(
    ("source", "setup", "remedy"),
    [
        ("setup day.mcap", None, Remedy.REOPEN),
        ("sim:slosh", "missing.toml", Remedy.CHOOSE_SETUP),
        ("sim:slosh", "faulty.toml", Remedy.CHOOSE_SETUP),
    ],
)
def test_the_remedy_follows_the_cause_and_not_its_words(
    controller, tmp_path, monkeypatch, source, setup, remedy
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "faulty.toml").write_text("[tank]\nlength = 0")
    controller.open(SourceSpec.of(source, setup))
    poll_until(controller, lambda: not controller.jobs)
    assert controller.notices.current(0).remedy is remedy
