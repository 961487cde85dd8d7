"""A series of single frames as one stack, in the order and at the times that their names give."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.clocks import ASSUMED_ZONE, DAY
from acquisition.formats.depth.clock import (
    LONGEST_PAUSE,
    SHORTEST_STEP,
    FrameClock,
    doubting,
    epoch_unit,
    likely_unit,
    usual_step,
)
from acquisition.formats.depth.stack import Stack
from acquisition.formats.files import check_frame_count
from acquisition.formats.units import si_factor
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_DIGITS = re.compile(r"[0-9]+")
_DECIMAL = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
_FRACTION = r"(?:(?P<mark>[-_:.,s]?)(?P<fraction>\d{1,9}))?(?!\d)"
_DATE_AND_TIME = re.compile(
    rf"(?<!\d)(20\d\d)\D?(\d\d)\D?(\d\d)\D{{0,4}}(\d\d)\D?(\d\d)\D?(\d\d){_FRACTION}", re.ASCII
)
_TIME_OF_DAY = re.compile(rf"(?<!\d)(\d\d?)[-_:.h](\d\d)[-_:.m](\d\d){_FRACTION}", re.ASCII)
_SINCE_1970 = re.compile(rf"(?<![\d.])([1-3]\d{{9}})(?!\d){_FRACTION}", re.ASCII)
_NUMBER = re.compile(r"(\d{1,20}(?:[.,]\d+)?)(?:[ _]?([mnuµ]?s|m?sec)(?![a-z]))?", re.ASCII)
_TIME_WORD = re.compile(r"(?<![a-z])(t|ts|time|stamp|timestamp)[-_= ]?$", re.IGNORECASE)
_LEAST_TICKS = 8  # whole numbers that step unevenly by this much are times: 8 ms is 125 Hz
_LONGEST_STRIDE = 1000  # nobody keeps fewer frames than one in so many
Opener = Callable[[str], AbstractContextManager[Stack]]


class _Found(NamedTuple):
    """A clock in the names, and what is left of each name without it."""

    clock: FrameClock
    rests: list[str]


def natural_key(name: str) -> tuple[list[str | float | int], str]:
    """Numbers sort by value: frame9 before frame10, and t0.25 before t0.5."""
    parts = _DECIMAL.split(name.casefold())
    key: list[str | float | int] = list(parts)
    key[1::2] = [float(part) if "." in part else int(part) for part in parts[1::2]]
    return key, name


def several_series(where: str, names: str) -> InputError:
    return InputError(
        f"{where} holds several series of frames, such as {names}. Keep each apart, or choose one "
        "with --topic and a part of its name."
    )


def join(where: str, stems: dict[str, str], open_frame: Opener) -> Stack:
    """`stems` has each frame's name, and that name without a file's suffix."""
    names, clock = _in_order(where, stems)
    stack = in_given_order(where, names, open_frame)
    own = stack.clock
    if own.stamps is not None or (clock.stamps is None and own.step is not None):
        clock = replace(own, slots=clock.slots)
    return replace(stack, clock=clock)


def in_given_order(where: str, names: Sequence[str], open_frame: Opener) -> Stack:
    """Every header is checked here, so that a long run does not fail at a late frame."""
    check_frame_count(len(names), where)
    with open_frame(names[0]) as first:
        pass

    def check(name: str, frame: Stack) -> None:
        _check_alike(f"{where}/{name}", frame, names[0], first)

    def read(index: int) -> NDArray[Any]:
        with open_frame(names[index]) as frame:
            check(names[index], frame)
            return np.array(frame.read(0))

    stamps: list[float] = []
    for name in names:
        with open_frame(name) as frame:
            check(name, frame)
            stamps.extend(() if frame.clock.stamps is None else frame.clock.stamps)
    are_stamped = len(set(stamps)) > 1 and len(stamps) == len(names)
    clock = replace(first.clock, stamps=np.array(stamps) if are_stamped else None)
    return replace(first, count=len(names), read=read, clock=clock)


def _check_alike(path: str, frame: Stack, first_name: str, first: Stack) -> None:
    if frame.count != 1:
        raise InputError(f"{path} holds {frame.count} frames of its own. Name one such file.")
    if frame.shape != first.shape:
        raise InputError(
            f"{path} changes the image size to {frame.shape[1]} x {frame.shape[0]} from the "
            f"{first.shape[1]} x {first.shape[0]} of {first_name}. Keep each size apart."
        )
    if (frame.dtype.kind == "f", frame.unit) != (first.dtype.kind == "f", first.unit):
        raise InputError(f"{path} and {first_name} differ in their units. Keep each kind apart.")


def _in_order(where: str, stems: dict[str, str]) -> tuple[list[str], FrameClock]:
    names = sorted(stems, key=lambda name: natural_key(stems[name]))
    bare = [stems[name] for name in names]
    found = next(filter(_ticks, _clocks(bare)), None)
    if found is None or found.clock.stamps is None:
        if coarse := _coarse_clock(bare):
            return names, coarse
        _check_one_series(where, names, bare)
        return names, FrameClock(slots=_slots(where, names, bare))
    _check_one_series(where, names, found.rests)
    order = np.argsort(found.clock.stamps, kind="stable")
    names, stamps = [names[index] for index in order], found.clock.stamps[order]
    if unit := found.clock.unit:
        _check_no_pause(where, names, stamps * unit)
    return names, replace(found.clock, stamps=stamps)


def _ticks(found: _Found) -> bool:
    """Whether it steps as a camera's clock does, and not as a counter after a run's date."""
    stamps, unit = found.clock.stamps, found.clock.unit
    if stamps is None or not (step := usual_step(stamps)):
        return False
    return step * unit >= SHORTEST_STEP if unit else likely_unit(step) is not None


def _clocks(stems: Sequence[str]) -> Iterator[_Found]:
    """Each way to read a time in all the names, the surest first."""
    for matches, whole in _whole_seconds(stems):
        readings: list[Floats] = [whole + part for part in _fractions(matches)]
        rests = [match.string[: match.start()] + match.string[match.end() :] for match in matches]
        if readings:
            stamps = min(
                readings, key=lambda each: np.diff(np.sort(each), prepend=each.min()).std()
            )
        elif len(set(whole)) == len(stems):
            stamps = whole
        else:
            continue
        assumed = (ASSUMED_ZONE,) if matches[0].re is _DATE_AND_TIME else ()
        yield _Found(FrameClock(stamps, 1.0, assumed=assumed), rests)
    numbers = [list(_NUMBER.finditer(stem)) for stem in stems]
    if len({len(each) for each in numbers}) == 1:
        yield from filter(None, map(_number_as_clock, zip(*numbers, strict=True)))


def _whole_seconds(stems: Sequence[str]) -> Iterator[tuple[list[re.Match[str]], Floats]]:
    for pattern in (_DATE_AND_TIME, _SINCE_1970, _TIME_OF_DAY):
        matches = list(filter(None, map(pattern.search, stems)))
        if len(matches) == len(stems):
            with suppress(ValueError):
                seconds = np.array([_seconds(match) for match in matches])
                if pattern is _TIME_OF_DAY and np.ptp(seconds) > DAY / 2:
                    seconds += DAY * (seconds < DAY / 2)  # past midnight
                yield matches, seconds


def _seconds(match: re.Match[str]) -> float:
    fields: list[Any] = [int(group) for group in match.groups()[:-2]]
    if match.re is _SINCE_1970:
        return float(fields[0])
    fields = [1970, 1, 1, *fields][-6:]
    return datetime(*fields).replace(tzinfo=UTC).timestamp()


def _fractions(matches: Sequence[re.Match[str]]) -> Iterator[Floats]:
    """The digits after the seconds: as decimals, and as a count written without leading zeros."""
    digits = [match["fraction"] or "" for match in matches]
    width = max(map(len, digits))
    if any(match["mark"] in (".", ",") for match in matches):
        yield np.array([float(f"0.{each}") for each in digits])
    if width in (3, 6, 9):
        yield np.array([int(each or 0) for each in digits]) / 10**width


def _number_as_clock(matches: Sequence[re.Match[str]]) -> _Found | None:
    stamps = np.array([float(match[1].replace(",", ".")) for match in matches])
    rests = [match.string[: match.start()] + match.string[match.end() :] for match in matches]
    first, step = matches[0], usual_step(stamps)
    if len(set(stamps)) < 0.75 * len(stamps) and len(set(rests)) > 1:
        return None
    if unit := (first[2] and si_factor(first[2], "time")) or epoch_unit(stamps[0]):
        return _Found(FrameClock(stamps, unit), rests)
    steps = np.diff(np.unique(stamps))
    is_uneven = step >= _LEAST_TICKS and (steps % step).any()
    is_named = step > 1 and _TIME_WORD.search(first.string[: first.start()])
    if (stamps % 1).any() or is_uneven or is_named or step >= _LONGEST_STRIDE:
        return _Found(FrameClock(stamps), rests)
    return None


def _coarse_clock(stems: Sequence[str]) -> FrameClock | None:
    """Names that give whole seconds, and count the frames, tell the rate roughly."""
    for _, whole in _whole_seconds(stems):
        seconds, frames = np.unique(whole, return_counts=True)
        if len(seconds) > 1 and (np.diff(seconds) == 1).all():
            if len(seconds) == 2:
                return FrameClock()
            rate = frames[1:-1].mean()
            doubt = f"{rate:.4g} frames a second, as counted between the names' whole seconds"
            return FrameClock(step=1 / rate, unit=1.0, assumed=doubting(doubt))
    return None


def _varying(stems: Sequence[str]) -> list[list[int]]:
    """The numbers that differ between names, a list for each place."""
    fields = [[int(number) for number in _DIGITS.findall(stem)] for stem in stems]
    if len({len(each) for each in fields}) > 1:
        return []
    return [list(column) for column in zip(*fields, strict=True) if len(set(column)) > 1]


def _check_one_series(where: str, names: Sequence[str], stems: Sequence[str]) -> None:
    """A number that many frames share, and others do not, is a run's or a camera's."""
    columns = _varying(stems)
    repeated = [column for column in columns if len(set(column)) < len(column)]
    if repeated:
        label = min(repeated, key=lambda column: len(set(column)))
        if len(columns) == 1 and len(set(label)) > 2:  # twins, as 1.png and 01.tif
            twice = Counter(label).most_common(1)[0][0]
            pair = [name for name, number in zip(names, label, strict=True) if number == twice]
        else:
            pair = [names[label.index(number)] for number in list(dict.fromkeys(label))[:2]]
        raise several_series(where, f"{pair[0]} and {pair[1]}")


def _check_no_pause(where: str, names: Sequence[str], seconds: Floats) -> None:
    steps = np.diff(seconds)
    at = int(steps.argmax())
    if steps[at] > max(LONGEST_PAUSE, 10 * usual_step(seconds)):
        raise InputError(
            f"{where} holds more than one run: {steps[at]:.0f} s pass between {names[at]} and "
            f"{names[at + 1]}. Keep each run apart."
        )


def _slots(where: str, names: Sequence[str], stems: Sequence[str]) -> Floats | None:
    """Each frame's place in time. A few holes in the numbering are frames that were lost."""
    counters = _varying(stems)
    if len(counters) != 1:
        return None
    numbers = np.array(counters[0], float)
    steps = np.diff(numbers)
    stride = steps.min()
    if stride < 1 or (steps % stride).any() or steps.max() == stride:
        return None
    missing, first = int(steps.sum() / stride) - len(steps), int((steps > stride).argmax())
    are_lost = missing <= len(names) / 2
    logging.getLogger("tankscope").warning(
        "%s: frame %d is missing, between %s and %s (%d missing in all). %s",
        *(where, numbers[first] + stride, names[first], names[first + 1], missing),
        "The others keep their times." if are_lost else "The images are taken as consecutive.",
    )
    return np.asarray((numbers - numbers[0]) / stride) if are_lost else None
