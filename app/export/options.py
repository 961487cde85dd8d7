"""What to export."""

import math
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from typing import NamedTuple

from app.setup.sections import Probe
from assimilation.errors import InputError


class Shown(NamedTuple):
    """A field that pictures can show. It is the length of a vector if it has two `variables`."""

    title: str
    variables: tuple[str, ...]
    is_velocity: bool
    colours: str
    is_signed: bool = False


FIELDS = {
    "elevation": Shown("Elevation", ("elevation",), False, "RdBu_r", True),
    "observed": Shown("Observed elevation", ("observed_elevation",), False, "RdBu_r", True),
    "speed": Shown("Speed", ("u", "v"), True, "viridis"),
    "u": Shown("Velocity along x", ("u",), True, "PuOr_r", True),
    "v": Shown("Velocity along y", ("v",), True, "PuOr_r", True),
    "elevation_std": Shown("Standard error of elevation", ("elevation_std",), False, "magma"),
    "velocity_std": Shown("Standard error of velocity", ("u_std", "v_std"), True, "magma"),
}


@dataclass(frozen=True)
class ExportOptions:
    """A picture shows the last of `frames`, and a movie plays them at `speed` times real time.

    A table holds the `probes`, which are the setup's when None. With none it holds every cell.
    """

    field: str = "elevation"
    frames: slice = dataclass_field(default_factory=lambda: slice(None))
    probes: tuple[Probe, ...] | None = None
    speed: float = 1.0

    def __post_init__(self) -> None:
        if self.field not in FIELDS:
            raise InputError(f"{self.field!r} is not a field. Choose {', '.join(FIELDS)}.")
        if not 0 < self.speed < math.inf:
            raise InputError(f"A movie's speed cannot be {self.speed:g}. Give a positive number.")
