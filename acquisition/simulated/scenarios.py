"""The table of simulated tanks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from acquisition.frames import Truth
from acquisition.simulated import flume, waves
from acquisition.simulated.scene import Vessel


@dataclass(frozen=True)
class Scenario:
    """A tank, its water for each frame given a seed, and what its setup says beside its size."""

    vessel: Vessel
    water: Callable[[Vessel, int], Iterator[Truth]]
    setup: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


SCENARIOS = {
    "slosh": Scenario(Vessel(), waves.slosh),
    "collapse": Scenario(Vessel(0.2, 0.2, 0.03), waves.collapse),
    "flume": Scenario(flume.VESSEL, flume.flow, flume.SETUP),
    "still": Scenario(Vessel(), waves.still),
    "empty": Scenario(Vessel(water="dry"), waves.still),
}
