"""ESRI's ASCII grids: a few lines of keys, and then the rows from north to south."""

import re

import numpy as np

from acquisition.formats.surveys.survey import Survey, check_size
from assimilation.errors import InputError

_KEY = re.compile(r"\s*([a-z_]+)[ \t]+([-+.,\de]+|nan)[ \t]*(?:\n|$)", re.I)


def is_esri(head: str) -> bool:
    return bool(re.match(r"\s*n(?:cols|rows)\s+\d", head, re.I))


def read_esri(text: str) -> Survey:
    keys, end = {}, 0
    try:
        while (match := _KEY.match(text, end)) and match[1].lower() != "nan":
            keys[match[1].lower()], end = float(match[2].replace(",", ".")), match.end()
        nx, ny = int(keys["ncols"]), int(keys["nrows"])
        check_size(max(nx, 0) * ny)
        x, y = _centres(keys, "x", nx), _centres(keys, "y", ny)
        values = np.fromstring(text[end:].replace(",", "."), sep=" ")
    except KeyError as error:
        raise InputError(f"Its header has no {error.args[0]}. Add that line.") from None
    except InputError:
        raise
    except (ValueError, OverflowError, DeprecationWarning):
        raise InputError("It holds something that is not a number. Export it again.") from None
    if values.size != nx * ny:
        raise InputError(
            f"It has {values.size:,} numbers, but its header says {nx} x {ny}. Export it again."
        )
    values[values == keys.get("nodata_value", np.nan)] = np.nan
    return Survey(x, y, values.reshape(ny, nx)[::-1])


def _centres(keys: dict[str, float], axis: str, count: int) -> np.ndarray:
    step = keys.get(f"d{axis}") or keys["cellsize"]
    first = keys.get(f"{axis}llcenter")
    return (keys[f"{axis}llcorner"] + step / 2 if first is None else first) + step * np.arange(
        count
    )
