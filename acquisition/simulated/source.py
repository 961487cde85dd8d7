"""A simulated tank and Kinect as an endless source that carries its own setup."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from acquisition.frames import DepthFrame
from acquisition.simulated import waves
from acquisition.simulated.scenarios import SCENARIOS, Scenario
from acquisition.simulated.sensor import SimulatedKinect
from acquisition.simulated.setup import describe
from acquisition.source import SourceInfo
from assimilation.errors import InputError


class SimulatedSource:
    """`sim:NAME`. A `scenario` stands in for the one of that name."""

    def __init__(self, name: str, seed: int = 0, scenario: Scenario | None = None) -> None:
        if scenario is None and name not in SCENARIOS:
            known = ", ".join(f"sim:{each}" for each in SCENARIOS)
            raise InputError(f"There is no simulated tank sim:{name[:40]}. Choose from {known}.")
        self._name, self._seed, self._scenario = name, seed, scenario or SCENARIOS[name]
        self._closed = threading.Event()
        self.kinect = SimulatedKinect(self._scenario.vessel, seed=seed)
        has_water = self._scenario.vessel.water == "opaque"
        setup = describe(self.kinect, self._scenario.setup) if has_water else None
        self.info = SourceInfo(f"sim:{name}", "depth", setup=setup)

    def at_rest(self, water: Literal["opaque", "clear", "dry"] = "opaque") -> "SimulatedSource":
        """The same tank and camera with still water or none, as calibrating needs them."""
        vessel = replace(self._scenario.vessel, water=water)
        scenario = replace(self._scenario, vessel=vessel, water=waves.still)
        return SimulatedSource(self._name, self._seed, scenario)

    def frames(self, start: int = 0) -> Iterator[DepthFrame]:
        for index, truth in enumerate(self._scenario.water(self._scenario.vessel, self._seed)):
            if self._closed.is_set():
                return
            if index >= start:
                yield replace(self.kinect.frame(index, truth.elevation), truth=truth)

    def close(self) -> None:
        self._closed.set()
