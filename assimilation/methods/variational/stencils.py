"""Arithmetic on flat fields that carries exact derivatives along.

A result at index c depends on a few neighbours of a few named inputs, so its derivative is a
stencil: one array of slopes for each (input, offset). Writing a term once gives its value and its
stencil, and the stencil's transpose is its adjoint.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from assimilation.arrays import Floats, Mask

Constant = Floats | np.float32 | float
Slopes = dict[tuple[str, int], Constant]


def shift(values: Floats, offset: int) -> Floats:
    """result[c] = values[c + offset]. What wraps around lands on ghost cells."""
    return np.concatenate((values[offset:], values[:offset]))


@dataclass(frozen=True, eq=False)
class Field:
    """`slopes[name, offset][c]` is the derivative of `value[c]` by input `name` at c + offset."""

    value: Floats
    slopes: Slopes

    __array_ufunc__ = None  # an array on the left leaves the operation to the field

    def __getitem__(self, offset: int) -> Field:
        """The neighbour `offset` further on."""
        slopes: Slopes = {
            (name, at + offset): shift(slope, offset) if isinstance(slope, np.ndarray) else slope
            for (name, at), slope in self.slopes.items()
        }
        return Field(shift(self.value, offset), slopes)

    def __add__(self, other: Field | Constant) -> Field:
        if isinstance(other, Field):
            return Field(self.value + other.value, _sum(self.slopes, other.slopes))
        return Field(self.value + other, self.slopes)

    def __mul__(self, other: Field | Constant) -> Field:
        if isinstance(other, Field):
            slopes = _sum(_scale(self.slopes, other.value), _scale(other.slopes, self.value))
            return Field(self.value * other.value, slopes)
        return Field(self.value * other, _scale(self.slopes, other))

    def __pow__(self, power: float) -> Field:
        """For values that are not negative. The slope at zero is taken as zero."""
        result = self.value**power
        ratio = np.divide(result, self.value, out=np.zeros_like(result), where=self.value > 0)
        return Field(result, _scale(self.slopes, power * ratio))

    def __neg__(self) -> Field:
        return self * -1.0

    def __sub__(self, other: Field | Constant) -> Field:
        return self + -other

    def __truediv__(self, other: Field) -> Field:
        return self * other**-1.0

    __radd__ = __add__
    __rmul__ = __mul__

    def where(self, kept: Mask) -> Field:
        """Zero outside `kept`."""
        return self * kept.astype(np.float32)


def maximum(first: Field, second: Field | float) -> Field:
    """At a tie the slope is the mean of both sides', which keeps still water symmetric."""
    other = second if isinstance(second, Field) else Field(np.full_like(first.value, second), {})
    share = 0.5 + 0.5 * np.sign(first.value - other.value)
    slopes = _sum(_scale(first.slopes, share), _scale(other.slopes, 1 - share))
    return Field(np.maximum(first.value, other.value), slopes)


def minimum(first: Field, second: Field | float) -> Field:
    return -maximum(-first, -second)


def _scale(slopes: Slopes, factor: Constant) -> Slopes:
    return {key: slope * factor for key, slope in slopes.items()}


def _sum(first: Slopes, second: Slopes) -> Slopes:
    return first | {key: first[key] + s if key in first else s for key, s in second.items()}
