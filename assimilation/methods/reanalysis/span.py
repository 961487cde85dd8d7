"""How long a window is, and how far it moves on."""

from collections.abc import Sequence

from assimilation.errors import InputError
from assimilation.methods.reanalysis.settings import ReanalysisSettings

_USUAL_BYTES, _MAX_BYTES = 1e9, 8e9
_LEAST_FRAMES = 4  # however slowly they come


class Span:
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
