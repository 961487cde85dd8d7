"""A record of linear assignments to named fields, to be played forward or transposed."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from assimilation.arrays import Floats, Indices
from assimilation.jit import kernel
from assimilation.methods.variational.stencils import Field

Operator = Callable[[Floats], None]


class Tape:
    """`tangent` and `adjoint` work in place on an array with one row for each name."""

    def __init__(self, names: Sequence[str], size: int) -> None:
        self._rows = {name: row for row, name in enumerate(names)}
        self._entries: list[tuple[Operator, Operator]] = []
        self._scratch = np.zeros(size, np.float32)

    def record(self, operator: Operator, transpose: Operator) -> None:
        self._entries.append((operator, transpose))

    def assign(self, name: str, field: Field) -> Field:
        """Record `name = field`, and return it as an input to what follows."""
        slopes = np.empty((len(field.slopes), field.value.size), np.float32)
        for row, slope in zip(slopes, field.slopes.values(), strict=True):
            row[:] = slope
        sources = np.array([self._rows[source] for source, _ in field.slopes], np.int64)
        offsets = np.array([offset for _, offset in field.slopes], np.int64)
        stencil = (self._rows[name], sources, offsets, slopes, self._scratch)
        self.record(partial(_gather, *stencil), partial(_scatter, *stencil))
        return variable(name, field.value)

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
def _gather(
    target: int, sources: Indices, offsets: Indices, slopes: Floats, total: Floats, fields: Floats
) -> None:
    """fields[target, c] = the sum over n of slopes[n, c] * fields[sources[n], c + offsets[n]]."""
    total[:] = 0
    for n, offset in enumerate(offsets):
        start, stop = max(0, -offset), total.size - max(0, offset)
        source = fields[sources[n], start + offset : stop + offset]
        _add_product(total[start:stop], slopes[n, start:stop], source)
    for c in range(total.size):
        fields[target, c] = total[c]


@kernel
def _scatter(
    target: int, sources: Indices, offsets: Indices, slopes: Floats, total: Floats, fields: Floats
) -> None:
    """The transpose of `_gather`."""
    for c in range(total.size):
        total[c], fields[target, c] = fields[target, c], 0
    for n, offset in enumerate(offsets):
        start, stop = max(0, -offset), total.size - max(0, offset)
        source = fields[sources[n], start + offset : stop + offset]
        _add_product(source, slopes[n, start:stop], total[start:stop])
