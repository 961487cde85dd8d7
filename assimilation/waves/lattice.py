"""A coarse lattice over the tank, and the cosine modes that it resolves."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from assimilation.numerics.arrays import Floats
from assimilation.numerics.cosines import cosine_basis, wavenumbers
from assimilation.tank import Grid

MAX_NODES_ALONG = 256


class Lattice:
    """Values at the nodes are flat, [..., node]; their orthonormal modes are [..., ky, kx]."""

    def __init__(self, grid: Grid, nx: int, ny: int) -> None:
        self.grid = grid
        self.nodes = Grid(grid.length, grid.width, nx, ny)
        self.shape, self.size = (ny, nx), nx * ny
        self.ky, self.kx = wavenumbers(ny, grid.width)[:, None], wavenumbers(nx, grid.length)
        self.k = np.hypot(self.kx, self.ky)
        self._y_basis, self._x_basis = (cosine_basis(n).astype(np.float32) for n in self.shape)
        self._y_blocks, self._x_blocks = block_average(grid.ny, ny), block_average(grid.nx, nx)

    @classmethod
    def covering(cls, grid: Grid, max_nodes: int, min_spacing: float = 0.0) -> Lattice:
        """The finest near-square lattice within these limits, and no finer than the grid."""
        spacing = max(min_spacing, math.sqrt(grid.length * grid.width / max_nodes))
        ny = min(max(round(grid.width / spacing), 1), grid.ny, MAX_NODES_ALONG)
        nx = min(max_nodes // ny, grid.nx, MAX_NODES_ALONG)
        if min_spacing > 0:
            nx = min(nx, round(grid.length / min_spacing))
        return cls(grid, max(nx, 2), ny)

    @cached_property
    def positions(self) -> Floats:
        """[node, x | y]"""
        x, y = np.meshgrid(self.nodes.x, self.nodes.y)
        return np.stack([x.ravel(), y.ravel()], axis=1)

    def to_modes(self, values: Floats) -> Floats:
        lines = values.reshape(-1, self.shape[1]) @ self._x_basis.T
        return self._y_basis @ lines.reshape(*values.shape[:-1], *self.shape)

    def to_nodes(self, modes: Floats) -> Floats:
        lines = (self._y_basis.T @ modes).reshape(-1, self.shape[1]) @ self._x_basis
        return lines.reshape(*modes.shape[:-2], self.size)

    def average(self, field: Floats) -> Floats:
        """The mean of a field on the grid over each node's block."""
        return (self._y_blocks @ field @ self._x_blocks.T).reshape(*field.shape[:-2], self.size)

    def spread(self, values: Floats) -> Floats:
        """The transpose of `average`, for one field."""
        return self._y_blocks.T @ values.reshape(self.shape).astype(np.float32) @ self._x_blocks

    def block_response(self) -> Floats:
        """The share of each mode that `average` keeps."""
        ny, nx = self.shape
        along_y, along_x = (
            np.sinc(np.arange(nodes) / (2 * nodes)) / np.sinc(np.arange(nodes) / (2 * cells))
            for nodes, cells in ((ny, self.grid.ny), (nx, self.grid.nx))
        )
        return np.outer(along_y, along_x)

    def covariance(self, spectrum: Floats) -> Floats:
        """[node, node], of a field whose modes are independent with these variances."""
        (ny, nx), (y_pairs, x_pairs) = self.shape, self._pairs
        by_axis = y_pairs.T @ (spectrum.astype(np.float32) @ x_pairs)
        return by_axis.reshape(ny, ny, nx, nx).swapaxes(1, 2).reshape(self.size, self.size)

    @cached_property
    def _pairs(self) -> tuple[Floats, ...]:
        bases = (self._y_basis, self._x_basis)
        return tuple((b[:, :, None] * b[:, None, :]).reshape(len(b), -1) for b in bases)


def block_average(cells: int, blocks: int) -> Floats:
    """[block, cell]: the share of each block that each cell covers."""
    cell_edges, block_edges = np.linspace(0, blocks, cells + 1), np.arange(blocks + 1)[:, None]
    high = np.minimum(cell_edges[1:], block_edges[1:])
    low = np.maximum(cell_edges[:-1], block_edges[:-1])
    return np.asarray(np.maximum(high - low, 0), np.float32)
