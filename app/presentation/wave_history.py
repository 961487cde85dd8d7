"""The last minutes of the water on a coarse grid, for the wave figures of a moving stretch."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.pipeline import PipelineStep
from app.results.sea_state import CURRENT, wave_record
from app.setup import Probe, Setup
from assimilation.numerics.arrays import Floats, Indices
from assimilation.numerics.interpolation import Interpolator
from assimilation.seastate.record import WaveRecord

# Five minutes at 30 Hz take 30 MB. A flume 0.8 m long has cells of 17 mm.
_FRAMES, _CELLS = 9000, 800


class _CoarseFrame(NamedTuple):
    time: float
    elevation: Floats
    u: Floats
    current: tuple[float, ...]


class WaveHistory:
    """For one thread. Its records are copies, which any thread may read."""

    def __init__(self, setup: Setup) -> None:
        tank, fine = setup.tank, setup.tank.grid
        ny = max(1, round(fine.ny * min(math.sqrt(_CELLS / tank.bed.size), 1)))
        grid = replace(fine, nx=max(2, min(fine.nx, _CELLS // ny)), ny=ny)
        self._cells = Interpolator(fine, *np.meshgrid(grid.x, grid.y))
        bed = self._cells(np.where(tank.solid, np.nan, tank.bed))
        coarse = replace(tank, grid=grid, bed=np.nan_to_num(bed), solid=np.isnan(bed))
        self._setup = replace(setup, tank=coarse)
        self._frames: deque[_CoarseFrame] = deque(maxlen=_FRAMES)
        self._errors: Floats | None = None
        self._saw_surface = False

    @property
    def span(self) -> tuple[float, float]:
        """The first and last time held. It has a frame at least."""
        return self._frames[0].time, self._frames[-1].time

    def add(self, step: PipelineStep) -> None:
        estimate = step.estimate
        elevation, u = (
            self._cells(each).astype(np.float16) for each in (estimate.elevation, estimate.u)
        )
        current = tuple(estimate.diagnostics.get(name, math.nan) for name in CURRENT)
        self._frames.append(_CoarseFrame(estimate.time, elevation, u, current))
        self._errors = estimate.elevation_std
        self._saw_surface |= step.observed.observation.surface is not None

    def last(self, seconds: float, probes: Sequence[Probe]) -> WaveRecord:
        earliest, setup = self.span[1] - seconds, self._setup
        frames = [each for each in self._frames if each.time >= earliest]

        def read(name: str, chosen: Indices) -> Floats:
            return np.array([getattr(frames[index], name) for index in chosen], np.float32)

        return wave_record(
            setup,
            np.array([each.time for each in frames]),
            read,
            (*probes, *setup.gauges),
            np.empty(0) if self._errors is None else self._errors,
            np.array([each.current for each in frames]).T,
            self._saw_surface,
        )
