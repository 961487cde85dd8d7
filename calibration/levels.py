"""Level surfaces in a picture. A plane is a vector, and its disparity is `rays @ plane`."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from assimilation.numerics.arrays import Floats, Mask
from calibration.pose import Pose
from calibration.still import Still

FIXED_ERROR = 6.0  # counts by which the camera's smooth, fixed error may bend a plane
_MAX_SLOPE = 0.45  # counts a pixel, against the scene's own slope
_FIT_PIXELS = 4000
_TABLE_SHARE = 0.25  # of the pixels around the tank
_PARALLEL = np.cos(np.radians(4.0))


@dataclass(frozen=True, eq=False)
class Level:
    """The still water: its `plane`, and the `disparity` that the camera's fixed error makes of it.

    `table` is the plane of a parallel surface around the tank, if there is one.
    """

    plane: Floats
    disparity: Floats
    table: Floats | None

    @classmethod
    def fit(cls, still: Still, water: Mask, around: Mask) -> Level:
        """From the pixels that are mostly `water`, and those `around` the tank."""
        plane = fit_plane(still, water)
        flat = still.rays @ plane
        bend = still.mean - flat
        known = water & (abs(bend) < FIXED_ERROR)
        disparity = flat + smooth(bend, known, still.camera.window)
        return cls(plane, disparity, _table(still, around, plane))

    @property
    def upright(self) -> Floats:
        """The best guess of the true plane. The fixed error tilts a wide table less than a tank."""
        if self.table is None:
            return self.plane
        return np.asarray(self.table * np.linalg.norm(self.plane) / np.linalg.norm(self.table))

    def heights(self, disparity: Floats, pose: Pose) -> Floats:
        return np.asarray(pose.height * (1 - self.disparity / disparity))


def flat_pixels(still: Still) -> Mask:
    """Where the scene is smooth and parallel to most of it, as water is to table and floor."""
    clean = cv2.medianBlur(np.nan_to_num(still.mean, nan=-1e3), 5)
    clean = cv2.GaussianBlur(clean, (5, 5), 1.2)
    down, across = np.gradient(clean)
    seen = np.isfinite(still.mean) & (np.hypot(down, across) < 4 * _MAX_SLOPE) & (clean > 0)
    if not seen.any():
        return np.asarray(seen)
    slope = np.hypot(down - np.median(down[seen]), across - np.median(across[seen]))
    return np.asarray(seen & (slope < _MAX_SLOPE))


def fit_plane(still: Still, pixels: Mask) -> Floats:
    """The plane that most of `pixels` lie on: least median of squares, then least squares."""
    chosen = np.flatnonzero(pixels)
    chosen = chosen[:: chosen.size // _FIT_PIXELS + 1]
    rays, values = still.rays.reshape(-1, 3)[chosen], still.mean.ravel()[chosen].astype(float)
    triples = np.random.default_rng(0).integers(chosen.size, size=(100, 3))
    trials = (np.linalg.pinv(rays[triples]) @ values[triples, None])[..., 0]
    plane = trials[np.median(abs(trials @ rays.T - values), axis=1).argmin()]
    for _ in range(3):
        miss = abs(rays @ plane - values)
        near = miss <= max(FIXED_ERROR, np.median(miss))
        plane = np.linalg.lstsq(rays[near], values[near])[0]
    return np.asarray(plane)


def smooth(values: Floats, known: Mask, scale: float) -> Floats:
    """A Gaussian mean of the known values, which fades to their overall mean far from them."""
    overall = float(values[known].mean()) if known.any() else 0.0
    layers = np.dstack([np.where(known, values - overall, 0), known]).astype(np.float32)
    blurred = np.asarray(cv2.GaussianBlur(layers, (0, 0), scale), np.float32)
    return overall + blurred[..., 0] / (blurred[..., 1] + 1e-4)


def _table(still: Still, around: Mask, water: Floats) -> Floats | None:
    seen = around & np.isfinite(still.mean)
    if seen.mean() < 0.1:
        return None
    plane = fit_plane(still, seen)
    on_it = abs(still.mean - still.rays @ plane)[seen] < FIXED_ERROR
    parallel = plane @ water > _PARALLEL * np.linalg.norm(plane) * np.linalg.norm(water)
    return plane if parallel and on_it.mean() > _TABLE_SHARE else None
