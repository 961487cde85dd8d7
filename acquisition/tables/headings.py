"""What a column's header says: its names, and its unit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from acquisition.tables.cells import plain
from acquisition.units import parse_unit

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_JOINT = re.compile(r" in |\s*[/,]\s*|[\s_-]+")
_MAX_LABEL = 200


@dataclass(frozen=True)
class Heading:
    """One column's cells in the header, from the top.

    `unit` stands in brackets or in a row of units. `suffix` ends a name, as in `G1_mm`, where it
    may also be just a part of the name.
    """

    labels: tuple[str, ...]
    stems: tuple[str, ...]  # the labels without their units
    unit: str
    suffix: str

    def __str__(self) -> str:
        return " ".join(self.labels)[:60]

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"[^\W_]+", " ".join(self.stems).casefold()))

    @property
    def keys(self) -> set[str]:
        """The names that the column answers to."""
        return {name_key(name) for name in (*self.labels, *self.stems, "".join(self.stems))}


def read_heading(labels: Iterable[str], units: Iterable[str] = ()) -> Heading:
    """From a column's cells in the rows of names and in the rows of units."""
    names = tuple(plain(label)[:_MAX_LABEL] for label in labels if label)
    stated = [bare_unit(cell) for cell in units]
    stated += [inside.strip() for name in names for inside in _BRACKETS.findall(name)]
    parts = [_without_suffix(_BRACKETS.sub("", name).strip()) for name in names]
    return Heading(
        names,
        tuple(stem for stem, _ in parts),
        next(filter(parse_unit, stated), ""),
        next((suffix for _, suffix in parts if suffix), ""),
    )


def name_key(name: str) -> str:
    """A name without its letter case and spacing: `WG 1` and `wg_1` are the same."""
    return re.sub(r"[\s_]+|(?<=\D)-(?!\d+\.)", "", plain(name).casefold())


def bare_unit(cell: str) -> str:
    return plain(cell).strip("()[]{} ")


def _without_suffix(name: str) -> tuple[str, str]:
    for joint in _JOINT.finditer(name, 1):
        suffix = name[joint.end() :]
        unit = parse_unit(suffix)
        # In `level_in` and `G1_v` the endings are an inlet and a velocity, not inches and volts.
        if unit and unit.dimension != "other" and suffix.lower() != "in":
            return name[: joint.start()], suffix
    return name, ""
