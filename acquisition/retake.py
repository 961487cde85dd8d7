"""Taking the still level again while frames keep coming."""

from acquisition.frames import DepthFrame
from acquisition.observed import Alert
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from calibration.result import Calibration

FRAMES = 30
_SHOWN_FOR = 5.0  # seconds
_COLLECTING = Alert("retaking_still_level", "Taking the still level. Keep the water still.")


class Retake:
    """Gathers frames, and makes a new calibration from them and the old one."""

    def __init__(self, old: Calibration, still_depth: float) -> None:
        self.still_depth = still_depth
        self._old = old
        self._depths: list[Floats] = []
        self._outcome: Alert | None = None
        self._finished = 0.0

    def add(self, frame: DepthFrame, camera_moved: bool) -> Calibration | None:
        """The new calibration, with the frame that completes it."""
        if self._outcome is not None:
            return None
        self._depths.append(self._old.camera.depth(frame.pixels, frame.units_per_metre))
        if len(self._depths) < FRAMES:
            return None
        # OpenCV and the optimiser are slow to import, and most runs never need them.
        from calibration.calibrate import recalibrate

        depths, self._depths, self._finished = self._depths, [], frame.time
        try:
            new, rise = recalibrate(depths, self._old, self.still_depth, camera_moved)
        except InputError as error:
            self._outcome = Alert("retake_failed", f"The old still level is kept. {error}")
            return None
        self.still_depth += rise
        message = f"The still level is renewed. The water is {self.still_depth * 1e3:.1f} mm deep."
        self._outcome = Alert("still_level_retaken", message)
        return new

    def alerts(self, time: float) -> tuple[Alert, ...]:
        if self._outcome is None:
            return (_COLLECTING,)
        return (self._outcome,) if time - self._finished <= _SHOWN_FOR else ()
