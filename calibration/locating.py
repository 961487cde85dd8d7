"""From a still scene to the camera's pose over a tank of a stated size."""

from dataclasses import dataclass, replace

import numpy as np

from assimilation.numerics.arrays import Floats
from calibration import checks
from calibration.finding import Sighting, mismatch, sight_candidates, sight_marked
from calibration.fitting import Evidence, fit_pose
from calibration.levels import flat_pixels
from calibration.pose import Pose, rectangle
from calibration.still import Still

_MARKED_ERROR, _FOUND_ERROR = 1.5, 5.0  # pixels
_NEAR_MARK = 5.0  # pixels; a wall farther from the marked side is not that side
_SIZE_SHARE = 0.04  # the range and the default focal length are each good to a percent or two
_SIZE_PIXELS, _UNWALLED_PIXELS = 2.0, 8.0  # for each side with a wall, and for each without


@dataclass(frozen=True, eq=False)
class Location:
    """`residual` is in pixels and `motion` in counts, both rms."""

    pose: Pose
    sighting: Sighting
    residual: float
    motion: float

    @property
    def rim_height(self) -> float:
        walls = self.sighting.walls
        return float(np.median([wall.top for wall in walls])) if walls else 0.0


def locate(still: Still, size: Floats, corners: Floats | None = None) -> Location:
    """Find the tank, or take it from `corners`, and fit the pose to whatever walls are seen."""
    checks.check_view(still)
    sighting = _found(still, size) if corners is None else _marked(still, corners)
    camera, pose = still.camera, sighting.pose
    distance = float(pose.to_camera(np.array([*sighting.size / 2, 0.0]))[2])
    checks.check_range(distance)
    motion = checks.check_at_rest(still, sighting.water)
    checks.check_level(still, sighting)
    if corners is None:
        checks.check_size(sighting.size, size, _tolerance(still, sighting, size))
    else:
        slack = 2 * _SIZE_SHARE * size + 2 * _SIZE_PIXELS * distance / camera.fx
        checks.check_size(sighting.size, size, slack)
    evidence = Evidence(
        size,
        sighting.level,
        sighting.walls,
        sighting.corners(still) if corners is None else corners,
        _FOUND_ERROR if corners is None or len(sighting.walls) == 4 else _MARKED_ERROR,
    )
    start = pose.aligned(rectangle(*sighting.size), rectangle(*size))
    pose, residual = fit_pose(camera, start, evidence)
    return Location(pose, sighting, residual, motion)


def _marked(still: Still, corners: Floats) -> Sighting:
    sighting = sight_marked(still, flat_pixels(still), corners)
    if sighting is None:
        raise checks.unseen_water(still)
    reach = _NEAR_MARK * sighting.pose.height / still.camera.fx
    walls = [
        wall
        for wall in sighting.walls
        if abs(np.median(wall.clearance(sighting.pose, sighting.size))) < reach
    ]
    return replace(sighting, walls=walls)


def _found(still: Still, size: Floats) -> Sighting:
    """A walled patch of the right size; else a bare one; else a walled one of another size."""
    flat = flat_pixels(still)
    walled, bare = [], []
    for sighting in sight_candidates(still, flat, size):
        fits = (abs(sighting.size - size) <= _tolerance(still, sighting, size)).all()
        if len(sighting.walls) >= 3:
            if fits:
                return sighting
            walled.append(sighting)
        elif fits:
            bare.append(sighting)
    if not (bare or walled):
        raise checks.no_tank(still, flat, size)
    return min(bare or walled, key=lambda sighting: mismatch(sighting.size, size))


def _tolerance(still: Still, sighting: Sighting, size: Floats) -> Floats:
    pixels = np.full(4, _UNWALLED_PIXELS)
    pixels[[wall.side for wall in sighting.walls]] = _SIZE_PIXELS
    pixel = sighting.pose.height / still.camera.fx
    return np.asarray(_SIZE_SHARE * size + (pixels[0::2] + pixels[1::2]) * pixel)
