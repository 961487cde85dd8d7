"""What NetCDF variables state about themselves, under the attributes that people give them."""

import re
from typing import Any

import numpy as np

from acquisition.formats.tables.cells import parse_numeral, read_heading
from acquisition.formats.units import USUAL_UNITS, Dimension, si_factor, unit_within
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_UNMARKED_FILL = 1e30  # NetCDF's default fill is 9.97e36
_RATES = (
    "fps",
    "frame_rate",
    "framerate",
    "sampling_rate",
    "sample_rate",
    "sampling_frequency",
    "fs",
)
_STEPS = ("dt", "time_step", "delta_t", "sampling_interval")


def attribute(holder: Any, *names: str) -> str:
    """The first of these attributes of a variable or a file, in any letter case."""
    present = {name.lower(): name for name in holder.ncattrs()} if holder is not None else {}
    found = (str(holder.getncattr(present[name])).strip() for name in names if name in present)
    return next(filter(None, found), "")


def unit_text(variable: Any) -> str:
    """From its `units`, else its description, else the file's attribute that names it."""
    if variable is None:
        return ""
    if stated := attribute(variable, "units", "unit"):
        return stated
    described = attribute(variable, "long_name", "description", "comment")
    heading, name = read_heading([described]), variable.name.lower()
    in_words = re.search(r"\bin (\w+)\.?$", described)
    return (
        heading.unit
        or unit_within(in_words[1] if in_words else "")
        or read_heading([name]).suffix
        or attribute(variable.group(), f"{name}_units", f"{name}_unit")
    )


def unit_of(variable: Any, dimension: Dimension) -> float | None:
    """The size in SI of a variable's unit. The file's own `units` serve where they fit."""
    text = unit_text(variable)
    if not text:
        text = attribute(variable.group(), "units", "unit")
        if (
            not text
            or text.upper() == "SI"
            or (dimension == "time") != bool(si_factor(text, "time"))
        ):
            return 1.0 if text.upper() == "SI" else None
    factor = si_factor(unit_within(text), dimension)
    if factor is None:
        raise InputError(
            f"{variable.name} is in {text[:40]!r}. Give its `units` as {USUAL_UNITS[dimension]}."
        )
    return factor


def stated_rate(*holders: Any) -> float | None:
    """Frames a second, from an attribute that gives a rate or a step."""
    for holder in holders:
        for names in (_RATES, _STEPS):
            if numeral := parse_numeral(attribute(holder, *names)):
                value = numeral.value(numeral.decimal_mark) * (si_factor(numeral.unit, "time") or 1)
                if value > 0:
                    return value if names is _RATES else 1 / value
    return None


def numbers(stored: Any) -> Floats:
    """NaN where a value is masked."""
    values: Floats = np.ma.filled(np.ma.asarray(stored, float), np.nan)
    return np.where(np.abs(values) < _UNMARKED_FILL, values, np.nan)
