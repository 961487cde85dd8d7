"""Runs and their result files."""

import threading
from datetime import datetime, timedelta, timezone

import netCDF4
import numpy as np
import pytest
import xarray as xr

from app.pipeline import Pipeline
from app.results import ResultWriter, open_result, stored_setup, writer
from app.runs.running import run_to_file
from app.setup import load_setup
from assimilation.errors import InputError, TankscopeError
from tests.support.runs import SETUP, ListSource, X, Y, small_setup, wave_frames

TIMES = np.arange(20) / 30


@pytest.fixture
def out(tmp_path):
    return tmp_path / "result.nc"


def run(out, source=None, setup=None, **options):
    source = source or ListSource(wave_frames(TIMES))
    summary = run_to_file(source, setup or small_setup(), out, **options)
    with open_result(out) as result:
        return summary, result.load()


def test_the_file_holds_exactly_what_the_pipeline_gave(out):
    setup = small_setup(filter__method="wenkf", filter__members=8, filter__seed=7)
    pipeline = Pipeline(setup, ListSource([]))
    steps = [step for frame in wave_frames(TIMES) for step in pipeline.process(frame)]
    summary, result = run(out, setup=setup, threads=3)
    for name in ("elevation", "u", "v", "elevation_std", "u_std", "v_std"):
        assert result[name].dims == ("time", "y", "x")
        assert np.array_equal(result[name], np.float32([getattr(s.estimate, name) for s in steps]))
    surfaces = [step.observed.observation.surface.elevation for step in steps]
    assert np.array_equal(result.observed_elevation, np.float32(surfaces), equal_nan=True)
    assert result.innovation_rms[-1] == np.float32(steps[-1].estimate.diagnostics["innovation_rms"])
    assert np.array_equal(result.time, TIMES)
    assert np.allclose(result.x, X) and np.allclose(result.y, Y)
    assert (result.seed, result.format_version, result.status) == (7, 1, "complete")
    assert (summary.frames, summary.members, summary.grid) == (20, 8, (32, 8))
    assert list(out.parent.iterdir()) == [out]


def test_times_decode_to_the_sources_dates(out):
    start = datetime(2024, 5, 6, 14, 0, 0, 250_000, timezone(timedelta(hours=2)))
    run(out, ListSource(wave_frames([0, 0.5]), start=start))
    with xr.open_dataset(out) as result:
        assert result.time[1] == np.datetime64("2024-05-06T12:00:00.750")


def test_a_result_carries_its_whole_setup(out, tmp_path):
    xr.Dataset({"bed": (("y", "x"), np.tile(X / 100, (8, 1)))}).to_netcdf(tmp_path / "bed.nc")
    (tmp_path / "tank.toml").write_text(SETUP)
    setup = load_setup(tmp_path / "tank.toml", {"tank.bed": "bed.nc"})
    _, result = run(out, setup=setup)
    (tmp_path / "bed.nc").unlink()
    assert stored_setup(out).text == setup.text
    assert np.allclose(result.bed, X / 100)


@pytest.mark.parametrize(
    ("options", "indices"),
    [
        ({"frames": slice(5, 8)}, [5, 6, 7]),
        ({"frames": slice(-2, None)}, [18, 19]),
        ({"frames": slice(1, 99, 8)}, [1, 9, 17]),
        ({"frames": slice(10, None), "seconds": 0.1}, [10, 11, 12]),
    ],
)
def test_frames_are_selected_as_a_slice_and_progress_reaches_their_count(out, options, indices):
    calls = []
    _, result = run(out, progress=lambda *call: calls.append(call), **options)
    assert np.array_equal(result.time, TIMES[indices])
    assert calls[-1] == (len(indices), len(indices))


def test_an_empty_selection_is_refused(out):
    with pytest.raises(InputError, match="has 20"):
        run(out, frames=slice(30, 40))
    assert not list(out.parent.iterdir())


def test_skipped_frames_are_counted_and_logged_even_at_the_end(out, caplog):
    summary, result = run(out, ListSource(wave_frames([0, 0.1, 0.2, 0.2])))
    assert (summary.frames, summary.skipped_frames, len(result.time)) == (3, 1, 3)
    assert "repeated or backward" in caplog.text


@pytest.mark.parametrize(
    ("depth", "doubts"), [(0.03, []), (0.06, ["shallower"]), (0.015, ["deeper"])]
)
def test_a_mistyped_still_depth_is_warned_of(out, caplog, depth, doubts):
    setup = small_setup(filter__method="wenkf", tank__still_depth=depth)
    run(out, ListSource(wave_frames(np.arange(120) / 30)), setup)
    assert [kind for kind in ("shallower", "deeper") if kind in caplog.text] == doubts


@pytest.mark.parametrize("threads", [1, 2])
def test_a_stopped_run_keeps_what_it_has_and_has_not_read_far_ahead(out, threads):
    stop, source = threading.Event(), ListSource(wave_frames(np.arange(200) / 30))
    summary, result = run(
        out, source, threads=threads, stop=stop, progress=lambda done, _: done == 5 and stop.set()
    )
    assert (summary.stopped, result.status, len(result.time)) == (True, "stopped", 5)
    assert source.closed and source.read < 15


@pytest.mark.parametrize("threads", [1, 2])
def test_a_failed_run_leaves_the_earlier_output_alone(out, threads):
    out.write_text("earlier")
    source = ListSource([*wave_frames(TIMES), InputError("frame 20 is damaged")])
    with pytest.raises(InputError, match="frame 20"):
        run(out, source, force=True, threads=threads)
    assert list(out.parent.iterdir()) == [out]
    assert out.read_text() == "earlier"


def test_a_cameras_frames_survive_a_failure_under_another_name(out):
    frames = [*wave_frames(TIMES), TankscopeError("unplugged")]
    with pytest.raises(TankscopeError, match=r"result\.partial\.nc"):
        run(out, ListSource(frames, times=None, is_camera=True))
    with open_result(out.with_name("result.partial.nc")) as kept:
        assert (len(kept.time), kept.status) == (20, "unfinished")
    assert not out.exists()


def test_a_disk_that_fails_ends_the_run_with_a_remedy(out, monkeypatch):
    def fail(*_):
        raise RuntimeError("NetCDF: HDF error")

    monkeypatch.setattr(writer, "add_variable", fail)
    with pytest.raises(TankscopeError, match="free space"):
        run(out)
    assert not list(out.parent.iterdir())


def test_a_file_that_appears_meanwhile_is_spared_and_the_result_kept(out):
    source, setup = ListSource(wave_frames([0])), small_setup()
    result = ResultWriter(out, setup, source.info)
    result.write(*Pipeline(setup, source).process(next(source.frames())))
    out.write_text("someone else's")
    with pytest.raises(InputError, match="kept as"):
        result.close()
    assert out.read_text() == "someone else's" and result.partial.exists()


def test_a_result_from_a_newer_version_says_so(out):
    run(out)
    with netCDF4.Dataset(out, "a") as file:
        file.format_version = 2
    with pytest.raises(InputError, match="newer Tankscope"):
        open_result(out)


def test_another_file_is_not_taken_for_a_result(out):
    out.write_text("text")
    with pytest.raises(InputError, match="not a NetCDF file"):
        open_result(out)
    xr.Dataset({"u": ("x", [1.0])}).to_netcdf(out)
    with pytest.raises(InputError, match="not a Tankscope result"):
        open_result(out)
