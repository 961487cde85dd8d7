"""Writes a result on a thread of its own, so that a kill loses half a second at most."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from queue import Empty, Queue
from typing import TYPE_CHECKING

import netCDF4
import numpy as np

from acquisition.formats.files import NETCDF_LOCK
from acquisition.source import SourceInfo
from app.results.growing import GrowingFile
from app.results.layout import (
    AT_SURFACE,
    ESTIMATED,
    OF_TRACERS,
    add_variable,
    gauges_velocity,
    lay_out,
    remove_eddy_comments,
)
from app.results.tracers import uses_tracers
from app.setup import Setup
from app.system.files import check_output, reserve_partial
from assimilation.errors import InputError, TankscopeError
from assimilation.numerics.arrays import Floats

if TYPE_CHECKING:
    from app.pipeline import PipelineStep

_FLUSH_SECONDS = 0.5
_BATCH_VALUES = 160_000  # of one field; each call into netCDF4 has a fixed cost
_MAX_BATCH = 256
_WAITING_BATCHES = 3
_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".png", ".mp4", ".mcap", ".toml")

_Row = Mapping[str, Floats | float]


class ResultWriter:
    """Writes to `NAME.partial.nc`, which takes the name `path` when it is closed.

    As a context manager it keeps what it has on Ctrl-C. After any other failure nothing takes the
    name, and the partial file stays only if it came from a camera, which cannot be asked again.
    """

    def __init__(self, path: str | Path, setup: Setup, info: SourceInfo, force: bool = False):
        self.path, self.setup = check_output(path, force), setup
        if self.path.suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"{path}: a result is NetCDF, so name it .nc. "
                "tankscope export then makes a table, a picture or a movie of it."
            )
        self.frames = self._stored = 0
        self._force, self._irreplaceable = force, info.is_camera
        self._batch_size = max(1, min(_BATCH_VALUES // setup.tank.bed.size, _MAX_BATCH))
        self._unseen = np.full(setup.tank.grid.shape, np.nan, np.float32)
        self._rows: list[_Row] = []
        self._rows_lock = threading.Lock()
        self._batches: Queue[list[_Row] | None] = Queue(_WAITING_BATCHES)
        self._error: Exception | None = None
        self._closed = self._saw_eddies = False
        self.partial = reserve_partial(self.path)
        with self._writing(), ExitStack() as on_failure:
            on_failure.callback(self.partial.unlink)
            self.partial.write_bytes(b"\0")  # netCDF would call a full disk a lack of permission
            self._file = on_failure.enter_context(netCDF4.Dataset(self.partial.absolute(), "w"))
            self._growing = on_failure.enter_context(closing(GrowingFile(self.partial)))
            self._growing.make_room(
                setup.tank.bed.nbytes + sum(map(len, setup.text.files.values()))
            )
            lay_out(self._file, setup, info)
            on_failure.pop_all()
        self._thread = threading.Thread(target=self._serve, name="tankscope-writer", daemon=True)
        self._thread.start()

    def write(self, step: PipelineStep) -> None:
        """Queue one time. Waits while the disk is behind."""
        if self._error:
            raise self._error
        row = self._row(step)
        self._saw_eddies |= gauges_velocity(step.observed.observation) or uses_tracers(
            step.estimate
        )
        with self._rows_lock:
            self._rows.append(row)
            if len(self._rows) >= self._batch_size:
                self._batches.put(self._rows)
                self._rows = []
        self.frames += 1

    def close(self, status: str = "complete") -> None:
        """Finish the file and give it its name. One with no times is removed."""
        if self._closed:
            return
        self._stop(status)
        if self._error:
            self._discard(self._error)
            raise self._error
        if not self.frames:
            self.partial.unlink()
            return
        try:
            self.partial.replace(check_output(self.path, self._force))
        except InputError as error:
            raise InputError(f"{error}\nThe result is kept as {self.partial}.") from None

    def __enter__(self) -> ResultWriter:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is None:
            self.close()
        elif isinstance(error, KeyboardInterrupt):
            self.close("stopped")
        elif not self._closed:
            self._stop("unfinished")
            self._discard(error)

    def _row(self, step: PipelineStep) -> _Row:
        estimate, surface = step.estimate, step.observed.observation.surface
        fields = {name: getattr(estimate, name) for name in (*ESTIMATED, *AT_SURFACE)}
        if estimate.tracers is not None:
            fields |= zip(OF_TRACERS, estimate.tracers.gridded, strict=True)
        return {
            **{name: field for name, field in fields.items() if field is not None},
            "observed_elevation": self._unseen if surface is None else surface.elevation,
            **estimate.diagnostics,
            "coverage": step.observed.coverage,
            "restarted": step.restarted,
            "time": estimate.time,
        }

    def _stop(self, status: str) -> None:
        self._closed = True
        with self._rows_lock:
            self._batches.put(self._rows)
            self._rows = []
        self._batches.put(None)
        self._thread.join()
        try:
            with self._writing(), closing(self._growing):
                with self._file:
                    if self._error is None:
                        self._growing.make_room(0)
                        self._file.setncattr("status", status)
                        if self._saw_eddies:
                            remove_eddy_comments(self._file)
                self._growing.trim()
        except TankscopeError as error:
            self._error = self._error or error

    def _discard(self, cause: BaseException) -> None:
        if self._irreplaceable and self._stored:
            cause.add_note(f"The frames before that are in {self.partial}.")
        else:
            self.partial.unlink(missing_ok=True)

    def _serve(self) -> None:
        """Keeps taking batches after a failure, so that `write` never waits for ever."""
        flushed = time.monotonic()
        while (rows := self._next_batch(flushed + _FLUSH_SECONDS)) is not None:
            flush = time.monotonic() >= flushed + _FLUSH_SECONDS
            if flush:
                flushed = time.monotonic()
            if self._error is None:
                try:
                    self._append(rows, flush)
                except Exception as error:
                    self._error = error

    def _next_batch(self, deadline: float) -> list[_Row] | None:
        """A full batch, or at the deadline the rows that there are."""
        with suppress(Empty):
            return self._batches.get(timeout=max(0.0, deadline - time.monotonic()))
        rows: list[_Row] = []
        if self._rows_lock.acquire(blocking=False):  # its holder may be waiting for this thread
            if self._batches.empty():
                rows, self._rows = self._rows, []
            self._rows_lock.release()
        return rows

    def _append(self, rows: list[_Row], flush: bool) -> None:
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: _column(rows, name) for name in names}
        with self._writing():
            variables = self._file.variables
            self._growing.make_room(sum(values.nbytes for values in columns.values()))
            for name, values in columns.items():
                variable = variables[name] if name in variables else add_variable(self._file, name)
                variable[self._stored : self._stored + len(rows)] = values
            self._stored += len(rows)
            if flush:
                self._file.sync()
                self._growing.flushed()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with NETCDF_LOCK:
                yield
        except (OSError, RuntimeError, AttributeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise TankscopeError(
                f"{self.path} could not be written ({cause}). Check the free space on its disk."
            ) from error


def _column(rows: list[_Row], name: str) -> Floats:
    shape = np.shape(next(row[name] for row in rows if name in row))
    values = np.empty((len(rows), *shape), np.float64 if name == "time" else np.float32)
    for index, row in enumerate(rows):
        values[index] = row.get(name, np.nan)
    return values
