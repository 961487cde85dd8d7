"""The chosen frames of a result file, read one at a time."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from acquisition.formats.files import NETCDF_LOCK
from acquisition.preprocess.clock import is_dated
from app.results import open_result, stored_setup
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats


class ResultFrames:
    """`times` count from the source's start; a source without a date keeps its own clock."""

    def __init__(self, path: Path, frames: slice) -> None:
        self.path = path
        self.setup = stored_setup(path)
        self._file = open_result(path)
        times = self._file["time"].to_numpy()
        # A run that was killed may have left its last rows unwritten.
        written = np.flatnonzero(np.abs(times) < 1e30)
        self._indices = written[frames]
        if not self._indices.size:
            self.close()
            raise InputError(
                f"No frames are selected from {path}, which has {written.size}. Check --frames."
            )
        self.times: Floats = times[self._indices] + self._undated_start()

    def has(self, name: str) -> bool:
        return name in self._file.variables

    def read(self, name: str, frame: int) -> Floats:
        try:
            return np.asarray(self._file.variables[name][self._indices[frame]].to_numpy())
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"{self.path} is damaged at frame {self._indices[frame]}. "
                "Export the frames before it with --frames."
            ) from error

    def magnitude(self, names: Sequence[str], frame: int) -> Floats:
        """One variable as it is, or the length of the vector that two make."""
        first, *second = (self.read(name, frame) for name in names)
        return np.hypot(first, second[0]) if second else first

    def close(self) -> None:
        with NETCDF_LOCK:
            self._file.close()

    def _undated_start(self) -> float:
        start = datetime.fromisoformat(self._file["time"].attrs["units"].partition(" since ")[2])
        offset = (start - datetime(1970, 1, 1)).total_seconds()
        return 0.0 if is_dated(offset) else offset
