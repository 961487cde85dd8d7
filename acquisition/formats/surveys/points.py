"""A table of x, y and z, or a profile of x and z."""

import numpy as np

from acquisition.formats.surveys.survey import HEIGHT_WORDS, HeightSurvey, SurveyOptions
from acquisition.formats.tables.cells import name_key, words_of
from acquisition.formats.tables.reading import read_table
from acquisition.formats.tables.table import Table
from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats

_ALONG = words_of("x distance chainage station position easting")
_ACROSS = words_of("y northing")


def read_points(data: bytes, name: str, options: SurveyOptions) -> HeightSurvey:
    table = read_table(data, name)
    x, y, z = _columns(table, options.variable)
    (along, x_unit), (heights, unit) = (
        _lengths(table, x, options.xy_unit, True),
        _lengths(table, z, options.unit, False),
    )
    across, y_unit = (None, None) if y is None else _lengths(table, y, options.xy_unit, True)
    placed = ~np.isnan(along if across is None else along + across)
    if across is None and 2 * len(np.unique(along[placed])) < np.count_nonzero(placed):
        raise InputError(f"{name} has many heights at one x. Give it columns x, y and z.")
    heights[np.isin(heights, table.titles.no_data())] = np.nan
    return HeightSurvey(
        along[placed],
        None if across is None else across[placed],
        heights[placed],
        (x_unit, y_unit),
        unit,
        table.titles.positive(z),
        table.title(z),
        table.assumptions,
    )


def _lengths(
    table: Table, column: int, stated: float | None, is_position: bool
) -> tuple[Floats, float | None]:
    """A column in its own unit, and that unit."""
    unit = stated or table.unit(column, "length", is_position)
    return np.round(table.numbers(column, "length", unit or 1.0) / (unit or 1.0), 12), unit


def _columns(table: Table, wanted: str | None) -> tuple[int, int | None, int]:
    """By their headings, else in their order."""
    filled = [column for column in range(len(table.headings)) if table.holds_values(column)]

    def headed(words: set[str], but: list[int]) -> list[int]:
        return [c for c in filled if table.headings[c].words & words and c not in but]

    along = headed(_ALONG - {"position"}, []) or headed(_ALONG, [])
    across = headed(_ACROSS, along[:1])
    heights = headed(HEIGHT_WORDS, along[:1] + across[:1])
    if wanted:
        heights = [c for c in filled if name_key(wanted) in table.headings[c].keys]
    elif along and not heights:
        heights = [c for c in filled if c > along[0] and c not in across] or across
    if along and len(heights) == 1:
        others = [c for c in filled if along[0] < c < heights[0]]
        if across or not others:
            return along[0], next((c for c in across if c not in heights), None), heights[0]
    has_header = any(heading.labels for heading in table.headings)
    if len(filled) in (6, 7) and not (has_header or wanted):  # a scanner's colours follow
        filled, has_header = filled[:3], True
    if wanted or len(heights) > 1 or len(filled) not in (2, 3):
        raise InputError(
            f"{table.name} does not say which of its columns has the heights. "
            "Head them x, y and z, or x and z for a profile; or name one with `variable`."
        )
    if has_header:
        order = "x, y and z" if len(filled) == 3 else "x and z"
        table.assume(
            Assumption("content", f"that its first columns are {order}; headings change that")
        )
    return filled[0], filled[1] if len(filled) == 3 else None, filled[-1]
