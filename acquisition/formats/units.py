"""Units as files spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats, Mask

Dimension = Literal["length", "time", "velocity", "discharge", "other"]

SI_UNITS: dict[Dimension, str] = {
    "length": "metres",
    "time": "seconds",
    "velocity": "m/s",
    "discharge": "m3/s",
}
USUAL_UNITS: dict[Dimension, str] = {
    "length": "m, cm or mm",
    "time": "s, ms, min or h",
    "velocity": "m/s, cm/s or mm/s",
    "discharge": "m3/s or l/s",
}
# What loggers and surveys write where they have no value.
NO_READING = (-999.0, -999.9, -999.99, -9999.0, 9999.0, -9999.9, -99999.0, 99999.0, -32768.0)


class Unit(NamedTuple):
    """What a unit measures, and its size in SI."""

    dimension: Dimension
    factor: float


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_LENGTHS = _spellings(
    {
        "m metre meter metern mètre metro metri м 米": 1.0,
        "km kilometre kilometer": 1e3,
        "dm decimetre decimeter": 0.1,
        "cm centimetre centimeter centimètre zentimeter zentimetern см 厘米": 0.01,
        "centímetro centimetro centimetri": 0.01,
        "mm millimetre millimeter millimètre millimetern мм 毫米": 1e-3,
        "milímetro milimetro millimetro millimetri": 1e-3,
        "um μm micron micrometre micrometer": 1e-6,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
    }
)
_TIMES = _spellings(
    {
        "s sec secs sek second sekunden seconde segundo 秒 \N{CYRILLIC SMALL LETTER ES}": 1.0,
        "ms msec millis millisec millisecond": 1e-3,
        "us μs usec micros microsecond": 1e-6,
        "ns nsec nanosec nanosecond": 1e-9,
        "min mins minute": 60.0,
        "h hr hrs hour": 3600.0,
        "d day days": 86400.0,
    }
)
_VOLUMES = _spellings({"m3": 1.0, "l litre liter dm3": 1e-3, "ml cm3": 1e-6, "ft3": 0.3048**3})
# What an uncalibrated or another kind of instrument records.
_OTHERS = _spellings(
    {"v mv vdc volt millivolt ma pa kpa hpa bar mbar psi px pixel count adc °c degc hz %": 1.0}
)
# A pressure given as a column of water is that column's height.
_OF_WATER = re.compile(r"(?<=\w)[ _.]{0,2}(?:h2o|w\.?[cgs]\.?|aq|(?:of )?water(?: column)?)$")
_RATE = re.compile(r"(.+?) ?(?:(?:/|_| per )\s?(\w+)|[ .*·]?(s|sec|min|h)-1)")
_QUALIFIER = re.compile(
    r"^(?:in|en|units? ?[=:]) +|\.$"
    r"| +(?:above|below|from|over|since|after|rel\w*|re|positive|[ms]wl|a\.?s\.?l)\b.*",
    re.I,
)


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, such as `mm`, `metres`, `l/min` or `m s-1`."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    text = re.sub(r"\^|\*\*", "", text).replace("\N{MINUS SIGN}", "-")
    simple: dict[Dimension, dict[str, float]]
    simple = {"length": _LENGTHS, "time": _TIMES, "other": _OTHERS}
    for dimension, sizes in simple.items():
        if size := _size(text, sizes):
            return Unit(dimension, size)
    if size := _size(_OF_WATER.sub("", text), _LENGTHS):
        return Unit("length", size)
    rate = _RATE.fullmatch(text[:40])
    if rate and (seconds := _size(rate[2] or rate[3], _TIMES)):
        if metres := _size(rate[1], _LENGTHS):
            return Unit("velocity", metres / seconds)
        if volume := _size(rate[1], _VOLUMES):
            return Unit("discharge", volume / seconds)
    return None


def si_factor(text: str, dimension: Dimension) -> float | None:
    """The size in SI of the unit that `text` spells, if it is one of `dimension`."""
    unit = parse_unit(text)
    return unit.factor if unit and unit.dimension == dimension else None


def is_no_reading(values: Floats) -> Mask:
    """Where values are one of the usual marks, though stored in single precision."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(NO_READING, np.float32))


def unit_within(text: str) -> str:
    """The unit in `mm`, `in mm`, `mm, filtered` or `m above the floor`. Empty if there is none."""
    for part in (text, *re.split(r"[,;]", text)):
        part = _QUALIFIER.sub("", part.strip())
        if parse_unit(part):
            return part
    return ""


def _size(name: str, sizes: dict[str, float]) -> float | None:
    return sizes.get(name.removesuffix("s") if len(name) > 4 and name not in sizes else name)
