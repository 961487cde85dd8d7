"""Where the camera is, in the tank's frame."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from assimilation.numerics.arrays import Floats
from calibration.camera import BASELINE, Camera


@dataclass(frozen=True, eq=False)
class Pose:
    """The columns of `rotation` are the camera's right, down and forward directions."""

    rotation: Floats
    position: Floats

    @classmethod
    def over(cls, plane: Floats, camera: Camera) -> Pose:
        """Straight over the origin of a level whose disparity is `rays @ plane`."""
        up = -plane / np.linalg.norm(plane)
        along = np.array([1.0, 0.0, 0.0]) - up[0] * up
        along /= np.linalg.norm(along)
        height = camera.count_scale / np.linalg.norm(plane)
        return cls(np.array([along, np.cross(up, along), up]), np.array([0.0, 0.0, height]))

    def aligned(self, spots: Floats, targets: Floats) -> Pose:
        """In the frame, turned and shifted on the level, that takes `spots` nearest `targets`."""
        source, target = (points[:, :2] @ np.array([1, 1j]) for points in (spots, targets))
        turn = np.exp(1j * np.angle(np.vdot(source - source.mean(), target - target.mean())))
        nadir = (complex(*self.position[:2]) - source.mean()) * turn + target.mean()
        about_z = np.array([[turn.real, -turn.imag, 0], [turn.imag, turn.real, 0], [0, 0, 1]])
        return Pose(about_z @ self.rotation, np.array([nadir.real, nadir.imag, self.height]))

    @property
    def height(self) -> float:
        """Of the camera over the still water."""
        return float(self.position[2])

    @property
    def up(self) -> Floats:
        """The vertical, in the camera's frame."""
        return np.asarray(self.rotation[2])

    @property
    def tilt_degrees(self) -> float:
        """The angle between the optical axis and straight down."""
        return math.degrees(math.acos(min(1.0, -self.rotation[2, 2])))

    @property
    def projector(self) -> Floats:
        return np.asarray(self.position + BASELINE * self.rotation[:, 0])

    def plane(self, camera: Camera) -> Floats:
        """The still level's disparity is `rays @ plane`."""
        return np.asarray(-camera.count_scale * self.up / self.height)

    def disparity_slope(self, camera: Camera) -> tuple[float, float]:
        """How much the still water's disparity grows from one column, and one row, to the next."""
        per_ray = self.plane(camera)
        return float(per_ray[0] / camera.fx), float(per_ray[1] / camera.fy)

    def to_camera(self, points: Floats) -> Floats:
        return (points - self.position) @ self.rotation

    def depth_to(self, rays: Floats, z: ArrayLike = 0.0) -> Floats:
        """The depth at which each ray meets the level `z`."""
        return np.asarray((np.asarray(z) - self.height) / (rays @ self.up))

    def hit(self, rays: Floats, z: ArrayLike = 0.0) -> Floats:
        """The (x, y) at which each ray meets the level `z`."""
        reach = self.depth_to(rays, z)[..., None]
        return np.asarray(self.position[:2] + reach * (rays @ self.rotation[:2].T))


def rectangle(length: float, width: float) -> Floats:
    """The still water's corners (x, y, z), in the order of `--corners`."""
    return np.array([[0, 0, 0], [length, 0, 0], [length, width, 0], [0, width, 0]], float)


def side_lengths(corners: Floats) -> Floats:
    """A quadrilateral's length and width, each the mean of two opposite sides."""
    sides = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
    return np.asarray((sides[:2] + sides[2:]) / 2)


def clearances(spots: Floats, length: float, width: float) -> Floats:
    """How far each (x, y) is inside the west, east, south and north wall, along a first axis."""
    x, y = spots[..., 0], spots[..., 1]
    return np.stack([x, length - x, y, width - y])
