"""A small tank with an exactly known wave, as frames, as files and through the command line."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from acquisition.source import Frame, GriddedFrame, SourceInfo
from app.cli import main
from app.setup import Setup, parse_setup

LENGTH, WIDTH, DEPTH, AMPLITUDE = 0.4, 0.1, 0.03, 0.001
SETUP = f"""\
[tank]
length = {LENGTH}
width = {WIDTH}
still_depth = {DEPTH}
manning = 0.0

[grid]
nx = 32
ny = 8

[filter]
method = "observer"
"""
X, Y = (np.arange(32) + 0.5) * LENGTH / 32, (np.arange(8) + 0.5) * WIDTH / 8
_NUMBER = math.pi / LENGTH
_FREQUENCY = math.sqrt(9.81 * _NUMBER * math.tanh(_NUMBER * DEPTH))


def small_setup(extra: str = "", **overrides: Any) -> Setup:
    """Overrides are written `section__key`."""
    return parse_setup(SETUP + extra, {k.replace("__", "."): v for k, v in overrides.items()})


def wave_elevation(time: float, x: Any = X) -> np.ndarray:
    """The tank's first mode, by linear theory."""
    return np.tile(AMPLITUDE * np.cos(_NUMBER * x) * math.cos(_FREQUENCY * time), (len(Y), 1))


def wave_velocity(time: float) -> np.ndarray:
    peak = AMPLITUDE * _FREQUENCY / (_NUMBER * DEPTH)
    return np.tile(peak * np.sin(_NUMBER * X) * math.sin(_FREQUENCY * time), (len(Y), 1))


def wave_frames(times: Iterable[float]) -> list[Frame]:
    return [GriddedFrame(float(each), X, Y, wave_elevation(each)) for each in times]


class ListSource:
    """Frames from memory. An exception among them is raised in its turn."""

    def __init__(self, frames: list[Any], kind: Any = "gridded", **info: Any) -> None:
        times = tuple(getattr(frame, "time", math.inf) for frame in frames)
        self.info = SourceInfo("list", kind, **{"times": times, **info})
        self._frames = frames
        self.closed = False
        self.read = 0

    def frames(self, start: int = 0) -> Iterator[Frame]:
        for frame in self._frames[start:]:
            if isinstance(frame, BaseException):
                raise frame
            self.read += 1
            yield frame

    def close(self) -> None:
        self.closed = True


def write_wave(path: Path, frames: int = 12, scale: float = 1.0) -> Path:
    times = np.arange(frames) / 30
    elevation = scale * np.array([wave_elevation(each) for each in times], np.float32)
    path.parent.mkdir(parents=True, exist_ok=True)
    xr.Dataset(
        {"elevation": (("time", "y", "x"), elevation, {"units": "m"})},
        {"time": ("time", times, {"units": "s"}), "y": Y, "x": X},
    ).to_netcdf(path)
    return path


class Command:
    """Runs `tankscope` in this process, and keeps what it printed."""

    def __init__(self, capture: Any, *words: object) -> None:
        self.status = main([str(word) for word in words])
        self.out, self.err = capture.readouterr()

    @property
    def json(self) -> Any:
        return json.loads(self.out)


def start_command(*words: object) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "app", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_until(condition: Callable[[], object], seconds: float = 240) -> None:
    """The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "The condition never held."
        time.sleep(0.02)
