"""Tracers in a result, its exports, and what `run` says of them."""

import csv
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from acquisition.recording.writer import RecordingWriter
from app.export.drawing import Drawing
from app.results.layout import NO_EDDIES
from app.results.reading import ResultFrames, StoredResult
from app.results.tracers import UNPLACED, TracerTally
from app.runs import running
from assimilation.derived import resample
from assimilation.estimate import Estimate
from tests.support.runs import Command
from tests.support.stirred import FRAMES, stirred_frames, stirred_info, stirred_setup


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*words, bare=0, **setup):
        if not Path("stir.mcap").exists():
            text = stirred_setup(**setup).text
            with RecordingWriter(Path("stir.mcap"), stirred_info(), text) as writer:
                for frame in stirred_frames(bare):
                    writer.write(frame)
        return Command(capsys, "run", "stir.mcap", "--out", "a.nc", "--force", *words)

    return run


def true_surface():
    grid = stirred_setup().tank.grid
    return np.array([resample(each, grid) for each in stirred_frames()[-1].truth.surface])


def rms(vectors):
    return np.sqrt(np.nanmean(np.sum(vectors**2, axis=0)))


def comments(result):
    return {each.attrs.get("comment") for each in (result, result.u, result.v_surface)}


def test_tracers_that_come_late_are_stored_read_back_and_exported(run, capsys):
    said = run(bare=7).out
    result = xr.load_dataset("a.nc")
    measured = np.array([result.observed_u_surface, result.observed_v_surface])
    assert np.isnan(measured[:, :8]).all() and not result.eddy_speed[:8].any()
    assert np.isfinite(measured[:, -3:]).mean() > 0.8
    seeded = np.isfinite(measured).any(axis=(0, 2, 3)).sum()
    assert f"in {seeded} of {FRAMES} frames, and gave the estimate its eddies." in said
    assert rms(measured[:, -1] - true_surface()) < 0.25 * rms(true_surface())
    assert comments(result) == {None}
    with closing(StoredResult(Path("a.nc"))) as stored:
        np.testing.assert_array_equal(stored.at(99).tracers.gridded, measured[:, -1])

    Command(capsys, "export", "a.nc", "--out", "a.csv", "--probe", "P=0.1125,0.1125")
    with Path("a.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["observed_v_surface_m_s"] == ""
    last = float(rows[-1]["observed_v_surface_m_s"])
    assert last == pytest.approx(measured[1, -1, 13, 13], rel=1e-4)
    with closing(ResultFrames(Path("a.nc"), slice(None))) as frames:
        drawing = Drawing(frames, range(FRAMES), "observed_u_surface", ())
        arrows = drawing.figure.axes[0].collections[0]
        for frame, has_arrows in ((0, False), (FRAMES - 1, True)):
            drawing.image(frame)
            assert np.all(arrows.Umask) != has_arrows


def test_unused_tracers_measure_the_error_of_the_velocity_from_height(run, monkeypatch):
    assert "Run longer" in run(use=False).out
    monkeypatch.setattr(running, "warm_up_time", lambda _: 0.3)
    found = run("--json").json["tracers"]
    result = xr.load_dataset("a.nc")
    error = np.array([result.u_surface[-1], result.v_surface[-1]]) - true_surface()
    assert found["misfit_m_s"] == pytest.approx(rms(error), rel=0.15)
    assert found["speed_m_s"] == pytest.approx(rms(true_surface()), rel=0.15)
    assert not found["used"] and comments(result) == {NO_EDDIES}
    said = run().out
    assert f"{found['misfit_m_s'] * 1e3:.1f} mm/s" in said and "Eddies count as misfit" in said
    assert f"{found['misfit_share'] * 100:.0f} % of their" in said


def test_bare_water_leaves_the_eddies_unseen(run):
    assert "No moving tracers" in run(bare=FRAMES).out
    found = run("--json").json["tracers"]
    assert (found["used"], found["frames"], found["misfit_m_s"]) == (False, 0, None)
    result = xr.load_dataset("a.nc")
    assert comments(result) == {NO_EDDIES} and result.observed_u_surface.isnull().all()


def test_unplaced_colour_is_mentioned_once_unless_it_is_left_out(run, capsys):
    done = run("--json", placed=False)
    assert done.err.count(UNPLACED) == 1 and done.json["tracers"] is None
    assert UNPLACED not in run("--no-color").err
    refused = Command(capsys, "export", "a.nc", "--out", "a.png", "--field", "observed_u_surface")
    assert refused.status == 2 and "colour frames" in refused.err


def test_frames_weigh_by_their_coverage_and_empty_ones_do_not_count():
    def frame(coverage, speed):
        speeds = {"tracer_speed": speed, "tracer_misfit": speed / 10, "tracer_noise": 0.001}
        return Estimate(0, None, None, None, diagnostics={"tracer_coverage": coverage, **speeds})

    tally = TracerTally([frame(0.9, 0.01), frame(0, np.nan), frame(0.3, 0.03)])
    tally.add(frame(0.6, 5.0), is_settled=False)
    assert (tally.frames, tally.coverage) == (3, pytest.approx(0.6))
    assert tally.agreement.speed == pytest.approx(0.01 * 3**0.5)
    assert tally.agreement.share == pytest.approx(0.1)
