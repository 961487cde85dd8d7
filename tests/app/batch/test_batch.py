"""Batches, on a real scheduler with two worker processes on loopback."""

import csv
import json
import os
import resource
import signal
import threading
from functools import partial
from pathlib import Path

import psutil
import pytest
import xarray as xr

import app
from acquisition.source import SourceOptions
from app.batch import cluster
from app.batch.jobs import JobRecords, perform
from app.batch.planning import BatchRequest, parse_sweeps, plan
from app.pipeline import Pipeline
from tests.support.runs import SETUP, Command, start_command, wait_until, write_wave


@pytest.fixture(scope="module")
def client():
    with cluster.connect(None, jobs=2, cores=2) as (client, threads):
        assert (threads, list(client.nthreads().values())) == (1, [1, 1])
        yield client


@pytest.fixture(autouse=True)
def _no_thread_left():
    """Dask's threads belong to the module's cluster, and outlive each test."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tank.toml").write_text(SETUP)
    write_wave(tmp_path / "a.nc")
    write_wave(tmp_path / "b.nc", scale=0.5)


@pytest.fixture
def words(client):
    address = client.scheduler.address
    return ("batch", "--setup", "tank.toml", "--out-dir", "out", "--json", "--scheduler", address)


@pytest.fixture
def batch(capsys, words):
    return lambda *more: Command(capsys, *words, *more)


def statuses(done):
    return [job["status"] for job in done.json["jobs"]]


def assert_as_run(result, source, **options):
    with app.open_result(result) as found:
        xr.testing.assert_equal(found, app.run(source, "tank.toml", **options))


def test_each_job_gives_what_run_gives(batch):
    done = batch("a.nc", "b.nc", "--method", "wenkf", "--seed", 5, "--sweep", "members=4,6")
    assert (done.status, done.json["done"]) == (0, 4)
    for job in done.json["jobs"]:
        options = {"method": "wenkf", "seed": 5, "members": job["members"]}
        assert_as_run(Path("out", job["result"]), job["source"], **options)
        assert 0 < job["residual_mm"] < 1
    assert done.json["jobs"][3]["result"] == "b_members=6.nc"


def test_a_result_can_be_analysed_on_the_cluster(client):
    with app.run("a.nc", "tank.toml", out="result.nc") as result:
        assert client.compute(result.u.chunk(time=4).max()).result() == result.u.max()


def test_a_bad_source_fails_alone_and_its_name_stays_text(batch):
    Path("=cut.nc").write_bytes(Path("a.nc").read_bytes()[:300])
    done = batch("=cut.nc", "a.nc")
    assert (done.status, statuses(done)) == (1, ["failed", "done"])
    assert "=cut.nc failed" in done.err
    with Path("out/summary.csv").open(newline="") as file:
        bad, good = csv.DictReader(file)
    assert (bad["source"], good["frames"]) == ("'=cut.nc", "12") and bad["error"]
    assert [path.name for path in Path("out").rglob("*.nc")] == ["a.nc"]


def test_a_workers_warnings_reach_the_user_once_and_stay_in_the_table(batch):
    write_wave(Path("blank.nc"), scale=float("nan"))
    for expected in ("done", "up to date"):
        done = batch("blank.nc", "a.nc", "--sweep", "seed=1,2")
        assert statuses(done) == [expected] * 4 and done.err.count("no water was seen") == 1
        warned = ["no water was seen" in job["warnings"] for job in done.json["jobs"]]
        assert warned == [True, True, False, False]


def test_a_second_call_does_only_what_is_missing_or_changed(batch):
    first = batch("a.nc", "b.nc")
    Path("tank.toml").write_text("# a comment changes nothing\n" + SETUP)
    again = batch("a.nc", "b.nc")
    assert statuses(again) == ["up to date"] * 2
    assert again.json["jobs"][0]["residual_mm"] == first.json["jobs"][0]["residual_mm"]
    os.truncate("out/a.nc", 100)
    assert statuses(batch("a.nc", "b.nc")) == ["done", "up to date"]
    write_wave(Path("b.nc"), frames=5)
    assert statuses(batch("a.nc", "b.nc")) == ["up to date", "done"]
    assert statuses(batch("a.nc", "--set", "tank.manning=0.02")) == ["done"]
    assert statuses(batch("b.nc", "--force")) == ["done"]


def test_sources_of_one_name_never_take_each_others_result(batch):
    write_wave(Path("monday/wave.nc"))
    write_wave(Path("friday/wave.nc"), scale=0.5)
    batch("monday/wave.nc")
    batch("friday/wave.nc")
    both = batch("friday/wave.nc", "monday/wave.nc")
    assert [job["result"] for job in both.json["jobs"]] == ["friday_wave.nc", "wave.nc"]
    assert statuses(both) == ["up to date"] * 2


def test_a_file_that_no_batch_made_is_spared(batch):
    Path("out").mkdir()
    Path("out/a.nc").write_text("mine")
    assert "--force" in batch("a.nc").err
    assert Path("out/a.nc").read_text() == "mine"


def test_a_killed_worker_loses_nothing(client, words):
    write_wave(Path("long.nc"), frames=300)
    pids = client.run(os.getpid)

    def kill_the_busy_worker():
        """Frozen first, so that it cannot finish between the look and the kill."""
        for worker in map(psutil.Process, pids.values()):
            worker.suspend()
            if any(".partial" in file.path for file in worker.open_files()):
                worker.kill()
                return True
            worker.resume()
        return False

    with start_command(*words, "long.nc", "--sweep", "seed=1,2") as process:
        try:
            wait_until(kill_the_busy_worker)
            _, errors = process.communicate(timeout=240)
        finally:
            process.kill()
    assert process.returncode == 0, errors
    results = sorted(Path("out").rglob("*.nc"))
    assert [path.name for path in results] == ["long_seed=1.nc", "long_seed=2.nc"]
    for path in results:
        assert_as_run(path, "long.nc")


def test_ctrl_c_stops_the_job_on_a_cluster_that_outlives_the_batch(client, words):
    client.wait_for_workers(2, timeout=120)
    endless = ("sim:slosh", "--seconds", 1e6, "--method", "observer", "--grid", "32x8")
    with start_command(
        *[word for word in words if word not in ("--setup", "tank.toml")], *endless
    ) as process:
        try:
            wait_until(lambda: list(Path("out").rglob("*.partial.nc")))
            process.send_signal(signal.SIGINT)
            printed, _ = process.communicate(timeout=240)
        finally:
            process.kill()
    assert (process.returncode, json.loads(printed)["not_run"]) == (1, 1)
    wait_until(lambda: not any(client.run(lambda dask_worker: dask_worker.active_keys).values()))
    assert [path.suffix for path in Path("out/.batch").iterdir()] == [".json"]


def test_a_job_too_near_its_end_to_stop_keeps_its_result(monkeypatch):
    records = JobRecords(Path("out"))
    request = BatchRequest(["a.nc"], Path("tank.toml"), {}, {}, SourceOptions(), slice(None), None)
    (job,) = plan(request, records)
    records.claim(job)
    finish = Pipeline.finish

    def finish_after_ctrl_c(pipeline):
        records.call_off([job])
        wait_until(lambda: "tankscope-job" not in [each.name for each in threading.enumerate()])
        return finish(pipeline)

    monkeypatch.setattr(Pipeline, "finish", finish_after_ctrl_c)
    assert perform(job, records.scratch, 1).status == "done"
    assert_as_run(job.result, "a.nc")


def test_a_workers_full_disk_names_the_result(client, batch):
    limit = partial(client.run, resource.setrlimit, resource.RLIMIT_FSIZE)
    limit((100_000, resource.RLIM_INFINITY))
    try:
        done = batch("a.nc")
    finally:
        limit((resource.RLIM_INFINITY,) * 2)
    assert done.status == 1 and "out/a.nc could not be written" in done.err


def test_the_local_cluster_listens_on_loopback_only(client):
    client.wait_for_workers(2, timeout=120)
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (("a.nc", "--sweep", "filter.membres=4,8"), "Did you mean members?"),
        (("a.nc", "--sweep", "method=observer,kalman"), "no method 'kalman'"),
        (("kinect",), "cannot read a camera"),
    ],
)
def test_a_bad_plan_is_refused_before_any_work(capsys, more, expected):
    done = Command(capsys, "batch", "--setup", "tank.toml", "--out-dir", "out", *more)
    assert done.status == 2 and expected in done.err
    assert not Path("out").exists()


def test_swept_values_are_typed_as_in_the_setup():
    given = [("members", "8,16,8"), ("grid", "8x4, 16x8"), ("model.wind_stress", "[0,0],[1,0]")]
    assert list(parse_sweeps(given).values()) == [[8, 16], ["8x4", "16x8"], [[0, 0], [1, 0]]]
