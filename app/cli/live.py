"""Watch a source in the window, with its height and velocity estimated as the frames come."""

from __future__ import annotations

import argparse
import importlib
import logging
import sys
import tempfile
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli import options
from app.system.concurrency import importing, stop_requests
from app.system.display import display_problem
from app.system.files import check_not_input, check_output
from assimilation.errors import InputError, TankscopeError

if TYPE_CHECKING:
    from app.session.controller import Controller
    from app.session.session import Session

_HEADLESS_SECONDS = 10.0
_log = logging.getLogger("tankscope")

_POLL_SECONDS = 0.1  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_source_options(parser)
    options.add_setup_options(parser)
    for flag, name, meaning in (
        ("--record", "F.mcap", "keep every raw frame, also those that the filter skips"),
        ("--out", "F.nc", "write the estimates as they are made"),
        ("--screenshot", "F.png", "save a picture of the window as it closes"),
    ):
        parser.add_argument(flag, type=Path, metavar=name, help=meaning)
    parser.add_argument(
        "--seconds",
        type=options.positive,
        metavar="S",
        help="close this long after the first frame",
    )
    options.add_output_options(parser)
    options.add_filter_options(parser, live=True)


def run(args: argparse.Namespace) -> int:
    _check_outputs(args)
    return _run_session(args, display_problem(meanwhile=_load))


def run_default(_: argparse.Namespace) -> int:
    """Plain `tankscope`: the last camera set-up if it can be opened, else the simulated tank."""
    parser = argparse.ArgumentParser()
    with importing():
        add_arguments(parser)
    simulated = parser.parse_args(["sim:slosh"])
    if problem := display_problem(meanwhile=_load):
        return _run_session(simulated, problem)
    from app.session.preferences import Preferences

    camera = Preferences.load().camera
    if camera is None:
        return _run_session(simulated, None)
    last = parser.parse_args([camera.source, f"--setup={camera.setup}"])
    return _run_session(last, None, fallback=simulated)


def _load() -> None:
    with importing():
        importlib.import_module("app.session.controller")


def _check_outputs(args: argparse.Namespace) -> None:
    outputs = [path for path in (args.record, args.out, args.screenshot) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--record, --out and --screenshot name the same file. Give each its own.")
    if args.screenshot and args.screenshot.suffix.lower() != ".png":
        raise InputError(f"{args.screenshot} would be a PNG picture. End its name with .png.")
    for path in outputs:
        check_not_input(path, args.source, args.setup)
        check_output(path, args.force)


def _run_session(
    args: argparse.Namespace, problem: str | None, fallback: argparse.Namespace | None = None
) -> int:
    _load()
    from app.pipeline.precompile import compiling_ahead
    from app.session.controller import Controller
    from app.session.notices import Notices, logging_to
    from app.session.preferences import Preferences

    notices = Notices()
    with (
        compiling_ahead(args.threads),
        logging_to(notices),
        closing(Controller(Preferences.load(), notices)) as controller,
    ):
        try:
            session = _open(args, controller, problem)
        except TankscopeError as error:
            if fallback is None:
                raise
            notices.post("warning", f"{error}\nThis is the simulated tank meanwhile.")
            session = _open(args := fallback, controller, problem)
        with stop_requests() as stop, closing(session):
            if problem:
                _without_window(args, session, stop)
            else:
                _in_window(args, controller, session, stop)
    _report(args, session, unattended=bool(problem or args.seconds))
    return 0


def _open(args: argparse.Namespace, controller: Controller, problem: str | None) -> Session:
    from app.pipeline import Pipeline
    from app.runs.opening import require_setup
    from app.session.session import Session
    from app.session.worker import can_estimate

    source, setup = options.open_from(args)
    with ExitStack() as on_failure:
        on_failure.callback(source.close)
        # With nobody there to calibrate, frames are of use without a setup only to a recording.
        needs_estimates = args.out or ((problem or args.seconds) and not args.record)
        if needs_estimates and not can_estimate(setup, source):
            Pipeline(require_setup(setup, source.info), source)  # says what is missing
        if problem:
            _go_headless(args, problem, source.info.times is None)
        session = Session(source, setup, controller.notices, args.threads, args.seconds)
        if args.record:
            session.start_recording(args.record, args.force)
            on_failure.callback(session.outputs.stop_recording)
        if args.out and setup:
            session.outputs.start_result(args.out, setup, args.force)
        on_failure.pop_all()
    return session


def _go_headless(args: argparse.Namespace, problem: str, is_endless: bool) -> None:
    """Say why, and if nothing was asked for, leave a result and a picture of the first seconds."""
    from app.system.files import dated_name

    if not (args.record or args.out or args.screenshot or args.json):
        args.out = check_output(dated_name(Path(), "tank", ".nc", ".png"))
        args.screenshot = args.out.with_suffix(".png")
        args.seconds = args.seconds or (_HEADLESS_SECONDS if is_endless else None)
    until = f" for {args.seconds:g} s" if args.seconds else " until Ctrl-C" * is_endless
    _log.info("%s\nRunning %s without a window%s.", problem, args.source, until)


def _in_window(
    args: argparse.Namespace, controller: Controller, session: Session, stop: threading.Event
) -> None:
    session.worker.start()  # on the other core, while Qt loads
    from app.gui.launch import run_window
    from app.session.preferences import SourceSpec

    reading = {"fps": args.fps, "depth_scale": args.depth_scale, "topic": args.topic}
    reading["color"] = args.color
    given = {name: value for name, value in reading.items() if value is not None}
    spec = SourceSpec.of(args.source, args.setup).model_copy(update=given)
    run_window(controller, session, spec, stop, args.screenshot, args.force)


def _without_window(args: argparse.Namespace, session: Session, stop: threading.Event) -> None:
    from app.system.reporting import logging_compilation

    with logging_compilation():
        _run_headless(session, stop)
    if args.screenshot and not session.failure:
        _save_picture(session, args.screenshot, args.force)


def _report(args: argparse.Namespace, session: Session, unattended: bool) -> None:
    """A failure that an operator has seen in the window is not the command's."""
    from app.runs.opening import assumptions_of

    failures = [*session.outputs.failures, session.failure if unattended else None]
    if failure := next(filter(None, failures), None):
        raise failure
    summary = session.summary()
    if args.json:
        assumed = [each.line for each in assumptions_of(session.info, session.setup)]
        recorded = session.outputs.frames_recorded
        options.print_json({**summary, "frames_recorded": recorded, "assumptions": assumed})
    lines = [
        f"Estimated {summary['frames_assimilated']:,} of {summary['frames_received']:,} frames."
    ]
    if lightened := summary["frames_lightened"]:
        lines.append(f"To keep up, {lightened:,} estimates had a lighter setting.")
    asked = filter(None, (args.record, args.out, args.screenshot))
    if written := [str(path) for path in asked if path.exists()]:
        lines.append(f"Wrote {', '.join(written)}.")
    if unattended or len(lines) > 1:
        print(" ".join(lines), file=sys.stderr)


def _run_headless(session: Session, stop: threading.Event) -> None:
    """Until `stop`, the session's time or the source's end. An estimate counts as drawn at once."""
    woken = threading.Event()
    session.wake = woken.set
    session.start()
    while not (stop.is_set() or session.is_over):
        woken.wait(_POLL_SECONDS)
        woken.clear()
        if session.poll():
            session.drawn()


def _save_picture(session: Session, path: Path, force: bool) -> None:
    """The last estimate, as `tankscope export` draws it."""
    from app.export import ExportOptions, export_result
    from app.results import ResultWriter

    history = session.history
    if history.setup is None or not history.steps:
        raise TankscopeError(f"{path} was not written, because there was no estimate to draw.")
    with tempfile.TemporaryDirectory(prefix="tankscope-") as folder:
        result = Path(folder) / f"{path.stem}.nc"
        with ResultWriter(result, history.setup, session.info) as writer:
            writer.write(history.steps[-1])
        export_result(result, path, ExportOptions(probes=history.probes), force=force)
