"""A batch from its plan to the last outcome."""

from collections.abc import Sequence
from contextlib import suppress

from app.batch import cluster
from app.batch.jobs import Job, Outcome
from app.batch.ledger import Ledger
from app.running import Progress


def execute(
    jobs: Sequence[Job],
    ledger: Ledger,
    progress: Progress,
    scheduler: str | None = None,
    cores: int | None = None,
    force: bool = False,
) -> list[Outcome]:
    """Do the jobs that are missing or out of date, or all with `force`. Ctrl-C keeps those done."""
    known = {job.result: None if force else _without_running(job, ledger) for job in jobs}
    pending = [job for job in jobs if known[job.result] is None]
    if pending:
        with suppress(KeyboardInterrupt), cluster.connect(scheduler, len(pending), cores) as joined:
            client, threads = joined
            for job in pending:
                ledger.claim(job)
            progress(0, len(pending))
            ended = cluster.outcomes(client, pending, ledger, threads)
            for count, (job, outcome) in enumerate(ended, 1):
                known[job.result] = outcome
                progress(count, len(pending))
        ledger.remove_drafts(pending)
    return [known[job.result] or _after_interruption(job, ledger) for job in jobs]


def _after_interruption(job: Job, ledger: Ledger) -> Outcome:
    return ledger.earlier_outcome(job) or Outcome("not run")


def _without_running(job: Job, ledger: Ledger) -> Outcome | None:
    if job.result.exists() and not ledger.is_claimed(job.result):
        error = f"{job.result} exists, and no batch made it. Move it, or replace it with --force."
        return Outcome("failed", error=error, bad_input=True)
    return ledger.earlier_outcome(job)
