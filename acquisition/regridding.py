"""From an instrument's rectangular grid to the tank's."""

import math

import numpy as np
from scipy.sparse import csr_array

from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Surface
from assimilation.tank import Grid

_MIN_COVER = 0.25  # of a cell, by known points; less would put its value too far off centre


class AxisMap:
    """Averages the instrument's cells over a window on each of the tank's.

    The window is the wider of the two cells. That takes the mean of a finer grid, interpolates a
    coarser one linearly, and leaves an equal one as it is. A lone point spans the whole axis.
    """

    def __init__(self, points: Floats, extent: float, cells: int) -> None:
        self.cell = extent / cells
        centres = (np.arange(cells) + 0.5) * self.cell
        edges = _edges(points) if len(points) > 1 else np.array([0.0, extent])
        middles = points if len(points) > 1 else np.array([extent / 2])
        inside = np.flatnonzero((middles > -1e-6 * extent) & (middles < (1 + 1e-6) * extent))
        self.inside = slice(inside[0], inside[-1] + 1) if inside.size else slice(0, 0)
        self.share_inside = inside.size / len(points)
        edges = edges[self.inside.start : self.inside.stop + 1]
        self.spacing = float(np.median(np.diff(edges))) if inside.size else extent
        self.cell_of_point = np.clip(middles[self.inside] // self.cell, 0, cells - 1).astype(int)
        window = max(self.cell, self.spacing)
        overlaps = _overlaps(edges, centres - window / 2, centres + window / 2)
        covered = overlaps.sum(axis=1)
        seen = covered > 0.499 * min(window, edges[-1] - edges[0])
        self.weights = csr_array(overlaps * (seen / np.where(seen, covered, 1.0))[:, None])
        self.seen_length = np.where(seen, np.minimum(covered, self.cell), self.cell)
        if self.spacing > self.cell:
            self.seen_length[:] = self.cell


class Regridder:
    """Maps fields at `x` and `y` onto the grid, with the error that each cell is left with."""

    def __init__(self, x: Floats, y: Floats, grid: Grid) -> None:
        self.x, self.y = AxisMap(x, grid.length, grid.nx), AxisMap(y, grid.width, grid.ny)

    def crop(self, field: Floats) -> Floats:
        """The points that lie in the tank."""
        return field[self.y.inside, self.x.inside]

    def surface(self, cropped: Floats, variance: Floats, shared: tuple[float, float]) -> Surface:
        """`variance` is each point's, and `shared` points along y and x have the same error."""
        known = ~np.isnan(cropped)
        cover, total = self._mean(known.astype(float)), self._mean(np.where(known, cropped, 0.0))
        seen = cover >= _MIN_COVER - 1e-6
        cover = np.where(seen, cover, 1.0)
        patch_y, patch_x = shared[0] * self.y.spacing, shared[1] * self.x.spacing
        # A cell's mean has one independent error for each patch of shared error that it holds.
        patches = np.outer(
            np.maximum(self.y.seen_length / patch_y, 1), np.maximum(self.x.seen_length / patch_x, 1)
        )
        variance = np.where(
            seen, self._mean(np.where(known, variance, 0.0)) / cover, variance.max()
        )
        variance /= np.maximum(patches * cover, 1)
        length = math.sqrt(max(patch_x, self.x.cell) * max(patch_y, self.y.cell))
        is_shared = patch_x > 1.001 * self.x.cell or patch_y > 1.001 * self.y.cell
        footprint = self.x.spacing if self.x.spacing > 1.001 * self.x.cell else 0.0
        elevation = np.where(seen, total / cover, np.nan)
        return Surface(elevation, variance, length if is_shared else 0.0, footprint)

    def _mean(self, field: Floats) -> Floats:
        return np.asarray((self.x.weights @ (self.y.weights @ field).T).T)


def _edges(points: Floats) -> Floats:
    between = (points[1:] + points[:-1]) / 2
    return np.concatenate([[2 * points[0] - between[0]], between, [2 * points[-1] - between[-1]]])


def _overlaps(edges: Floats, lows: Floats, highs: Floats) -> csr_array:
    """The length that each window, a row, shares with each cell between `edges`, a column."""
    cells = len(edges) - 1
    first = np.clip(np.searchsorted(edges, lows, "right") - 1, 0, cells)
    counts = np.clip(np.searchsorted(edges, highs), first, cells) - first
    starts = np.concatenate([[0], np.cumsum(counts)])
    rows = np.repeat(np.arange(len(lows)), counts)
    columns = first[rows] + np.arange(starts[-1]) - starts[rows]
    lengths = np.minimum(highs[rows], edges[columns + 1]) - np.maximum(lows[rows], edges[columns])
    return csr_array((lengths, columns, starts), shape=(len(lows), cells))
