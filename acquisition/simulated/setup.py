"""The setup that a simulated tank carries."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from acquisition.simulated.sensor import SimulatedKinect
from acquisition.source import SetupText
from calibration import storage
from calibration.calibrate import calibrate_at
from calibration.camera import Camera
from calibration.pose import Pose
from calibration.result import Calibration

_ARRAYS_NAME = "calibration.npz"
_STILL_FRAMES = 30
_FIRST_STILL_FRAME = 10**9  # so that their noise is not that of the frames which follow


def describe(kinect: SimulatedKinect, sections: Mapping[str, Mapping[str, Any]]) -> SetupText:
    """The tank's size, the given sections, and a calibration made from frames of still water."""
    vessel = kinect.vessel
    size = {"length": vessel.length, "width": vessel.width, "still_depth": vessel.still_depth}
    tables, arrays = storage.dump(_calibrate(kinect), _ARRAYS_NAME)
    document = {"tank": {}, **sections, **tables}
    document["tank"] = {**size, **document["tank"]}
    return SetupText(tomlkit.dumps(document), {_ARRAYS_NAME: arrays})


def _calibrate(kinect: SimulatedKinect) -> Calibration:
    """The pose is the true one; the still level and the noise are measured, faults and all."""
    vessel, camera, pose = kinect.vessel, Camera(), Pose(kinect.rotation.T, kinect.position)
    counts = kinect.exact_counts()
    indices = range(_FIRST_STILL_FRAME, _FIRST_STILL_FRAME + _STILL_FRAMES)
    depths = [camera.depth(kinect.readout.read(counts, index, 0.0), None) for index in indices]
    return calibrate_at(depths, camera, pose, (vessel.length, vessel.width), vessel.rim)
