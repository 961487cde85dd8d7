"""Names for files that the operator did not name."""

import itertools
from datetime import datetime
from pathlib import Path


def dated_name(folder: Path, stem: str, *suffixes: str) -> Path:
    """`STEM-DATE-TIME` with the first suffix, free under every one of the suffixes."""
    dated = f"{stem}-{datetime.now():%Y-%m-%d-%H%M%S}"
    names = itertools.chain([dated], (f"{dated}-{count}" for count in itertools.count(2)))
    free = next(n for n in names if not any((folder / f"{n}{s}").exists() for s in suffixes))
    return folder / f"{free}{suffixes[0]}"
