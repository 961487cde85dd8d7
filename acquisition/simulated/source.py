"""The simulated tanks, each with a Kinect over it: endless sources that carry their own setup."""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import tomlkit

from acquisition.simulated import water
from acquisition.simulated.color_sensor import SimulatedColorCamera
from acquisition.simulated.scene import Mount, Vessel
from acquisition.simulated.sensor import SimulatedKinect
from acquisition.source import DepthFrame, SetupText, SourceInfo, Truth
from assimilation.errors import InputError
from calibration import storage
from calibration.calibrate import calibrate_at
from calibration.camera.model import Camera, Pose
from calibration.result import Calibration, ColorView

_ARRAYS_NAME = "calibration.npz"
_STILL_FRAMES = 30
_FIRST_STILL_FRAME = 10**9  # so that their noise is not that of the frames which follow


@dataclass(frozen=True)
class Scenario:
    """A tank, its water for each frame given a seed, and what its setup says beside its size.

    The water covers all of the vessel, and a frame's truth is the part of it in the tank.
    """

    vessel: Vessel
    water: Callable[[Vessel, int], Iterator[Truth]]
    setup: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    mount: Mount = field(default_factory=Mount)
    has_color: bool = False


SCENARIOS = {
    "slosh": Scenario(Vessel(), water.slosh),
    "collapse": Scenario(Vessel(0.2, 0.2, 0.03), water.collapse),
    "flume": Scenario(water.EXPANSION, water.expansion, water.EXPANSION_SETUP),
    "waves": Scenario(water.WAVE_FLUME, water.irregular_waves, water.WAVE_FLUME_SETUP, Mount(0.9)),
    "stir": Scenario(water.STIRRED_TANK, water.stir, has_color=True),
    "still": Scenario(Vessel(), water.still),
    "empty": Scenario(Vessel(water="dry"), water.still),
}


class SimulatedSource:
    """`sim:NAME`. A `scenario` stands in for the one of that name."""

    def __init__(self, name: str, seed: int = 0, scenario: Scenario | None = None) -> None:
        if scenario is None and name not in SCENARIOS:
            known = ", ".join(f"sim:{each}" for each in SCENARIOS)
            raise InputError(f"There is no simulated tank sim:{name[:40]}. Choose from {known}.")
        scenario = scenario or SCENARIOS[name]
        self._name, self._seed, self._scenario = name, seed, scenario
        self._closed = threading.Event()
        vessel, mount, has_color = scenario.vessel, scenario.mount, scenario.has_color
        self.kinect = SimulatedKinect(vessel, mount, seed=seed)
        self.color = SimulatedColorCamera(vessel, mount, seed) if has_color else None
        has_water = vessel.water == "opaque"
        setup = _describe(self.kinect, self.color, scenario.setup) if has_water else None
        self.info = SourceInfo(f"sim:{name}", "depth", setup=setup, has_color=has_color)

    def at_rest(self, filling: Literal["opaque", "clear", "dry"] = "opaque") -> "SimulatedSource":
        """The same tank and camera with still water or none, as calibrating needs them."""
        vessel = replace(self._scenario.vessel, water=filling)
        scenario = replace(self._scenario, vessel=vessel, water=water.still)
        return SimulatedSource(self._name, self._seed, scenario)

    def frames(self, start: int = 0) -> Iterator[DepthFrame]:
        for index, truth in enumerate(self._scenario.water(self._scenario.vessel, self._seed)):
            if self._closed.is_set():
                return
            if index >= start:
                frame = self.kinect.frame(index, self.kinect.scanned(truth))
                if self.color and self.info.has_color:
                    frame = replace(frame, colors=(self.color.frame(index, frame.time, truth),))
                yield replace(frame, truth=_in_tank(truth, self._scenario.vessel))

    def close(self) -> None:
        self._closed.set()


def _in_tank(truth: Truth, vessel: Vessel) -> Truth:
    if not vessel.beyond:
        return truth
    shape = truth.elevation.shape
    inside = abs(vessel.along(shape[1]) - vessel.length / 2) < vessel.length / 2
    fields = truth.elevation, truth.u, truth.v, np.broadcast_to(truth.rise, shape)
    return Truth(*(each.compress(inside, axis=1) for each in fields))


def _describe(
    kinect: SimulatedKinect,
    color: SimulatedColorCamera | None,
    sections: Mapping[str, Mapping[str, Any]],
) -> SetupText:
    """The tank's size, the given sections, and a calibration made from frames of still water."""
    vessel = kinect.vessel
    size = {"length": vessel.length, "width": vessel.width, "still_depth": vessel.still_depth}
    calibration = replace(_calibrate(kinect), color=_true_view(color) if color else None)
    tables, arrays = storage.dump(calibration, _ARRAYS_NAME)
    document = {"tank": {}, **sections, **tables}
    document["tank"] = {**size, **document["tank"]}
    return SetupText(tomlkit.dumps(document), {_ARRAYS_NAME: arrays})


def _true_view(color: SimulatedColorCamera) -> ColorView:
    lens = Camera(fx=color.optics.fx, fy=color.optics.fy, readout=color.optics.readout)
    return ColorView(lens, Pose(color.rotation.T, color.position))


def _calibrate(kinect: SimulatedKinect) -> Calibration:
    """The pose is the true one; the still level and the noise are measured, faults and all."""
    vessel, camera, pose = kinect.vessel, Camera(), Pose(kinect.rotation.T, kinect.position)
    counts = kinect.exact_counts()
    indices = range(_FIRST_STILL_FRAME, _FIRST_STILL_FRAME + _STILL_FRAMES)
    depths = [camera.depth(kinect.digitiser.read(counts, index, 0.0), None) for index in indices]
    return calibrate_at(depths, camera, pose, (vessel.length, vessel.width), vessel.rim)
