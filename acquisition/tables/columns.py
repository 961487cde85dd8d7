"""Which column holds a named record, and the readings in it."""

import difflib
from collections.abc import Collection

import numpy as np

from acquisition.tables.headings import Heading, name_key
from acquisition.tables.table import Table
from acquisition.units import Dimension, si_factor
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

# For each quantity: its dimension, and the words that head it.
QUANTITIES: dict[str, tuple[Dimension, frozenset[str]]] = {
    "elevation": ("length", frozenset(("elevation", "eta", "η", "level", "z"))),
    "depth": ("length", frozenset(("depth", "h", "d"))),
    "u": ("velocity", frozenset(("u", "vx", "ux"))),
    "v": ("velocity", frozenset(("v", "vy", "uy"))),
    "velocity": ("velocity", frozenset(("velocity", "speed", "u", "v"))),
    "discharge": ("discharge", frozenset(("discharge", "flow", "q"))),
}
_NO_READING = (-999.0, -999.9, -999.99, -9999.0, 9999.0, -9999.9, -99999.0, 99999.0)


def named_column(table: Table, name: str, quantity: str) -> int:
    """The column headed `name`, alone or with its quantity, as in `G1 elevation (mm)`."""
    key, words = name_key(name), QUANTITIES[quantity][1]
    qualified = {both for word in words for both in (key + word, word + key)}
    headings = dict(enumerate(table.headings))
    for found in (
        [column for column, heading in headings.items() if name in heading.labels + heading.stems],
        [column for column, heading in headings.items() if key in heading.keys],
        [column for column, heading in headings.items() if qualified & heading.keys],
    ):
        if found:
            return column_of(table, found, quantity, repr(name))
    present = [" ".join(heading.stems) for heading in table.headings if heading.stems]
    if not present:
        raise InputError(f"{table.name} has no header. Add a first line such as `time,{name}`.")
    nearest = difflib.get_close_matches(name, present, 8, 0.0)
    listed = ", ".join(repr(stem[:30]) for stem in present if stem in nearest)
    raise InputError(
        f"{table.name} has no column for the gauge {name!r}; it has {listed[:200]}. "
        "Give the [[gauge]] and its column the same name."
    )


def column_of(table: Table, columns: Collection[int], quantity: str, wanted: str) -> int:
    """The only one of `columns`, or the only one whose heading says that it is the `quantity`."""
    dimension, words = QUANTITIES[quantity]
    by_word = [column for column in columns if table.headings[column].words & words]
    by_unit = [column for column in columns if _is_in(table.headings[column], dimension)]
    for found in (list(columns), by_word, by_unit):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.name} has {len(columns)} columns that could be {wanted}. "
        f"Keep one, or add `{quantity}` to the heading of the right one."
    )


def readings(table: Table, column: int, dimension: Dimension) -> Floats:
    """A column in SI units, NaN where it is blank or has a logger's mark, such as -9999."""
    values, heading = table.numbers(column, dimension), table.headings[column]
    factor = si_factor(heading.unit or heading.suffix, dimension) or 1.0
    return np.where(np.isin(values, factor * np.array(_NO_READING)), np.nan, values)


def _is_in(heading: Heading, dimension: Dimension) -> bool:
    return si_factor(heading.unit or heading.suffix, dimension) is not None
