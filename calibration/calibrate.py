"""Calibration in one step, from frames of still water and the tank's size."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from calibration import checks
from calibration.bed import measure_bed
from calibration.camera import Camera
from calibration.finding import SQUARE
from calibration.levels import Level, flat_pixels
from calibration.locating import Location, locate
from calibration.pose import Pose, rectangle
from calibration.reference import inside_tank, take_reference
from calibration.report import Report, coverage_of
from calibration.result import Calibration
from calibration.still import Still

_FEW_FRAMES = 15
_GOOD_COVERAGE = 0.6
_GOOD_NOISE = 0.002  # metres
_GOOD_RESIDUAL = 2.0  # pixels
_GOOD_TILT = 30.0  # degrees
_GOOD_SIZE = 0.025


def calibrate(
    depths: Sequence[Floats],
    length: float,
    width: float,
    still_depth: float | None,
    *,
    camera: Camera | None = None,
    corners: ArrayLike | None = None,
    empty: Sequence[Floats] | None = None,
) -> Report:
    """Calibrate on depth images of still water, in metres and NaN where invalid.

    `corners` are the pixels (column, row) of the water's corners (0,0), (L,0), (L,W), (0,W).
    Without them the tank is found. `empty` are images of the dry tank, for the bed and the depth.
    Raises `InputError`, with the remedy, rather than return a calibration that cannot be trusted.
    """
    checks.check_stated(length, width, still_depth)
    camera = camera or (Camera.for_image(depths[0].shape) if len(depths) else Camera())
    marked = None if corners is None else checks.checked_corners(corners, camera)
    still, size = Still.from_depths(depths, camera), np.array([length, width])
    location = locate(still, size, marked)
    level = location.sighting.level
    calibration = _referenced(still, level, location.pose, size, location.rim_height)
    if empty is not None:
        depth, bed = measure_bed(Still.from_depths(empty, camera), calibration, level, still_depth)
    elif still_depth is not None:
        checks.check_opaque(still, location.sighting, still_depth)
        depth, bed = still_depth, None
    else:
        raise InputError("The still depth is unknown. Give --depth, or measure it with --empty.")
    report = Report(calibration, depth, bed, location.residual, len(location.sighting.walls))
    return replace(report, warnings=tuple(_doubts(report, location, still_depth, marked is None)))


def calibrate_at(
    depths: Sequence[Floats], camera: Camera, pose: Pose, size: ArrayLike, rim_height: float = 0.0
) -> Calibration:
    """The calibration of a camera whose pose over a tank of `size` (length, width) is known."""
    still, extent = Still.from_depths(depths, camera), np.asarray(size, float)
    return _referenced(still, _level_in(still, pose, extent), pose, extent, rim_height)


def recalibrate(
    depths: Sequence[Floats], old: Calibration, still_depth: float, camera_moved: bool
) -> tuple[Calibration, float]:
    """The calibration for a new still level, and by how much that level has risen."""
    still, size = Still.from_depths(depths, old.camera), np.array([old.length, old.width])
    if camera_moved:
        location = locate(still, size)
        level, rim = location.sighting.level, location.rim_height
        pose = _facing_as(location.pose, old.pose, size)
        rise = old.rim_height - rim if old.rim_height and rim else 0.0
    else:
        level = _level_in(still, old.pose, size)
        heights = old.pose.height * (1 - old.reference / still.mean)
        rise = float(np.nanmedian(heights[old.samples > 0]))
        pose = Pose(old.pose.rotation, old.pose.position - (0, 0, rise))
        rim = max(0.0, old.rim_height - rise) if old.rim_height else 0.0
    if not still_depth + rise > old.count_height:
        raise InputError("The tank looks empty. Fill it with dyed water, and let it settle.")
    return _referenced(still, level, pose, size, rim), rise


def _level_in(still: Still, pose: Pose, size: Floats) -> Level:
    inside = inside_tank(still, pose, size)
    water = inside & flat_pixels(still)
    if water.sum() <= checks.MIN_COVERAGE / 2 * inside.sum():
        raise checks.unseen_water(still)
    checks.check_at_rest(still, water)
    return Level.fit(still, water, np.zeros_like(water))


def _referenced(still: Still, level: Level, pose: Pose, size: Floats, rim: float) -> Calibration:
    calibration = take_reference(still, level, pose, size, rim)
    if coverage_of(calibration) < checks.MIN_COVERAGE:
        raise checks.unseen_water(still)
    return calibration


def _facing_as(pose: Pose, old: Pose, size: Floats) -> Pose:
    """Of the poses that show the same rectangle, the one that keeps the old origin."""
    corners = rectangle(*size)
    turns = range(0, 4, 2 if abs(size[0] / size[1] - 1) > SQUARE else 1)
    poses = (pose.aligned(np.roll(corners, turn, axis=0), corners) for turn in turns)
    return max(poses, key=lambda turned: float(turned.rotation[0] @ old.rotation[0]))


def _doubts(
    report: Report, location: Location, stated_depth: float | None, found: bool
) -> Iterator[str]:
    calibration, seen = report.calibration, location.sighting.size
    stated = np.array([calibration.length, calibration.width])
    if found and report.walls_seen < 4:
        yield "Not every wall is seen, so check the corners, or give them with --corners."
    elif (abs(seen - stated) > _GOOD_SIZE * stated + 3 * calibration.pixel_size).any():
        yield f"The tank measures {checks.millimetres(seen)}; check its size."
    if report.residual > _GOOD_RESIDUAL:
        yield "The outline fits poorly; check the corners, the size and the intrinsics."
    if location.motion > checks.MAX_MOTION / 2:
        yield "The water was not quite still; a longer wait gives a better still level."
    if calibration.samples.max() < _FEW_FRAMES:
        yield f"The still level rests on few distinct frames; {2 * _FEW_FRAMES} or more are better."
    if report.coverage < _GOOD_COVERAGE:
        yield "Much of the water is hidden; add dye, or put the camera more nearly over it."
    if report.noise > _GOOD_NOISE:
        yield "The noise is high; bring the camera nearer, to about 0.7 m."
    if calibration.pose.tilt_degrees > _GOOD_TILT:
        yield "The camera is tilted far; aim it more nearly straight down."
    if stated_depth and abs(report.still_depth - stated_depth) > max(0.002, 0.1 * stated_depth):
        yield f"The measured depth, {report.still_depth * 1e3:.1f} mm, replaces the stated one."
