"""From any instrument's gridded elevations to observations on the tank's grid."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from acquisition.preprocess.noise import NoiseMeter
from acquisition.preprocess.observed import Alert, Observed, plausible_range
from acquisition.preprocess.outliers import screen
from acquisition.preprocess.plausibility import overlap_fault
from acquisition.source import Frame, GriddedFrame
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Observation, Surface
from assimilation.tank import Grid, Tank

_QUIETEST = 1e-3  # of the still depth: exact data still differ from any model's water
_IMPLAUSIBLE_SHARE = 0.6
_BURIED = 6.0  # deviations of the noise
_BLIND = Alert("low_coverage", "The frame has no usable elevations. The water is predicted.")

_MIN_COVER = 0.25  # of a cell, by known points; less would put its value too far off centre


class _AxisMap:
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
        self.x, self.y = _AxisMap(x, grid.length, grid.nx), _AxisMap(y, grid.width, grid.ny)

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


class GriddedPreprocessor:
    """Leaves out the outliers, measures the noise, and averages or interpolates onto the cells.

    `noise` is the latest standard deviation of one of the instrument's points.
    """

    def __init__(self, tank: Tank) -> None:
        self._tank = tank
        self._range = plausible_range(tank, "elevation")
        self._floor = self.noise = _QUIETEST * tank.still_depth
        self._meter = NoiseMeter()
        self._regridder: Regridder | None = None
        self._axes: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
        self._units_checked = False

    def observe(self, frame: Frame) -> Observed:
        if not isinstance(frame, GriddedFrame):
            raise InputError(
                "This setup has no camera, and needs gridded elevations.", remedy="setup"
            )
        regridder = self._regridder_for(frame)
        solid = self._tank.solid
        in_solid = solid[np.ix_(regridder.y.cell_of_point, regridder.x.cell_of_point)]
        field = self._plausible(np.where(in_solid, np.nan, regridder.crop(frame.elevation)))
        shared = self._meter.correlated
        field, doubt = screen(field, max(self._floor, shared.deviation if shared else 0.0))
        noise = self._meter.update(field)
        self.noise = max(noise.deviation, self._floor)
        surface = regridder.surface(field, self.noise**2 + doubt, noise.shared)
        # Some instruments write zero over a dry beach, which puts the surface under the bed.
        buried = surface.elevation + self._tank.rest_depth < -_BURIED * self.noise
        surface = replace(surface, elevation=np.where(solid | buried, np.nan, surface.elevation))
        coverage = float(np.mean(~np.isnan(surface.elevation[~solid])))
        alerts = () if coverage else (_BLIND,)
        return Observed(Observation(frame.time, surface), coverage, alerts=alerts)

    def _plausible(self, field: Floats) -> Floats:
        possible = (field >= self._range[0]) & (field <= self._range[1])
        known = np.isfinite(field)
        if known.any() and not self._units_checked:
            if np.mean(~possible[known]) > _IMPLAUSIBLE_SHARE:
                raise InputError(
                    f"The gridded elevations are about {np.median(np.abs(field[known])):.3g} m, "
                    "which this tank cannot hold. Give heights over the still level, and their "
                    "`units` if not metres."
                )
            self._units_checked = bool(field[known].any())
        return np.where(possible, field, np.nan)

    def _regridder_for(self, frame: GriddedFrame) -> Regridder:
        axes = frame.x, frame.y
        if self._regridder is None or not all(map(np.array_equal, axes, self._axes)):
            self._axes, self._meter = axes, NoiseMeter()
            if (fault := overlap_fault(frame, self._tank.grid)) and fault.is_certain:
                raise InputError(f"The gridded {fault.text.removeprefix('its ')}")
            self._regridder = Regridder(frame.x, frame.y, self._tank.grid)
        return self._regridder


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
