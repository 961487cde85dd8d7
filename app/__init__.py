"""Tankscope's application, and its Python API.

import app
result = app.run("sim:slosh", seconds=2)  # an xarray.Dataset
"""

import os
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from assimilation.errors import InputError, TankscopeError

if TYPE_CHECKING:
    from app.export.wave_dataset import wave_figures
    from app.results import open_result
    from app.runs.api import run
    from app.setup import Setup, load_setup

__all__ = [
    "InputError",
    "Setup",
    "TankscopeError",
    "load_setup",
    "open_result",
    "run",
    "wave_figures",
]

# HDF5 reads this as it loads. With its own locks it opens nothing on a disk that has none, as on
# many clusters, so a growing result takes a lock only where it can.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")

# Imported on first use, so that the command line starts without numpy.
_HOMES = {
    "run": "runs.api",
    "open_result": "results",
    "Setup": "setup",
    "load_setup": "setup",
    "wave_figures": "export.wave_dataset",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'app' has no attribute {name!r}")
    return resolve_name(f"app.{_HOMES[name]}:{name}")


def __dir__() -> list[str]:
    return __all__
