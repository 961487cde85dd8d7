"""Frames in, estimates out."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acquisition.preprocess.clock import line_up
from acquisition.preprocess.observed import Observed
from acquisition.source import (
    ColorFrame,
    DepthFrame,
    Frame,
    GaugeFrame,
    GriddedFrame,
    Source,
    SourceInfo,
)
from app.pipeline.clock import GapDetector
from app.pipeline.stages import EstimationStage, ObservationStage, PipelineStep
from app.setup import Setup
from app.system.concurrency import one_library_thread
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import Workers, serial

_TIMES = tuple(n / 30 for n in range(5))  # the filter first fades its waves at the fifth
_MILLIMETRES = 1000.0
# At effort n one frame in n + 1 is used, and the model advances this share of the members. One or
# the other is most of a frame's cost, which thus falls to about a half, and to a third.
_MEMBER_SHARES = (1.0, 1 / 2, 1 / 4)


class Pipeline:
    """Turns one source's frames into estimates. `gauges` are records to use beside the frames.

    `process` does it all on one thread. Or one thread calls `observe` while another calls
    `assimilate` and `finish`; then the pipeline must not be restarted or changed.
    """

    efforts = len(_MEMBER_SHARES)

    def __init__(
        self,
        setup: Setup,
        source: Source,
        workers: Workers = serial,
        gauges: Source | None = None,
    ) -> None:
        self._source, self._workers, self._gauges = source, workers, gauges
        self.set_effort(0)
        self._last_used = -math.inf
        self.reconfigure(setup)
        self._interval = GapDetector(setup, source.info.times).usual

    def set_effort(self, level: int) -> None:
        """0 is the setup's own. At the others `process` is lighter, and keeps its estimate."""
        self._stride, self._member_share = level + 1, _MEMBER_SHARES[level]

    @one_library_thread
    def process(self, frame: Frame) -> list[PipelineStep]:
        """The estimates that this frame completes: its own, earlier frames', or none."""
        if (
            self._stride > 1
            and 0 < (frame.time - self._last_used) / self._interval < self._stride - 0.5
        ):
            return []
        observed = self.observe(frame)
        if observed is None:
            return []
        self._last_used, steps = frame.time, self._follow_retake()
        return steps + self._estimating.assimilate(observed, frame, self._member_share)

    @one_library_thread
    def observe(self, frame: Frame) -> Observed | None:
        """None for a frame whose time repeats or goes backward."""
        return self._observing.observe(frame)

    @one_library_thread
    def assimilate(self, observed: Observed) -> list[PipelineStep]:
        return self._estimating.assimilate(observed, None)

    @one_library_thread
    def finish(self) -> list[PipelineStep]:
        """The estimates still held back. Only a restart may follow."""
        return self._estimating.finish()

    @one_library_thread
    def reconfigure(self, setup: Setup) -> None:
        """Restart with another setup. One that cannot be used leaves the pipeline as it was."""
        info = self._source.info
        tank, offset = line_up(setup.tank, info, self._gauges.info if self._gauges else None)
        observing = ObservationStage(setup, self._source, self._gauges, offset)
        model = create_model(setup.scheme, tank, setup.physics)
        self._estimating = EstimationStage(setup, model, info, self._workers)
        self.setup, self._observing = setup, observing
        self._model, self._gauge_offset = model, offset

    @one_library_thread
    def restart(self) -> None:
        """Forget every frame so far, as after a seek."""
        self._observing = ObservationStage(
            self.setup, self._source, self._gauges, self._gauge_offset
        )
        self._estimating = EstimationStage(
            self.setup, self._model, self._source.info, self._workers
        )

    def warm_up(self) -> None:
        """Load or compile the kernels on made-up still water, so that real frames need not wait."""
        for frame in _still_frames(self.setup, self._source.info):
            self.process(frame)
        self.restart()

    def retake_still_level(self) -> None:
        """Take the coming frames as still water, then renew `setup`. Any thread may call this."""
        if camera := self._observing.camera:
            camera.retake_still_level()

    def _follow_retake(self) -> list[PipelineStep]:
        """Once the still level is retaken, the model starts again in water of the new depth."""
        camera = self._observing.camera
        if camera is None or camera.calibration is self.setup.calibration:
            return []
        steps = self.finish()
        changes = {"tank.still_depth": camera.still_depth, "initial": None}
        renewed = self.setup.with_overrides(changes).with_calibration(camera.calibration)
        self.setup = replace(renewed, calibration=camera.calibration)
        tank = replace(self._model.tank, still_depth=camera.still_depth)
        self._model = create_model(self.setup.scheme, tank, self.setup.physics)
        self._estimating = EstimationStage(
            self.setup, self._model, self._source.info, self._workers
        )
        return steps


def _still_frames(setup: Setup, info: SourceInfo) -> Iterator[Frame]:
    grid, calibration = setup.tank.grid, setup.calibration
    for time in _TIMES:
        if info.kind == "gauges":
            depths = (gauge.name for gauge in setup.gauges if gauge.measures == "depth")
            zeros = {gauge.name: 0.0 for gauge in setup.gauges}
            yield GaugeFrame(time, zeros | dict.fromkeys(depths, setup.tank.still_depth))
        elif info.kind == "depth" and calibration is not None:
            depth = np.nan_to_num(calibration.camera.count_scale / calibration.reference)
            pixels = np.rint(depth * _MILLIMETRES).astype(np.uint16)
            view = calibration.color if info.has_color else None
            colors = (_drifting_specks(time, view.camera.shape),) if view else ()
            yield DepthFrame(time, pixels, _MILLIMETRES, colors=colors)
        else:
            yield GriddedFrame(time, grid.x, grid.y, np.zeros(grid.shape, np.float32))


def _drifting_specks(time: float, shape: tuple[int, int]) -> ColorFrame:
    specks = np.random.default_rng(0).integers(0, 200, (*shape, 1), np.uint8).repeat(3, axis=2)
    return ColorFrame(time, np.roll(specks, _TIMES.index(time), axis=1))
