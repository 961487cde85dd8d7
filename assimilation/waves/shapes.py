"""The shapes of a tank's waves, as maps between fields on the grid and amplitudes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats, Indices, Mask, packed
from assimilation.numerics.jit import kernel
from assimilation.numerics.linear_algebra import dots, sums

_NO_TABLE, _NO_PLACES = np.empty((0, 0), np.float32), np.empty((0, 0), np.uint32)


class Shapes(NamedTuple):
    """Maps between `fields[member, y, x]` and `amplitudes[member, wave]`, in single precision.

    In a flat rectangle each is a sinusoid of y times one of x, and `kept` are the flat indices of
    those products, longest first. Elsewhere they are tabulated over the cells of water, and
    `kept` are those cells. The tables outgrow the caches, so every layout of the grid shares them.
    """

    kept: Indices
    y_shapes: Floats = _NO_TABLE  # [y, function]
    x_shapes: Floats = _NO_TABLE  # [function, x]
    y_duals: Floats = _NO_TABLE  # [function, y]
    x_duals: Floats = _NO_TABLE  # [x, function]
    psi: Floats = _NO_TABLE  # [wave, cell of water], and a last column of zeros for all others
    chi: Floats = _NO_TABLE  # scaled to be psi itself over a flat bed
    columns: Indices = _NO_PLACES  # [y, x]: each cell's in the tables

    @classmethod
    def sinusoids(cls, of_y: Floats, of_x: Floats, kept: Indices) -> Shapes:
        """From functions with a mean square of 1, as [function, point]."""
        duals = packed(of_y / of_y.shape[1]), packed(of_x.T / of_x.shape[1])
        return cls(kept.astype(np.uint32), packed(of_y.T), packed(of_x), *duals)

    @classmethod
    def tabulated(cls, psi: Floats, chi: Floats, water: Mask) -> Shapes:
        psi, chi = (np.pad(packed(each), ((0, 0), (0, 1))) for each in (psi, chi))
        columns = np.where(water, np.cumsum(water).reshape(water.shape) - 1, water.sum())
        cells = np.flatnonzero(water).astype(np.uint32)
        return cls(cells, psi=psi, chi=chi, columns=columns.astype(np.uint32, order="C"))

    @property
    def is_tabulated(self) -> bool:
        return bool(self.psi.size)

    def analyse(self, fields: Floats) -> Floats:
        return analyse(self, packed(fields))

    def surfaces(self, heights: Floats) -> Floats:
        return synthesise(self, self.psi, packed(heights))

    def potentials(self, amplitudes: Floats) -> Floats:
        return synthesise(self, self.chi, packed(amplitudes))

    def potentials_transposed(self, fields: Floats) -> Floats:
        y_duals, x_duals = packed(self.y_shapes.T), packed(self.x_shapes.T)
        means = self._replace(y_duals=y_duals, x_duals=x_duals, psi=self.chi).analyse(fields)
        return means * np.float32(len(self.kept)) if self.is_tabulated else means

    def padded(self, rows: Indices, columns: Indices, inside: tuple[slice, slice]) -> Shapes:
        """For arrays that hold these rows and columns of the grid, with all of it `inside`."""
        if self.is_tabulated:
            places = np.arange(len(rows) * len(columns), dtype=np.uint32).reshape(len(rows), -1)
            kept = places[inside].take(self.kept)
            return self._replace(kept=kept, columns=self.columns[np.ix_(rows, columns)])
        y_duals = np.zeros((len(self.y_duals), len(rows)), np.float32)
        x_duals = np.zeros((len(columns), self.x_duals.shape[1]), np.float32)
        y_duals[:, inside[0]], x_duals[inside[1]] = self.y_duals, self.x_duals
        y_shapes, x_shapes = self.y_shapes[rows], self.x_shapes.take(columns, axis=1)
        return Shapes(self.kept, y_shapes, x_shapes, y_duals, x_duals)


@kernel
def analyse(shapes: Shapes, fields: Floats) -> Floats:
    """The mean over the water of each field times each psi."""
    members, ny, nx = fields.shape
    if shapes.psi.size:
        share = np.float32(1 / len(shapes.kept))
        cells = _taken(fields.reshape(members, ny * nx), shapes.kept, shapes.psi.shape[1], share)
        return dots(cells, shapes.psi)
    rows, columns = len(shapes.y_duals), shapes.x_duals.shape[1]
    lines = np.empty((members * rows, nx), np.float32)
    for m in range(members):
        np.dot(shapes.y_duals, fields[m], lines[m * rows : (m + 1) * rows])
    products = np.empty((members * rows, columns), np.float32)
    np.dot(lines, shapes.x_duals, products)
    every = products.reshape(members, rows * columns)
    return _taken(every, shapes.kept, len(shapes.kept), np.float32(1))


@kernel
def synthesise(shapes: Shapes, table: Floats, amplitudes: Floats) -> Floats:
    """The sum over the first waves of their psi or their chi, whichever the `table` is."""
    members, count = amplitudes.shape
    if table.size:
        (ny, nx), columns = shapes.columns.shape, shapes.columns.ravel()
        cells = _taken(sums(amplitudes, table), columns, ny * nx, np.float32(1))
        return cells.reshape(members, ny, nx)
    (ny, rows), (functions, nx) = shapes.y_shapes.shape, shapes.x_shapes.shape
    products = np.zeros((members, rows * functions), np.float32)
    for m in range(members):
        for n in range(count):
            products[m, shapes.kept[n]] = amplitudes[m, n]
    lines = np.empty((members * rows, nx), np.float32)
    np.dot(products.reshape(members * rows, functions), shapes.x_shapes, lines)
    fields = np.empty((members, ny, nx), np.float32)
    for m in range(members):
        np.dot(shapes.y_shapes, lines[m * rows : (m + 1) * rows], fields[m])
    return fields


@kernel
def _taken(values: Floats, places: Indices, width: int, scale: np.float32) -> Floats:
    """scale * values[:, places], and zeros up to that width."""
    taken = np.zeros((len(values), width), np.float32)
    for m in range(len(values)):
        line, source = taken[m], values[m]
        for n in range(len(places)):
            line[n] = scale * source[places[n]]
    return taken
