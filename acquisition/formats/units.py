"""Units as files spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

Dimension = Literal["length", "time", "velocity", "discharge", "other"]

USUAL_UNITS: dict[Dimension, str] = {
    "length": "m, cm or mm",
    "time": "s, ms, min or h",
    "velocity": "m/s, cm/s or mm/s",
    "discharge": "m3/s or l/s",
}


class Unit(NamedTuple):
    """What a unit measures, and its size in SI."""

    dimension: Dimension
    factor: float


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_LENGTHS = _spellings(
    {
        "m metre meter м": 1.0,
        "km kilometre kilometer": 1e3,
        "dm decimetre decimeter": 0.1,
        "cm centimetre centimeter см": 0.01,
        "mm millimetre millimeter мм": 1e-3,
        "um μm micron micrometre micrometer": 1e-6,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
    }
)
_TIMES = _spellings(
    {
        "s sec secs sek second \N{CYRILLIC SMALL LETTER ES}": 1.0,
        "ms msec millisecond": 1e-3,
        "us μs microsecond": 1e-6,
        "ns nanosecond": 1e-9,
        "min mins minute": 60.0,
        "h hr hrs hour": 3600.0,
        "d day": 86400.0,
    }
)
_VOLUMES = _spellings({"m3": 1.0, "l litre liter dm3": 1e-3, "ml cm3": 1e-6, "ft3": 0.3048**3})
# What an uncalibrated or another kind of instrument records.
_OTHERS = _spellings({"v mv volt ma pa kpa hpa bar mbar psi px pixel count °c degc hz %": 1.0})
_RATE = re.compile(r"(.+?) ?(?:(?:/|_| per )\s?(\w+)|[ .*·]?(s|sec|min|h)-1)")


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


def _size(name: str, sizes: dict[str, float]) -> float | None:
    return sizes.get(name.removesuffix("s") if len(name) > 4 and name not in sizes else name)
