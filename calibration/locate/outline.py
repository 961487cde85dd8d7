"""Finding the tank: a flat, rectangular patch of the stated size, best with walls around it.

The inner edge of each wall is traced outward from the water.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.stats import siegelslopes

from assimilation.numerics.arrays import Floats, Mask
from calibration.camera.model import Pose, clearances, rectangle, side_lengths
from calibration.locate.plane import FIXED_ERROR, StillLevel, StillScene, fit_plane
from calibration.locate.reference import inside_tank

MIN_PIXELS = 150
_MAX_PATCHES = 8
_RECTANGULAR = 0.8  # the share of its bounding rectangle that a patch's hull fills
SQUARE = 0.03  # sides that differ by less cannot be told apart
_AROUND = 0.05  # metres from the water, beyond the walls

_RAISED = 2.5  # counts over the water, from which a pixel shows a wall
_ENDS = ((0, 3), (1, 2), (0, 1), (3, 2))  # the corners of the west, east, south and north side
_OUTWARD = ((-1, 0, 0), (1, 0, 0), (0, -1, 0), (0, 1, 0))
_STATIONS = np.linspace(0.1, 0.9, 97)
_STEP = 0.125  # pixels
_INWARD, _MAX_GAP = 12, 60  # pixels searched on either side of the expected edge
_MIN_SHARE = 0.35  # of the stations
_ON_TOP = 0.85  # of the wall's height
_STRAIGHT = 1.5  # pixels


@dataclass(frozen=True, eq=False)
class Wall:
    """Points on the inner face of one side, each as a ray and a height over the still water."""

    side: int  # 0 to 3: west, east, south, north
    rays: Floats
    heights: Floats
    on_top: Mask
    top: float

    def clearance(self, pose: Pose, size: Floats) -> Floats:
        """How far inside that side of the tank the pose puts each point."""
        return np.asarray(clearances(pose.hit(self.rays, self.heights), *size)[self.side])


@dataclass(frozen=True, eq=False)
class Detection:
    """A tank as the ranges show it: of `size`, in the frame of `pose`."""

    pose: Pose
    size: Floats
    water: Mask
    level: StillLevel
    walls: list[Wall]

    def corners(self, still: StillScene) -> Floats:
        return np.stack(still.camera.pixels(self.pose.to_camera(rectangle(*self.size))), axis=-1)


def detect_marked(still: StillScene, flat: Mask, corners: Floats) -> Detection | None:
    """The tank between `corners`, or None when no water is seen there."""
    outline = np.zeros(flat.shape, np.uint8)
    cv2.fillConvexPoly(outline, np.rint(corners).astype(np.int32), 1)
    water = (outline > 0) & flat
    if water.sum() < max(MIN_PIXELS / 3, 0.05 * outline.sum()):
        return None
    pose = Pose.over(fit_plane(still, water), still.camera)
    spots = pose.hit(still.camera.rays(*corners.T))
    return _detect(still, water, pose, spots)


def detect_candidates(still: StillScene, flat: Mask, stated: Floats) -> Iterator[Detection]:
    """Every rectangular patch that may be the water, the nearest to the stated size first."""
    found = []
    for water in patches(flat):
        pose = Pose.over(fit_plane(still, water), still.camera)
        if (spots := outline_of(still, water, pose)) is not None:
            found.append((water, pose, _ordered(spots, stated, pose)))
    for water, pose, spots in sorted(found, key=lambda at: mismatch(side_lengths(at[2]), stated)):
        rough = _detect(still, water, pose, spots)
        spots = _out_to_walls(rough)
        yield _detect(still, water, rough.pose, _ordered(spots, stated, rough.pose), rough.level)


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


def outline_of(still: StillScene, patch: Mask, pose: Pose) -> Floats | None:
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


def _detect(
    still: StillScene, water: Mask, pose: Pose, spots: Floats, level: StillLevel | None = None
) -> Detection:
    size = side_lengths(spots)
    pose = pose.aligned(spots, rectangle(*size))
    level = level or StillLevel.fit(still, water, ~inside_tank(still, pose, size, _AROUND))
    return Detection(pose, size, water, level, _trace_walls(still, level, pose, size))


def _out_to_walls(detection: Detection) -> Floats:
    """The corners once each side is moved to its wall. Shadows and glare hide the water's edge."""
    gaps = np.zeros(4)
    for wall in detection.walls:
        gaps[wall.side] = -np.median(wall.clearance(detection.pose, detection.size))
    length, width = detection.size + gaps[0::2] + gaps[1::2]
    return np.asarray(rectangle(length, width)[:, :2] - gaps[0::2])


def _trace_walls(still: StillScene, level: StillLevel, pose: Pose, size: Floats) -> list[Wall]:
    """The straight walls near the sides of a rectangle of `size`."""
    heights = level.heights(still.mean, pose)
    walls = (_trace(still, heights, pose, size, side) for side in range(4))
    tolerance = FIXED_ERROR / 2 * pose.height**2 / still.camera.count_scale
    return _levelled([wall for wall in walls if wall is not None], tolerance)


def _levelled(walls: list[Wall], tolerance: float) -> list[Wall]:
    """A rim is level, so small differences in its height are the camera's error."""
    if not walls:
        return walls
    top = float(np.median([wall.top for wall in walls]))
    return [
        replace(wall, heights=np.where(wall.on_top, top, wall.heights))
        if abs(wall.top - top) < tolerance
        else wall
        for wall in walls
    ]


def _trace(still: StillScene, heights: Floats, pose: Pose, size: Floats, side: int) -> Wall | None:
    camera = still.camera
    pixel = pose.height / camera.fx
    columns, rows = _lines_across(still, pose, size, side)
    profiles = np.pad(heights, 1, constant_values=np.nan)[
        np.clip(np.rint(rows).astype(int), -1, camera.height) + 1,
        np.clip(np.rint(columns).astype(int), -1, camera.width) + 1,
    ]
    raised = _RAISED * pose.height**2 / camera.count_scale
    edges = [_edge(profile, raised, int(camera.window / _STEP)) for profile in profiles]
    found = np.array([(line, *edge) for line, edge in enumerate(edges) if edge is not None])
    if len(found) < _MIN_SHARE * _STATIONS.size:
        return None
    lines, steps, tops = found[:, 0].astype(int), found[:, 1].astype(int), found[:, 2]
    # A pixel on a wall's face is a point of it; the edge of its top lies between two pixels.
    faces_camera = clearances(pose.position, *size)[side] > 0
    on_top = ~(faces_camera & (profiles[lines, steps] < _ON_TOP * tops))
    z = np.where(on_top, tops, profiles[lines, steps])
    places = np.stack([columns, rows])
    before, after = places[:, lines, steps - 1], places[:, lines, steps]
    rays = camera.rays(*np.where(on_top, (before + after) / 2, np.rint(after)))
    offsets = clearances(pose.hit(rays, z), *size)[side] / pixel
    straight = abs(offsets - np.polyval(siegelslopes(offsets, lines), lines)) < _STRAIGHT
    if straight.sum() < _MIN_SHARE * _STATIONS.size:
        return None
    return Wall(
        side, rays[straight], z[straight], on_top[straight], float(np.median(tops[straight]))
    )


def _lines_across(still: StillScene, pose: Pose, size: Floats, side: int) -> tuple[Floats, Floats]:
    """The columns and rows of lines that leave the tank through one side, a line in each row."""
    pixel = pose.height / still.camera.fx
    first, last = rectangle(*size)[list(_ENDS[side])]
    stations = first + _STATIONS[:, None, None] * (last - first)
    reach = np.arange(-min(_INWARD, size[side // 2] / pixel / 2), _MAX_GAP, _STEP) * pixel
    return still.camera.pixels(pose.to_camera(stations + reach[:, None] * _OUTWARD[side]))


def _edge(profile: Floats, raised: float, window: int) -> tuple[int, float] | None:
    """Where a profile first passes half the height of its first rise, and that height."""
    above = profile > raised
    start = int((above[1:] & ~above[:-1]).argmax()) + 1
    if not above[start] or above[start - 1] or (profile[:start] < -3 * raised).any():
        return None
    end = start + window
    while (profile[end : end + window] > np.nanmax(profile[start:end]) + raised).any():
        end += window  # still climbing the wall's face
    ridge = profile[start:end]
    top = float(np.median(ridge[ridge > np.nanmax(ridge) - raised / 2]))
    return start + int((ridge > top / 2).argmax()), top
