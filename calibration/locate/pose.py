"""From a still scene to the camera's pose over a tank of a stated size.

The pose is the one that best explains the walls, the corners, and the level's range and slope.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from assimilation.numerics.arrays import Floats
from calibration.camera.model import Camera, Pose, rectangle
from calibration.locate import checks
from calibration.locate.outline import Detection, Wall, detect_candidates, detect_marked, mismatch
from calibration.locate.plane import StillLevel, StillScene, flat_pixels

_MARKED_ERROR, _FOUND_ERROR = 1.5, 5.0  # pixels
_NEAR_MARK = 5.0  # pixels; a wall farther from the marked side is not that side
_SIZE_SHARE = 0.04  # the range and the default focal length are each good to a percent or two
_SIZE_PIXELS, _UNWALLED_PIXELS = 2.0, 8.0  # for each side with a wall, and for each without

# Standard deviations of what the fit is given.
_WALL_PIXELS = 0.2  # of a whole side's mean place
_INSET_PIXELS = 1.0  # by which the matching window fattens every wall
_TABLE_SLOPE, _WATER_SLOPE = np.radians(0.5), np.radians(1.5)


@dataclass(frozen=True, eq=False)
class Location:
    """`residual` is in pixels and `motion` in counts, both rms."""

    pose: Pose
    detection: Detection
    residual: float
    motion: float

    @property
    def rim_height(self) -> float:
        walls = self.detection.walls
        return float(np.median([wall.top for wall in walls])) if walls else 0.0


@dataclass(frozen=True, eq=False)
class _PoseConstraints:
    """What is known of a tank of `size`. `corner_error` is the corners' accuracy in pixels."""

    size: Floats
    level: StillLevel
    walls: list[Wall]
    corners: Floats
    corner_error: float


def locate(still: StillScene, size: Floats, corners: Floats | None = None) -> Location:
    """Find the tank, or take it from `corners`, and fit the pose to whatever walls are seen."""
    checks.check_view(still)
    detection = _found(still, size) if corners is None else _marked(still, corners)
    camera, pose = still.camera, detection.pose
    distance = float(pose.to_camera(np.array([*detection.size / 2, 0.0]))[2])
    checks.check_range(camera, distance)
    motion = checks.check_at_rest(still, detection.water)
    checks.check_level(still, detection)
    if corners is None:
        checks.check_size(detection.size, size, _tolerance(still, detection, size))
    else:
        slack = 2 * _SIZE_SHARE * size + 2 * _SIZE_PIXELS * distance / camera.fx
        checks.check_size(detection.size, size, slack)
    known = _PoseConstraints(
        size,
        detection.level,
        detection.walls,
        detection.corners(still) if corners is None else corners,
        _FOUND_ERROR if corners is None or len(detection.walls) == 4 else _MARKED_ERROR,
    )
    start = pose.aligned(rectangle(*detection.size), rectangle(*size))
    pose, residual = _fit_pose(camera, start, known)
    return Location(pose, detection, residual, motion)


def _marked(still: StillScene, corners: Floats) -> Detection:
    detection = detect_marked(still, flat_pixels(still), corners)
    if detection is None:
        raise checks.unseen_water(still)
    reach = _NEAR_MARK * detection.pose.height / still.camera.fx
    walls = [
        wall
        for wall in detection.walls
        if abs(np.median(wall.clearance(detection.pose, detection.size))) < reach
    ]
    return replace(detection, walls=walls)


def _found(still: StillScene, size: Floats) -> Detection:
    """A walled patch of the right size; else a bare one; else a walled one of another size."""
    flat = flat_pixels(still)
    walled, bare = [], []
    for detection in detect_candidates(still, flat, size):
        fits = (abs(detection.size - size) <= _tolerance(still, detection, size)).all()
        if len(detection.walls) >= 3:
            if fits:
                return detection
            walled.append(detection)
        elif fits:
            bare.append(detection)
    if not (bare or walled):
        raise checks.no_tank(still, flat, size)
    return min(bare or walled, key=lambda detection: mismatch(detection.size, size))


def _tolerance(still: StillScene, detection: Detection, size: Floats) -> Floats:
    pixels = np.full(4, _UNWALLED_PIXELS)
    pixels[[wall.side for wall in detection.walls]] = _SIZE_PIXELS
    pixel = detection.pose.height / still.camera.fx
    return np.asarray(_SIZE_SHARE * size + (pixels[0::2] + pixels[1::2]) * pixel)


def _fit_pose(camera: Camera, start: Pose, known: _PoseConstraints) -> tuple[Pose, float]:
    """The pose, and the rms pixels by which it misses the walls, or without walls the corners."""
    size, level = known.size, known.level
    centre = np.array([*size / 2, 0.0])
    centre_ray = start.to_camera(centre)
    pixel = centre_ray[2] / camera.fx
    up = Pose.over(level.upright, camera).up
    slope_error = _WATER_SLOPE if level.table is None else _TABLE_SLOPE

    def moved(change: Floats) -> Pose:
        turn = Rotation.from_rotvec(change[:3]).as_matrix()
        return Pose(turn @ start.rotation, turn @ (start.position - centre) + centre + change[3:6])

    def misses(change: Floats) -> tuple[list[Floats], Floats]:
        pose = moved(change)
        corners = np.stack(camera.pixels(pose.to_camera(rectangle(*size))), axis=-1)
        walls = [wall.clearance(pose, size) / pixel - change[6] for wall in known.walls]
        return walls, (corners - known.corners).ravel()

    def residuals(change: Floats) -> Floats:
        pose, (walls, corners) = moved(change), misses(change)
        range_ratio = pose.to_camera(centre) @ level.plane / camera.count_scale
        return np.concatenate(
            [
                *(miss / (_WALL_PIXELS * miss.size**0.5) for miss in walls),
                corners / known.corner_error,
                (pose.up - up) / slope_error,
                [(range_ratio - 1) / camera.range_error, change[6] / _INSET_PIXELS],
            ]
        )

    change = least_squares(residuals, np.zeros(7), x_scale=[0.01] * 3 + [pixel] * 3 + [1]).x
    walls, corners = misses(change)
    return moved(change), float(np.sqrt(np.mean(np.concatenate(walls or [corners]) ** 2)))
