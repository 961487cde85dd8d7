"""Cosine modes: the standing waves between two walls."""

import numpy as np

from assimilation.arrays import Floats


def cosine_basis(cells: int) -> Floats:
    """The orthonormal modes at cell centres, as [mode, cell]."""
    index = np.arange(cells)
    basis = np.sqrt(2 / cells) * np.cos(np.pi * np.outer(index, index + 0.5) / cells)
    basis[0] /= np.sqrt(2)
    return np.asarray(basis)


def wavenumbers(modes: int, length: float) -> Floats:
    return np.pi * np.arange(modes) / length
