"""From a result file to the format that the output's extension names."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path

from app.export.movie import movie_frames, write_movie
from app.export.options import ExportOptions
from app.export.spreadsheet import write_cells, write_probes
from app.results.reading import ResultFrames
from app.system.files import atomic_output, check_not_input, check_output
from app.system.reporting import Progress, no_progress
from assimilation.errors import InputError

_SPREADSHEET_ROWS = 2**20

Track = Callable[[Sequence[int]], Iterable[int]]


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
    probes = result.setup.probes if options.probes is None else options.probes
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
        Drawing(result, options, [frame]).save(path, frame)


def _movie(path: Path, result: ResultFrames, options: ExportOptions, track: Track) -> None:
    from app.export.drawing import Drawing

    frames = movie_frames(result.times, options.speed).tolist()
    image = lru_cache(maxsize=1)(Drawing(result, options, frames).image)  # a frame may be held
    write_movie(path, map(image, track(frames)))


_WRITERS = {".csv": _table, ".png": _picture, ".mp4": _movie}
