"""The setup that a simulated tank carries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit

from acquisition.simulated.sensor import SimulatedKinect
from acquisition.source import SetupText
from calibration import storage
from calibration.bands import sawtooth
from calibration.camera import Camera
from calibration.pose import Pose
from calibration.result import Calibration, Noise, Region

_ARRAYS_NAME = "calibration.npz"
_STILL_FRAMES = 15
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
    vessel, camera, pose = kinect.vessel, Camera(), Pose(kinect.rotation.T, kinect.position)
    frames = [kinect.frame(_FIRST_STILL_FRAME + n, time=0.0) for n in range(_STILL_FRAMES)]
    seen = np.array([camera.disparity(frame.pixels, None) for frame in frames])
    spacing = kinect.faults.band_spacing[0]
    middle = np.sort(seen, axis=0)[2:-2]
    reference = middle.mean(axis=0) - sawtooth(camera.width, spacing)
    row, column = np.indices(camera.shape)
    x, y = np.moveaxis(pose.hit(camera.rays(column, row)), -1, 0)
    regions = np.where(vessel.holds(x, y), Region.WATER, 0).astype(np.uint8)
    clear = vessel.holds(x, y, -0.008) & np.isfinite(reference)
    samples = (clear * _STILL_FRAMES).astype(np.uint8)
    noise = Noise(0.56, 0.4, 8.0)
    size = (vessel.length, vessel.width)
    return Calibration(camera, pose, *size, reference, samples, regions, noise, spacing, vessel.rim)
