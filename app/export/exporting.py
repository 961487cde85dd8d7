"""From a result file to the format that the output's extension names."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from functools import lru_cache
from pathlib import Path

from app.export.movie import movie_frames, write_movie
from app.export.spreadsheet import write_cells, write_probes
from app.presentation.plan_view import FIELDS
from app.results.reading import ResultFrames
from app.setup import Probe
from app.system.files import atomic_output, check_not_input, check_output
from app.system.reporting import Progress, no_progress
from assimilation.errors import InputError

_SPREADSHEET_ROWS = 2**20

Track = Callable[[Sequence[int]], Iterable[int]]


@dataclass(frozen=True)
class ExportOptions:
    """A picture shows the last of `frames`, and a movie plays them at `speed` times real time.

    A table holds the `probes`, which are the setup's when None. With none it holds every cell.
    """

    field: str = "elevation"
    frames: slice = dataclass_field(default_factory=lambda: slice(None))
    probes: tuple[Probe, ...] | None = None
    speed: float = 1.0

    def __post_init__(self) -> None:
        if self.field not in FIELDS:
            raise InputError(f"{self.field!r} is not a field. Choose {', '.join(FIELDS)}.")
        if not 0 < self.speed < math.inf:
            raise InputError(f"A movie's speed cannot be {self.speed:g}. Give a positive number.")

    def probes_in(self, result: ResultFrames) -> tuple[Probe, ...]:
        return result.setup.probes if self.probes is None else self.probes


class _CancelledError(Exception):
    """Unwinds an export, which removes its unfinished file."""


def export_result(
    result: str | Path,
    out: str | Path,
    options: ExportOptions | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    cancelled: Callable[[], bool] = lambda: False,
) -> bool:
    """Write `out` as CSV, PNG or MP4. Returns False, and leaves nothing, if it was cancelled."""
    options = options or ExportOptions()
    write = _WRITERS.get(Path(out).suffix.lower())
    if write is None:
        raise InputError(f"{out} names no format to export. End it with .csv, .png or .mp4.")
    check_not_input(out, result)
    check_output(out, force)

    def track(frames: Sequence[int]) -> Iterator[int]:
        for done, frame in enumerate(frames, start=1):
            if cancelled():
                raise _CancelledError
            yield frame
            progress(done, len(frames))

    try:
        with (
            closing(ResultFrames(Path(result), options.frames)) as frames,
            atomic_output(out, force) as draft,
        ):
            write(draft, frames, options, track)
    except _CancelledError:
        return False
    return True


def _table(path: Path, result: ResultFrames, options: ExportOptions, track: Track) -> None:
    frames = range(len(result.times))
    probes = options.probes_in(result)
    rows = len(frames) * (len(probes) or int((~result.setup.tank.solid).sum()))
    if rows >= _SPREADSHEET_ROWS:
        logging.getLogger("tankscope").warning(
            f"The table has {rows:,} rows, more than a spreadsheet opens. "
            "--probe or --frames makes it shorter."
        )
    if probes:
        write_probes(path, result, probes, track(frames))
    else:
        write_cells(path, result, track(frames))


def _picture(path: Path, result: ResultFrames, options: ExportOptions, track: Track) -> None:
    from app.export.drawing import Drawing

    for frame in track([len(result.times) - 1]):
        Drawing(result, [frame], options.field, options.probes_in(result)).save(path, frame)


def _movie(path: Path, result: ResultFrames, options: ExportOptions, track: Track) -> None:
    from app.export.drawing import Drawing

    frames = movie_frames(result.times, options.speed).tolist()
    drawing = Drawing(result, frames, options.field, options.probes_in(result))
    image = lru_cache(maxsize=1)(drawing.image)  # a frame may be held
    write_movie(path, map(image, track(frames)))


_WRITERS = {".csv": _table, ".png": _picture, ".mp4": _movie}
