"""Telling water from the wall behind it.

A tilted camera sees the inner faces of the far walls. A trough uncovers them, and a crest covers
them, so a pixel near such a wall shows water in one frame and wall in the next. It shows water when
its reading is nearer than the point at which its ray meets the wall.
"""

import numpy as np

from assimilation.numerics.arrays import Floats, Mask
from calibration.camera import Camera
from calibration.pose import Pose, clearances
from calibration.window import Crop, box_sum

_POSE_ERROR = 0.3  # pixels
_NOISE = 1.2  # counts


def least_water_disparity(
    camera: Camera, pose: Pose, size: Floats, reference: Floats, water: Mask, crop: Crop
) -> Floats:
    """For each pixel of `crop`, the disparity over which it shows water; infinite if it never does.

    `reference` is the image of the still scene, and `water` says where that is water.
    """
    rows, columns = np.ogrid[crop]
    rays, reference, water = camera.rays(columns, rows), reference[crop], water[crop]
    at_level = clearances(pose.hit(rays), *size)
    at_camera = clearances(pose.position, *size)[:, None, None]
    margin = _POSE_ERROR * pose.height / camera.fx
    facing = at_camera > np.maximum(at_level, margin)
    # Along a ray, the clearance is linear in the depth, and the disparity is inverse to that.
    nearness = np.where(facing, (at_camera - at_level) / np.maximum(at_camera - margin, 1e-9), 0)
    flat = rays @ pose.plane(camera)
    least = flat * nearness.max(axis=0) + _fixed_error(reference - flat, water, camera.window)
    obstacle = (at_level > 0).all(axis=0) & ~water & np.isfinite(reference)
    behind_near_wall = (~facing & (at_level < 0)).any(axis=0)
    return np.where(obstacle | behind_near_wall, np.inf, least + _NOISE).astype(np.float32)


def _fixed_error(bend: Floats, water: Mask, reach: int) -> Floats:
    """The water's departure from a plane, smoothed and carried a little past its edge."""
    known = water & np.isfinite(bend)
    total = box_sum(np.where(known, bend, 0).astype(np.float32), reach)
    return total / np.maximum(box_sum(known.astype(np.float32), reach), 1)
