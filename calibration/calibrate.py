"""Calibration in one step, from frames of still water and the tank's size, and its report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt, gaussian_filter

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.tank import Grid
from calibration.camera.model import Camera, Pose, clearances, rectangle
from calibration.locate import checks
from calibration.locate.checks import DYE, MIN_COVERAGE
from calibration.locate.outline import SQUARE
from calibration.locate.plane import StillLevel, StillScene, flat_pixels
from calibration.locate.pose import Location, locate
from calibration.locate.reference import inside_tank, take_reference
from calibration.result import Calibration, Region

_FEW_FRAMES = 15
_GOOD_COVERAGE = 0.6
_GOOD_NOISE = 0.002  # metres
_GOOD_RESIDUAL = 2.0  # pixels
_GOOD_TILT = 30.0  # degrees
_GOOD_SIZE = 0.025

_LEVEL_BED = 0.5  # counts rms; a bed within this of its mean is taken as flat
_CLEAR = 0.45  # of the stated depth; the bottom, through clear water, rises by a quarter of it


@dataclass(frozen=True, eq=False)
class Report:
    """`bed` is on the tank's default grid, and None when it is flat or was not measured."""

    calibration: Calibration
    still_depth: float
    bed: Floats | None
    residual: float  # rms pixels between the fitted tank and its walls, or else its corners
    walls_seen: int
    warnings: tuple[str, ...] = ()

    @property
    def noise(self) -> float:
        """Of one pixel's height, in metres."""
        return self.calibration.noise.counts * self.calibration.count_height

    @property
    def coverage(self) -> float:
        """The share of the water's surface that the camera sees."""
        return _coverage_of(self.calibration)

    @property
    def verdict(self) -> str:
        figures = (
            f"noise {self.noise * 1e3:.2f} mm, {self.coverage:.0%} of the water seen, "
            f"residual {self.residual:.1f} px."
        )
        return " ".join(("Usable:" if self.warnings else "Good:", figures, *self.warnings))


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
    still, size = StillScene.from_depths(depths, camera), np.array([length, width])
    location = locate(still, size, marked)
    level = location.detection.level
    calibration = _referenced(still, level, location.pose, size, location.rim_height)
    if empty is not None:
        depth, bed = _measure_bed(
            StillScene.from_depths(empty, camera), calibration, level, still_depth
        )
    elif still_depth is not None:
        checks.check_opaque(still, location.detection, still_depth)
        depth, bed = still_depth, None
    else:
        raise InputError("The still depth is unknown. Give --depth, or measure it with --empty.")
    report = Report(calibration, depth, bed, location.residual, len(location.detection.walls))
    return replace(report, warnings=tuple(_doubts(report, location, still_depth, marked is None)))


def calibrate_at(
    depths: Sequence[Floats], camera: Camera, pose: Pose, size: ArrayLike, rim_height: float = 0.0
) -> Calibration:
    """The calibration of a camera whose pose over a tank of `size` (length, width) is known."""
    still, extent = StillScene.from_depths(depths, camera), np.asarray(size, float)
    return _referenced(still, _level_in(still, pose, extent), pose, extent, rim_height)


def recalibrate(
    depths: Sequence[Floats], old: Calibration, still_depth: float, camera_moved: bool
) -> tuple[Calibration, float]:
    """The calibration for a new still level, and by how much that level has risen."""
    still, size = StillScene.from_depths(depths, old.camera), np.array([old.length, old.width])
    if camera_moved:
        location = locate(still, size)
        level, rim = location.detection.level, location.rim_height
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


def _level_in(still: StillScene, pose: Pose, size: Floats) -> StillLevel:
    inside = inside_tank(still, pose, size)
    water = inside & flat_pixels(still)
    if water.sum() <= checks.MIN_COVERAGE / 2 * inside.sum():
        raise checks.unseen_water(still)
    checks.check_at_rest(still, water)
    return StillLevel.fit(still, water, np.zeros_like(water))


def _referenced(
    still: StillScene, level: StillLevel, pose: Pose, size: Floats, rim: float
) -> Calibration:
    calibration = take_reference(still, level, pose, size, rim)
    if _coverage_of(calibration) < checks.MIN_COVERAGE:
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
    calibration, seen = report.calibration, location.detection.size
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


def _measure_bed(
    empty: StillScene, calibration: Calibration, level: StillLevel, stated_depth: float | None
) -> tuple[float, Floats | None]:
    """The still depth, and the bed on the tank's default grid unless it is flat."""
    around = (calibration.regions == Region.SURROUNDINGS) & (calibration.reference > 0)
    if np.mean(abs(empty.mean - calibration.reference)[around] > empty.reach) > 0.5:
        raise InputError(
            "The camera moved between the dry tank and the filled one. Record both from one place."
        )
    z = _floor(empty, calibration, level)
    is_flat = z.std() < _LEVEL_BED * calibration.count_height
    depth = -float(np.median(z) if is_flat else np.percentile(z, 2))
    if depth < max(calibration.count_height, _CLEAR * (stated_depth or 0)):
        raise InputError(
            f"The surface seen is only {max(depth, 0) * 1e3:.0f} mm over the dry bed: the water is "
            f"clear, or the tank in --empty is not empty. {DYE}"
        )
    return depth, None if is_flat else z + depth


def _floor(empty: StillScene, calibration: Calibration, level: StillLevel) -> Floats:
    """Each cell's height over the still level; a hidden cell takes its nearest seen one's."""
    grid, pose = Grid.default(calibration.length, calibration.width), calibration.pose
    # The water's own reference takes out the camera's fixed error.
    surface = np.where(calibration.samples > 1, calibration.reference, level.disparity)
    heights = pose.height * (1 - surface / empty.mean)
    spots = pose.hit(empty.rays, heights)
    margin = calibration.camera.window / 2 * calibration.pixel_size
    inside = clearances(spots, grid.length, grid.width).min(axis=0) > margin
    x, y = spots[inside].T
    extent = [(0, grid.width), (0, grid.length)]
    count, total = (
        np.histogram2d(y, x, grid.shape, extent, weights=weights)[0]
        for weights in (None, heights[inside])
    )
    if count.sum() * calibration.pixel_size**2 < MIN_COVERAGE * grid.length * grid.width:
        raise InputError(
            "Too little of the dry bed is seen. Dry it, or line it with something matt."
        )
    nearest = tuple(distance_transform_edt(count == 0, return_distances=False, return_indices=True))
    blur = (margin / 2 / grid.dy, margin / 2 / grid.dx)
    return np.asarray(gaussian_filter(total[nearest] / count[nearest], blur))


def _coverage_of(calibration: Calibration) -> float:
    camera, pose = calibration.camera, calibration.pose
    rows, columns = np.nonzero(calibration.samples)
    depths = pose.depth_to(camera.rays(columns, rows))
    area = (depths**3).sum() / (pose.height * camera.fx * camera.fy)
    return min(1.0, float(area / (calibration.length * calibration.width)))
