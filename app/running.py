"""A source through the pipeline into a result file, without skipping a frame.

Reading and masking run ahead on one thread and writing follows on another, so that the estimator
waits for neither. The queues between them are short, and memory does not grow with the source.
"""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path

from acquisition.preprocess.observed import Observed
from acquisition.source import Frame, Source, SourceInfo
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
    boundary_values: Mapping[str, float]  # from the methods that fit them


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
    progress: Progress = lambda done, total: None,
) -> RunSummary:
    """Estimate the chosen frames, and close the source. Setting `stop` keeps what is done."""
    stop, tally = stop or threading.Event(), Tally(source.info.name, setup.tank)
    with closing(source), ThreadWorkers(threads) as workers, one_library_thread:
        selection = Selection(source, frames, seconds)
        pipeline = Pipeline(setup, source, workers, gauges)
        with ResultWriter(out, setup, source.info, force) as writer:

            def keep(steps: list[Step]) -> None:
                for step in steps:
                    writer.write(step)
                    tally.add(step)
                    progress(tally.estimates + tally.skipped, selection.count)

            observations = _observe(pipeline, selection, tally)
            with _prefetched(observations, source, workers.count, stop) as ahead:
                for observed in ahead:
                    keep(pipeline.assimilate(observed))
                    tally.count_frame()
            stopped = stop.is_set() and not selection.is_endless
            tally.log_unanswered()
            keep(pipeline.finish())
            writer.close("stopped" if stopped else "complete")
    if not (tally.estimates or stop.is_set()):
        raise _no_estimate(source.info.name, tally)
    tally.log_totals()
    return _summary(setup, tally, stopped)


def require_end(info: SourceInfo, frames: slice, seconds: float | None) -> None:
    """For callers that nobody would stop with Ctrl-C."""
    if info.times is None and frames.stop is None and seconds is None:
        raise InputError(f"{info.name} never ends. Limit it with a number of seconds or of frames.")


def _prefetched(
    observations: Iterable[Observed], source: Source, threads: int, stop: threading.Event
) -> AbstractContextManager[Iterable[Observed]]:
    """A run that is given one core keeps to it, unless a camera would have to wait."""
    if threads == 1 and not source.info.is_camera:
        return nullcontext(itertools.takewhile(lambda _: not stop.is_set(), observations))
    return ReadAhead(observations, _READ_AHEAD, stop, source.close)


def _observe(pipeline: Pipeline, frames: Iterable[Frame], tally: Tally) -> Iterator[Observed]:
    for frame in frames:
        if observed := pipeline.observe(frame):
            yield observed
        else:
            tally.skipped += 1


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
        boundary_values=tally.boundary_values,
    )
