"""What the operator is told once, and the log file that keeps it."""

import logging
import logging.handlers
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Literal

import platformdirs

from app.system.reporting import describe
from assimilation.errors import TankscopeError

Level = Literal["good", "busy", "warning", "error"]
_SHOWN_SECONDS = {"good": 7.0, "busy": 7.0, "warning": 12.0, "error": float("inf")}
_LOG_BYTES = 1_000_000

# Apart from the logger `tankscope`, so that what the window shows is not printed as well.
_journal = logging.Logger("tankscope.window")
_journal.addHandler(logging.NullHandler())


class Remedy(Enum):
    """Something that one click puts right. The value is the button's label."""

    CALIBRATE = "Calibrate…"
    CHOOSE_SETUP = "Open setup…"
    SAVE_SETUP = "Save setup…"
    RETAKE = "Retake still level"
    RESTART = "Restart filter"
    LIGHTEN = "Use lighter settings"
    REOPEN = "Try again"
    REPLAY = "Replay it"
    LEAVE_REANALYSIS = "Back to the filter"


@dataclass(frozen=True, eq=False)
class Notice:
    level: Level
    text: str
    remedy: Remedy | None
    until: float


class Notices(logging.Handler):
    """Any thread may post. An error stays until it is dismissed, with later notices shown over it.

    As a handler, it posts the warnings of the other packages.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._error: Notice | None = None
        self._passing: Notice | None = None

    def post(self, level: Level, text: str, remedy: Remedy | None = None) -> None:
        _journal.log(logging.WARNING if level == "warning" else logging.INFO, "%s", text)
        self._show(level, text, remedy)

    def fail(self, error: BaseException, remedy: Remedy | None = None) -> None:
        self._show("error", record_failure(error), remedy)

    def emit(self, record: logging.LogRecord) -> None:
        self._show("warning", record.getMessage(), None)

    def current(self, now: float) -> Notice | None:
        passing = self._passing
        return passing if passing and now < passing.until else self._error

    def dismiss(self) -> None:
        if self.current(time.monotonic()) is self._error:
            self._error = None
        self._passing = None

    def clear(self) -> None:
        self._error = self._passing = None

    def _show(self, level: Level, text: str, remedy: Remedy | None) -> None:
        notice = Notice(level, text, remedy, time.monotonic() + _SHOWN_SECONDS[level])
        if level == "error":
            self._error, self._passing = notice, None
        else:
            self._passing = notice


def remedy_of(error: BaseException) -> Remedy | None:
    """The click that the error itself asks for."""
    code = error.remedy if isinstance(error, TankscopeError) else None
    return {"setup": Remedy.CHOOSE_SETUP, "calibrate": Remedy.CALIBRATE, None: None}[code]


def explain(error: BaseException) -> str:
    return describe(error, details="The log file has the details.")


def record_failure(error: BaseException) -> str:
    """Log a failure with its traceback, and return it in plain words."""
    _journal.error("%s", explain(error), exc_info=error)
    return explain(error)


def log_path() -> Path:
    return platformdirs.user_log_path("tankscope", appauthor=False) / "tankscope.log"


@contextmanager
def logging_to(notices: Notices) -> Iterator[None]:
    """Show the packages' warnings, and keep everything in the log file if it can be written."""
    packages = logging.getLogger("tankscope")
    with ExitStack() as stack:
        handlers: list[tuple[logging.Logger, logging.Handler]] = [(packages, notices)]
        with suppress(OSError):
            file = stack.enter_context(closing(_log_file()))
            handlers += [(packages, file), (_journal, file)]
        for logger, handler in handlers:
            logger.addHandler(handler)
            stack.callback(logger.removeHandler, handler)
        yield


def _log_file() -> logging.Handler:
    log_path().parent.mkdir(parents=True, exist_ok=True)
    file = logging.handlers.RotatingFileHandler(
        log_path(), maxBytes=_LOG_BYTES, backupCount=2, encoding="utf-8", errors="replace"
    )
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    return file
