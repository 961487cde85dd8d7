"""The bed and the still depth, from frames of the dry tank."""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.tank import Grid
from calibration.checks import DYE, MIN_COVERAGE
from calibration.levels import Level
from calibration.pose import clearances
from calibration.result import Calibration, Region
from calibration.still import Still

_LEVEL_BED = 0.5  # counts rms; a bed within this of its mean is taken as flat
_CLEAR = 0.45  # of the stated depth; the bottom, through clear water, rises by a quarter of it


def measure_bed(
    empty: Still, calibration: Calibration, level: Level, stated_depth: float | None
) -> tuple[float, Floats | None]:
    """The still depth, and the bed on the tank's default grid unless it is flat."""
    around = (calibration.regions == Region.SURROUNDINGS) & (calibration.reference > 0)
    if np.mean(abs(empty.mean - calibration.reference)[around] > empty.reach) > 0.5:
        raise InputError(
            "The camera moved between the dry tank and the filled one. Record both from one place."
        )
    z = _floor(empty, calibration, level)
    is_flat = z.std() < _LEVEL_BED * calibration.count_height
    depth = -float(np.median(z) if is_flat else np.percentile(z, 2))
    if depth < max(calibration.count_height, _CLEAR * (stated_depth or 0)):
        raise InputError(
            f"The surface seen is only {max(depth, 0) * 1e3:.0f} mm over the dry bed: the water is "
            f"clear, or the tank in --empty is not empty. {DYE}"
        )
    return depth, None if is_flat else z + depth


def _floor(empty: Still, calibration: Calibration, level: Level) -> Floats:
    """Each cell's height over the still level; a hidden cell takes its nearest seen one's."""
    grid, pose = Grid.default(calibration.length, calibration.width), calibration.pose
    # The water's own reference takes out the camera's fixed error.
    surface = np.where(calibration.samples > 1, calibration.reference, level.disparity)
    heights = pose.height * (1 - surface / empty.mean)
    spots = pose.hit(empty.rays, heights)
    margin = calibration.camera.window / 2 * calibration.pixel_size
    inside = clearances(spots, grid.length, grid.width).min(axis=0) > margin
    x, y = spots[inside].T
    extent = [(0, grid.width), (0, grid.length)]
    count, total = (
        np.histogram2d(y, x, grid.shape, extent, weights=weights)[0]
        for weights in (None, heights[inside])
    )
    if count.sum() * calibration.pixel_size**2 < MIN_COVERAGE * grid.length * grid.width:
        raise InputError(
            "Too little of the dry bed is seen. Dry it, or line it with something matt."
        )
    nearest = tuple(distance_transform_edt(count == 0, return_distances=False, return_indices=True))
    blur = (margin / 2 / grid.dy, margin / 2 / grid.dx)
    return np.asarray(gaussian_filter(total[nearest] / count[nearest], blur))
