"""Surfer's ASCII grids: DSAA, the counts, the ranges of x, y and z, and rows from the south."""

import numpy as np

from acquisition.formats.surveys.survey import HeightSurvey, check_size, read_lattice
from assimilation.errors import InputError

SIGNATURE = "DSAA"


def read_surfer(text: str) -> HeightSurvey:
    """A blank is 1.7e38, which is past any height and so counts as missing."""
    try:
        _, *header, rest = text.split(maxsplit=9)
        nx, ny = map(int, header[:2])
        west, east, south, north, _, _ = map(float, header[2:])
    except ValueError:
        raise InputError("Its header is damaged. Export it again.") from None
    check_size(max(nx, 0) * ny)
    z = read_lattice(rest, nx, ny)
    return HeightSurvey(np.linspace(west, east, nx), np.linspace(south, north, ny), z)
