"""What a Kinect v1 sees of a tank, with the faults measured on real frames."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.reference.outline import Outline

SHAPE = (480, 640)
FX, FY, CX, CY = 580.0, 580.0, 319.5, 239.5
BASELINE = 0.075
COLOR_FOCAL, COLOR_CENTRE, COLOR_OFFSET = 520.0, (324.0, 253.0), 0.025
INVALID = 2047
READOUT = 0.0305  # seconds from the top row to the bottom one; a frame's time is its middle row's
WALL, RIM = 0.006, 0.025  # wall thickness, and its height over the still water


def to_counts(metres: np.ndarray) -> np.ndarray:
    return 1089.4 - 345.489 / metres


@dataclass(frozen=True)
class Rig:
    """A tank and the camera over it. Lengths in metres, angles in degrees."""

    length: float
    width: float
    depth: float
    distance: float = 0.73
    tilt: tuple[float, float] = (3.0, -2.0)
    yaw: float = 2.0
    aim: tuple[float, float] = (0.01, -0.005)  # where the optical axis lands, from the centre
    shape: str = "rectangle"
    piers: tuple[tuple[float, float, float], ...] = ()

    @property
    def outline(self) -> Outline:
        return Outline(self.shape, self.length, self.width, self.piers)

    @property
    def corners(self) -> np.ndarray:
        return np.array(
            [[0, 0, 0], [self.length, 0, 0], [self.length, self.width, 0], [0, self.width, 0]]
        )


class Camera:
    """Renders raw 11-bit frames. `pattern` replaces the built-in fixed error, in counts."""

    def __init__(self, rig: Rig, seed: int, pattern: np.ndarray | None = None) -> None:
        self.rig, self.rng = rig, np.random.default_rng(seed)
        down = np.diag([1.0, -1.0, -1.0])
        self.rotation = (
            Rotation.from_euler("xyz", [*rig.tilt, rig.yaw], degrees=True).as_matrix() @ down
        )
        target = np.array([rig.length / 2 + rig.aim[0], rig.width / 2 + rig.aim[1], 0.0])
        self.position = target - rig.distance * self.rotation[:, 2]
        self.projector = self.position + BASELINE * self.rotation[:, 0]
        self.rows, self.columns = np.indices(SHAPE)
        rays = np.stack([(self.columns - CX) / FX, (self.rows - CY) / FY, np.ones(SHAPE)], -1)
        self.rays = rays @ self.rotation.T
        radius = np.hypot(self.columns - 335, 0.7 * (self.rows - 225))
        bowl = 3.2 * np.exp(-((radius / 85) ** 2)) + 2.5 * np.exp(-(((radius - 300) / 55) ** 2))
        self.pattern = bowl + 0.3 * self._speckle() if pattern is None else pattern

        rim_range, rim = self._hit(RIM)
        self.opening = self._margin(rim) > 0
        self.within_rim = rig.outline.from_walls(rim[..., 0], rim[..., 1]) > -WALL
        table_range, table = self._hit(-rig.depth - WALL)
        seen = (self._margin(table) < -WALL) & (
            self._margin(self._towards_projector(table)) < -WALL
        )
        self.scene = np.where(self.within_rim, rim_range, np.where(seen, table_range, np.nan))

    def corners(self) -> list[list[float]]:
        """Pixels (column, row) of the still water's corners (0,0), (L,0), (L,W), (0,W)."""
        x, y, z = ((self.rig.corners - self.position) @ self.rotation).T
        return np.stack([FX * x / z + CX, FY * y / z + CY], 1).round(2).tolist()

    def scanned(self, around: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The surface as the rolling shutter reads it, from five frames of it on `x` by `y`."""
        _, down, ahead = np.moveaxis(
            (np.stack([*np.meshgrid(x, y), 0 * around[0]], -1) - self.position) @ self.rotation,
            -1,
            0,
        )
        late = 30 * READOUT * np.clip(FY * down / ahead / SHAPE[0], -0.5, 0.5)
        steps = range(-2, 3)
        return sum(
            around[i + 2] * np.prod([(late - j) / (i - j) for j in steps if j != i], 0)
            for i in steps
        )

    def frame(
        self, elevation: np.ndarray, bands: float | None, outliers: float, hand: float | None = None
    ) -> np.ndarray:
        """One frame. `bands`: columns between steps; `hand`: its x as a share of the length."""
        metres = self.scene.copy()
        metres[self.opening] = self._water(elevation)
        water = self.opening & np.isfinite(metres)
        counts = to_counts(metres)
        window = ndimage.uniform_filter(np.where(water, counts, 0), 9)
        counts[water] = window[water] / ndimage.uniform_filter(water * 1.0, 9)[water]
        if hand is not None:
            hand_range, point = self._hit(0.12)
            arm = (abs(point[..., 0] - hand * self.rig.length) < 0.03) & (
                point[..., 1] < 0.8 * self.rig.width
            )
            counts[arm] = to_counts(hand_range[arm])
        counts += self.pattern + 0.4 * self._speckle()
        if bands is not None:
            counts += 0.5 - ((self.columns - 320) / bands) % 1
        clumps = self.rng.uniform(3, 25, (160, 214)) * self.rng.choice([-1, 1], (160, 214))
        clumps *= self.rng.random(clumps.shape) < outliers
        counts += water * np.kron(clumps, np.ones((3, 3)))[:, :640]
        counts[:, 632:] = np.nan
        return np.where(np.isfinite(counts), counts.round(), INVALID).astype(np.uint16)

    def _water(self, elevation: np.ndarray) -> np.ndarray:
        """Range to the surface for each pixel of the opening; NaN where it is shaded or glares."""
        rig, rays = self.rig, self.rays[self.opening]
        west, south = rig.outline.beyond
        dy, dx = (
            (rig.width + 2 * south) / elevation.shape[0],
            (rig.length + 2 * west) / elevation.shape[1],
        )
        height = np.zeros(len(rays))
        for _ in range(4):
            metres = (height - self.position[2]) / rays[:, 2]
            point = self.position + metres[:, None] * rays
            cell = [(point[:, 1] + south) / dy - 0.5, (point[:, 0] + west) / dx - 0.5]
            height = ndimage.map_coordinates(elevation, cell, order=1, mode="nearest")
        sy, sx = (
            ndimage.map_coordinates(s, cell, order=1, mode="nearest")
            for s in np.gradient(elevation, dy, dx)
        )
        halfway = (self.position + self.projector) / 2 - point
        glint = (
            np.hypot(halfway[:, 0] / halfway[:, 2] + sx, halfway[:, 1] / halfway[:, 2] + sy) < 0.012
        )
        margin = self._margin(point)
        blotches = ndimage.gaussian_filter(self.rng.standard_normal(SHAPE), 5)
        glare = margin < 0.004 + 0.004 * (blotches / blotches.std())[self.opening]
        shaded = (margin < 0) | (self._margin(self._towards_projector(point)) < 0)
        return np.where(glint | glare | shaded, np.nan, metres)

    def _hit(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        metres = (level - self.position[2]) / self.rays[..., 2]
        return metres, self.position + metres[..., None] * self.rays

    def _margin(self, point: np.ndarray) -> np.ndarray:
        return self.rig.outline.margin(point[..., 0], point[..., 1])

    def _towards_projector(self, point: np.ndarray) -> np.ndarray:
        """Where the light that reaches `point` crosses the level of the rim."""
        share = (RIM - point[..., 2:]) / (self.projector[2] - point[..., 2:])
        return point + share * (self.projector - point)

    def _speckle(self) -> np.ndarray:
        noise = ndimage.uniform_filter(self.rng.standard_normal(SHAPE), (9, 8))
        return noise / noise.std()


class ColorCamera:
    """The Kinect's colour camera: dark tracers on milky water, uneven light, a lamp's glare."""

    def __init__(self, depth_camera: Camera, seed: int) -> None:
        self.rig, self.rng = depth_camera.rig, np.random.default_rng(seed)
        self.rotation = (
            depth_camera.rotation
            @ Rotation.from_euler("xyz", [0.3, -0.4, 0.2], degrees=True).as_matrix()
        )
        self.position = depth_camera.position + COLOR_OFFSET * depth_camera.rotation[:, 0]
        rows, columns = np.indices(SHAPE)
        rays = (
            np.stack(
                [columns - COLOR_CENTRE[0], rows - COLOR_CENTRE[1], np.full(SHAPE, COLOR_FOCAL)], -1
            )
            @ self.rotation.T
        )
        rim = self.position + ((RIM - self.position[2]) / rays[..., 2])[..., None] * rays
        margin = self.rig.outline.margin(rim[..., 0], rim[..., 1])
        self.opening = margin > 0
        grain = 70 + 150 * ndimage.gaussian_filter(self.rng.standard_normal(SHAPE), (1, 6))
        self.scene = np.where(self.opening, 205, np.where(margin > -WALL, 130, grain))
        self.light = 1 - 0.25 * (np.hypot(columns - 280, rows - 200) / 400) ** 2
        self.glare = 160 * np.exp(-((np.hypot(columns - 390, 1.6 * (rows - 215)) / 26) ** 2))

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """(column, row) of each point (x, y, z)."""
        seen = (points - self.position) @ self.rotation
        return COLOR_FOCAL * seen[:, :2] / seen[:, 2:] + COLOR_CENTRE

    def frame(self, tracers: np.ndarray) -> np.ndarray:
        """RGB bytes, with a tracer about 3 mm across at each point (x, y, z)."""
        centres = self.pixels(tracers)[:, None]
        near = centres.round().astype(int) + np.mgrid[-3:4, -3:4].reshape(2, -1).T
        cover = np.zeros(SHAPE)
        np.add.at(
            cover,
            (near[..., 1], near[..., 0]),
            np.exp(-((near - centres) ** 2).sum(-1) / 2 / 0.9**2),
        )
        grey = self.scene * self.light * np.exp(-1.1 * cover * self.opening) + self.glare
        color = grey[..., None] * [1.0, 0.97, 0.9] + 3 * self.rng.standard_normal((*SHAPE, 3))
        return color.round().clip(0, 255).astype(np.uint8)
