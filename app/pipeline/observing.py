"""The pipeline's first half: from frames in order to observations."""

from dataclasses import replace

from acquisition.preprocess.clock import SideGauges
from acquisition.preprocess.depth import DepthPreprocessor
from acquisition.preprocess.observed import Alert, Observed, Preprocessor
from acquisition.source import Frame, Source, SourceInfo
from app.pipeline.clock import Gaps, Order
from app.setup import Setup
from assimilation.errors import InputError


class Observing:
    """Skips frames that are out of order, and says so with the next one that is not."""

    def __init__(self, setup: Setup, source: Source, gauges: Source | None, offset: float) -> None:
        """`offset` brings the gauges' times onto the frames' clock."""
        info = source.info
        self.camera = _create_camera(setup, info) if info.kind == "depth" else None
        self._preprocessor = self.camera or _create_preprocessor(setup, source)
        self._order = Order(info.times, Gaps(setup, info.times).limit)
        self._gauges = None
        if gauges is not None:
            self._gauges = SideGauges(gauges, _create_preprocessor(setup, gauges), offset)
        self._faults = 0
        self._first_fault = ""

    def observe(self, frame: Frame) -> Observed | None:
        if fault := self._order.fault(frame.time):
            self._first_fault = self._first_fault if self._faults else fault
            self._faults += 1
            return None
        observed = self._preprocessor.observe(frame)
        if self._gauges:
            points = observed.observation.points + self._gauges.readings(frame.time)
            observed = replace(observed, observation=replace(observed.observation, points=points))
        if self._faults:
            observed = replace(observed, alerts=(*observed.alerts, self._skip_alert()))
        return observed

    def _skip_alert(self) -> Alert:
        others, self._faults = self._faults - 1, 0
        more = f", with {others} more after it" if others else ""
        return Alert("time_skipped", f"A frame {self._first_fault}. It was skipped{more}.")


def _create_camera(setup: Setup, info: SourceInfo) -> DepthPreprocessor:
    if setup.calibration is None:
        raise InputError(
            f"{setup.name} has no calibration, which the depth images of {info.name} need. "
            "Run tankscope calibrate on still water, and give the file that it writes."
        )
    return DepthPreprocessor(setup.calibration, setup.tank)


def _create_preprocessor(setup: Setup, source: Source) -> Preprocessor:
    if source.info.kind == "gridded":
        from acquisition.preprocess.gridded import GriddedPreprocessor

        return GriddedPreprocessor(setup.tank)
    from acquisition.preprocess.gauges import GaugePreprocessor

    return GaugePreprocessor(setup.gauges, setup.tank, source)
