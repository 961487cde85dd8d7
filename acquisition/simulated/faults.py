"""The errors that a Kinect adds to its disparity counts."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from assimilation.numerics.arrays import Floats, Indices
from assimilation.numerics.jit import kernel

# With rounding, these give the correlation measured on a flat wall: longer down than across.
_NOISE_ACROSS = np.convolve(np.ones(7), [1.0, 3.0, 1.0])
_NOISE_DOWN = np.convolve(np.ones(10), [1.0, 2.0, 1.0])
_INVALID_COUNT = 2047
_NOISE_SLACK = 256  # pixels by which the stored noise exceeds a frame
_BOWL_RADIUS = 0.13  # of the image's width
_BOWL_CENTRE = (0.51, 0.48)
_OUTLIER_SIDE = 3  # pixels
_OUTLIER_COUNTS = (8, 60)


@dataclass(frozen=True)
class Faults:
    """Sizes are in counts (1.5 mm at 0.72 m) or pixels. The defaults are a real camera's."""

    noise: float = 0.48  # before rounding, which brings it to 0.56
    window: int = 9  # side of the matching window, which blurs the surface
    bowl: float = 5.0  # depth of the fixed, smooth error
    bands: float = 1.0  # step between vertical bands
    band_spacing: tuple[float, float] = (90.0, 60.0)  # when cold and when warm
    warm_up: float = 600.0  # s
    outliers: float = 0.002  # share of the pixels
    shadows: bool = True
    glint_slope: float = 0.008  # water this near to mirroring the projector blinds the camera
    dead_columns: int = 8

    @classmethod
    def none(cls) -> "Faults":
        """An ideal camera, which only rounds."""
        return cls(0.0, 1, 0.0, 0.0, outliers=0.0, shadows=False, glint_slope=0.0, dead_columns=0)


class Digitiser:
    """Turns exact counts into the image that one camera reports."""

    def __init__(self, faults: Faults, shape: tuple[int, int], seed: int) -> None:
        self._faults, self._shape, self._seed = faults, shape, seed
        self._bowl = faults.bowl * _bowl(shape)
        self._noise = faults.noise / 2**0.5 * _correlated_noise(shape, seed)

    def read(self, counts: Floats, index: int, time: float) -> NDArray[np.uint16]:
        """`counts` is NaN where the camera is blind. Equal arguments give equal images."""
        random = np.random.default_rng([self._seed, 1, index])
        # Two cuts from one stored field cost far less than fresh noise, and as good as never recur.
        cuts = random.integers(_NOISE_SLACK, size=(2, 2))
        errors = (self._bowl, self._bands(time), self._noise)
        return _digitise(counts, errors, cuts, self._outliers(random))

    def _bands(self, time: float) -> Floats:
        """A sawtooth with one step at the middle column; the others creep towards it."""
        cold, warm = self._faults.band_spacing
        spacing = warm + (cold - warm) * np.exp(-time / self._faults.warm_up)
        columns = self._shape[1]
        bands = self._faults.bands * (0.5 - (np.arange(columns) - columns // 2) / spacing % 1)
        bands[columns - self._faults.dead_columns :] = np.nan
        return np.asarray(bands, np.float32)

    def _outliers(self, random: np.random.Generator) -> Indices:
        """False matches, as the top, left and jump of small patches at a quite different depth."""
        rows, columns = self._shape
        count = round(self._faults.outliers * rows * columns / _OUTLIER_SIDE**2)
        top, left = (random.integers(side - _OUTLIER_SIDE + 1, size=count) for side in self._shape)
        jump = random.integers(*_OUTLIER_COUNTS, count) * random.choice([-1, 1], count)
        return np.column_stack([top, left, jump])


@kernel
def _digitise(
    counts: Floats, errors: tuple[Floats, Floats, Floats], cuts: Indices, outliers: Indices
) -> NDArray[np.uint16]:
    (bowl, bands, noise), image = errors, np.empty(counts.shape, np.uint16)
    for row in range(counts.shape[0]):
        first, second = noise[row + cuts[0, 0], cuts[0, 1] :], noise[row + cuts[1, 0], cuts[1, 1] :]
        for c in range(counts.shape[1]):
            value = counts[row, c] + bowl[row, c] + bands[c] + first[c] + second[c]
            image[row, c] = np.rint(value) if 0 <= value < _INVALID_COUNT else _INVALID_COUNT
    for top, left, jump in outliers:
        for row in range(top, top + _OUTLIER_SIDE):
            for c in range(left, left + _OUTLIER_SIDE):
                if image[row, c] != _INVALID_COUNT and 0 <= image[row, c] + jump < _INVALID_COUNT:
                    image[row, c] += jump
    return image


def _bowl(shape: tuple[int, int]) -> Floats:
    rows, columns = shape
    across = (np.arange(columns) - _BOWL_CENTRE[0] * columns) / (_BOWL_RADIUS * columns)
    down = (np.arange(rows) - _BOWL_CENTRE[1] * rows) / (_BOWL_RADIUS * columns)
    return np.asarray(np.outer(np.exp(-(down**2) / 2), np.exp(-(across**2) / 2)) - 0.75, np.float32)


def _correlated_noise(shape: tuple[int, int], seed: int) -> Floats:
    """A field of unit variance, somewhat larger than a frame."""
    size = (shape[0] + _NOISE_SLACK, shape[1] + _NOISE_SLACK)
    white = np.random.default_rng([seed, 0]).standard_normal(size, dtype=np.float32)
    across, down = (taps / np.linalg.norm(taps) for taps in (_NOISE_ACROSS, _NOISE_DOWN))
    smooth = np.asarray(cv2.sepFilter2D(white, -1, across, down), np.float32)
    return np.asarray(smooth - smooth.mean())
