"""Cosine modes: the standing waves between two walls."""

import functools

import numpy as np

from assimilation.numerics.arrays import Floats


@functools.lru_cache(maxsize=8)
def cosine_basis(cells: int, modes: int | None = None) -> Floats:
    """The first orthonormal modes, or all, at cell centres, as a read-only [mode, cell]."""
    index = np.arange(cells)
    basis = np.sqrt(2 / cells) * np.cos(np.pi * np.outer(index[:modes], index + 0.5) / cells)
    basis[0] /= np.sqrt(2)
    basis.flags.writeable = False
    return np.asarray(basis)


def wavenumbers(modes: int, length: float) -> Floats:
    return np.pi * np.arange(modes) / length
