"""The `tankscope` command: finds the subcommand, runs it, and turns failures into plain lines.

Each command is a module here, with `add_arguments` and `run`.
"""

import argparse
import difflib
import gc
import importlib
import io
import logging
import os
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import NoReturn

from app.system.concurrency import importing, one_library_thread, terminate_as_interrupt
from app.system.reporting import describe, is_bad_input
from assimilation.errors import InputError

COMMANDS = (
    "live",
    "run",
    "calibrate",
    "intrinsics",
    "record",
    "info",
    "repair",
    "export",
    "waves",
    "twin",
    "batch",
    "doctor",
)
_DESCRIPTION = "Live water height and velocity in a laboratory tank, from a depth camera."
_EPILOG = (
    "With no command, the window opens on the last camera set-up, else on the simulated tank. "
    "`tankscope COMMAND --help` lists a command's options."
)
# A thread that leaves a kernel waits this long for another to give up the interpreter.
_SWITCH_INTERVAL = 0.0005
# Importing and compiling make millions of objects. Python's own thresholds spend an eighth of their
# time on searching all of them for garbage, again and again.
_COLLECTION_THRESHOLDS = (2000, 10, 100)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:].rstrip('.')}. See {self.prog} --help.")


class _StandardError(logging.Handler):
    """Looks up `sys.stderr` each time, so that lines print above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):  # a closed terminal must not cost a run its result
            print(prefix + record.getMessage(), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 2 for bad input or usage, 1 for anything else."""
    words = list(sys.argv[1:] if argv is None else argv)
    _prepare_process()
    debug = "--debug" in words
    try:
        with _messages_to_standard_error(debug), terminate_as_interrupt():
            return _dispatch(words) or 0
    except BrokenPipeError:  # whoever read the output has left; keep the last flush quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            traceback.print_exc()
        print(f"tankscope: {describe(error)}", file=sys.stderr)
        return 2 if is_bad_input(error) else 1


def _prepare_process() -> None:
    one_library_thread.hold_for_process()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.set_threshold(*_COLLECTION_THRESHOLDS)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")


def _dispatch(words: list[str]) -> int | None:
    named = next((word for word in words if not word.startswith("-")), None)
    if named is not None and named not in COMMANDS:
        nearest = difflib.get_close_matches(named, COMMANDS, 1)
        remedy = f"Did you mean {nearest[0]}?" if nearest else f"Choose {', '.join(COMMANDS)}."
        raise InputError(f"{named!r} is not a command. {remedy}")
    with importing():
        parser = build_parser((named,)) if named else build_parser(with_options=False)
    args = parser.parse_args(_attach_negative_values(words))
    if args.version:
        from app.system.reporting import program_version

        print(f"tankscope {program_version()}")
        return 0
    command = _module(args.command).run if args.command else _module("live").run_default
    status: int | None = command(args)
    return status


def build_parser(
    commands: Sequence[str] = COMMANDS, with_options: bool = True
) -> argparse.ArgumentParser:
    """A command's options may need numpy, which the mere list of commands must not wait for."""
    parser = _Parser(prog="tankscope", description=_DESCRIPTION, epilog=_EPILOG)
    parser.add_argument("--version", action="store_true", help="print the version")
    _add_debug(parser, default=False)
    choices = parser.add_subparsers(dest="command", metavar="COMMAND [OPTIONS]", title="commands")
    for name in commands:
        module = _module(name)
        summary = (module.__doc__ or "").strip().partition("\n")[0]
        command = choices.add_parser(name, help=summary, description=summary)
        if with_options:
            module.add_arguments(command)
        _add_debug(command, default=argparse.SUPPRESS)
    return parser


def _add_debug(parser: argparse.ArgumentParser, default: object) -> None:
    parser.add_argument("--debug", action="store_true", default=default, help="show tracebacks")


def _module(command: str) -> ModuleType:
    return importlib.import_module(f"app.cli.{command}")


def _attach_negative_values(words: list[str]) -> list[str]:
    """argparse would take the value in `--frames -30:` for an option."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


@contextmanager
def _messages_to_standard_error(debug: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("tankscope"), _StandardError()
    level = logger.level
    logger.setLevel(logging.DEBUG if debug else logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
