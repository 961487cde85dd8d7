"""A batch's jobs on Dask: a local cluster that listens on loopback only, or one that is running."""

from __future__ import annotations

import logging
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from app.batch.jobs import Job, JobRecords, Outcome, perform
from app.system.concurrency import SINGLE_THREADED_LIBRARIES, thread_count
from app.system.reporting import Progress
from assimilation.errors import InputError, TankscopeError

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_CRASHED = "It killed every worker that ran it, perhaps for lack of memory. Try it with run."


def execute(
    jobs: Sequence[Job],
    records: JobRecords,
    progress: Progress,
    scheduler: str | None = None,
    cores: int | None = None,
    force: bool = False,
) -> list[Outcome]:
    """Do the jobs that are missing or out of date, or all with `force`. Ctrl-C keeps those done."""
    known = {job.result: None if force else _without_running(job, records) for job in jobs}
    pending = [job for job in jobs if known[job.result] is None]
    if pending:
        with suppress(KeyboardInterrupt), connect(scheduler, len(pending), cores) as joined:
            client, threads = joined
            for job in pending:
                records.claim(job)
            progress(0, len(pending))
            ended = _outcomes(client, pending, records, threads)
            for count, (job, outcome) in enumerate(ended, 1):
                known[job.result] = outcome
                progress(count, len(pending))
        records.call_off(pending)
        # The workers of another's cluster outlive an interruption, and see to their own drafts.
        records.remove_drafts(job for job in pending if known[job.result] or not scheduler)
    return [known[job.result] or _after_interruption(job, records) for job in jobs]


def _after_interruption(job: Job, records: JobRecords) -> Outcome:
    return records.earlier_outcome(job) or Outcome("not run")


def _without_running(job: Job, records: JobRecords) -> Outcome | None:
    if job.result.exists() and not records.is_claimed(job.result):
        error = f"{job.result} exists, and no batch made it. Move it, or replace it with --force."
        return Outcome("failed", error=error, bad_input=True)
    return records.earlier_outcome(job)


@contextmanager
def connect(scheduler: str | None, jobs: int, cores: int | None) -> Iterator[tuple[Client, int]]:
    """A client, and how many threads each job may use without crowding another."""
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise TankscopeError(
            'A batch needs Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    if scheduler:
        with _join(scheduler) as client:
            yield client, 1  # a worker runs one job on each of its threads
        return
    cores = thread_count(cores)
    workers = min(cores, jobs)
    with _local_client(workers) as client:
        yield client, cores // workers


def _join(scheduler: str) -> Client:
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Give the address that it printed as it "
            "started, such as tcp://HOST:8786, or leave out --scheduler."
        ) from None
    if not client.nthreads():
        logging.getLogger("tankscope").info("Waiting for a worker to join %s.", scheduler)
    return client


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        # Dask gives up a worker that takes over 15 s to restart, and with none left waits for ever.
        stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}))
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            local_directory=stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)),
            preload=[__name__],
            memory_limit=0,
            env=SINGLE_THREADED_LIBRARIES,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


def _outcomes(
    client: Client, jobs: Sequence[Job], records: JobRecords, threads: int
) -> Iterator[tuple[Job, Outcome]]:
    """Each job's outcome as it ends. Dask gives a dead worker's jobs to another."""
    from distributed import KilledWorker, as_completed

    def submit(job: Job, place: int = 0) -> Any:
        return client.submit(_work, job, records, threads, pure=False, priority=-place)

    submitted = {submit(job, place): job for place, job in enumerate(jobs)}
    suspects = []
    for future in as_completed(submitted, loop=client.loop):
        if future.status == "error" and isinstance(future.exception(), KilledWorker):
            suspects.append(submitted[future])
        else:
            yield submitted[future], _outcome(future)
    for job in suspects:  # a job may have died only because it was queued behind a fatal one
        yield job, _outcome(submit(job))


def _outcome(future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
    except KilledWorker:
        return Outcome("failed", error=_CRASHED)
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        remedy = "Check that the scheduler is up, and that it and the workers have this Tankscope."
        return Outcome("failed", error=f"The cluster could not run it: {cause}\n{remedy}")
    return outcome


def dask_setup(_: object) -> None:
    """Dask calls this as a local worker starts. Ctrl-C is for the batch, which then ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _work(job: Job, records: JobRecords, threads: int) -> Outcome:
    """The worker keeps the record, so that a result counts even if the batch has been stopped."""
    outcome = perform(job, records.scratch, threads)
    records.record(job, outcome)
    return outcome
