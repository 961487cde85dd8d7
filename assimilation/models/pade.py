"""Dispersion over any bed: tanh(kh) / kh as 1/6 + (5/6) / (1 + 0.4 (kh)^2), line by line."""

import numpy as np

from assimilation.models.primitives import ONE, ZERO, Real, Stride
from assimilation.numerics.arrays import Floats
from assimilation.numerics.jit import kernel

PADE_TAIL, PADE_SMOOTHING = 1 / 6, 0.4


@kernel
def factorise(
    factors: Floats,
    eta: Floats,
    sill: Floats,
    strides: tuple[Stride, Stride],
    counts: tuple[Stride, Stride],
    spacing: Real,
) -> None:
    """Couplings and inverse pivots of 1 - d/ds (0.4 h^2 d/ds). A shut face couples nothing."""
    (along, across), coupling, pivot = strides, factors[0], factors[1]
    scale, one = Real(PADE_SMOOTHING) / (spacing * spacing), np.uint64(1)
    for i in range(one + one, counts[0] + one):
        for j in range(one, counts[1] + one):
            c = i * along + j * across
            depth = max(min(eta[c - along], eta[c]) + sill[c], ZERO)
            coupling[c] = scale * depth * depth
    for i in range(one, counts[0] + one):
        for j in range(one, counts[1] + one):
            c = i * along + j * across
            behind = coupling[c] * (ONE - coupling[c] * pivot[c - along])
            pivot[c] = ONE / (ONE + behind + coupling[c + along])


@kernel
def solve_lines(
    values: Floats, factors: Floats, strides: tuple[Stride, Stride], counts: tuple[Stride, Stride]
) -> None:
    """Thomas's algorithm on all lines at once, in place."""
    (along, across), coupling, pivot, one = strides, factors[0], factors[1], np.uint64(1)
    for i in range(one, counts[0] + one):
        for j in range(one, counts[1] + one):
            c = i * along + j * across
            values[c] = (values[c] + coupling[c] * values[c - along]) * pivot[c]
    for i in range(one, counts[0]):
        for j in range(one, counts[1] + one):
            c = (counts[0] - i) * along + j * across
            values[c] += coupling[c + along] * pivot[c] * values[c + along]
