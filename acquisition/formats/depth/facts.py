"""What a file's small arrays and attributes state about its frames: unit, clock and lens."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from acquisition.formats.clocks import ASSUMED_ZONE
from acquisition.formats.depth import names
from acquisition.formats.depth.clock import FrameClock, counts_frames
from acquisition.formats.depth.stack import StatedUnit
from acquisition.formats.depth.values import unit_in_name, unit_named
from acquisition.formats.files import EPOCH, MAX_FRAMES
from acquisition.formats.units import si_factor
from acquisition.source import Assumption
from assimilation.errors import InputError
from calibration.camera.lens_files import lens_in
from calibration.camera.model import Camera

_LENS_NUMBERS = 16
_ABOUT_THE_FILE = (
    "meta",
    "metadata",
    "info",
    "params",
    "parameters",
    "settings",
    "camera",
    "depth",
)
# Keys are compared as their words, joined, without `depth` and without a unit at the end.
_TIMES = (
    *("time", "times", "t", "ts", "timestamp", "timestamps", "stamp", "stamps", "frametimes"),
    *("datetime", "datetimes", "devicetimestamp", "devicetimestamps"),
)
_COUNTERS = ("frame", "framenumber", "framenumbers", "frameid", "frameids", "frameindex")
_RATES = (
    *("fps", "framerate", "framespersecond", "rate", "samplerate", "samplingrate", "fs"),
    *("acquisitionrate", "samplingfrequency", "samplefrequency", "acquisitionfrequency"),
)
_STEPS = ("dt", "timestep", "frameinterval", "frameperiod", "samplinginterval", "interval")
_SCALES = ("scale", "scalefactor", "unitspermetre", "unitspermeter")
_DESCRIPTIONS = "description|long_name|comment|title"
_DESCRIBED = re.compile(  # but not the water's, as in `depth (mm): 25`
    r"(?<!water )(?:depth|distance|range)s?(?: values)? *(?:in |[(\[])([^\W\d]+)\b(?!\W*\d+(?!\d*"
    r" ?fps))",
    re.IGNORECASE,
)
_LONGEST_TEXT = 256  # bytes of a number or a date that is kept as text


class Array(Protocol):
    """An array that may still be in its file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Any) -> Any: ...


Groups = Mapping[str, Mapping[str, Array]]  # by the path of each group, its entries


class Facts:
    """The small arrays that may describe one of frames: its own, then each enclosing group's."""

    def __init__(self, where: str, name: str, children: Groups) -> None:
        self._where, self._name, self._children = where, name, children
        parts = name.split("/")
        groups = ["/".join(parts[:length]) for length in range(len(parts), -1, -1)]
        groups += [f"{group}/{each}".lstrip("/") for group in groups for each in _ABOUT_THE_FILE]
        self._groups = [group for group in groups if group in children]
        self._zone: tuple[Assumption, ...] = ()

    def number(self, *keys: str) -> float | None:
        return next((float(values[0]) for values, _, _ in self._numbers(keys, 1)), None)

    def lengths_of_times(self) -> set[int]:
        return {len(values) for values, _, _ in self._numbers(_TIMES)}

    def unit(self, is_float: bool) -> StatedUnit | None:
        if self.number("addoffset"):
            return StatedUnit(unknown="numbers packed with add_offset")
        named = next((text for group in self._groups if (text := self._units_of(group))), "")
        named = named or unit_in_name(self._name) or self._described_unit()
        unit = unit_named(named) if named else None
        if unit and unit.per_metre and (packing := self._own_packing()):
            return StatedUnit(per_metre=float(f"{unit.per_metre / packing:.6g}"))
        scale = self.number(*_SCALES, "units", "unit")
        if scale and 0 < scale < math.inf and (scale != 1 or is_float) and not (unit and is_float):
            # RealSense gives the metres in a unit, and most others the units in a metre.
            return StatedUnit(per_metre=float(f"{max(scale, 1 / scale):.6g}"))
        return unit

    def clock(self, count: int) -> FrameClock:
        slots = None
        for stamps, text, path in self._numbers(_TIMES, count):
            text, _, date = (self._units_of(path) or text).partition(" since ")
            if text or not counts_frames(stamps):
                return FrameClock(stamps, self._seconds_in(text), _date(date), assumed=self._zone)
            slots = stamps - stamps[0]
        if count > 1 and slots is None and (lengths := self.lengths_of_times() - {1}):
            return FrameClock(fault=f"it has {count} frames, but {min(lengths)} times")
        for numbers, _, _ in self._numbers(_COUNTERS, count):
            slots = numbers - numbers[0] if counts_frames(numbers) else slots
        if rate := self.number(*_RATES):
            return FrameClock(step=1 / rate, unit=1.0, slots=slots)
        for step, text, path in self._numbers(_STEPS, 1):
            unit = self._seconds_in(self._units_of(path) or text)
            return FrameClock(step=float(step[0]), unit=unit, slots=slots)
        return FrameClock(slots=slots)

    def camera(self, shape: tuple[int, int]) -> Camera | None:
        entries = (entry for group in reversed(self._groups) for entry in self._entries(group))
        return lens_in(small_values(entries), shape, self._where)

    def _entries(self, group: str) -> Iterable[tuple[str, Array]]:
        return self._children.get(group, {}).items()

    def _numbers(
        self, keys: tuple[str, ...], length: int | None = None
    ) -> Iterator[tuple[NDArray[np.float64], str, str]]:
        """Each list of numbers under one of `keys`, the unit that ends its name, and its path."""
        for group in self._groups:
            for leaf, array in self._entries(group):
                found = [word for word in names.words(leaf) if word != "depth"]
                has_unit = len(found) > 1 and (found[-1] == "hz" or si_factor(found[-1], "time"))
                unit = found.pop() if has_unit else ""
                size = math.prod(array.shape)
                fits = 0 < size <= MAX_FRAMES and length in (None, size)
                if "".join(found) in keys and fits and size == max(array.shape, default=1):
                    if array.dtype.itemsize > _LONGEST_TEXT:
                        continue
                    values, path = np.ravel(array[()]), f"{group}/{leaf}".lstrip("/")
                    if values.dtype.kind in "SUO":
                        values = self._from_text(values)
                    if values.dtype.kind in "Mm":
                        yield values.astype(f"{values.dtype.kind}8[ns]").astype(float), "ns", path
                    elif values.dtype.kind in "fiu":
                        yield values.astype(float), unit, path

    def _from_text(self, values: NDArray[Any]) -> NDArray[Any]:
        """Numbers or ISO dates that were saved as text. Any other text stays as it is."""
        texts = list(map(_text, values))
        with suppress(ValueError):
            return np.array(texts, float)
        with suppress(ValueError, OverflowError):
            dates = list(map(datetime.fromisoformat, texts))
            self._zone = () if dates[0].tzinfo else (ASSUMED_ZONE,)
            since = [date.replace(tzinfo=date.tzinfo or UTC) - EPOCH for date in dates]
            return np.array(since, "m8[us]")
        return values

    def _texts(self, path: str, keys: str) -> Iterator[str]:
        for leaf, array in self._entries(path):
            is_text = array.dtype.kind in "SU" and math.prod(array.shape) == 1
            if is_text and re.fullmatch(keys, leaf, re.IGNORECASE):
                yield _text(np.ravel(array[()])[0])

    def _units_of(self, path: str) -> str:
        return next(self._texts(path, "(depth_?)?units?"), "")

    def _described_unit(self) -> str:
        texts = (text for group in self._groups for text in self._texts(group, _DESCRIPTIONS))
        words = (word for text in texts for word in _DESCRIBED.findall(text))
        return next((word for word in words if si_factor(word, "length")), "")

    def _own_packing(self) -> float | None:
        factor = self._children.get(self._name, {}).get("scale_factor")
        return None if factor is None else float(np.ravel(factor[()])[0])

    def _seconds_in(self, text: str) -> float | None:
        factor = si_factor(text, "time")
        if text and factor is None:
            raise InputError(f"{self._where} has times in {text[:40]!r}. Give them in s or ms.")
        return factor


def as_groups(values: Mapping[str, Any]) -> Groups:
    """Plain values by path, such as those of a JSON file."""
    groups: dict[str, dict[str, Array]] = {"": {}}
    for key, value in values.items():
        inner = {f"{key}/{k}": v for k, v in value.items()} if type(value) is dict else {key: value}
        for path, each in inner.items():
            parent, _, leaf = str(path).rpartition("/")
            with suppress(ValueError):  # a ragged list
                groups.setdefault(parent, {})[leaf] = np.asarray(each)
    return groups


def small_values(arrays: Iterable[tuple[str, Array]]) -> dict[str, Any]:
    """The arrays that are small enough to describe a lens, as lists."""
    return {
        name: np.asarray(array[()]).tolist()
        for name, array in arrays
        if math.prod(array.shape) <= _LENS_NUMBERS and array.dtype.kind in "fiu"
    }


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _date(text: str) -> datetime:
    try:
        date = datetime.fromisoformat(text.strip().removesuffix("UTC").strip())
    except ValueError:
        return EPOCH
    return date if date.tzinfo else date.replace(tzinfo=UTC)
