"""Calibrating step by step: capture still water, find the tank, let its corners be corrected."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.simulated.source import SimulatedSource
from acquisition.source import DepthFrame, Frame
from app.presentation.views import ProcessedFrame
from app.session.notices import Level, record_failure
from app.session.preferences import SourceSpec
from app.session.session import Session
from app.session.tasks import BackgroundJob, open_spec
from app.setup.calibrating import (
    STILL_FRAMES,
    Calibrated,
    calibrate_frames,
    choose_camera,
    read_intrinsics,
    take_still_frames,
)
from assimilation.numerics.arrays import Floats
from calibration.camera.model import Camera
from calibration.locate.checks import Stated

_FIRST_OUTLINE = 0.4  # of the image's width, for a tank that was not found
_FLAGS = {
    "--length and --width": "the length and width",
    "with --corners": "by dragging the outline",
    "--intrinsics": "a lens file",
    "--depth is": "the still depth is",
    "the tank in --empty": "the tank captured as empty",
}


class GuidedCalibration:
    """`size` is the length, width and still depth. `corners` are those drawn, found or dragged.

    After each job there is either a `result` or a `problem`.
    """

    def __init__(self, session: Session, spec: SourceSpec) -> None:
        self._session, self._spec = session, spec
        self._base = base = session.setup_with_probes()
        self.size = (0.25, 0.1, 0.025)
        if base is not None:
            self.size = (base.tank.grid.length, base.tank.grid.width, base.tank.still_depth)
        self.still: Sequence[DepthFrame] = ()
        self.empty: Sequence[DepthFrame] | None = None
        self.lens: Camera | None = None
        self.corners: Floats | None = None
        self.result: Calibrated | None = None
        self.problem = ""
        self.job: BackgroundJob[Any] | None = None
        self._dragged: Floats | None = None

    def capture(self) -> None:
        def captured(frames: Sequence[DepthFrame]) -> None:
            self.still, self._dragged = frames, None
            self.fit()

        self.still, self.corners, self.result, self.problem = (), None, None, ""
        self.job = BackgroundJob(
            "Capturing the still water", lambda job: self._take(job, False), captured
        )

    def capture_empty(self) -> None:
        """The dry tank, from which the bed and the still depth are measured."""

        def captured(frames: Sequence[DepthFrame]) -> None:
            self.empty = frames
            self.fit()

        self.job = BackgroundJob(
            "Capturing the empty tank", lambda job: self._take(job, True), captured
        )

    def use_lens(self, path: Path) -> None:
        self.lens = read_intrinsics(path)
        self.fit()

    def move_corners(self, corners: Floats) -> None:
        self.corners = self._dragged = corners
        self.fit()

    def turn(self) -> None:
        """Move the origin to the next corner from which x can run along the length."""
        if self.corners is not None:
            quarters = 1 if self.size[0] == self.size[1] else 2
            self.move_corners(np.roll(self.corners, -quarters, axis=0))

    def fit(self) -> None:
        if not self.still:
            return
        length, width, depth = self.size
        frames, corners, camera, empty = self.still, self._dragged, self._camera(), self.empty

        def work(_: BackgroundJob[Any]) -> Calibrated:
            stated = None if empty else depth
            return calibrate_frames(
                frames,
                Stated("rectangle", length, width, corners),
                stated,
                camera=camera,
                empty=empty,
                base=self._base,
            )

        self.result, self.problem = None, ""
        self.job = BackgroundJob("Finding the tank", work, self._fitted)

    def _camera(self) -> Camera:
        return choose_camera(self.still[0], self._session.info.camera, self._base, self.lens)

    def poll(self) -> bool:
        """Whether a job has ended."""
        job = self.job
        if job is None or not job.is_done:
            return False
        self.job = None
        try:
            job.deliver()
        except Exception as error:
            self.problem = record_failure(error)
            if self.corners is None and self.still:
                self.corners = self._first_outline()
        return True

    def shown(self) -> ProcessedFrame | None:
        """The live picture, until there is a captured one for the corners to be placed on."""
        latest = self._session.latest
        return replace(latest, frame=self.still[-1]) if latest and self.still else latest

    def verdict(self) -> tuple[Level, str]:
        if self.problem:
            return "error", _without_flags(self.problem)
        if self.result is None:
            is_measured = self.empty is not None and self.job is None
            return "busy", "The empty tank is captured. Fill it, and let it settle." * is_measured
        report = self.result.report
        calibration = report.calibration
        pose = (
            f"The camera is {calibration.distance:.2f} m away, "
            f"tilted by {calibration.pose.tilt_degrees:.0f}\N{DEGREE SIGN}."
        )
        return (
            "warning" if self.result.warnings else "good",
            f"{_without_flags(self.result.verdict)} {pose}",
        )

    def close(self) -> None:
        job, self.job = self.job, None
        if job is not None:
            job.cancel_and_wait()

    def _fitted(self, result: Calibrated) -> None:
        self.result, self.corners = result, result.report.calibration.corners
        self.size = (*self.size[:2], result.report.still_depth)

    def _first_outline(self) -> Floats:
        rows, columns = self.still[0].pixels.shape
        length, width = _FIRST_OUTLINE * columns * np.array(self.size[:2]) / max(self.size[:2])
        around = np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)]) * (length, width) / 2
        return np.asarray(around + np.array([columns, rows]) / 2)

    def _take(self, job: BackgroundJob[Any], dry: bool) -> list[DepthFrame]:
        def counted(frames: Iterator[Frame]) -> Iterator[Frame]:
            for done, frame in enumerate(frames, 1):
                if job.stop.is_set():
                    return
                job.progress(done, STILL_FRAMES)
                yield frame

        session = self._session
        if isinstance(session.source, SimulatedSource):
            at_rest = session.source.at_rest("dry" if dry else "opaque")
            return take_still_frames(counted(at_rest.frames()), STILL_FRAMES)
        if session.replay is None:
            with closing(session.coming_frames(job.stop)) as frames:
                return take_still_frames(counted(frames), STILL_FRAMES)
        last_start = len(session.replay.times) - STILL_FRAMES
        start = max(min(session.replay.position, last_start), 0)
        with closing(open_spec(self._spec)[0]) as source:
            return take_still_frames(counted(source.frames(start)), STILL_FRAMES)


def _without_flags(message: str) -> str:
    """Name the dialog's controls where a message names the command line's."""
    for flag, control in _FLAGS.items():
        message = message.replace(flag, control)
    return message
