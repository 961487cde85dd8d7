"""The units and ranges that a picture, or all the frames of a movie, are drawn with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.export.result import ResultFrames
from app.live.steady import peak, round_up
from app.units import axis_unit
from assimilation.tank import Grid

_SURVEYED_FRAMES = 100
_SMALLEST = 1e-5  # m or m/s; still water is not stretched to show its round-off
_MILLIMETRES_UP_TO = 0.5


class Scale(NamedTuple):
    """`factor` turns SI values into `unit`, and `limit` is in that unit."""

    limit: float
    factor: float
    unit: str


def axis_scale(grid: Grid) -> Scale:
    reach = max(grid.length, grid.width)
    factor, unit = axis_unit(reach)
    return Scale(reach * factor, factor, unit)


def value_scale(
    result: ResultFrames,
    variables: Sequence[str],
    frames: Sequence[int],
    is_velocity: bool,
    share: float = 0.995,
) -> Scale:
    """A round limit that holds this `share` of the values in every frame."""
    fields = (result.magnitude(variables, frame) for frame in surveyed(frames))
    # Where only a small part of the water moves, its largest value still bounds the range.
    peaks = [max(peak(field, share), peak(field, 1.0) / 3) for field in fields]
    limit = round_up(max(*peaks, _SMALLEST), (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0))
    factor, unit = (1e3, "mm") if limit <= _MILLIMETRES_UP_TO else (1.0, "m")
    return Scale(limit * factor, factor, unit + "/s" * is_velocity)


def surveyed(frames: Sequence[int]) -> list[int]:
    places = np.linspace(0, len(frames) - 1, _SURVEYED_FRAMES).round().astype(int)
    return sorted({frames[place] for place in places})
