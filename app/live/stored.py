"""A result file's estimates, looked up by time."""

from pathlib import Path

from app.results import open_result
from app.results.layout import ESTIMATED
from assimilation.estimate import DIAGNOSTICS, Estimate


class StoredResult:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_result(path)
        self._times = self._file["time"].to_numpy()
        self._series = {
            name: self._file[name].to_numpy() for name in DIAGNOSTICS if name in self._file
        }

    def index_at(self, time: float) -> int:
        return int(abs(self._times - time).argmin())

    def at(self, time: float) -> Estimate:
        """The estimate nearest to `time`."""
        index = self.index_at(time)
        stored = self._file.variables
        fields = {name: stored[name][index].to_numpy() for name in ESTIMATED if name in stored}
        diagnostics = {name: float(series[index]) for name, series in self._series.items()}
        return Estimate(float(self._times[index]), **fields, diagnostics=diagnostics)

    def close(self) -> None:
        self._file.close()
