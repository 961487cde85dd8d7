"""A simulated Kinect, which casts a ray through every pixel onto a tank and its water.

    kinect = SimulatedKinect(Vessel(length=0.4), Mount(tilt_deg=15), seed=1)
    still, wavy = kinect.frame(0), kinect.frame(1, elevation)

It shares no code with the calibration, so that each checks the other.
"""

import itertools
from typing import NamedTuple

import cv2
import numpy as np

from acquisition.simulated.faults import Digitiser, Faults
from acquisition.simulated.scene import Arm, Mount, Optics, Vessel
from acquisition.source import DepthFrame, Truth
from assimilation.numerics.arrays import Floats, Mask
from assimilation.numerics.jit import kernel

FRAME_RATE = 30.0
_REFRACTIVE_INDEX = 1.333
_MARGIN = 16  # pixels around the tank that its shadow may reach
_MARCHES, _BISECTIONS = 16, 10

_ITERATIONS = 2  # each cuts the error by the product of the surface's slope and the ray's


class Rays(NamedTuple):
    """An image of rays, each passing (x0, y0) at the still level with slopes dx/dz and dy/dz."""

    x0: Floats
    y0: Floats
    x_slope: Floats
    y_slope: Floats
    descent: Floats  # fall in z for a metre of depth

    def within(self, window: tuple[slice, slice]) -> "Rays":
        return Rays(*(np.ascontiguousarray(each[window]) for each in self))

    def at(self, z: Floats | float) -> tuple[Floats, Floats]:
        return self.x0 + z * self.x_slope, self.y0 + z * self.y_slope


class SimulatedKinect:
    """One camera over one tank. `rotation` and `position` are its true pose."""

    def __init__(
        self,
        vessel: Vessel | None = None,
        mount: Mount | None = None,
        optics: Optics | None = None,
        faults: Faults | None = None,
        seed: int = 0,
    ) -> None:
        self.vessel, self.mount = vessel or Vessel(), mount or Mount()
        self.optics, self.faults = optics or Optics(), faults or Faults()
        self.rotation, self.position = self.mount.rotation, self.mount.position(self.vessel)
        self.digitiser = Digitiser(self.faults, (self.optics.rows, self.optics.columns), seed)
        self._rays = self._cast()
        self._window = self._window_on_tank()
        self._tank_rays = self._rays.within(self._window)
        self._ground = self._meet_ground()
        self._mirror = self._mirror_slopes()
        self._table = np.full_like(self._rays.x0, self.vessel.table)
        self._background = self._counts(self._table, self._rays)
        self._delays: dict[tuple[int, ...], Floats] = {}

    @property
    def corners(self) -> Floats:
        """The (column, row) of the still water's corners (0,0), (L,0), (L,W), (0,W)."""
        x, y = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) * [[self.vessel.length], [self.vessel.width]]
        return self.project(np.column_stack([x, y, np.zeros(4)]))

    def project(self, points: Floats) -> Floats:
        """The (column, row) of each (x, y, z)."""
        seen = (np.reshape(points, (-1, 3)) - self.position) @ self.rotation.T
        zero, distortion = np.zeros(3), np.array(self.optics.distortion)
        pixels = cv2.projectPoints(seen, zero, zero, self.optics.matrix, distortion)[0]
        return np.asarray(pixels, np.float64).reshape(-1, 2)

    def scanned(self, water: Truth) -> Floats:
        """The surface as the rolling shutter reads it, each cell at its row's time.

        This is first order in the delay: a wave is off by (omega delay)^2 / 2 of its amplitude.
        """
        shape = water.elevation.shape
        if shape not in self._delays:
            self._delays[shape] = self._delay_of_cells(shape)
        return water.elevation + water.rise * self._delays[shape]

    def frame(
        self,
        index: int,
        elevation: Floats | float = 0.0,
        arm: Arm | None = None,
        time: float | None = None,
    ) -> DepthFrame:
        """Raw counts of a surface given on any equal cells over all the water.

        `index` picks the noise, and gives the time unless that is stated.
        """
        time = index / FRAME_RATE if time is None else time
        counts = self.exact_counts(elevation, arm)
        return DepthFrame(time, self.digitiser.read(counts, index, time))

    def exact_counts(self, elevation: Floats | float = 0.0, arm: Arm | None = None) -> Floats:
        """Counts before the digitiser's errors and rounding; NaN in shadows and glints."""
        z, wet, glint = self._meet_water(elevation)
        if arm is None:
            counts = self._background.copy()
            counts[self._window] = self._counts(z, self._tank_rays)
        else:
            scene = self._table.copy()
            scene[self._window] = z
            covered = self._meet_arm(arm)
            counts = self._counts(np.where(covered, arm.height, scene), self._rays)
            wet &= ~covered[self._window]
        on_tank = counts[self._window]
        np.copyto(on_tank, _blurred(on_tank, wet, self.faults.window), where=wet & (on_tank > 0))
        on_tank[wet & glint] = np.nan
        return counts

    def _delay_of_cells(self, shape: tuple[int, ...]) -> Floats:
        across = (np.arange(shape[0]) + 0.5) / shape[0] * self.vessel.width
        x, y = np.meshgrid(self.vessel.along(shape[1]), across)
        rows = self.project(np.dstack([x, y, np.zeros(shape)]))[:, 1].reshape(shape)
        return np.asarray(self.optics.readout * (rows / (self.optics.rows - 1) - 0.5), np.float32)

    def _cast(self) -> Rays:
        x, y, z = np.einsum("ji,jrc->irc", self.rotation.astype("f4"), self.optics.rays())
        descent = np.maximum(-z, 1e-3)  # a ray over the horizon meets the table far away
        camera_x, camera_y, height = map(float, self.position)
        x_slope, y_slope = -x / descent, -y / descent
        x0, y0 = camera_x - height * x_slope, camera_y - height * y_slope
        return Rays(x0, y0, x_slope, y_slope, descent)

    def _window_on_tank(self) -> tuple[slice, slice]:
        """The part of the image that changes with the water."""
        vessel = self.vessel
        x = np.linspace(
            -vessel.beyond - vessel.wall, vessel.length + vessel.beyond + vessel.wall, 5
        )
        y = np.linspace(-vessel.wall, vessel.width + vessel.wall, 5)
        pixels = self.project(np.array(list(itertools.product(x, y, (vessel.table, vessel.rim)))))
        size = np.array([self.optics.columns, self.optics.rows])
        left, top = np.clip(pixels.min(axis=0) - _MARGIN, 0, size - 2).astype(int)
        right, bottom = np.clip(pixels.max(axis=0) + _MARGIN, 2, size).astype(int)
        return slice(top, bottom), slice(left, right)

    def _meet_ground(self) -> Floats:
        """The z at which each ray first meets the empty tank: march down, then bisect."""
        vessel, rays = self.vessel, self._tank_rays
        top = max(vessel.rim, 0.0 if vessel.bed is None else vessel.bed.max() - vessel.still_depth)
        levels, step = np.linspace(vessel.table, top, _MARCHES + 1, retstep=True)
        z = np.full_like(rays.x0, vessel.table)
        for level in levels.astype("f4"):
            z[vessel.ground(*rays.at(level)) >= level] = level
        for halving in range(1, _BISECTIONS + 1):
            higher = z + float(step) / 2**halving
            z = np.where(vessel.ground(*rays.at(higher)) >= higher, higher, z)
        return z

    def _meet_water(self, elevation: Floats | float) -> tuple[Floats, Mask, Mask]:
        """The z that each ray sees, where that is water, and where it mirrors the projector."""
        vessel = self.vessel
        if vessel.water == "dry":
            nowhere = np.zeros(self._ground.shape, bool)
            return self._ground, nowhere, nowhere
        surface = np.array(elevation, np.float32, order="C", ndmin=2)
        size = (float(vessel.length + 2 * vessel.beyond), float(vessel.width))
        rays = self._tank_rays._replace(x0=self._tank_rays.x0 + np.float32(vessel.beyond))
        glint_slope = float(self.faults.glint_slope)
        z, wet, glint = _intersect(rays, self._ground, surface, size, self._mirror, glint_slope)
        if vessel.water == "clear":
            z -= (z - self._ground) / _REFRACTIVE_INDEX
        return z, wet, glint

    def _mirror_slopes(self) -> Floats:
        """The surface's gradient whose normal halves the angle between camera and projector."""
        rays = self._tank_rays
        points = np.dstack([rays.x0, rays.y0, np.zeros_like(rays.x0)])
        projector = self.position + self.optics.baseline * self.rotation[0]
        towards = np.array([self.position - points, projector - points])
        normal = (towards / np.linalg.norm(towards, axis=-1, keepdims=True)).sum(axis=0)
        return np.asarray(-normal[..., :2] / normal[..., 2:], np.float32)

    def _meet_arm(self, arm: Arm) -> Mask:
        x, y = self._rays.at(arm.height)
        return np.asarray((x - arm.x) ** 2 + np.maximum(y - arm.y, 0) ** 2 < arm.radius**2)

    def _counts(self, z: Floats, rays: Rays) -> Floats:
        """The disparity of the projected pattern, NaN where it casts no light."""
        optics = self.optics
        nearness = rays.descent / (float(self.position[2]) - z)
        counts = optics.count_offset - optics.count_scale * nearness
        if self.faults.shadows:
            # A point is unlit when something to its right takes the projector's same column.
            lit_from = np.arange(z.shape[1], dtype="f4") - optics.fx * optics.baseline * nearness
            counts[lit_from > np.minimum.accumulate(lit_from[:, ::-1], axis=1)[:, ::-1]] = np.nan
        return counts


def _blurred(counts: Floats, wet: Mask, window: int) -> Floats:
    """The matching window's mean over lit water. As in a real one, steps stay sharp."""
    lit = wet & (counts > 0)
    total = cv2.blur(np.where(lit, counts, np.float32(0)), (window, window))
    share = cv2.blur(lit.astype(np.float32), (window, window))
    return np.asarray(total / np.maximum(share, 1e-6), np.float32)


@kernel
def _surface(elevation: Floats, column: float, row: float) -> tuple[float, float, float]:
    """The bilinear surface at a place counted in cells, and its rise a column and a row."""
    rows, columns = elevation.shape
    column, row = min(max(column - 0.5, 0.0), columns - 1), min(max(row - 0.5, 0.0), rows - 1)
    i, j = int(column), int(row)
    east, north = min(i + 1, columns - 1), min(j + 1, rows - 1)
    rise = elevation[j, east] - elevation[j, i]
    rise_north = elevation[north, east] - elevation[north, i]
    near = elevation[j, i] + (column - i) * rise
    far = elevation[north, i] + (column - i) * rise_north
    return near + (row - j) * (far - near), rise + (row - j) * (rise_north - rise), far - near


@kernel
def _intersect(
    rays: Rays,
    ground: Floats,
    elevation: Floats,
    size: tuple[float, float],
    mirror: Floats,
    glint_slope: float,
) -> tuple[Floats, Mask, Mask]:
    """The z that each ray meets, whether that is water, and whether its gradient is `mirror`'s."""
    seen, wet, glint = ground.copy(), ground > np.inf, ground > np.inf
    per_x, per_y = elevation.shape[1] / size[0], elevation.shape[0] / size[1]
    x0, y0, x_slope, y_slope, _ = rays
    for row in range(ground.shape[0]):
        for column in range(ground.shape[1]):
            p, z = (row, column), 0.0
            for _iteration in range(_ITERATIONS):
                x, y = x0[p] + z * x_slope[p], y0[p] + z * y_slope[p]
                z, x_rise, y_rise = _surface(elevation, x * per_x, y * per_y)
            if z > ground[p] and 0 <= x <= size[0] and 0 <= y <= size[1]:
                x_miss = x_rise * per_x - mirror[row, column, 0]
                y_miss = y_rise * per_y - mirror[row, column, 1]
                seen[p], wet[p], glint[p] = z, True, x_miss**2 + y_miss**2 < glint_slope**2
    return seen, wet, glint
