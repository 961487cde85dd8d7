"""Isotropic convolutions, as products over the cosine modes so that walls act as mirrors."""

import numpy as np
from scipy import fft

from assimilation.arrays import Floats
from assimilation.cosines import wavenumbers
from assimilation.tank import Grid

# Where less of the kernel than this is seen, the correction fades out instead of being scaled up.
_LEAST_SEEN = 0.2


def squared_wavenumbers(grid: Grid) -> Floats:
    """The eigenvalues of minus the five-point Laplacian, as [y mode, x mode]."""
    along = 2 / grid.dx * np.sin(wavenumbers(grid.nx, grid.length) * grid.dx / 2)
    across = 2 / grid.dy * np.sin(wavenumbers(grid.ny, grid.width) * grid.dy / 2)
    return np.add.outer(across**2, along**2).astype(np.float32)


def scale_modes(fields: Floats, response: Floats) -> Floats:
    """Multiply each cosine mode of `fields[..., y, x]` by its response."""
    return np.asarray(fft.idctn(response * fft.dctn(fields, axes=(-2, -1)), axes=(-2, -1)))


class GaussianKernel:
    """The grid's heat kernel: Gaussian, of unit sum, and positive however narrow it is."""

    def __init__(self, grid: Grid, length: float) -> None:
        self._response = np.exp(-squared_wavenumbers(grid) * length**2 / 2) if length else None

    def average(self, values: Floats, weights: Floats) -> Floats:
        """The local weighted mean. A weight is about 1 for a seen cell, and 0 for a masked one."""
        sums = np.array([weights * values, weights], np.float32)
        total, seen = sums if self._response is None else scale_modes(sums, self._response)
        return np.asarray(total / np.maximum(seen, _LEAST_SEEN))
