"""Numbers that stand for times, as seconds: with a unit or none, as day numbers, or as a count."""

import numpy as np

from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

DAY = 86400.0
HHMMSS = "hours, minutes and seconds as hhmmss"
ASSUMED_ZONE = Assumption("date", "that its dates are in UTC, as they name no time zone")

# Each calendar's day numbers in the years that records are from, and its number of 1970-01-01.
_CALENDARS = {
    "a spreadsheet's dates": (32_874, 51_544, 25_569.0),
    "modified Julian dates": (51_544, 73_051, 40_587.0),
    "MATLAB's day numbers": (719_529, 767_011, 719_529.0),
    "Julian dates": (2_440_587, 2_488_070, 2_440_587.5),
}
_FRACTIONS = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_RECENT = (6e8, 4.2e9)  # s since 1970: the years 1989 to 2103
_LATEST = 1e11  # s
_AGREEMENT = 0.02  # between a stated rate and the times, which are rounded


def is_counter(numbers: Floats) -> bool:
    """Whether whole numbers go up one by one, but for the odd row that is lost."""
    steps = np.diff(numbers[~np.isnan(numbers)])
    return bool(steps.size and not (steps % 1).any() and np.median(steps) == 1)


def unit_at_rate(numbers: Floats, rate: float) -> float | None:
    """The unit of time, if any, in which the numbers come at this rate."""
    step = _usual_step(numbers)
    units = (1.0, *_FRACTIONS.values(), 60.0, 3600.0, DAY)
    return next((unit for unit in units if abs(step * unit * rate - 1) < _AGREEMENT), None)


def as_seconds(
    numbers: Floats, unit: float | None, rate: float | None, label: str, remedy: str
) -> tuple[Floats, Assumption | None]:
    """`unit` and `rate` are what is stated. `remedy` is the way to state a unit."""
    if unit is None and rate:
        if is_counter(numbers):
            return numbers / rate, None
        unit = unit_at_rate(numbers, rate)
    first, span = float(numbers[~np.isnan(numbers)][0]), np.nanmax(numbers) - np.nanmin(numbers)
    step = _usual_step(numbers)
    # As seconds, these would be under a second of record at over a kilohertz, or at over twenty.
    are_days = unit == DAY or (unit is None and 0 < step < (9e-4 if span < 1 else 5e-5))
    for calendar, (earliest, latest, epoch) in _CALENDARS.items():
        if are_days and earliest <= first < latest:
            text = f"that {label} holds {calendar}, in UTC; {remedy} changes that"
            # A day number has no finer digits than this.
            return np.round((numbers - epoch) * DAY, 4), Assumption("clock", text)
    assumed = "seconds"
    if unit is None and (of_day := from_hhmmss(numbers)) is not None:
        numbers, assumed = of_day, HHMMSS
    for name, fraction in _FRACTIONS.items():
        if unit is None and _RECENT[0] < first * fraction < _RECENT[1]:
            numbers, assumed = numbers * fraction, f"{name} since 1970"
            break
    seconds = numbers * (unit or 1.0)
    if np.nanmax(np.abs(seconds)) > _LATEST:
        raise InputError(f"{label} is too large for seconds. Give {remedy}.")
    if unit is not None:
        return seconds, None
    otherwise = ", or --fps if it counts rows," * is_counter(numbers)
    return seconds, Assumption("clock", f"{assumed} for {label}; {remedy}{otherwise} changes that")


def from_hhmmss(numbers: Floats) -> Floats | None:
    """Seconds of the day, if 59 is followed by the next hundred, as 100059 is by 100100."""
    known, step = numbers[~np.isnan(numbers)], _usual_step(numbers)
    is_valid = (known >= 0) & (known < 240_000) & (known % 100 < 60) & (known % 10_000 < 6000)
    leaps = np.abs(np.diff(known) % 1000 - 40 - step) < step / 2
    if 0 < step < 10 and is_valid.all() and leaps.any():
        return numbers - 40 * (numbers // 100) - 2400 * (numbers // 10_000)
    return None


def _usual_step(numbers: Floats) -> float:
    """The mean of the steps that are not pauses, which rounding and repeats leave unchanged."""
    steps = np.abs(np.diff(numbers[~np.isnan(numbers)]))
    if not steps.any():
        return 0.0
    return float(steps[steps < 3 * np.median(steps[steps > 0])].mean())
