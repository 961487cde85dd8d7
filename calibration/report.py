"""A calibration's outcome, in figures and in plain words."""

from dataclasses import dataclass

import numpy as np

from assimilation.numerics.arrays import Floats
from calibration.result import Calibration


@dataclass(frozen=True, eq=False)
class Report:
    """`bed` is on the tank's default grid, and None when it is flat or was not measured."""

    calibration: Calibration
    still_depth: float
    bed: Floats | None
    residual: float  # rms pixels between the fitted tank and its walls, or else its corners
    walls_seen: int
    warnings: tuple[str, ...] = ()

    @property
    def noise(self) -> float:
        """Of one pixel's height, in metres."""
        return self.calibration.noise.counts * self.calibration.count_height

    @property
    def coverage(self) -> float:
        """The share of the water's surface that the camera sees."""
        return coverage_of(self.calibration)

    @property
    def verdict(self) -> str:
        figures = (
            f"noise {self.noise * 1e3:.2f} mm, {self.coverage:.0%} of the water seen, "
            f"residual {self.residual:.1f} px."
        )
        return " ".join(("Usable:" if self.warnings else "Good:", figures, *self.warnings))


def coverage_of(calibration: Calibration) -> float:
    camera, pose = calibration.camera, calibration.pose
    rows, columns = np.nonzero(calibration.samples)
    depths = pose.depth_to(camera.rays(columns, rows))
    area = (depths**3).sum() / (pose.height * camera.fx * camera.fy)
    return min(1.0, float(area / (calibration.length * calibration.width)))
