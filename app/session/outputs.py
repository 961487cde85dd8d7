"""The recording and the result that a session writes. Neither's failure stops the other."""

from pathlib import Path

from acquisition.recording.writer import Recorder
from acquisition.source import Frame, SourceInfo
from app.pipeline import PipelineStep
from app.presentation.wording import clock, count_of
from app.results import ResultWriter
from app.session.notices import Notices, Remedy
from app.setup import Setup
from app.system.files import check_output
from assimilation.errors import TankscopeError


class Outputs:
    """Frames and steps come from their own threads; all else is for the session's owner."""

    def __init__(self, info: SourceInfo, notices: Notices) -> None:
        self.recorder: Recorder | None = None
        self.writer: ResultWriter | None = None
        self.last_recording: Path | None = None
        self.frames_recorded = 0
        self.failures: list[Exception] = []
        self._info, self._notices = info, notices
        self._result_failed = False

    @property
    def is_writing(self) -> bool:
        return self.recorder is not None or self.writer is not None

    def start_recording(self, path: Path, setup: Setup | None, force: bool) -> None:
        camera = setup.calibration.camera if setup and setup.calibration else None
        text = setup.text if setup else None
        self.recorder = Recorder(check_output(path, force), self._info, text, camera, force)

    def start_result(self, path: Path, setup: Setup, force: bool) -> None:
        self.writer = ResultWriter(path, setup, self._info, force)

    def add_frame(self, frame: Frame) -> None:
        if recorder := self.recorder:
            recorder.add(frame)

    def add_step(self, step: PipelineStep) -> None:
        if (writer := self.writer) and not self._result_failed:
            try:
                writer.write(step)
            except TankscopeError:  # closing the writer raises it again
                self._result_failed = True

    def note(self, text: str, time: float | None = None) -> None:
        if self.recorder is not None:
            self.recorder.note(text, time)

    def check(self, source_ended: bool, failure: Exception | None) -> None:
        """Finish whatever has failed, or has nothing more to come."""
        if self.recorder and (source_ended or self.recorder.status.error):
            self.stop_recording()
        if source_ended or self._result_failed:
            self.finish_result(failure)

    def stop_recording(self) -> None:
        recorder, self.recorder = self.recorder, None
        if recorder is None:
            return
        try:
            recorder.close()
        except TankscopeError as error:
            self._fail(error)
        status = recorder.status
        self.frames_recorded += status.frames
        if status.frames:
            self.last_recording = recorder.path
        if status.frames and not status.error:
            length = f"{count_of(status.frames, 'frame')}, {clock(status.seconds)}"
            self._notices.post("good", f"Saved {recorder.path} ({length}).", Remedy.REPLAY)

    def finish_result(self, failure: Exception | None) -> None:
        """After a `failure` of the source or the filter, nothing takes the result's name."""
        writer, self.writer = self.writer, None
        if writer is None:
            return
        try:
            with writer:
                if failure is not None:
                    raise failure
        except Exception as error:
            if error is not failure:
                self._fail(error)
        else:
            if writer.frames:
                self._notices.post("good", f"Saved {writer.path}.")

    def _fail(self, error: Exception) -> None:
        self.failures.append(error)
        self._notices.fail(error)
