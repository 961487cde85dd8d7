"""ESRI's ASCII grids: a few lines of keys, and then the rows from north to south.

GeoClaw's have each value before its key, and `xlower` for the first point.
"""

import re

import numpy as np

from acquisition.formats.surveys.survey import HeightSurvey, check_size, read_lattice
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_NUMBER, _NAME = r"[-+.\d][-+.,\de]*", r"(?!nan\b)[a-z_]{2,}"
_KEY = re.compile(
    rf"\s*(?:({_NAME})[ \t]+({_NUMBER}|nan)|({_NUMBER})[ \t]+({_NAME}))[ \t]*(?:\n|$)", re.I
)
_GEOCLAW = {"mx": "ncols", "my": "nrows", "xlower": "xllcenter", "ylower": "yllcenter"}


def is_esri(head: str) -> bool:
    return bool(re.match(r"\s*(n(cols|rows)\s+\d|\d+[ \t]+(ncols|mx)\b)", head, re.I))


def read_esri(text: str) -> HeightSurvey:
    keys, end = {}, 0
    try:
        while match := _KEY.match(text, end):
            key, value = (match[1] or match[4]).lower(), match[2] or match[3]
            keys[_GEOCLAW.get(key, key)], end = float(value.replace(",", ".")), match.end()
        nx, ny = int(keys["ncols"]), int(keys["nrows"])
        check_size(max(nx, 0) * ny)
        x, y = _centres(keys, "x", nx), _centres(keys, "y", ny)
    except KeyError as error:
        raise InputError(f"Its header has no {error.args[0]}. Add that line.") from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError("Its header is damaged. Export it again.") from None
    z = read_lattice(text[end:], nx, ny)
    z[z == keys.get("nodata_value", np.nan)] = np.nan
    return HeightSurvey(x, y, z[::-1])


def _centres(keys: dict[str, float], axis: str, count: int) -> Floats:
    step, first = keys.get(f"d{axis}") or keys["cellsize"], keys.get(f"{axis}llcenter")
    if first is None:
        first = keys[f"{axis}llcorner"] + step / 2
    return first + step * np.arange(count, dtype=float)
