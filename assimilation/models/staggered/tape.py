"""Exact derivatives of arithmetic on flat fields, and a tape that plays them forward or back.

A result at index c depends on a few neighbours of a few named inputs, so its derivative is a
stencil: one array of slopes for each (input, offset). Writing a term once gives its value and its
stencil, and the stencil's transpose is its adjoint.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from assimilation.numerics.arrays import Floats, Indices, Mask
from assimilation.numerics.jit import kernel

_Constant = Floats | np.float32 | float
Slopes = dict[tuple[str, int], _Constant]
_LinearMap = Callable[[Floats], None]
_Stencil = tuple[Indices, Indices, Floats, Indices]  # rows, offsets, slopes, [ghost, origin] pairs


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

    def __add__(self, other: Field | _Constant) -> Field:
        if isinstance(other, Field):
            return Field(self.value + other.value, _sum(self.slopes, other.slopes))
        return Field(self.value + other, self.slopes)

    def __mul__(self, other: Field | _Constant) -> Field:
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

    def __sub__(self, other: Field | _Constant) -> Field:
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


def _scale(slopes: Slopes, factor: _Constant) -> Slopes:
    return {key: slope * factor for key, slope in slopes.items()}


def _sum(first: Slopes, second: Slopes) -> Slopes:
    return first | {key: first[key] + s if key in first else s for key, s in second.items()}


class Tape:
    """`tangent` and `adjoint` work in place on an array with one row for each name.

    What is assigned is taken at `origins[c]`, which is c but for ghost cells that repeat another.
    """

    def __init__(self, names: Sequence[str], origins: Indices) -> None:
        self._rows = {name: row for row, name in enumerate(names)}
        self._entries: list[tuple[_LinearMap, _LinearMap]] = []
        self._scratch, self._origins = np.zeros(origins.size, np.float32), origins
        ghosts = np.flatnonzero(origins != np.arange(origins.size))
        self._repeats = np.column_stack([ghosts, origins[ghosts]])

    def record(self, operator: _LinearMap, transpose: _LinearMap) -> None:
        self._entries.append((operator, transpose))

    def assign(self, name: str, field: Field) -> Field:
        """Record `name = field`, and return it as an input to what follows."""
        slopes = np.empty((len(field.slopes), field.value.size), np.float32)
        for row, slope in zip(slopes, field.slopes.values(), strict=True):
            row[:] = slope
        sources = np.array([self._rows[source] for source, _ in field.slopes], np.int64)
        offsets = np.array([offset for _, offset in field.slopes], np.int64)
        stencil = (self._rows[name], (sources, offsets, slopes, self._repeats), self._scratch)
        self.record(partial(_gather, *stencil), partial(_scatter, *stencil))
        return variable(name, field.value[self._origins] if self._repeats.size else field.value)

    def tangent(self, fields: Floats) -> None:
        for operator, _ in self._entries:
            operator(fields)

    def adjoint(self, fields: Floats) -> None:
        for _, transpose in reversed(self._entries):
            transpose(fields)


def variable(name: str, value: Floats) -> Field:
    return Field(value, {(name, 0): 1.0})


@kernel
def _add_product(total: Floats, first: Floats, second: Floats) -> None:
    for c in range(total.size):
        total[c] += first[c] * second[c]


@kernel
def _gather(target: int, stencil: _Stencil, total: Floats, fields: Floats) -> None:
    """fields[target, c] = the sum over n of slopes[n, c] * fields[sources[n], c + offsets[n]]."""
    sources, offsets, slopes, repeats = stencil
    total[:] = 0
    for n, offset in enumerate(offsets):
        start, stop = max(0, -offset), total.size - max(0, offset)
        source = fields[sources[n], start + offset : stop + offset]
        _add_product(total[start:stop], slopes[n, start:stop], source)
    for n in range(len(repeats)):
        total[repeats[n, 0]] = total[repeats[n, 1]]
    for c in range(total.size):
        fields[target, c] = total[c]


@kernel
def _scatter(target: int, stencil: _Stencil, total: Floats, fields: Floats) -> None:
    """The transpose of `_gather`."""
    sources, offsets, slopes, repeats = stencil
    for c in range(total.size):
        total[c], fields[target, c] = fields[target, c], 0
    for n in range(len(repeats)):
        total[repeats[n, 1]] += total[repeats[n, 0]]
        total[repeats[n, 0]] = 0
    for n, offset in enumerate(offsets):
        start, stop = max(0, -offset), total.size - max(0, offset)
        source = fields[sources[n], start + offset : stop + offset]
        _add_product(source, slopes[n, start:stop], total[start:stop])
