"""Each pixel's reading of the still scene, and what that pixel sees."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_propagation

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Mask
from calibration.levels import Level
from calibration.noise import measure_noise, noise_of_one_picture
from calibration.pose import Pose, clearances
from calibration.result import RIMS, Calibration, Region
from calibration.shoreline import least_water_disparity
from calibration.still import Still, mean_near
from calibration.window import Crop, bounding_crop, window_offsets

_RIM_PIXELS = 3
_MIN_SAMPLES = 0.1  # of the frames
_REPEATED = 0.99  # the share of unchanged pixels in a frame that is a copy of the last


def inside_tank(still: Still, pose: Pose, size: Floats, margin: float = 0.0) -> Mask:
    """The pixels whose rays meet the still level in the tank, or less than `margin` outside."""
    ahead = pose.depth_to(still.rays) > 0
    return np.asarray(ahead & (clearances(pose.hit(still.rays), *size).min(axis=0) > -margin))


def take_reference(
    still: Still, level: Level, pose: Pose, size: Floats, rim_height: float
) -> Calibration:
    """The calibration of a camera whose pose is known."""
    camera = still.camera
    water = inside_tank(still, pose, size) & ~(abs(still.mean - level.disparity) > still.reach)
    crop = bounding_crop(water, camera.window // 2)
    frames = _centred_frames(still, pose, size, water, crop)
    mean, _ = mean_near(frames, level.disparity[crop].astype(np.float32), still.reach)
    mean, samples = mean_near(frames, mean, still.reach)
    seen = samples >= max(1, _MIN_SAMPLES * len(frames))
    if not seen.any():
        raise InputError("No still water is seen in the tank. Dye it white, and let it settle.")
    mean[~seen] = np.nan
    if np.mean(abs(frames[-1] - frames[0])[seen] > 0.1) < 1 - _REPEATED:
        noise, samples = noise_of_one_picture(mean, camera.window), np.minimum(samples, 1)
    else:
        departures = np.where(abs(frames - mean) < still.reach, frames - mean, np.nan)
        noise = measure_noise(departures, samples.astype(np.float32), camera.window)

    # Still water mirrors the projector at one spot, which moving water uncovers.
    glint = ~seen & ~binary_propagation(~water[crop], mask=~seen, border_value=1)
    reference, counts = still.mean.copy(), np.zeros(camera.shape, np.uint8)
    reference[crop] = np.select([seen, glint], [mean, level.disparity[crop]], reference[crop])
    counts[crop] = np.select([seen, glint], [np.minimum(samples, 255), 1])
    regions = _rims(still, level, pose, size, rim_height)
    regions[counts > 0] = Region.WATER
    length, width = map(float, size)
    return Calibration(
        camera,
        pose,
        length,
        width,
        reference,
        counts,
        regions,
        noise,
        still.band_spacing,
        rim_height,
    )


def _centred_frames(still: Still, pose: Pose, size: Floats, water: Mask, crop: Crop) -> Floats:
    """The water's crop of each frame, as if every matching window were full of lit water."""
    least = least_water_disparity(still.camera, pose, size, still.mean, water, crop)
    frames = still.frames[:, crop[0], crop[1]].copy()
    per_column, per_row = pose.disparity_slope(still.camera)
    for frame in frames:
        across, down = window_offsets(frame > least, still.camera.window // 2)
        frame -= per_column * across + per_row * down
    frames[:, ~water[crop]] = np.nan
    return frames


def _rims(
    still: Still, level: Level, pose: Pose, size: Floats, rim_height: float
) -> NDArray[np.uint8]:
    """An image of regions with only the innermost pixels of each wall's top marked."""
    regions = np.full(still.camera.shape, Region.SURROUNDINGS, np.uint8)
    if rim_height:
        heights = level.heights(still.mean, pose)
        inside = clearances(pose.hit(still.rays, heights), *size) * still.camera.fx / pose.height
        nearest = inside.min(axis=0)
        on_top = (abs(heights / rim_height - 1) < 0.3) & (nearest < 1) & (nearest > -_RIM_PIXELS)
        regions[on_top] = np.array(RIMS)[inside.argmin(axis=0)[on_top]]
    return regions
