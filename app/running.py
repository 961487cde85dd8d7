"""A source through the pipeline into a result file, without skipping a frame.

Reading and masking run ahead on one thread and writing follows on another, so that the estimator
waits for neither. The queues between them are short, and memory does not grow with the source.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from acquisition.frames import Frame
from acquisition.observed import Observed
from acquisition.source import Source
from app.pipeline import Pipeline, Step
from app.read_ahead import ReadAhead
from app.results import ResultWriter
from app.selection import Selection
from app.setup import Setup
from app.tally import Tally
from app.threads import ThreadWorkers, one_library_thread
from assimilation.errors import InputError, TankscopeError

_READ_AHEAD = 4
ALL_FRAMES = slice(None)

Progress = Callable[[int, int | None], None]


@dataclass(frozen=True)
class RunSummary:
    """`stopped` says that the run was ended before the last of the frames asked for."""

    frames: int
    frames_per_second: float
    grid: tuple[int, int]
    members: int
    method: str
    skipped_frames: int
    restarts: int
    stopped: bool
    alerts: Mapping[str, int]
    diagnostics: Mapping[str, float]  # means over time


def run_to_file(
    source: Source,
    setup: Setup,
    out: str | Path,
    *,
    frames: slice = ALL_FRAMES,
    seconds: float | None = None,
    gauges: Source | None = None,
    force: bool = False,
    threads: int | None = None,
    stop: threading.Event | None = None,
    progress: Progress | None = None,
    attributes: Mapping[str, str] | None = None,
) -> RunSummary:
    """Estimate the chosen frames, and close the source. Setting `stop` keeps what is done."""
    stop, tally = stop or threading.Event(), Tally()
    with closing(source), ThreadWorkers(threads) as workers, one_library_thread:
        selection = Selection(source, frames, seconds)
        pipeline = Pipeline(setup, source, workers, gauges)
        with ResultWriter(out, setup, source.info, force) as writer:
            ahead = ReadAhead(_observe(pipeline, selection, tally), _READ_AHEAD, stop, source.close)
            with ahead:
                for step in _estimate(pipeline, ahead, tally):
                    writer.write(step)
                    tally.add(step)
                    if progress:
                        progress(tally.estimates + tally.skipped, selection.count)
            stopped = stop.is_set() and not selection.is_endless
            writer.close("stopped" if stopped else "complete", attributes)
    if not (tally.estimates or stop.is_set()):
        raise _no_estimate(source.info.name, tally)
    tally.log_totals(source.info.name)
    return _summary(setup, tally, stopped)


def _observe(pipeline: Pipeline, frames: Iterable[Frame], tally: Tally) -> Iterator[Observed]:
    for frame in frames:
        if observed := pipeline.observe(frame):
            yield observed
        else:
            tally.skipped += 1


def _estimate(pipeline: Pipeline, observations: Iterable[Observed], tally: Tally) -> Iterator[Step]:
    for observed in observations:
        yield from pipeline.assimilate(observed)
        tally.count_frame()
    yield from pipeline.finish()


def _no_estimate(name: str, tally: Tally) -> TankscopeError:
    if not tally.assimilated:
        return InputError(f"{name} gave no usable frame. Check it with tankscope info.")
    return TankscopeError(
        f"{name}: the estimator diverged, and gave no estimate.\n"
        "Check the tank's depth, bed and boundaries, and the units of the data."
    )


def _summary(setup: Setup, tally: Tally, stopped: bool) -> RunSummary:
    grid = setup.tank.grid
    return RunSummary(
        frames=tally.estimates,
        frames_per_second=tally.frames_per_second(),
        grid=(grid.nx, grid.ny),
        members=setup.members,
        method=setup.settings.filter.method,
        skipped_frames=tally.skipped,
        restarts=tally.restarts,
        stopped=stopped,
        alerts=dict(tally.alerts),
        diagnostics=tally.means(),
    )
