"""What runs in a worker's process."""

import signal

from app.batch.jobs import Job, Outcome, perform
from app.batch.ledger import Ledger


def dask_setup(_: object) -> None:
    """Dask calls this as a local worker starts. Ctrl-C is for the batch, which then ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def work(job: Job, ledger: Ledger, threads: int) -> Outcome:
    """The worker keeps the record, so that a result counts even if the batch has been stopped."""
    outcome = perform(job, ledger.scratch, threads)
    ledger.record(job, outcome)
    return outcome
