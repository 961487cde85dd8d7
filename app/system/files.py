"""Output files: they appear whole or not at all, and never replace a file unasked."""

import errno
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from assimilation.errors import InputError

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_output(path: str | Path, force: bool = False) -> Path:
    """Refuse an output that cannot or may not be written, before any work is done."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a file to write.")
    if path.exists() and not force:
        raise InputError(f"{path} already exists. Choose another name, or replace it with --force.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: its folder cannot be written to. Choose another folder.")
    return path


def check_not_input(output: str | Path, *inputs: str | Path | None) -> None:
    """Not even --force lets a command replace a file that it reads."""
    for name in filter(None, inputs):
        if Path(name).exists() and Path(output).exists() and Path(output).samefile(name):
            raise InputError(f"{output} is also an input. Choose another name for the output.")


def reserve_partial(path: Path) -> Path:
    """Create an empty `NAME.partial.EXT` beside `path`, sparing any that a killed run left."""
    attempts = itertools.count(1)
    while True:
        attempt = next(attempts)
        mark = "partial" if attempt == 1 else f"partial-{attempt}"
        partial = path.with_name(f"{path.stem}.{mark}{path.suffix}")
        try:
            partial.touch(exist_ok=False)
        except FileExistsError:
            continue
        return partial


@contextmanager
def atomic_output(path: str | Path, force: bool = False) -> Iterator[Path]:
    """Yield an empty file with the same extension, which takes the name `path` on success.

    A failure to write it names `path`, which is the name that the user knows.
    """
    path = check_output(path, force)
    partial = reserve_partial(path)
    try:
        yield partial
        partial.replace(check_output(path, force))
    except OSError as error:
        is_unnamed = error.filename is None and error.errno in DISK_FULL
        if is_unnamed or str(error.filename) == str(partial):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def dated_name(folder: Path, stem: str, *suffixes: str) -> Path:
    """`STEM-DATE-TIME` with the first suffix, free under every one of the suffixes."""
    dated = f"{stem}-{datetime.now():%Y-%m-%d-%H%M%S}"
    names = itertools.chain([dated], (f"{dated}-{count}" for count in itertools.count(2)))
    free = next(n for n in names if not any((folder / f"{n}{s}").exists() for s in suffixes))
    return folder / f"{free}{suffixes[0]}"
