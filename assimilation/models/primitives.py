"""The number types, constants and small kernels that every scheme is written in."""

import numpy as np

from assimilation.models.base import DRY_DEPTH
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel

Stride = np.uint64
Real = np.float32

ZERO, HALF, ONE = Real(0), Real(0.5), Real(1)
DRY = Real(DRY_DEPTH)
# A face's `sill` is its depth under the still level. These two shut it to all flow.
SOLID_SILL = Real(-1e9)
OUTSIDE_SILL = Real(-1e6)


@kernel
def inverse_cube_root(x: Real) -> Real:
    """x^(-1/3) to 1e-4, by two Newton steps from a guess at the exponent; `**` would be scalar."""
    third = np.int32(Real(Real(x).view(np.int32)) * Real(1 / 3))
    root = np.int32(np.int32(0x54A21D2A) - third).view(np.float32)
    root *= Real(4 / 3) - Real(1 / 3) * x * root * root * root
    return Real(root * (Real(4 / 3) - Real(1 / 3) * x * root * root * root))


@kernel
def largest_magnitude(values: Floats) -> Real:
    """max |values|, or NaN if any is. Floats sort as their bits do, whose maxima vectorise."""
    bits = values.view(np.int32)
    top = np.int32(0)
    for c in range(bits.size):
        top = max(top, np.int32(bits[c] & np.int32(0x7FFFFFFF)))
    return Real(np.int32(top).view(np.float32))


@kernel
def scale_into(result: Floats, values: Floats, factor: Real) -> None:
    for c in range(result.size):
        result[c] = factor * values[c]


@kernel
def add_scaled(result: Floats, values: Floats, factor: Real) -> None:
    for c in range(result.size):
        result[c] += factor * values[c]
