"""A record of linear assignments to named fields, to be played forward or transposed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from assimilation.arrays import Floats, Indices
from assimilation.jit import kernel
from assimilation.methods.variational.stencils import Field


class _Stencil(NamedTuple):
    """fields[target][c] = sum over n of slopes[n, c] * fields[sources[n]][c + offsets[n]]"""

    target: int
    sources: Indices
    offsets: Indices
    slopes: Floats


class _Symmetric(NamedTuple):
    """An operator that is its own transpose, applied to one field in place."""

    target: int
    apply: Callable[[Floats], None]


class Tape:
    """`tangent` and `adjoint` work in place on an array with one row for each name."""

    def __init__(self, names: Sequence[str], size: int) -> None:
        self._rows = {name: row for row, name in enumerate(names)}
        self._entries: list[_Stencil | _Symmetric] = []
        self._scratch = np.zeros(size, np.float32)

    def assign(self, name: str, field: Field) -> Field:
        """Record `name = field`, and return it as an input to what follows."""
        slopes = np.empty((len(field.slopes), field.value.size), np.float32)
        for row, slope in zip(slopes, field.slopes.values(), strict=True):
            row[:] = slope
        sources = np.array([self._rows[source] for source, _ in field.slopes], np.int64)
        offsets = np.array([offset for _, offset in field.slopes], np.int64)
        self._entries.append(_Stencil(self._rows[name], sources, offsets, slopes))
        return variable(name, field.value)

    def transform(self, name: str, symmetric: Callable[[Floats], None]) -> None:
        """Record that a symmetric operator acts on changes of `name`."""
        self._entries.append(_Symmetric(self._rows[name], symmetric))

    def tangent(self, fields: Floats) -> None:
        self._play(self._entries, _gather, fields)

    def adjoint(self, fields: Floats) -> None:
        self._play(self._entries[::-1], _scatter, fields)

    def _play(
        self, entries: list[_Stencil | _Symmetric], stencil: Callable[..., None], fields: Floats
    ) -> None:
        for entry in entries:
            if isinstance(entry, _Stencil):
                stencil(fields, self._scratch, *entry)
            else:
                entry.apply(fields[entry.target])


def variable(name: str, value: Floats) -> Field:
    return Field(value, {(name, 0): 1.0})


@kernel
def _add_product(total: Floats, first: Floats, second: Floats) -> None:
    for c in range(total.size):
        total[c] += first[c] * second[c]


@kernel
def _gather(
    fields: Floats, total: Floats, target: int, sources: Indices, offsets: Indices, slopes: Floats
) -> None:
    total[:] = 0
    for n, offset in enumerate(offsets):
        start, stop = max(0, -offset), total.size - max(0, offset)
        source = fields[sources[n], start + offset : stop + offset]
        _add_product(total[start:stop], slopes[n, start:stop], source)
    for c in range(total.size):
        fields[target, c] = total[c]


@kernel
def _scatter(
    fields: Floats, total: Floats, target: int, sources: Indices, offsets: Indices, slopes: Floats
) -> None:
    for c in range(total.size):
        total[c], fields[target, c] = fields[target, c], 0
    for n, offset in enumerate(offsets):
        start, stop = max(0, -offset), total.size - max(0, offset)
        source = fields[sources[n], start + offset : stop + offset]
        _add_product(source, slopes[n, start:stop], total[start:stop])
