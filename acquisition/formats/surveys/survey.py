"""Heights at known places, as a file has them, and their values on a grid."""

from dataclasses import dataclass

import numpy as np

from acquisition.formats.tables.cells import words_of
from acquisition.source import Assumption
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.tank import MAX_CELLS, Grid

MAX_VALUES = 4 * MAX_CELLS
MAX_SCATTERED = 500_000  # points that must be triangulated

_DOWNWARD = words_of("depth depths tiefe profondeur")
_UPWARD = words_of("elevation elev height altitude level topo topography")
HEIGHT_WORDS = _DOWNWARD | _UPWARD | words_of("z bed bottom bathymetry bathy zb h d eta zeta")


@dataclass(frozen=True, eq=False)
class HeightSurvey:
    """Values in the file's own units and sign. None stands for what the file does not state.

    Either `z` is on the lattice `[y, x]`, or all three are lists of points. A profile along the
    tank has no `y`. An array without coordinates has neither, and spans the tank.
    """

    x: Floats | None
    y: Floats | None
    z: Floats
    xy_units: tuple[float | None, float | None] = (None, None)
    unit: float | None = None
    positive: str | None = None
    label: str = ""  # of the heights, which may hint at their sign
    assumptions: tuple[Assumption, ...] = ()

    @property
    def hinted_sign(self) -> str | None:
        """Depths that are written as negative numbers count upward."""
        words = words_of(self.label)
        if words & _DOWNWARD:
            return "down" if np.nanmedian(self.z) >= 0 else "up"
        return "up" if words & _UPWARD else None


@dataclass(frozen=True)
class SurveyOptions:
    """What the setup states of a survey's file. It goes before the file's own word."""

    variable: str | None = None
    unit: float | None = None
    xy_unit: float | None = None


def check_size(count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"It has {count:,} values, over the limit of {MAX_VALUES:,}. "
            "Crop it to the tank, or average it down."
        )
    if count <= 0:
        raise InputError("It holds no values. Write it again.")


def read_lattice(text: str, nx: int, ny: int) -> Floats:
    """Numbers between any white space, row after row."""
    try:
        values = np.fromstring(text.replace(",", "."), sep=" ")
    except ValueError:
        raise InputError("It holds something that is not a number. Export it again.") from None
    if values.size != nx * ny:
        raise InputError(
            f"It has {values.size:,} numbers, but its header says {nx} x {ny}. Export it again."
        )
    return values.reshape(ny, nx)


def on_grid(x: Floats, y: Floats | None, z: Floats, grid: Grid) -> Floats:
    """Linear between the points, and level beyond them. Missing values are bridged."""
    if z.ndim == 2:
        assert y is not None
        return _from_lattice(np.sort(x), np.sort(y), z[np.ix_(np.argsort(y), np.argsort(x))], grid)
    known = ~np.isnan(z)
    x, z = x[known], z[known]
    if y is None or not np.ptp(y := y[known]):
        falls = x[0] > x[-1]  # the order of a repeated x tells the sides of a step
        order = np.argsort(x[::-1] if falls else x, kind="stable")
        order = len(x) - 1 - order if falls else order
        return np.tile(np.interp(grid.x, x[order], z[order]), (grid.ny, 1))
    (xs, columns), (ys, rows) = (np.unique(each, return_inverse=True) for each in (x, y))
    if len(xs) * len(ys) > 1.25 * len(z):
        return _from_points(x, y, z, grid)
    lattice = np.full((len(ys), len(xs)), np.nan)
    lattice[rows, columns] = z
    return _from_lattice(xs, ys, lattice, grid)


def _from_lattice(x: Floats, y: Floats, z: Floats, grid: Grid) -> Floats:
    rows = np.array([np.interp(grid.x, x, row) for row in _without_holes(x, z)])
    return np.column_stack([np.interp(grid.y, y, column) for column in rows.T])


def _without_holes(x: Floats, z: Floats) -> Floats:
    """A hole, as under an obstacle, is bridged along its row. The rest take the nearest value."""
    missing = np.isnan(z)
    if not missing.any():
        return z
    from scipy.ndimage import distance_transform_edt

    z = z.copy()
    for row, holes in zip(z, missing, strict=True):
        if holes.any() and not holes.all():
            row[holes] = np.interp(x[holes], x[~holes], row[~holes], np.nan, np.nan)
    nearest = distance_transform_edt(np.isnan(z), return_distances=False, return_indices=True)
    return np.asarray(z[tuple(nearest)])


def _from_points(x: Floats, y: Floats, z: Floats, grid: Grid) -> Floats:
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    if len(z) > MAX_SCATTERED:
        raise InputError(
            f"It has {len(z):,} scattered points, over the limit of {MAX_SCATTERED:,}. "
            "Thin them, or put them on a regular grid."
        )
    centres = tuple(np.meshgrid(grid.x, grid.y))
    nearest = griddata((x, y), z, centres, "nearest")
    try:
        linear = griddata((x, y), z, centres, "linear")
    except QhullError:  # the points are in one line
        return np.asarray(nearest)
    return np.asarray(np.where(np.isnan(linear), nearest, linear))
