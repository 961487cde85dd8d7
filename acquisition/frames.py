"""What a source yields. Times are seconds since its first frame, by the device's clock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from assimilation.numerics.arrays import Floats

INVALID_COUNT = 2047


@dataclass(frozen=True, eq=False)
class Truth:
    """A simulator's own water, at the centres of its own equal cells over the tank."""

    elevation: Floats
    u: Floats
    v: Floats


@dataclass(frozen=True, eq=False)
class DepthFrame:
    """One image, exactly as the camera or the file gave it.

    Without `units_per_metre` the pixels are a Kinect's raw counts, invalid from 2047 up. With it
    they are depths along the optical axis, invalid at 0 and 65535.
    """

    time: float
    pixels: NDArray[np.uint16]
    units_per_metre: float | None = None
    truth: Truth | None = None


@dataclass(frozen=True, eq=False)
class GriddedFrame:
    """Elevation (m) at increasing `x` and `y` (m) in the tank's frame, NaN where missing."""

    time: float
    x: Floats
    y: Floats
    elevation: Floats


@dataclass(frozen=True)
class GaugeFrame:
    """One row of a gauge file: SI values by gauge name, without the blank ones."""

    time: float
    values: Mapping[str, float]


Frame = DepthFrame | GriddedFrame | GaugeFrame
