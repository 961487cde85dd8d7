"""The pose that best explains the walls, the corners, and the level's range and slope."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from assimilation.numerics.arrays import Floats
from calibration.camera import RANGE_ERROR, Camera
from calibration.levels import Level
from calibration.pose import Pose, rectangle
from calibration.walls import Wall

# Standard deviations of what the fit is given.
_WALL_PIXELS = 0.2  # of a whole side's mean place
_INSET_PIXELS = 1.0  # by which the matching window fattens every wall
_TABLE_SLOPE, _WATER_SLOPE = np.radians(0.5), np.radians(1.5)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of a tank of `size`. `corner_error` is the corners' accuracy in pixels."""

    size: Floats
    level: Level
    walls: list[Wall]
    corners: Floats
    corner_error: float


def fit_pose(camera: Camera, start: Pose, evidence: Evidence) -> tuple[Pose, float]:
    """The pose, and the rms pixels by which it misses the walls, or without walls the corners."""
    size, level = evidence.size, evidence.level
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
        walls = [wall.clearance(pose, size) / pixel - change[6] for wall in evidence.walls]
        return walls, (corners - evidence.corners).ravel()

    def residuals(change: Floats) -> Floats:
        pose, (walls, corners) = moved(change), misses(change)
        range_ratio = pose.to_camera(centre) @ level.plane / camera.count_scale
        return np.concatenate(
            [
                *(miss / (_WALL_PIXELS * miss.size**0.5) for miss in walls),
                corners / evidence.corner_error,
                (pose.up - up) / slope_error,
                [(range_ratio - 1) / RANGE_ERROR, change[6] / _INSET_PIXELS],
            ]
        )

    change = least_squares(residuals, np.zeros(7), x_scale=[0.01] * 3 + [pixel] * 3 + [1]).x
    walls, corners = misses(change)
    return moved(change), float(np.sqrt(np.mean(np.concatenate(walls or [corners]) ** 2)))
