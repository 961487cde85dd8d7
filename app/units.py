"""Lengths as people type and read them."""

import math
import re

from assimilation.errors import InputError

_UNITS_PER_METRE = {"": 1.0, "m": 1.0, "cm": 100.0, "mm": 1000.0, "in": 1 / 0.0254}
_LENGTH = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)")
# "1,250 mm" is 1250 mm to some readers and 1.25 mm to others.
_AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_AXIS_IN_MILLIMETRES = 5.0  # metres at most


def parse_length(value: str | float) -> float:
    """Metres, from a number of metres or from text such as `250mm` or `2,5 cm`."""
    text = str(value).strip().lower().replace("\N{MINUS SIGN}", "-")
    match = _LENGTH.fullmatch(text)
    if match and match[2] in _UNITS_PER_METRE and not _AMBIGUOUS_COMMA.fullmatch(match[1]):
        metres = float(match[1].replace(",", ".")) / _UNITS_PER_METRE[match[2]]
        if math.isfinite(metres):
            return metres
    raise InputError(
        f"{repr(value)[:40]} is not a length. Give metres, such as 0.25, or add mm, cm, m or in."
    )


def axis_unit(reach: float) -> tuple[float, str]:
    """The factor from metres, and its unit: millimetres on a tank, metres along a long flume."""
    return (1e3, "mm") if reach <= _AXIS_IN_MILLIMETRES else (1.0, "m")
