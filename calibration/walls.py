"""Tracing the inner edge of the tank's walls, outward from the water."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import siegelslopes

from assimilation.numerics.arrays import Floats, Mask
from calibration.levels import FIXED_ERROR, Level
from calibration.pose import Pose, clearances, rectangle
from calibration.still import Still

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


def trace_walls(still: Still, level: Level, pose: Pose, size: Floats) -> list[Wall]:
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


def _trace(still: Still, heights: Floats, pose: Pose, size: Floats, side: int) -> Wall | None:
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


def _lines_across(still: Still, pose: Pose, size: Floats, side: int) -> tuple[Floats, Floats]:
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
