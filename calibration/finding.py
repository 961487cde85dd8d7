"""Finding the tank: a flat, rectangular patch of the stated size, best with walls around it."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from assimilation.numerics.arrays import Floats, Mask
from calibration.levels import Level, fit_plane
from calibration.pose import Pose, rectangle, side_lengths
from calibration.reference import inside_tank
from calibration.still import Still
from calibration.walls import Wall, trace_walls

MIN_PIXELS = 150
_MAX_PATCHES = 8
_RECTANGULAR = 0.8  # the share of its bounding rectangle that a patch's hull fills
SQUARE = 0.03  # sides that differ by less cannot be told apart
_AROUND = 0.05  # metres from the water, beyond the walls


@dataclass(frozen=True, eq=False)
class Sighting:
    """A tank as the ranges show it: of `size`, in the frame of `pose`."""

    pose: Pose
    size: Floats
    water: Mask
    level: Level
    walls: list[Wall]

    def corners(self, still: Still) -> Floats:
        return np.stack(still.camera.pixels(self.pose.to_camera(rectangle(*self.size))), axis=-1)


def sight_marked(still: Still, flat: Mask, corners: Floats) -> Sighting | None:
    """The tank between `corners`, or None when no water is seen there."""
    outline = np.zeros(flat.shape, np.uint8)
    cv2.fillConvexPoly(outline, np.rint(corners).astype(np.int32), 1)
    water = (outline > 0) & flat
    if water.sum() < max(MIN_PIXELS / 3, 0.05 * outline.sum()):
        return None
    pose = Pose.over(fit_plane(still, water), still.camera)
    spots = pose.hit(still.camera.rays(*corners.T))
    return _sight(still, water, pose, spots)


def sight_candidates(still: Still, flat: Mask, stated: Floats) -> Iterator[Sighting]:
    """Every rectangular patch that may be the water, the nearest to the stated size first."""
    found = []
    for water in patches(flat):
        pose = Pose.over(fit_plane(still, water), still.camera)
        if (spots := outline_of(still, water, pose)) is not None:
            found.append((water, pose, _ordered(spots, stated, pose)))
    for water, pose, spots in sorted(found, key=lambda at: mismatch(side_lengths(at[2]), stated)):
        rough = _sight(still, water, pose, spots)
        spots = _out_to_walls(rough)
        yield _sight(still, water, rough.pose, _ordered(spots, stated, rough.pose), rough.level)


def mismatch(size: Floats, stated: Floats) -> float:
    return float(abs(np.log(size / stated)).max())


def patches(pixels: Mask) -> Iterator[Mask]:
    """The largest connected parts of `pixels` that the image's border does not cut."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(pixels.astype(np.uint8), connectivity=4)
    left, top, columns, rows, area = np.asarray(stats).T
    whole = (left > 0) & (top > 0) & (left + columns < pixels.shape[1]) & (top + rows < len(pixels))
    chosen = np.flatnonzero(whole[1:] & (area[1:] >= MIN_PIXELS)) + 1
    for label in chosen[np.argsort(-area[chosen])][:_MAX_PATCHES]:
        yield labels == label


def outline_of(still: Still, patch: Mask, pose: Pose) -> Floats | None:
    """The corners (x, y), anticlockwise, of a patch on the pose's level, if it is a rectangle."""
    rays = still.rays[patch]
    if not (pose.depth_to(rays) > 0).all():
        return None
    hull = cv2.convexHull((pose.hit(rays) * 1e3).astype(np.float32))
    box = cv2.minAreaRect(hull)
    if cv2.contourArea(hull) <= _RECTANGULAR * box[1][0] * box[1][1]:
        return None
    corners = np.asarray(cv2.boxPoints(box), float) / 1e3
    anticlockwise = np.linalg.det(corners[[1, 3]] - corners[0]) > 0
    return np.asarray(corners if anticlockwise else corners[::-1])


def _ordered(spots: Floats, stated: Floats, pose: Pose) -> Floats:
    """Start from the corner that makes x the stated length, pointing to the image's right."""
    turns = [np.roll(spots, -turn, axis=0) for turn in range(4)]
    if abs(stated[0] / stated[1] - 1) > SQUARE:
        longer_first = (np.diff(side_lengths(spots))[0] < 0) == (stated[0] > stated[1])
        turns = turns[0::2] if longer_first else turns[1::2]

    def rightward(corners: Floats) -> float:
        middles = (corners[[0, 1]] + corners[[3, 2]]) / 2
        ends = pose.to_camera(np.column_stack([middles, np.zeros(2)]))
        step = np.diff(ends[:, :2] / ends[:, 2:], axis=0)[0]
        return float(step[0] / np.linalg.norm(step))

    return max(turns, key=rightward)


def _sight(
    still: Still, water: Mask, pose: Pose, spots: Floats, level: Level | None = None
) -> Sighting:
    size = side_lengths(spots)
    pose = pose.aligned(spots, rectangle(*size))
    level = level or Level.fit(still, water, ~inside_tank(still, pose, size, _AROUND))
    return Sighting(pose, size, water, level, trace_walls(still, level, pose, size))


def _out_to_walls(sighting: Sighting) -> Floats:
    """The corners once each side is moved to its wall. Shadows and glare hide the water's edge."""
    gaps = np.zeros(4)
    for wall in sighting.walls:
        gaps[wall.side] = -np.median(wall.clearance(sighting.pose, sighting.size))
    length, width = sighting.size + gaps[0::2] + gaps[1::2]
    return np.asarray(rectangle(length, width)[:, :2] - gaps[0::2])
