"""Where waves go, from the height and slopes at many points, as a pitch-and-roll buoy tells it.

The cross-spectra give the first two Fourier coefficients of each frequency's directions
(Longuet-Higgins et al. 1963), with no need of the depth, the current or an estimated velocity.
"""

import math

import numpy as np
from scipy.ndimage import binary_erosion

from assimilation.numerics.arrays import Floats, Indices
from assimilation.seastate.record import Complexes, FirstLook, WaveRecord
from assimilation.seastate.spectra import Welch

DIRECTIONS = np.arange(-180.0, 180.0, 5.0)  # degrees, towards, anticlockwise from x
_FINE = 10  # angles to each of those
_BLUR = math.radians(2.0)  # which keeps a long crest's distribution finite


def direction_moments(
    record: WaveRecord, look: FirstLook, welch: Welch, cells: Indices
) -> Complexes:
    """The means of exp(i theta) and exp(2 i theta), as [2, frequency]."""
    grid, water = record.tank.grid, np.pad(record.water, 1)
    inner = binary_erosion(record.water).ravel()[cells]  # a one-sided slope lags, and adds spread
    cells = cells[inner] if inner.any() else cells
    row, column = np.divmod(cells, grid.nx)
    pairs, lengths = [], []
    for down, right, size in ((0, 1, grid.dx), (1, 0, grid.dy)):
        ahead, behind = (water[row + 1 + s * down, column + 1 + s * right] for s in (1, -1))
        stride = down * grid.nx + right
        pairs.append((cells + stride * ahead, cells - stride * behind))
        lengths.append(size * np.maximum(1 * ahead + behind, 1))

    def buoys(block: Floats) -> Floats:
        slopes = ((block[:, a] - block[:, b]) / d for (a, b), d in zip(pairs, lengths, strict=True))
        return np.hstack([block[:, cells], *slopes])

    sums = np.zeros((4, len(welch.frequency)), complex)
    for segment in welch.segments(lambda at: record.reduced("elevation", look.frames[at], buoys)):
        height, along, across = np.hsplit(segment.amplitudes, 3)
        xx, yy = abs(along) ** 2, abs(across) ** 2
        first = (height * along.conj()).imag + 1j * (height * across.conj()).imag
        second = xx - yy + 2j * (along * across.conj()).real
        sums += np.sum([abs(height) ** 2, xx + yy, first, second], axis=2)
    heights, slopes = np.maximum(sums[:2].real, 1e-40)
    return np.array([sums[2] / np.sqrt(heights * slopes), sums[3] / slopes])


def mean_and_spread(first: complex) -> tuple[float, float]:
    """In degrees, from the mean of exp(i theta) (Kuik et al. 1988)."""
    return math.degrees(np.angle(first)), math.degrees(math.sqrt(2 * max(1 - abs(first), 0)))


def distribution(moments: Complexes) -> Floats:
    """Shares a degree, as [frequency, direction], by maximum entropy (Lygre and Krogstad 1986)."""
    c1, c2 = (moments * np.exp(-((np.array([[1], [2]]) * _BLUR) ** 2) / 2))[..., None]
    step = DIRECTIONS[1] - DIRECTIONS[0]
    angles = DIRECTIONS[:, None] + step * ((np.arange(_FINE) + 0.5) / _FINE - 0.5)
    turn = np.exp(-1j * np.radians(angles.ravel()))
    phi1 = (c1 - c2 * c1.conj()) / (1 - abs(c1) ** 2)
    fine = 1 / abs(1 - phi1 * turn - (c2 - c1 * phi1) * turn**2) ** 2
    shares = fine.reshape(len(fine), -1, _FINE).sum(axis=2)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True) / step)
