"""What a table's titles and comments state: units, a rate, a sign and a mark for no data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from acquisition.formats.tables.cells import (
    TIME_WORDS,
    Heading,
    bare_unit,
    parse_numeral,
    plain,
    words_of,
)
from acquisition.formats.tables.rows import Row
from acquisition.formats.units import SI_UNITS, Dimension, parse_unit, si_factor, unit_within

POSITION_WORDS = words_of(
    "x y distance distances position positions coordinates location locations chainage spacing "
    "dimensions easting northing station"
)
_SUBJECTS = {
    "length": words_of(
        "elevation elevations eta η level levels surface height heights depth depths z bed "
        "bathymetry displacement displacements amplitude wave waves length lengths"
    ),
    "velocity": words_of("velocity velocities speed speeds u v"),
    "discharge": words_of("discharge flow q"),
    "time": TIME_WORDS,
}
# A subject of these words alone is the whole table.
_GENERAL = words_of(
    "all the of and are is given expressed measured recorded raw values value data readings "
    "measurements measurement signals signal output outputs records gauge gauges gage gages probe "
    "probes sensor sensors channel channels columns label werte alle valeurs note scale"
)
_MAX_TITLE = 400

_KEYWORD = re.compile(
    r"(?<![^\W_])(?:units?|einheit(?:en)?|unités?|unidad(?:es)?|unità|eenheid|enhet|единицы)"
    r"(?![^\W_])[)\]]?|单位|単位|단위",
    re.I,
)
_CLAUSE_END = re.compile(r"[,;\t|)\]]|\.\s")
_MENTION = re.compile(
    r"\b(?:in|en) +(?=(?P<phrase>[^,;\t|()\[\]:=]+))|[(\[](?P<bracket>[^()\[\]]+)[)\]]"
    r"|(?:^|(?<=[,;\t|:=]))\s*(?P<bare>[^\s,;|:=()\[\]]+)(?=\s*(?:$|[,;\t|]))"
    r"|(?<=[ /])(?P<last>(?-i:[cm]m)|[cz]entim\w+|mill?im\w+)(?=\.? *(?:$|[,;\t|]))",
    re.I,
)
_DATE_FORMAT = re.compile(r"\b(?:hh?|dd|yy|yyyy)\W+$", re.I)  # where mm is no unit
_SCALELESS = re.compile(r"non-?dimensional\w*|dimensionless|normali[sz]ed|arbitrary units", re.I)
# A unit beside a number is that number's, as in `depth (cm): 32`. A run's number has none.
_NUMBER_BEFORE = re.compile(r"(?<![\w.-])\d[\d.]*[\s,;|]*$")
_NUMBERED = re.compile(r"(?:run|test|case|gau?ges?|probes?|channel|no|col\w*|#)\W*\d+\W*$", re.I)
_NUMBER_AFTER = re.compile(r"\s*[=:,;\t|]?\s*[-+]?\.?\d(?![\d.]* ?(?:hz|samples|rows))", re.I)

_VALUE = r"[ _]*(?:[(\[](?P<before>[^()\[\]]*)[)\]]|in +(?P<named>\w+))?[\s=:,;|]*(?:of |is |was )?"
_VALUE += r"(?P<one_over>1 ?/ ?)?(?P<number>\d{1,3}(?:[ ']000)+\b|\d*[.,]?\d+(?:e[-+]?\d+)?)"
_VALUE += r"[ \t,;]*[(\[]?(?P<after>[^\W\d][\w/]*)?"
_START = r"(?:^|[,;\t|(] *)"
_NEW_RATE = re.compile(rf"(?:decimated|(?:re|down|sub)-?sampled) (?:to|at){_VALUE}", re.I)
_FRAME_RATE = re.compile(rf"(?:frame[ _-]?(?:rate|freq\w*\.?)|\bfps\b){_VALUE}", re.I)
_RATE = re.compile(
    r"(?:(?:sampl\w*|scan|acquisition|data|logging|recording)[ _-]?(?:rate|freq\w*\.?)"
    rf"|(?:sampled|recorded|logged|acquired|collected) at|sampling|abtast\w+|mess(?:rate|freq\w+)"
    rf"|[ée]chantillonnage|muestreo|campionamento|\bf_?s\b|{_START}rate){_VALUE}",
    re.I,
)
_STEP = re.compile(
    r"(?:(?:sampl\w*|scan|time|logging)[ _-]?(?:interval|step|increment)|sampl\w*[ _-]?period"
    rf"|\bdt\b|delta[ _]?t\b|δt|(?:sampled|recorded|logged) every|{_START}interval){_VALUE}",
    re.I,
)
_LONE_RATE = re.compile(
    rf"(?:{_START}|@ ?)(?P<number>\d*\.?\d+) ?(?P<after>k?hz(?= *(?:$|[,;\t|)]|sampl))"
    r"|samples(?=(?:/| per )s))",
    re.I,
)
_UNKNOWN = re.compile(r"\D{1,30}|[\d.,/^*xe -]+[cm]?m")  # but not a logger's model number
_SCALED = re.compile(  # a unit that is not understood
    r"(?:1/10+|10\^?-\d|1e-\d) ?[a-z]+|0[.,]0*1 ?[cm]m|(?:ten|hundred|thousand)ths of \w+", re.I
)
_HERTZ = {"khz": 1e3, "ks/s": 1e3} | dict.fromkeys(
    ("", "hz", "hertz", "s/s", "sps", "fps", "samples", "samples/s", "samples/sec", "1/s"), 1.0
)
_DOWN = re.compile(r"positive\W{1,4}down|down(?:wards?)?\W{1,3}(?:is )?positive|\+ve down", re.I)
_UP = re.compile(r"positive\W{1,4}up(?!stream)|up(?:wards?)?\W{1,3}(?:is )?positive", re.I)
_NO_DATA = re.compile(
    r"(?:no[ _-]?data|missing|fill)[ _]?(?:values?|data)?[\s=:,;]*(-\d+(?:\.\d+)?|9{3,}(?:\.9+)?)",
    re.I,
)


class UnitStatement(NamedTuple):
    """`unit` is as written, and may be unknown. `column` is its place in a list of units."""

    unit: str
    line: int
    subject: set[str]
    is_labelled: bool = False  # by the word "units"
    column: int | None = None


class StatedRate(NamedTuple):
    hertz: float
    line: int
    is_certain: bool


class Titles:
    def __init__(self, rows: Iterable[Row], headings: Sequence[Heading]) -> None:
        self._headings = headings
        self._lines = [(row.line, _in_words(row.text)) for row in rows]
        self._units = [
            statement
            for line, text in self._lines
            for statement in (*_labelled(text, line, len(headings)), *_mentioned(text, line))
        ]

    def units(
        self, column: int, dimension: Dimension, is_position: bool = False
    ) -> tuple[list[UnitStatement], bool]:
        """The statements that bear most closely on a column, and whether they are surely its."""
        ranked = [(self._rank(each, column, dimension, is_position), each) for each in self._units]
        for rank in range(4):
            found = [each for its_rank, each in ranked if its_rank == rank]
            fitting = [each for each in found if si_factor(each.unit, dimension)]
            if fitting or (found and rank < 3):
                return fitting or found, rank < 3
        return [], False

    def rate(self) -> StatedRate | None:
        """Of several, the one most surely the rows'. Its like may still contradict it."""
        for pattern in (_NEW_RATE, _RATE, _STEP, _FRAME_RATE, _LONE_RATE):
            found = [
                rate
                for line, text in self._lines
                for match in pattern.finditer(text)
                if (rate := _rate_in(match, line))
            ]
            if found:
                agree = len({each.hertz for each in found}) == 1
                return found[0]._replace(is_certain=found[0].is_certain and agree)
        return None

    def positive(self, column: int) -> str | None:
        """Whether a column's heading, or else a title, has heights count "up" or "down"."""
        for text in (" ".join(self._headings[column].labels), *(text for _, text in self._lines)):
            if _DOWN.search(text) or _UP.search(text):
                return "down" if _DOWN.search(text) else "up"
        return None

    def no_data(self) -> list[float]:
        return [float(match[1]) for _, text in self._lines if (match := _NO_DATA.search(text))]

    def _rank(
        self, statement: UnitStatement, column: int, dimension: Dimension, is_position: bool
    ) -> int | None:
        """0 names the column, 1 its quantity, 2 the whole table, and 3 something else."""
        subject, unit = statement.subject - _GENERAL, parse_unit(statement.unit)
        if statement.column is not None:
            return 0 if statement.column == column else None
        is_time = unit.dimension == "time" if unit else bool(subject & TIME_WORDS)
        if is_time != (dimension == "time"):
            return None
        if any(
            words and words <= statement.subject
            for words in map(words_of, self._headings[column].stems)
        ):
            return 0
        if statement.is_labelled and subject == {"x" if is_time else "y"} and not is_position:
            return 1  # a logger's two axes
        places, heights = subject & POSITION_WORDS, subject & _SUBJECTS[dimension]
        if (heights and not places) if is_position else (places and not heights):
            return None
        if places or heights:
            return 1
        if not subject:
            return 1 if statement.is_labelled and not is_position else 2
        return None if is_time else 3


def _in_words(title: str) -> str:
    """Without quotes, and with `DataUnits` as two words."""
    return re.sub(
        r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})|(?<=\b[XYZ])(?=Unit)",
        " ",
        plain(title[:_MAX_TITLE]).replace('"', ""),
    )


def _labelled(text: str, line: int, width: int) -> Iterator[UnitStatement]:
    """As in `Units: cm`, `unit of time = ms`, and `Units,s,mm,mm`."""
    for keyword in _KEYWORD.finditer(text):
        subject, rest = _subject(text[: keyword.start()]) - {"1"}, text[keyword.end() :]
        topic = re.match(r"([^=:,;\t|]{0,30})[=:,;\t|]", rest)
        if topic and not _unit_and_subject(topic[1])[0]:
            subject, rest = subject | words_of(topic[1]), rest[topic.end() :]
        else:
            topic = None
        items = [item.strip() for item in re.split(r"[,;\t|]", rest) if item.strip()]
        if len(items) == 1 and not parse_unit(items[0]) and all(map(parse_unit, items[0].split())):
            items = items[0].split()
        found = [_unit_and_subject(item) for item in items]
        units = [unit for unit, _ in found]
        # A list has a unit for each column, or for each one after the time.
        skipped = width - len(items)
        is_list = len(items) > 1 and any(units) and not any(" " in item for item in items)
        if is_list and (skipped == 0 or (skipped == 1 and not si_factor(units[0], "time"))):
            for column, item in enumerate(items, skipped):
                yield UnitStatement(bare_unit(item), line, set(), True, column)
        elif any(units):
            for unit, its in found:
                if unit:
                    yield UnitStatement(unit, line, subject | its, True)
        elif topic and items and _UNKNOWN.fullmatch(items[0]):
            is_si = words_of(items[0]) & {"si", "mks"}
            for unit in SI_UNITS.values() if is_si else items[:1]:
                yield UnitStatement(unit, line, subject, True)


def _unit_and_subject(item: str) -> tuple[str, set[str]]:
    """From `cm`, `cm (model scale)`, `are in cm` or `elevation = cm`."""
    words = re.sub(r"[=:()\[\]]", " ", item).split()
    for count in (3, 2, 1):
        before, last = " ".join(words[:-count]), " ".join(words[-count:])
        if (unit := unit_within(last)) and not re.search(r"(?<![^\W\d])\d$", before):
            return unit, words_of(before) - {"in"}
    return unit_within(words[0]) if words and words[0] != "in" else "", set()


def _mentioned(text: str, line: int) -> Iterator[UnitStatement]:
    """As in `elevations in cm`, `Wave record (mm)` and `G1: cm`."""
    for clause in _CLAUSE_END.split(text):
        if (scaleless := _SCALELESS.search(clause)) and not re.search(r"\d", clause):
            yield UnitStatement(scaleless[0], line, words_of(_SCALELESS.sub("", clause)) - {"in"})
    for match in _MENTION.finditer(text):
        before, end = text[: match.start()], match.end()
        if match["phrase"]:
            words = match["phrase"].split()
            phrases = (" ".join(words[:count]).rstrip(".") for count in (3, 2, 1))
            unit = next(
                (each for each in phrases if parse_unit(each) or _SCALED.fullmatch(each)), ""
            )
            end += len(unit)
        else:
            unit = unit_within(match["bracket"] or match["bare"] or match["last"])
        if match["bracket"] and not unit:
            yield from _mentioned(match["bracket"], line)
        has_number = _NUMBER_BEFORE.search(before) and not _NUMBERED.search(before)
        if not unit or has_number or _NUMBER_AFTER.match(text, end):
            continue
        is_loose = match["bare"] or match["last"]
        if is_loose and (_KEYWORD.search(text) or _DATE_FORMAT.search(before)):
            continue
        if match["last"] and _ends_in_part_of_a_unit(before):
            continue
        if match["bare"] and not (unit.islower() and unit != "in"):
            continue  # initials, or a letter that names a series
        yield UnitStatement(
            unit, line, _subject(before.rstrip(",;\t| ") if match["bare"] else before)
        )


def _ends_in_part_of_a_unit(text: str) -> bool:
    """As before the mm of `V / mm`, `counts per mm` and `tenths of a mm`."""
    word = re.split(r"[\W_]+", text.rstrip(" /"))[-1]
    return word.lower() in ("per", "of", "a") or parse_unit(word) is not None


def _subject(before: str) -> set[str]:
    """The words of the clause that a unit ends, from the last unit before it."""
    clause = _CLAUSE_END.split(before)[-1]
    clause = re.split(r"\bin \S+ and ", clause)[-1]
    return words_of(_KEYWORD.sub(" ", clause))


def _rate_in(match: re.Match[str], line: int) -> StatedRate | None:
    groups, numeral = match.groupdict(), parse_numeral(match["number"])
    unit = groups.get("before") or groups.get("named") or groups["after"] or ""
    if numeral is None or (numeral.is_ambiguous and numeral.decimal_mark == ","):
        return None
    value = numeral.value(numeral.decimal_mark)
    if groups.get("one_over") and value:
        value = 1 / value
    if match.re is _STEP:
        seconds = value * ((si_factor(unit, "time") or 0.0) if unit else 1.0)
        hertz = 1 / seconds if seconds > 0 else 0.0
    else:
        hertz = value * _HERTZ.get(unit.lower(), 0.0)
    is_certain = bool(unit) if match.re is _STEP else match.re is not _LONE_RATE
    return StatedRate(hertz, line, is_certain) if 0 < hertz < float("inf") else None
