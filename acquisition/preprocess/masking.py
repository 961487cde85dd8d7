"""Which pixels of a frame show water.

Water is one continuous surface, however steep, whereas a false match or an arm is cut off from it
by a jump. So the frame is split into patches at its jumps, and each patch is judged as a whole.
No wave is clipped for being tall, and outliers are told apart even when a third of the picture is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from acquisition.preprocess.observed import Rejection
from assimilation.numerics.arrays import Floats, Indices, Mask
from assimilation.numerics.jit import kernel
from assimilation.tank import Tank
from calibration.backprojection import BackProjection
from calibration.camera.window import box_sum
from calibration.result import Calibration, Region

_MIN_JUMP = 1.6  # counts; rounding alone makes steps of one
_JUMP_SIGMAS = 3.3
_PATCH_WINDOWS = 2  # a patch of fewer matching windows than this may be a false match
_MIN_CLEARANCE = 0.025  # metres over all the other water, from which a patch hangs in the air
_GLINT_SLOPE = 0.1  # a surface this steep can mirror the projector into the camera
_NEIGHBOURHOOD = 3  # pixels each way
_ACCEPTED, _OUTLIER, _OCCLUDED, _WALL = map(
    np.uint8, (Rejection.ACCEPTED, Rejection.OUTLIER, Rejection.OCCLUDED, Rejection.WALL)
)
_ROW, _START, _STOP, _PATCH = range(4)  # of a run of pixels with no jump


@dataclass(frozen=True, eq=False)
class Masked:
    """A frame's crop: heights, NaN where rejected, and each pixel's `Rejection`."""

    heights: Floats
    reasons: NDArray[np.uint8]
    accepted: int
    occluded: bool


class Masker:
    """Sorts the pixels of a back-projection's crop."""

    def __init__(self, calibration: Calibration, tank: Tank, projection: BackProjection) -> None:
        self._projection = projection
        self._unread = _reasons_without_reading(calibration, projection)
        self._jump = np.float32(max(_MIN_JUMP, _JUMP_SIGMAS * calibration.noise.between_neighbours))
        self._half_window = calibration.camera.blur // 2
        water = np.count_nonzero(calibration.samples)
        self._min_patch = min(_PATCH_WINDOWS * calibration.camera.blur**2, int(water) // 10)
        rim, deepest = calibration.rim_height, float(tank.rest_depth.max())
        self._ceiling = max(rim + 0.015, 1.5 * rim, deepest) if rim else max(0.08, 2 * deepest)
        self._clearance = max(_MIN_CLEARANCE, deepest)
        self._floor = -1.5 * deepest - 0.01

    def apply(self, rise: Floats, water: Mask) -> Masked:
        """Judge each pixel's rise in disparity over the still water, NaN where it has none.

        A reading where `water` is false lies on a wall, or behind one.
        """
        heights = self._projection.heights(rise)
        runs, lowest, highest = _split(rise, heights, self._jump, self._min_patch)
        verdicts = np.full(len(lowest) + 1, _OUTLIER)  # the last is that of all small patches
        top, occluded = np.inf, False
        for patch in sorted(range(len(lowest)), key=lowest.item):
            if highest[patch] > self._ceiling or lowest[patch] > top + self._clearance:
                verdicts[patch], occluded = _OCCLUDED, True
            elif highest[patch] > self._floor:
                verdicts[patch] = _ACCEPTED
                top = highest[patch] if np.isinf(top) else max(top, highest[patch])
        reasons, accepted = _judge(rise, water, runs, verdicts, self._jump, self._unread, heights)
        if occluded:
            # A window that straddles the object's edge mixes it with the water.
            near = box_sum((reasons == _OCCLUDED).astype(np.float32), self._half_window) > 0
            reasons[near & (reasons == _ACCEPTED)] = _OCCLUDED
            heights[near] = np.nan
            accepted = int(np.count_nonzero(reasons == _ACCEPTED))
        return Masked(heights, reasons, accepted, occluded)


def _reasons_without_reading(
    calibration: Calibration, projection: BackProjection
) -> NDArray[np.uint8]:
    """The reason that each pixel of the crop has whenever it gives no height."""
    crop, pose, spots = projection.crop, calibration.pose, projection.spots
    regions = calibration.regions[crop]
    water = regions == Region.WATER
    dark = np.isnan(calibration.reference[crop])
    inside = ((spots > 0) & (spots < (calibration.length, calibration.width))).all(axis=-1)
    between = (pose.position + pose.projector(calibration.camera)) / 2
    glints = np.linalg.norm(spots - between[:2], axis=-1) < _GLINT_SLOPE * between[2]
    rules = {
        Rejection.OUTSIDE: ~inside & (regions <= Region.WATER),
        Rejection.WALL: ~water & ~dark,
        Rejection.REFLECTION: glints,
        Rejection.SHADOW: ~water,
    }
    return np.select(list(rules.values()), list(rules), Rejection.INVALID).astype(np.uint8)


@kernel
def _root(runs: Indices, run: int) -> int:
    while runs[run, _PATCH] != run:
        runs[run, _PATCH] = runs[runs[run, _PATCH], _PATCH]
        run = int(np.int64(runs[run, _PATCH]))
    return run


@kernel
def _link(rise: Floats, jump: np.float32) -> Indices:
    """Cut each row into runs at its jumps, and unite those that meet the row above without one."""
    runs, columns = np.empty((rise.size, 4), np.int32), np.uint64(rise.shape[1])
    count, above, one = 0, 0, np.uint64(1)
    for row in range(len(rise)):
        line, before, first, stop = rise[row], rise[row - 1], count, np.uint64(0)
        while stop < columns:
            start, stop = stop, stop + one
            if np.isnan(line[start]):
                continue
            while stop < columns and abs(line[stop] - line[stop - one]) < jump:
                stop += one
            runs[count, _ROW], runs[count, _PATCH] = row, count
            runs[count, _START], runs[count, _STOP] = start, stop
            while above < first and runs[above, _START] < runs[count, _STOP]:
                shared = max(runs[above, _START], runs[count, _START])
                for c in range(shared, min(runs[above, _STOP], runs[count, _STOP])):
                    if abs(line[c] - before[c]) < jump:
                        own, other = _root(runs, count), _root(runs, above)
                        runs[max(own, other), _PATCH] = min(own, other)
                        break
                if runs[above, _STOP] > runs[count, _STOP]:
                    break
                above += 1
            count += 1
        above = first
    return runs[:count]


@kernel
def _extremes(heights: Floats) -> tuple[float, float]:
    """To a micrometre, and within a kilometre: only the extremes of whole numbers vectorise."""
    low, high, most = np.int32(10**9), np.int32(-(10**9)), np.float32(1e9)
    for n in range(len(heights)):
        micrometres = np.int32(max(min(heights[n] * np.float32(1e6), most), -most))
        low, high = min(low, micrometres), max(high, micrometres)
    return 1e-6 * low, 1e-6 * high


@kernel
def _split(
    rise: Floats, heights: Floats, jump: np.float32, least: int
) -> tuple[Indices, Floats, Floats]:
    """The runs with their patches, -1 for one under the `least` size, and the others' extremes."""
    runs = _link(rise, jump)
    sizes = np.zeros(len(runs), np.int32)
    lowest, highest = np.empty(len(runs), np.float32), np.empty(len(runs), np.float32)
    for run in range(len(runs)):
        lowest[run], highest[run] = np.inf, -np.inf
        # A parent precedes its child, so is already final.
        patch = runs[run, _PATCH] = runs[runs[run, _PATCH], _PATCH]
        line = heights[runs[run, _ROW], runs[run, _START] : runs[run, _STOP]]
        low, high = _extremes(line)
        sizes[patch] += len(line)
        lowest[patch], highest[patch] = min(lowest[patch], low), max(highest[patch], high)
    numbers, large = np.empty(len(runs), np.int32), 0
    for run in range(len(runs)):
        numbers[run] = -1
        if sizes[run] >= max(least, 1):
            numbers[run], lowest[large], highest[large] = large, lowest[run], highest[run]
            large += 1
        runs[run, _PATCH] = numbers[runs[run, _PATCH]]
    return runs, lowest[:large], highest[:large]


@kernel
def _judge(
    rise: Floats,
    water: Mask,
    runs: Indices,
    verdicts: NDArray[np.uint8],
    jump: np.float32,
    unread: NDArray[np.uint8],
    heights: Floats,
) -> tuple[NDArray[np.uint8], int]:
    """Accept the pixels that agree with the accepted patches around them, and blank the rest.

    This takes back islands of water that outliers had cut off, and drops outliers that a chance
    link had joined to the water. Returns the reasons, and how many are accepted.
    """
    patched, reasons = unread.copy(), np.empty_like(unread)
    for run in range(len(runs)):
        why, verdict = patched[runs[run, _ROW]], verdicts[runs[run, _PATCH]]
        for c in range(np.uint64(runs[run, _START]), np.uint64(runs[run, _STOP])):
            why[c] = verdict
    (rows, columns), zero, accepted = rise.shape, np.float32(0), 0
    # In each column's part of the neighbourhood: the accepted pixels, and the sum of their rises.
    strips = np.zeros((2, columns + 2 * _NEIGHBOURHOOD), np.float32)
    counts, totals = strips[0, _NEIGHBOURHOOD:], strips[1, _NEIGHBOURHOOD:]
    agrees = np.empty(columns, np.bool_)
    for j in range(-_NEIGHBOURHOOD, rows):
        for row, sign in ((j + _NEIGHBOURHOOD, 1), (j - _NEIGHBOURHOOD - 1, -1)):
            if 0 <= row < rows:
                line, why, step = rise[row], patched[row], np.float32(sign)
                for i in range(columns):
                    change = step * line[i]
                    counts[i] += step if why[i] == _ACCEPTED else zero
                    totals[i] += change if why[i] == _ACCEPTED else zero
        if j < 0:
            continue
        line, why, wet, reason, height = rise[j], patched[j], water[j], reasons[j], heights[j]
        for i in range(columns):
            count = total = zero
            for shift in range(2 * _NEIGHBOURHOOD + 1):
                count, total = count + strips[0, i + shift], total + strips[1, i + shift]
            agrees[i] = abs(line[i] * count - total) < jump * count
        for i in range(columns):
            if_it_does = _ACCEPTED if wet[i] else _WALL
            if_not = _OUTLIER if why[i] == _ACCEPTED else why[i]
            reason[i] = if_it_does if agrees[i] else if_not
        for i in range(columns):
            height[i] = height[i] if reason[i] == _ACCEPTED else np.float32(np.nan)
            accepted += reason[i] == _ACCEPTED
    return reasons, accepted
