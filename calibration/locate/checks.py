"""The reasons to refuse a calibration, each with its remedy."""

import math

import cv2
import numpy as np
from numpy.typing import ArrayLike

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Mask
from calibration.camera.model import Camera, Pose, side_lengths
from calibration.locate.outline import MIN_PIXELS, Detection, mismatch, outline_of, patches
from calibration.locate.plane import FIXED_ERROR, StillScene, fit_plane
from calibration.locate.reference import motion

MAX_SIZE = 10.0  # metres
MAX_MOTION = 0.25  # counts rms
MIN_COVERAGE = 0.3
DYE = "Make it opaque with white dye (at least 0.01 % titanium dioxide), and stir."
_MAX_DEPTH = 2.0  # metres
_MAX_TILT = 60.0  # degrees
_MIN_SIDE = 8  # pixels
_SHALLOW = 0.7  # of the stated depth; the bottom, through clear water, shows at a quarter


def check_stated(length: float, width: float, depth: float | None) -> None:
    limits = (
        ("length", length, MAX_SIZE),
        ("width", width, MAX_SIZE),
        ("depth", depth, _MAX_DEPTH),
    )
    for name, value, most in limits:
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"The {name} cannot be {value:g}. Give a positive length, like 250mm.")
        if value is not None and value > most:
            raise InputError(
                f"A {name} of {value:g} m is over the limit of {most:g} m. A plain number means "
                f"metres: for millimetres write --{name} {value:g}mm."
            )


def checked_corners(corners: ArrayLike, camera: Camera) -> Floats:
    pixels = np.asarray(corners, float)
    if pixels.shape != (4, 2) or not np.isfinite(pixels).all():
        raise InputError("The corners must be four pairs of finite numbers: column, row.")
    if (pixels < -1).any() or (pixels > (camera.width, camera.height)).any():
        raise InputError(
            f"A corner lies outside the image of {camera.width} x {camera.height} pixels. "
            "Give each as column,row, with the whole tank in view."
        )
    sides = np.roll(pixels, -1, axis=0) - pixels
    turns = np.linalg.det(np.stack([sides, np.roll(sides, -1, axis=0)], axis=1))
    order = "Go anticlockwise in the image: (0,0), (L,0), (L,W), (0,W)."
    if abs(turns).min() < _MIN_SIDE**2:
        raise InputError(f"The corners are too close together, or in a line. {order}")
    if (turns > 0).all():
        raise InputError(f"The corners are mirrored: they go clockwise. {order}")
    if (turns > 0).any():
        raise InputError(f"The corners are crossed. {order}")
    return pixels


def check_view(still: StillScene) -> None:
    if min(still.camera.shape) < 2 * _MIN_SIDE:
        raise InputError("The frames are too small to show a tank. Use the camera's full image.")
    if np.isfinite(still.mean).mean() < 0.02:
        raise InputError(
            "The camera sees almost nothing: it is too near, or covered. "
            f"Mount it more than {still.camera.min_range:g} m over the water; 0.7 m is best."
        )


def check_range(camera: Camera, distance: float) -> None:
    if distance < camera.min_range:
        raise InputError(
            f"The camera is too near: {distance:.2f} m, and it needs {camera.min_range:g} m. "
            "Raise it to about 0.7 m. If that range is wrong, set --depth-scale."
        )


def check_at_rest(still: StillScene, water: Mask) -> float:
    """The water's rms motion in counts, if that is small enough."""
    counts = motion(still, water)
    if counts > MAX_MOTION:
        height = counts * still.camera.count_scale / np.median(still.mean[water]) ** 2
        raise InputError(
            f"The water is moving, by {height * 1e3:.1f} mm rms or more. "
            "Wait until it is still, then try again."
        )
    return counts


def check_level(still: StillScene, detection: Detection) -> None:
    """What was taken for the water must be a plane that the camera looks down on."""
    bend = abs(still.mean - still.rays @ detection.level.plane)[detection.water]
    if np.median(bend) > FIXED_ERROR / 2 or detection.pose.tilt_degrees > _MAX_TILT:
        raise InputError(
            "What the camera sees there is not flat, still water under it. "
            "Check the corners, aim the camera down, and let the water settle."
        )


def check_size(seen: Floats, stated: Floats, tolerance: Floats) -> None:
    if (abs(seen - stated) <= tolerance).all():
        return
    remedy = "Check --length and --width, inside the walls, or mark the tank with --corners."
    if (abs(seen[::-1] - stated) <= tolerance).all():
        remedy = "Give the corners so that the first two span the length."
    elif mismatch(seen, stated) > 0.4 and np.ptp(np.log(seen / stated)) < 0.15:
        remedy = "Check the units of --length and --width, and --depth-scale."
    raise InputError(
        f"The tank in view measures {millimetres(seen)}, but the stated size is "
        f"{millimetres(stated)}. {remedy}"
    )


def check_opaque(still: StillScene, detection: Detection, depth: float) -> None:
    """The surface must stand at least its own depth over the table that the tank is on."""
    table, pose = detection.level.table, detection.pose
    if table is None or len(detection.walls) < 2:
        return
    ray = pose.to_camera(np.array([*detection.size / 2, 0.0]))
    over_table = pose.height * (still.camera.count_scale / float(ray @ table) - 1)
    margin = FIXED_ERROR / 2 * pose.height**2 / still.camera.count_scale
    if -2 * margin < over_table < min(_SHALLOW * depth, depth - 2 * margin):
        raise InputError(
            f"The surface seen is {max(over_table, 0) * 1e3:.0f} mm over the table, not "
            f"{depth * 1e3:.0f} mm: the water is clear, or --depth is wrong. {DYE}"
        )


def unseen_water(still: StillScene) -> InputError:
    """Why the tank shows no surface."""
    distance = still.camera.count_scale / float(np.nanmedian(still.mean))
    if distance < 1.2 * still.camera.min_range:
        return InputError(
            f"The camera is too near to see the water: it needs {still.camera.min_range:g} m. "
            "Raise it to about 0.7 m. If it is that high, set --depth-scale."
        )
    return InputError(f"The camera sees too little of the water, as when it is clear. {DYE}")


def no_tank(still: StillScene, flat: Mask, stated: Floats) -> InputError:
    """Why no tank was found: waves, a blank of the tank's size, or nothing like it in view."""
    restless = np.mean(abs(still.frames - still.mean) > 1.5, axis=0) > 0.3
    restless = cv2.erode(restless.astype(np.uint8), np.ones((5, 5), np.uint8)) > 0
    if restless.sum() > 5 * MIN_PIXELS and motion(still, restless) > MAX_MOTION:
        return InputError(
            "No tank is found: the water is moving, or something else in view is. "
            "Wait until all is still, then try again."
        )
    check_range(still.camera, still.camera.count_scale / float(np.nanmedian(still.mean)))
    if flat.sum() > MIN_PIXELS:
        pose = Pose.over(fit_plane(still, flat), still.camera)
        for blank in patches(np.isnan(still.mean)):
            spots = outline_of(still, blank, pose)
            if spots is not None and mismatch(np.sort(side_lengths(spots)), np.sort(stated)) < 0.35:
                return unseen_water(still)
    return InputError(
        "No tank is found. Put the whole tank in view with its water dyed and still, "
        "or mark it with --corners."
    )


def millimetres(size: Floats) -> str:
    return f"{size[0] * 1e3:.0f} x {size[1] * 1e3:.0f} mm"
