"""When each frame was taken: by its stamp, by a stated rate, or by --fps."""

import logging
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from acquisition.formats.clocks import DAY, HHMMSS, as_seconds, from_hhmmss, is_counter
from acquisition.formats.files import EPOCH, date_at, since_first
from acquisition.source import USUAL_FPS, Assumption, assumed_rate
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

# Depth cameras reach 300 Hz, and under 0.5 Hz no laboratory wave is resolved. The bounds are a
# thousand apart, so a step between frames fits just one of the units.
SHORTEST_STEP, _LONGEST_STEP = 0.002, 2.0  # s
LONGEST_PAUSE = 10.0  # s; a camera that stalls is back sooner, and a second run starts later
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
# The Kinect's SDK for Windows counts ticks. As microseconds they would give 1.5 or 3 Hz.
_TICK, _KINECT_RATES = 1e-7, (15, 30)  # s; Hz
_SINCE_1970 = (9.4e8, 4.1e9)  # s; the years 2000 to 2100
_SAME_RATE = 0.05  # a camera set to 30 Hz runs within this share of it
_REMEDY = "--fps times the frames evenly instead"


@dataclass(frozen=True, eq=False)
class FrameClock:
    """All that a file says of time, which may be nothing."""

    stamps: Floats | None = None
    unit: float | None = None  # of the stamps or the step, in seconds
    origin: datetime = EPOCH
    step: float | None = None  # between frames that have no stamps
    slots: Floats | None = None  # each frame's number of steps, where some are missing
    assumed: tuple[Assumption, ...] = ()  # in using the stamps or the step
    fault: str = ""  # why the times that the file has cannot be used


class FrameTimes(NamedTuple):
    times: tuple[float, ...]
    start: datetime | None = None
    assumptions: tuple[Assumption, ...] = ()


def frame_times(clock: FrameClock, count: int, fps: float | None, name: str) -> FrameTimes:
    """`fps` overrides the file, except that stamps which agree with it keep their detail."""
    slots = np.arange(count, dtype=float) if clock.slots is None else clock.slots
    try:
        own = _stamped(clock, name) or _stepped(clock, slots, name)
    except InputError:
        if fps is None:
            raise
        own = None
    if own and (fps is None or count == 1):
        return own
    if own and fps:
        rate = 1 / usual_step(np.array(own.times))
        if abs(rate / fps - 1) > _SAME_RATE:
            logging.getLogger("tankscope").warning(
                "%s states %.4g frames a second, but is timed by --fps %g.", name, rate, fps
            )
        elif clock.stamps is not None:
            return own
    assumed = (assumed_rate(),) if fps is None and count > 1 else ()
    return FrameTimes(tuple((slots / (fps or USUAL_FPS)).tolist()), None, assumed)


def doubting(text: str) -> tuple[Assumption, ...]:
    return (Assumption("clock", f"{text}; {_REMEDY}"),)


def usual_step(stamps: Floats) -> float:
    """The median step between distinct stamps; zero if there is none."""
    steps = np.diff(np.unique(stamps))
    return float(np.quantile(steps, 0.5, method="lower")) if steps.size else 0.0


def counts_frames(numbers: Floats) -> bool:
    """Whether they rise by one, but for lost frames. A counter is no clock."""
    return bool(np.isfinite(numbers).all() and (np.diff(numbers) > 0).all() and is_counter(numbers))


def epoch_unit(stamp: float) -> float | None:
    """The unit in which a number is a date of this century, counted from 1970."""
    return next((unit for unit in _UNITS if _is_recent(stamp * unit)), None)


def likely_unit(step: float) -> float | None:
    """The unit in which a step between frames suits a camera."""
    return next((unit for unit in _UNITS if SHORTEST_STEP <= step * unit < _LONGEST_STEP), None)


def _is_recent(seconds: float) -> bool:
    return _SINCE_1970[0] < seconds < _SINCE_1970[1]


def _stamped(clock: FrameClock, name: str) -> FrameTimes | None:
    stamps = clock.stamps
    if clock.fault:
        raise InputError(f"{name}: {clock.fault}. {_REMEDY}.")
    if stamps is None:
        return None
    if not np.isfinite(stamps).all() or np.mean(np.diff(stamps, prepend=-np.inf) > 0) < 0.75:
        raise InputError(f"{name}: the frames' times are missing, repeat or go back. {_REMEDY}.")
    step, assumed = usual_step(stamps), clock.assumed
    if unit := clock.unit or epoch_unit(stamps[0]):
        seconds = stamps * unit
    elif step == 0 or counts_frames(stamps):
        return None
    elif any(abs(step * _TICK * rate - 1) < _SAME_RATE for rate in _KINECT_RATES):
        seconds, assumed = stamps * _TICK, doubting("that the frames' times are ticks of 100 ns")
    elif unit := likely_unit(step):
        seconds, meant = stamps * unit, _UNITS[unit]
        if (of_day := from_hhmmss(seconds)) is not None:
            seconds, meant = of_day, HHMMSS
        assumed = doubting(f"that the frames' times are {meant}")
    else:
        seconds, days = as_seconds(stamps, None, None, "the frames' time", "--fps")
        assumed = (days,) if days else ()
    if step:
        _check_step(usual_step(seconds), name)
    return FrameTimes(since_first(seconds), date_at(seconds[0], clock.origin), assumed)


def _stepped(clock: FrameClock, slots: Floats, name: str) -> FrameTimes | None:
    if clock.step is None:
        return None
    unit, assumed = clock.unit or likely_unit(clock.step) or 1.0, clock.assumed
    if clock.unit is None:
        assumed = doubting(f"that the step of {clock.step:g} between frames is in {_UNITS[unit]}")
    _check_step(clock.step * unit, name)
    return FrameTimes(tuple((slots * clock.step * unit).tolist()), None, assumed)


def _check_step(seconds: float, name: str) -> None:
    if not SHORTEST_STEP / 2 <= seconds <= DAY:
        raise InputError(
            f"{name} puts its frames {seconds:.3g} s apart, which no depth camera does: the unit "
            f"is probably wrong. {_REMEDY}."
        )
