"""What was measured at one instant, on the tank's grid or at points."""

from dataclasses import dataclass
from typing import Literal

from assimilation.numerics.arrays import Floats

Quantity = Literal["elevation", "depth", "u", "v"]


@dataclass(frozen=True, eq=False)
class Surface:
    """Elevation on the grid, NaN where unknown, and each cell's error variance.

    Errors are correlated over a square of side `correlation_length`: their mean over a much larger
    area A has the variance `variance * correlation_length**2 / A`. A length under the cell's size
    means independent cells. `footprint` is the side of the square that the instrument averages the
    true surface over. `has_fixed_pattern` says that a steady error may remain, as with a camera.
    `delay` is the seconds after the observation's time at which each cell was read, as by a rolling
    shutter; without it, all were read at that time.
    """

    elevation: Floats
    variance: Floats
    correlation_length: float = 0.0
    footprint: float = 0.0
    has_fixed_pattern: bool = False
    delay: Floats | None = None


@dataclass(frozen=True)
class PointReading:
    """One gauge's finite value, and the variance of its error."""

    name: str
    x: float
    y: float
    measures: Quantity
    value: float
    variance: float


@dataclass(frozen=True, eq=False)
class Tracers:
    """Where floating tracers were seen, before and after a short time. It may hold none.

    `spots` are where the lines of sight meet the still level, as [before | after, x | y, tracer].
    The water's height decides where on such a line from `camera`, its (x, y, z), a tracer is.
    `times` are [before | after, tracer], and `variance` is the error's in each component of a move.
    """

    spots: Floats
    times: Floats
    variance: Floats
    camera: Floats
    doubt: float = 0.0  # how far off all the spots may lie together

    def __len__(self) -> int:
        return len(self.variance)


@dataclass(frozen=True, eq=False)
class Observation:
    """Everything measured at `time`, in seconds on the clock of the boundaries' series."""

    time: float
    surface: Surface | None = None
    points: tuple[PointReading, ...] = ()
    tracers: Tracers | None = None  # in every observation of a source with colour, or in none
