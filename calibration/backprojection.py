"""From pixels to the tank's grid.

A pixel's ray meets the still level at a known spot. Water that stands `z` higher is met earlier,
the share `z / camera height` of the way from that spot to the camera. So the cells that a
pixel covers depend on its height, and are worked out for every frame.

A tilted camera also sees the inner faces of the far walls, which a trough uncovers and a crest
covers. A pixel there shows water when its reading is nearer than where its ray meets the wall.
"""

import numpy as np

from assimilation.numerics.arrays import Floats, Indices, Mask
from assimilation.numerics.jit import kernel
from assimilation.tank import Grid
from calibration.camera.model import Camera, Pose, clearances
from calibration.camera.window import Crop, bounding_crop, box_sum
from calibration.result import Calibration, Region

_SPREAD = 1.5  # pixels; squares of this side leave no cell out, however the camera is turned
_WALL_MARGIN = 0.75  # pixels; a reading this near the tank's edge may be of the wall

_POSE_ERROR = 0.3  # pixels
_NOISE = 1.2  # counts


class BackProjection:
    """Heights and places of the pixels in `crop`: the water, and its matching windows."""

    def __init__(self, calibration: Calibration, grid: Grid) -> None:
        camera, pose = calibration.camera, calibration.pose
        self.crop = bounding_crop(calibration.regions == Region.WATER, camera.window // 2)
        rows, columns = np.ogrid[self.crop]
        rays = camera.rays(columns, rows)
        self.spots = pose.hit(rays)
        still = camera.count_scale / pose.depth_to(rays)
        scale = range_scale(calibration)
        self._still_disparity = (still / scale).astype(np.float32)
        self._camera_height = np.float32(pose.height * scale)
        self.spread = _SPREAD * calibration.pixel_size

        cell, counts = np.array([grid.dx, grid.dy]), np.array([grid.nx, grid.ny])
        rows, columns = (np.arange(part.start, part.stop + 1) for part in self.crop)
        spots = pose.hit(camera.rays(columns, rows[:, None])) / cell
        self._spots = np.ascontiguousarray(np.moveaxis(spots, -1, 0), np.float32)
        reached = np.minimum(np.ceil(self.spread / cell) + 1, counts)
        lengths = [[self.spread / 2], [_WALL_MARGIN * calibration.pixel_size]] / cell
        self._axes = np.array([counts, *lengths, reached, pose.position[:2] / cell], np.float32)
        self._per_height, self._cells = np.float32(1 / pose.height), grid.shape

    @property
    def count_height(self) -> Floats:
        """The height that one count stands for, in each pixel."""
        return self._camera_height / self._still_disparity

    def heights(self, rise: Floats) -> Floats:
        """Metres over the still level, from the disparity's rise over the still water's."""
        return _heights(rise, self._still_disparity, self._camera_height)

    def sums(self, heights: Floats, offsets: tuple[Floats, Floats], values: Floats) -> Floats:
        """[y, x, 3]: over the pixels, the share of a cell covered, times 1, the height and a value.

        Pixels whose height is NaN cover nothing. The `offsets` move each reading off its pixel, as
        `window_offsets` gives them.
        """
        sums = np.zeros((*self._cells, 3), np.float32)
        _scatter(
            sums.reshape(-1, 3), heights, offsets, values, self._spots, self._axes, self._per_height
        )
        return sums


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
    least = flat * nearness.max(axis=0) + _fixed_error(reference - flat, water, camera.blur)
    obstacle = (at_level > 0).all(axis=0) & ~water & np.isfinite(reference)
    behind_near_wall = (~facing & (at_level < 0)).any(axis=0)
    return np.where(obstacle | behind_near_wall, np.inf, least + _NOISE).astype(np.float32)


def _fixed_error(bend: Floats, water: Mask, reach: int) -> Floats:
    """The water's departure from a plane, smoothed and carried a little past its edge."""
    known = water & np.isfinite(bend)
    total = box_sum(np.where(known, bend, 0).astype(np.float32), reach)
    return total / np.maximum(box_sum(known.astype(np.float32), reach), 1)


def range_scale(calibration: Calibration) -> float:
    """The factor by which the true range exceeds the pose's.

    The pose takes its range from the tank's size in the picture, which is the better measure for
    as long as the sensor agrees to within its own error. Beyond that the focal length is off.
    """
    rows, columns = np.nonzero((calibration.regions == Region.WATER) & (calibration.samples > 0))
    still = calibration.camera.rays(columns, rows) @ calibration.pose.plane(calibration.camera)
    ratio = float(np.median(still / calibration.reference[rows, columns]))
    error = calibration.camera.sensor.range_error
    return ratio / min(max(ratio, 1 - error), 1 + error)


@kernel
def _heights(rise: Floats, still: Floats, camera_height: np.float32) -> Floats:
    heights = np.empty_like(rise)
    for row in range(len(rise)):
        for n in range(rise.shape[1]):
            heights[row, n] = camera_height * rise[row, n] / (still[row, n] + rise[row, n])
    return heights


@kernel
def _scatter(
    sums: Floats,
    heights: Floats,
    offsets: tuple[Floats, Floats],
    values: Floats,
    spots: Floats,
    axes: Floats,
    per_height: np.float32,
) -> None:
    """Share each pixel's square among the cells that it overlaps. Lengths are in cells.

    Down a column of the image, many pixels reach the same block of cells. So each column holds
    its own sums, which vectorises, and hands them to the grid only when it moves to another block.
    """
    nx, half_x, edge_x, columns = axes[0, 0], axes[1, 0], axes[2, 0], axes[3, 0]
    ny, half_y, edge_y, rows = axes[0, 1], axes[1, 1], axes[2, 1], axes[3, 1]
    size, zero, per_square = heights.shape[1], np.float32(0), np.float32(0.25) / (half_x * half_y)
    places = np.empty((4, size), np.float32)
    x, y, density, height = places[0], places[1], places[2], places[3]
    held = np.zeros((3, int(rows), int(columns), size), np.float32)
    blocks, entered = np.zeros(size, np.int32), np.empty(size, np.int32)  # by the first cell
    for row in range(len(heights)):
        line, value = heights[row], values[row]
        _place(places, spots, row, offsets[0][row], offsets[1][row], line, axes[4], per_height)
        for n in range(size):
            inside = (edge_x < x[n]) & (x[n] < nx - edge_x) & (edge_y < y[n]) & (y[n] < ny - edge_y)
            at_x, at_y = x[n] if inside else zero, y[n] if inside else zero
            west = min(np.floor(max(at_x - half_x, zero)), nx - columns)
            south = min(np.floor(max(at_y - half_y, zero)), ny - rows)
            x[n], y[n] = at_x - west, at_y - south
            entered[n] = np.int32(south * nx + west) if inside else np.int32(-1)
            density[n] *= per_square if inside else zero
        for n in range(size):
            height[n] = line[n] if abs(line[n]) < np.inf else zero  # no share cancels a NaN
        _hand_over(sums, int(nx), held, blocks, entered)
        for up in range(int(rows)):
            for on in range(int(columns)):
                cover, total, other = held[0, up, on], held[1, up, on], held[2, up, on]
                for n in range(size):
                    along = _overlap(x[n] - np.float32(on), half_x)
                    share = density[n] * along * _overlap(y[n] - np.float32(up), half_y)
                    cover[n] += share
                    total[n] += share * height[n]
                    other[n] += share * value[n]
    entered.fill(len(sums))
    _hand_over(sums, int(nx), held, blocks, entered)


@kernel
def _place(
    places: Floats,
    spots: Floats,
    row: int,
    across: Floats,
    down: Floats,
    heights: Floats,
    camera: Floats,
    per_height: np.float32,
) -> None:
    """x, y and the area of each pixel of a row."""
    x, y, x_below, y_below = spots[0, row], spots[1, row], spots[0, row + 1], spots[1, row + 1]
    for axis, (here, below) in enumerate(((x, x_below), (y, y_below))):
        place, foot = places[axis], camera[axis]
        for n in range(len(heights)):
            moved = across[n] * (here[n + 1] - here[n]) + down[n] * (below[n] - here[n])
            place[n] = here[n] + moved + heights[n] * per_height * (foot - here[n])
    area = places[2]
    for n in range(len(heights)):
        area[n] = abs(
            (x[n + 1] - x[n]) * (y_below[n] - y[n]) - (y[n + 1] - y[n]) * (x_below[n] - x[n])
        )


@kernel
def _overlap(centre: np.float32, half: np.float32) -> np.float32:
    """With the interval from 0 to 1."""
    zero = np.float32(0)
    return np.float32(max(min(centre + half, np.float32(1)) - max(centre - half, zero), zero))


@kernel
def _hand_over(sums: Floats, nx: int, held: Floats, blocks: Indices, entered: Indices) -> None:
    """Empty the columns that have entered another block. One that is in none keeps its last."""
    leaving, count = np.empty(len(blocks), np.int32), 0
    for n in range(len(blocks)):
        leaving[np.uint64(count)] = n
        count += (entered[n] != blocks[n]) & (entered[n] >= 0)
    for up in range(held.shape[1]):
        for on in range(held.shape[2]):
            cells = sums[up * nx + on :]
            for each in range(count):
                column = np.uint32(leaving[each])
                cell = np.uint32(blocks[column])
                for term in range(3):
                    cells[cell, term] += held[term, up, on, column]
                    held[term, up, on, column] = 0
    for n in range(len(blocks)):
        blocks[n] = entered[n] if entered[n] >= 0 else blocks[n]
