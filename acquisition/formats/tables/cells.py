"""What a cell holds: a number, a date or time, a missing value's mark, or a heading and unit."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from acquisition.formats.units import parse_unit, unit_within

CLOCK = r"(\d{1,4}):(\d\d?)(?::(\d\d?))?([.,]\d+|(?<=:\d\d:\d\d):\d{3})?(?: ?([AaPp])\.?[Mm]\.?)?"
DATE = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d\d?,? \d{4})"
)
STAMP = re.compile(rf"(?:({DATE})(?:[T_]|,? +|$))?(?:{CLOCK} ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|n\.a\.|null|none|nd|#\S+|[-?*.\u2014]*", re.I)
_NUMBER = re.compile(
    r"([-+]?) ?(\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d+)?|\d+(?:\.\d*|,\d+)?|[.,]\d+)"
    r"([eEdD][-+]?\d{1,3})?(-?) ?(\D.{0,15})?"
)
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_ONE_GROUP = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_JOINT = re.compile(r" in |\s*[/,]\s*|[\s_-]+|(?<=[Tt]ime)(?=[A-Z])")
_MAX_LABEL = 200
# In brackets these place a gauge or describe its record. Anything else there is meant as a unit.
_REMARK = re.compile(
    r".*[=@].*|#?\d{1,3}|(?!0?\.0*1 ?[a-z])\d*\.?\d+ ?[cm]?m|(?:ch|channel|no|ai|wg)\W*\d+"
    r"|[uwxyzη]|eta|elevation|level|depth|velocity|utc|gmt|local|unix|epoch|elapsed|rel\w*|abs\w*"
    r"|(?:up|down)(?:stream|wave)?|(?:off|on|in|near)shore|(?:in|out)let|left|right|front|back|rear"
    r"|north|south|east|west|cent(?:re|er)|mid(?:dle)?|wall|toe|crest|paddle|beach|incident"
    r"|reflected|measured|filtered|smoothed|calibrated|corrected|mean|avg|positive \w+",
    re.I,
)
_NOT_A_SUFFIX = ("in", "v", "bar", "pa", "ma", "%")  # an inlet, a velocity, a sand bar
TIME_WORDS = frozenset(
    (
        *("t", "time", "times", "timestamp", "datetime", "elapsed", "seconds", "sec", "zeit"),
        *("uhrzeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas", "время", "时间", "時間"),
    )
)


class Numeral(NamedTuple):
    """A number as it is written."""

    negative: bool
    digits: str
    exponent: str
    unit: str

    @property
    def is_ambiguous(self) -> bool:
        """Whether its one mark may be a decimal mark or may group thousands, as in 1,250."""
        return not self.exponent and bool(_ONE_GROUP.fullmatch(self.digits))

    @property
    def decimal_mark(self) -> str:
        """The last point or comma, unless it repeats; empty for a whole number."""
        marks = [mark for mark in self.digits if mark in ".,"]
        return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""

    def value(self, decimal_mark: str) -> float:
        digits = "".join(c if c.isdigit() else "." * (c == decimal_mark) for c in self.digits)
        size = float(f"{digits}e{self.exponent[1:] or 0}")
        if math.isinf(size):
            return math.nan
        return -size if self.negative else size


@dataclass(frozen=True)
class Heading:
    """One column's cells in the header, from the top.

    `unit` stands in brackets or in a row of units. `suffix` ends a name, as in `G1_mm`, where it
    may also be just a part of the name. `unknown` stands where a unit would, and is none.
    """

    labels: tuple[str, ...]
    stems: tuple[str, ...]  # the labels without their units
    unit: str
    suffix: str
    unknown: str

    def __str__(self) -> str:
        return " ".join(self.labels)[:60]

    @property
    def words(self) -> set[str]:
        return words_of(" ".join(self.stems))

    @property
    def keys(self) -> set[str]:
        """The names that the column answers to."""
        return {name_key(name) for name in (*self.labels, *self.stems, "".join(self.stems))}


def plain(text: str) -> str:
    """Full-width forms, typographic dashes and odd spaces as their ordinary characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES).replace("\u200b", "")
    return text.strip()


def words_of(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))


def parse_numeral(cell: str) -> Numeral | None:
    """Reads 1.5, 1,5, 1 234,5, 2e-3, 12 mm, and the negatives (1.5) and 1.5-."""
    text = plain(cell)
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1] if bracketed else text) if len(text) < 80 else None
    if not match or (match[5] and not parse_unit(match[5])):
        return None
    sign, digits, exponent, trailing_sign, unit = match.groups("")
    return Numeral(bracketed or "-" in (sign, trailing_sign), digits, exponent, unit)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(plain(cell)))


def is_stamp(cell: str) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    return bool(cell and STAMP.fullmatch(plain(cell)))


def is_value(cell: str) -> bool:
    return parse_numeral(cell) is not None or is_stamp(cell)


def read_heading(labels: Iterable[str], units: Iterable[str] = ()) -> Heading:
    """From a column's cells in the rows of names and in the rows of units."""
    names = tuple(plain(label)[:_MAX_LABEL] for label in labels if label)
    stated = [bare_unit(cell)[:_MAX_LABEL] for cell in units]
    stated += [inside.strip() for name in names for inside in _BRACKETS.findall(name)]
    parts = [_without_suffix(_BRACKETS.sub("", name).strip()) for name in names]
    known = {parse_unit(unit): unit for unit in map(unit_within, stated) if unit}
    if len(known) == 1:
        unit, unknown = *known.values(), ""
    elif known:
        unit, unknown = "", " and ".join(known.values())
    else:
        meant = (text for text in stated if text not in ("", "?") and not _REMARK.fullmatch(text))
        unit, unknown = "", next(meant, "")
    suffix = next((suffix for _, suffix in parts if suffix), "")
    return Heading(names, tuple(stem for stem, _ in parts), unit, suffix, unknown)


def name_key(name: str) -> str:
    """A name without its letter case and spacing: `WG 1` and `wg_1` are the same."""
    return re.sub(r"[\s_]+|(?<=\D)-(?!\d+\.)", "", plain(name).casefold())


def bare_unit(cell: str) -> str:
    return plain(cell).strip("()[]{}<> ")


def _without_suffix(name: str) -> tuple[str, str]:
    for joint in _JOINT.finditer(name, 1):
        suffix = name[joint.end() :]
        if parse_unit(suffix) and suffix.lower() not in _NOT_A_SUFFIX:
            return name[: joint.start()], suffix
    return name, ""
