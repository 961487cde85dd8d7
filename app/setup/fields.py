"""Beds, first guesses and obstacles, from the setup or from a file, put on the tank's grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.setup.document import NamedFiles
from app.setup.surveyed import FILE_KEYS, PlacedSurvey, SurveyKeys
from app.setup.table import Length, SetupTable, convert, parse_length
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Mask
from assimilation.tank import Grid

Point = tuple[float, float]
POINTS: Any = tuple[tuple[Length, Length], ...]


def read_field(
    table: SetupTable, key: str, grid: Grid, still_depth: float, files: NamedFiles
) -> Floats:
    """A height in each cell: from one length, from (x, z) points, or from a survey's file."""
    value = table.values.get(key, 0.0)
    keys = SurveyKeys.of(table.section(key, FILE_KEYS)) if isinstance(value, dict) else None
    with table.about(key):
        if isinstance(value, list):
            return _along_length(convert(value, POINTS), grid)
        try:
            if keys is None:
                return np.full(grid.shape, parse_length(value))
        except InputError:
            if not isinstance(value, str):
                raise
        keys = keys or SurveyKeys(value)
        survey = PlacedSurvey(files(keys.file), keys, table.path(key), grid, still_depth)
        field = survey.field()
    files.assumptions[table.path(key)] = survey.assumptions
    return field


def _along_length(points: Sequence[Point], grid: Grid) -> Floats:
    if not points:
        raise InputError("The list is empty. Give [x, z] points along the tank.")
    x, z = np.array(points).T
    if (np.diff(x) < 0).any():
        raise InputError("x goes backward. List the points from x = 0 on; repeat an x for a step.")
    if x[-1] > 20 * grid.length:
        raise InputError(f'x = {x[-1]:g} m is far beyond the tank. Give metres, or "{x[-1]:g} mm".')
    return np.tile(np.interp(grid.x, x, z), (grid.ny, 1))


def cells_inside(polygon: Sequence[Point], grid: Grid) -> Mask:
    """The cells whose centres a polygon covers, by the even-odd rule along each row."""
    inside = np.zeros(grid.shape, bool)
    x, y = grid.x, grid.y
    for (x0, y0), (x1, y1) in zip(polygon, [*polygon[1:], polygon[0]], strict=True):
        rows = (y0 > y) != (y1 > y)
        if rows.any():
            crossing = x0 + (y[rows] - y0) * (x1 - x0) / (y1 - y0)
            inside[rows] ^= x < crossing[:, None]
    return inside
