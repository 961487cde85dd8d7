"""A session with no window."""

import tempfile
import threading
from pathlib import Path

from app.live.session import Session
from app.results import ResultWriter
from assimilation.errors import TankscopeError

_PATIENCE = 0.1  # seconds


def run_headless(session: Session, stop: threading.Event) -> None:
    """Until `stop`, the session's time or the source's end. An estimate counts as drawn at once."""
    woken = threading.Event()
    session.wake = woken.set
    session.start()
    while not (stop.is_set() or session.is_over):
        woken.wait(_PATIENCE)
        woken.clear()
        if session.poll():
            session.drawn()


def save_picture(session: Session, path: Path, force: bool) -> None:
    """The last estimate, as `tankscope export` draws it."""
    from app.export import ExportOptions, export_result

    history = session.history
    if history.setup is None or not history.steps:
        raise TankscopeError(f"{path} was not written, because there was no estimate to draw.")
    with tempfile.TemporaryDirectory(prefix="tankscope-") as folder:
        result = Path(folder) / f"{path.stem}.nc"
        with ResultWriter(result, history.setup, session.info) as writer:
            writer.write(history.steps[-1])
        export_result(result, path, ExportOptions(probes=history.probes), force=force)
