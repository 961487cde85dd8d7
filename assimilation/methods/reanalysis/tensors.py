"""Each member's variance tensor, kept as the modes [member, xx | xy | yy, ky, kx]."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.noise import draw_modes, gaussian_spectrum
from assimilation.models.subgrid import positive_tensor

_SPREADS = np.array([0.5, 0.2, 0.5])  # of the size
_CORRELATION_NODES = 3


def draw_tensors(
    random: np.random.Generator, members: int, lattice: Lattice, size: float
) -> Floats:
    """Smooth random tensors about `size` (m^2/s) times the identity."""
    spectrum = gaussian_spectrum(lattice, _CORRELATION_NODES * lattice.nodes.dx)
    modes = draw_modes(random, members, np.multiply.outer((size * _SPREADS) ** 2, spectrum))
    modes[:, ::2, 0, 0] += size * np.sqrt(lattice.size)
    return modes


def tensors_on_grid(modes: Floats, basis: Basis) -> Floats:
    shapes = basis.shapes[0]
    return positive_tensor(shapes.y_shapes @ modes @ shapes.x_shapes)
