"""What the fits over a window share: its length and shift, a surface with no gaps, and a basis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from assimilation.ensemble.members import typical_depth
from assimilation.errors import InputError
from assimilation.models.base import Model, State
from assimilation.observations.data import Observation
from assimilation.settings import ReanalysisSettings
from assimilation.tank import Tank
from assimilation.waves.basis import Basis, FlowBasis
from assimilation.waves.lattice import Lattice

_USUAL_BYTES, _MAX_BYTES = 1e9, 8e9
_LEAST_FRAMES = 4  # however slowly they come
# Metres of error for each metre from the nearest seen cell. It is steeper than any wave, because a
# filled value repeats its source's noise, and its own error lasts from frame to frame.
_ERROR_SLOPE = 1.0


class WindowSpan:
    """Unless stated, a window lasts `seconds` within `frames`, and moves by a `parts`th of that."""

    def __init__(
        self,
        settings: ReanalysisSettings,
        seconds: float,
        frames: int,
        parts: int,
        frame_bytes: float,
    ) -> None:
        self._settings, self._frame_bytes = settings, frame_bytes
        self._require(2 * _LEAST_FRAMES, "Choose a coarser --grid, or fewer --members.")
        self._seconds, self._parts = seconds, parts
        self._frames = min(frames, max(int(_USUAL_BYTES / frame_bytes), _LEAST_FRAMES))

    def _require(self, frames: float, remedy: str) -> None:
        if (needed := frames * self._frame_bytes) > _MAX_BYTES:
            raise InputError(
                f"The reanalysis would need {needed / 1e9:,.0f} GB for its window, and may take "
                f"{_MAX_BYTES / 1e9:.0f} GB. {remedy}"
            )

    def check(self, times: Sequence[float]) -> None:
        """Refuse a stated window as soon as the frames' pace shows that it cannot be held."""
        stated = (self._settings.window or 0) + (self._settings.shift or 0)
        if len(times) > 2:
            frames = stated * (len(times) - 1) / (times[-1] - times[0])
            self._require(frames, "Shorten reanalysis.window or reanalysis.shift.")

    def ready(self, times: Sequence[float]) -> int:
        """How many of the first frames are final, once they are enough to move on by."""
        self.check(times)
        count = sum(self.is_window(n, times[-1] - time) for n, time in enumerate(times[::-1]))
        if not count or len(times) < 2:
            return 0
        return count if self.is_shift(count, times[min(count, len(times) - 1)] - times[0]) else 0

    def is_shift(self, frames: int, seconds: float) -> bool:
        """Whether this many new frames, over this long, call for another fit."""
        if self._settings.shift is not None:
            return _reaches(seconds, self._settings.shift)
        return self.is_window(frames * self._parts, seconds * self._parts)

    def is_window(self, frames: int, seconds: float) -> bool:
        """Whether an estimate with this many frames after it, over this long, is final."""
        if self._settings.window is not None:
            return _reaches(seconds, self._settings.window)
        return frames >= self._frames or (frames >= _LEAST_FRAMES and seconds >= self._seconds)


def _reaches(seconds: float, wanted: float) -> bool:
    return seconds >= wanted * (1 - 1e-6)


def fill_gaps(observation: Observation, tank: Tank) -> Observation:
    """Fill holes from their rims, with an error that grows with the distance.

    Yang and Mémin 2017, section 4.2. Ground that is dry at rest is left unknown.
    """
    surface = observation.surface
    if surface is None:
        return observation
    unseen = ~np.isfinite(surface.elevation + surface.variance) | tank.solid
    if unseen.all() or not unseen.any():
        return observation
    spacing = (tank.grid.dy, tank.grid.dx)
    distance, nearest = ndimage.distance_transform_edt(unseen, spacing, return_indices=True)
    elevation, variance = surface.elevation[tuple(nearest)], surface.variance[tuple(nearest)]
    elevation[unseen & (tank.solid | (tank.rest_depth <= 0))] = np.nan
    variance = (np.sqrt(variance) + _ERROR_SLOPE * distance) ** 2
    return replace(observation, surface=replace(surface, elevation=elevation, variance=variance))


def full_basis(model: Model) -> Basis:
    """Every mode that the grid holds, of the elevation and of both velocities."""
    grid, depth = model.tank.grid, typical_depth(model, State.create(model))
    lattice = Lattice(grid, grid.nx, grid.ny)
    return FlowBasis(model.tank, lattice, model.physics, depth, model.staggered)
