"""The short names that options, sweeps and the Python API have for keys of the setup."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from assimilation.errors import InputError

SHORTHANDS = ("method", "members", "seed", "grid")


def expand(values: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys in place of short ones. A method's name is checked before any file is read."""
    from assimilation.methods.catalogue import find_method

    expanded = {}
    for key, value in values.items():
        if key == "grid" and not isinstance(value, Mapping):
            expanded["grid.nx"], expanded["grid.ny"] = _grid(value)
        else:
            expanded[f"filter.{key}" if key in SHORTHANDS[:3] else key] = value
    if expanded.get("filter.method") is not None:
        find_method(str(expanded["filter.method"]))
    return expanded


def _grid(value: object) -> Sequence[Any]:
    if isinstance(value, tuple | list) and len(value) == 2:
        return value
    match = re.fullmatch(
        r"(\d{1,15})\s*[xX\N{MULTIPLICATION SIGN}]\s*(\d{1,15})", str(value).strip()
    )
    if not match:
        raise InputError(
            f"{str(value)[:40]!r} is not a grid. Give columns by rows, such as 222x88."
        )
    return int(match[1]), int(match[2])
