"""From colour frames to the moves of floating tracers. docs/theory/tracers.md has the method."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from acquisition.preprocess.matching import REACH, match_windows
from acquisition.preprocess.observed import Rejection
from acquisition.source import ColorFrame
from assimilation.numerics.arrays import Floats, Indices, Mask, single
from assimilation.numerics.interpolation import Interpolator
from assimilation.numerics.jit import kernel
from assimilation.observations.data import Tracers
from assimilation.tank import Grid, Tank
from calibration.result import Calibration, ColorView

# A finer image is shrunk, which averages its noise, until a tracer is a few pixels across.
_MOST_PIXELS, _PIXEL = 640 * 480, 1.4e-3  # over the tank; m
_LEAST_SIDE = 48  # pixels, which the optical flow's pyramid needs
_MOST_TRACERS = 700  # more cost time and gain nothing, since the eddies have 600 unknowns
_LEAST_TRACERS = 10  # noise alone matches about once a frame
_SHARP, _BROAD = 0.8, 15  # pixels: the blur that makes a dot safe to interpolate; the light's box
_LEAST_CONTRAST = 5.0  # grey levels
_HALO = 0.3  # of a dot's contrast; taking the light away leaves it a ring far fainter than this
_GLARE, _GLARE_SIDE = 250, 9  # a square this bright and wide is no tracer
_LEAST_CORRELATION = 0.9
_STUCK_SECONDS, _STUCK_CORRELATION = 0.5, 0.98  # a dot that drifts at a pixel a second has 0.96
_MOVING = 0.15  # pixels a frame, which noise does not reach
LONGEST_PAUSE = 0.15  # s
_NEIGHBOURS, _STRAY, _STRAY_FLOOR = 7, 3.0, 0.2  # Westerweel and Scarano's median test; pixels
_ARM_PARALLAX = 0.02  # m; how far apart the two cameras see an arm halfway up to them


@dataclass(frozen=True, eq=False)
class _Image:
    """`contrast` is over the local light, and zero off the water."""

    time: float
    contrast: Floats
    as_bytes: NDArray[np.uint8]
    clear: Mask  # a window centred here sees only water


class TracerTracker:
    """Follows tracers from each colour frame to the next."""

    def __init__(self, calibration: Calibration, view: ColorView, tank: Tank) -> None:
        self._calibration, self._view = calibration, view
        self._nothing = Tracers(np.empty((2, 2, 0)), np.empty((2, 0)), np.empty(0), self._camera)
        self._crop, self._shrink = _framing(calibration, view)
        shape = [(part.stop - part.start) // self._shrink for part in self._crop]
        rows, columns = np.indices(shape)
        rays = view.camera.rays(*self._whole(np.stack([columns, rows])))
        level, rim = (view.pose.hit(rays, height) for height in (0.0, calibration.rim_height))
        self._level = np.moveaxis(level, -1, 0).copy()  # the (x, y) that each pixel looks at
        self._pixel_area = np.sum(np.square(np.gradient(level, axis=(0, 1))), axis=(0, 3)) / 2
        self._water = _sees_water(level, rim, calibration, tank).astype(np.float32)
        self._per_share = self._water / np.maximum(cv2.blur(self._water, (_BROAD, _BROAD)), 1e-3)
        self._inside = cv2.erode(self._water, _square(2 * REACH - 1), borderValue=0) > 0
        apart = math.sqrt(np.count_nonzero(self._water) / _MOST_TRACERS)
        self._apart = _square(2 * max(REACH - 1, int(apart / 2)) + 1)
        self._flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
        self._flow.setFinestScale(1)
        self._flow.setPatchStride(6)
        self._flow.setGradientDescentIterations(8)
        self._before: _Image | None = None
        self._lasting = np.zeros(shape, np.float32)  # the contrast's running mean
        self._frames = 0  # that it is of

    @property
    def _camera(self) -> Floats:
        return self._view.pose.position

    def fits(self, frame: ColorFrame) -> bool:
        return frame.pixels.shape == (*self._view.camera.shape, 3)

    def measure(self, frame: ColorFrame | None, rejection: NDArray[np.uint8]) -> Tracers:
        """The moves since the frame before. `rejection` is the depth camera's, which sees arms."""
        if frame is None or not self._inside.any():
            return self._nothing
        before, after = self._before, self._prepare(frame)
        self._before = after
        if before is None or not 0 < after.time - before.time <= LONGEST_PAUSE:
            self._lasting[:], self._frames = after.contrast, 1
            return self._nothing
        self._frames += 1
        share = max(-math.expm1((before.time - after.time) / _STUCK_SECONDS), 1 / self._frames)
        cv2.accumulateWeighted(after.contrast, self._lasting, share)
        pixels, variance = self._follow(before, after)
        spots = self._spots(pixels)
        kept = ~self._under_an_arm(spots[1], rejection)
        if np.count_nonzero(kept) < _LEAST_TRACERS:
            return self._nothing
        pixels, spots = pixels[..., kept], spots[..., kept]
        pixel_area = self._pixel_area[_nearest(pixels[0], self._water.shape)]
        delays = self._view.camera.delay(self._whole(pixels.swapaxes(0, 1))[1])
        times = np.array([[before.time], [after.time]]) + delays
        return Tracers(spots, times, variance[kept] * pixel_area, self._camera, self._view.doubt)

    def _prepare(self, frame: ColorFrame) -> _Image:
        grey = cv2.cvtColor(frame.pixels[self._crop], cv2.COLOR_RGB2GRAY)
        if self._shrink > 1:
            grey = cv2.resize(grey, self._water.shape[::-1], interpolation=cv2.INTER_AREA)
        sharp = cv2.GaussianBlur(grey.astype(np.float32), (5, 5), _SHARP) * self._water
        contrast = sharp - cv2.blur(sharp, (_BROAD, _BROAD)) * self._per_share
        glare, clear = cv2.erode(grey, _square(_GLARE_SIDE)), self._inside
        if glare.max() >= _GLARE:
            clear = clear & (cv2.dilate(glare, _square(_GLARE_SIDE + 2 * REACH)) < _GLARE)
        as_bytes = np.asarray(cv2.convertScaleAbs(contrast, None, 1, 128), np.uint8)
        return _Image(frame.time, single(contrast), as_bytes, clear)

    def _follow(self, before: _Image, after: _Image) -> tuple[Floats, Floats]:
        """Pixels as [before | after, column | row, tracer], and the variance of each move."""
        strength = np.abs(before.contrast)
        least = np.maximum(_HALO * cv2.dilate(strength, _square(_BROAD + 2)), _LEAST_CONTRAST)
        peaks = strength >= np.maximum(cv2.dilate(strength, self._apart), least)
        rows, columns = np.divmod(np.flatnonzero(peaks & before.clear), peaks.shape[1])
        if len(rows) < _LEAST_TRACERS:
            return np.empty((2, 2, 0)), np.empty(0)
        guesses = self._flow.calc(before.as_bytes, after.as_bytes, None)[rows, columns]  # type: ignore[call-overload]
        found = match_windows(
            before.contrast, after.contrast, self._lasting, rows, columns, guesses
        )
        pixels = np.array([found.centres, found.centres + found.moves])
        kept = found.correlation > _LEAST_CORRELATION
        kept &= (found.with_background < _STUCK_CORRELATION) | (np.hypot(*found.moves) > _MOVING)
        kept[kept] = after.clear[_nearest(pixels[1][:, kept], after.clear.shape)]
        kept[kept] = _like_their_neighbours(found.centres[:, kept], found.moves[:, kept])
        return pixels[..., kept], found.variance[kept]

    def _whole(self, pixels: Floats) -> tuple[Floats, Floats]:
        """The camera's own column and row, for [column | row, ...] of the shrunk crop."""
        (top, left), middle = (part.start for part in self._crop), (self._shrink - 1) / 2
        return pixels[0] * self._shrink + left + middle, pixels[1] * self._shrink + top + middle

    def _spots(self, pixels: Floats) -> Floats:
        """[before | after, x | y, tracer]"""
        rows, columns = self._water.shape
        at = Interpolator(Grid(columns, rows, columns, rows), *(pixels.swapaxes(0, 1) + 0.5))
        corners = self._level.reshape(2, -1).take(at.cells, 1)
        return np.asarray(np.einsum("akbn,kbn->ban", corners, at.weights))

    def _under_an_arm(self, spots: Floats, rejection: NDArray[np.uint8]) -> Mask:
        arm = rejection == Rejection.OCCLUDED.value
        if not arm.any():
            return np.zeros(spots.shape[1], bool)
        reach = REACH + round(_ARM_PARALLAX / self._calibration.pixel_size)
        near = cv2.dilate(arm.astype(np.uint8), _square(2 * reach + 1))
        return np.asarray(near[_nearest(self._calibration.pixels(spots.T).T, arm.shape)] > 0)


def _sees_water(level: Floats, rim: Floats, calibration: Calibration, tank: Tank) -> Mask:
    """From where each line of sight meets the two heights: walls and piers hide what is behind."""
    grid, outline = tank.grid, calibration.outline
    level_cells, rim_cells = (
        _nearest(np.moveaxis(each / (grid.dx, grid.dy) - 0.5, -1, 0), grid.shape)
        for each in (level, rim)
    )
    wet = tank.water[level_cells] & ~tank.solid[rim_cells]
    walls = np.minimum(*(outline.margin(each, outline.walled) for each in (level, rim)))
    return np.asarray(wet & (outline.margin(level) > 0) & (walls > calibration.pixel_size))


def _framing(calibration: Calibration, view: ColorView) -> tuple[tuple[slice, slice], int]:
    """The rows and columns that hold the water, and how many go to one pixel each way."""
    camera, outline, shares = view.camera, calibration.outline, np.linspace(0, 1, 33)
    edge = np.concatenate([outline.along(side, shares)[0] for side in outline.sides])
    pixels, shape = view.pixels(edge).T[::-1], np.array(camera.shape)  # rows, then columns
    starts = np.clip(pixels.min(axis=1), 0, np.maximum(shape - _LEAST_SIDE, 0)).astype(int)
    sides = np.clip(pixels.max(axis=1) + 2, starts + _LEAST_SIDE, shape).astype(int) - starts
    finer = min(_PIXEL * camera.fx / view.pose.height, sides.min() / _LEAST_SIDE)
    shrink = max(math.ceil(math.sqrt(sides.prod() / _MOST_PIXELS)), int(finer))
    (top, left), (height, width) = starts.tolist(), (sides // shrink * shrink).tolist()
    return (slice(top, top + height), slice(left, left + width)), shrink


def _like_their_neighbours(places: Floats, moves: Floats) -> Mask:
    if places.shape[1] < _LEAST_TRACERS:
        return np.zeros(places.shape[1], bool)
    order, alike = np.argsort(places[1]), np.empty(places.shape[1], bool)
    places, moves = (single(each).take(order, 1) for each in (places, moves))
    around = moves.take(_neighbours(places).T, 1)
    median = np.array([_medians(each.copy()) for each in around])
    scatter = np.sqrt(_medians(np.add.reduce((around - median[:, None]) ** 2)))
    alike[order] = np.hypot(*(moves - median)) < _STRAY * (scatter + _STRAY_FLOOR)
    return alike


@kernel
def _neighbours(places: Floats) -> Indices:
    """[place, neighbour]. The places are in the order of their rows, which bounds the search."""
    x, y, count = places[0], places[1], places.shape[1]
    nearest, near = np.empty((count, _NEIGHBOURS), np.int64), np.empty(count, np.int64)
    squares, reach = np.empty(count, np.float32), np.float32(0)
    for n in range(count):
        found = 0
        while found < _NEIGHBOURS:  # in a circle a little wider than the last place needed
            found, reach, first = 0, np.float32(1.2) * reach + np.float32(1), n
            while first and y[np.uint64(first - 1)] >= y[n] - reach:
                first -= 1
            for other in range(np.uint64(first), np.uint64(count)):
                if y[other] > y[n] + reach:
                    break
                square = (x[other] - x[n]) ** 2 + (y[other] - y[n]) ** 2
                near[np.uint64(found)], squares[np.uint64(found)] = other, square
                found += (square <= reach * reach) & (other != np.uint64(n))
        for rank in range(_NEIGHBOURS):
            best, least = 0, np.float32(np.inf)
            for each in range(found):
                best = each if squares[each] < least else best
                least = min(least, squares[each])
            nearest[n, rank], squares[best] = near[best], np.inf
        reach = np.sqrt(least)
    return nearest


@kernel
def _medians(values: Floats) -> Floats:
    """Of each column, which is sorted in place as far as its middle."""
    for rank in range(len(values) // 2 + 1):
        for later in range(rank + 1, len(values)):
            low, high = values[rank], values[later]
            for n in range(len(low)):
                low[n], high[n] = min(low[n], high[n]), max(low[n], high[n])
    medians: Floats = values[len(values) // 2]
    return medians


def _nearest(pixels: Floats, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The rows and columns that index an image at [column | row, ...]."""
    columns, rows = np.rint(pixels).astype(np.intp)
    return rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1)


def _square(side: int) -> NDArray[np.uint8]:
    return np.ones((side, side), np.uint8)
