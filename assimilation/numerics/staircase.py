"""Smooth fields beside a slanted or curved wall, which the grid makes a staircase of.

A model's water races round each step and stalls between them, and a cell's velocity is the mean of
an open face and a closed one. So near the steps each value comes from a plane, fitted by least
squares to what the cells and the open faces round it hold.
"""

import numpy as np
from scipy import ndimage, sparse

from assimilation.numerics.arrays import Floats, Mask

_WIDTH = 1.6  # cells: of the fit's Gaussian weights, and of the water that a step disturbs
_RIDGE = np.diag([1e-9, 1e-3, 1e-3])  # keeps a plane level along a direction that has one cell


class Staircase:
    """`solid` makes the steps, and `water` is where the fields have values."""

    def __init__(self, solid: Mask, water: Mask, staggered: bool) -> None:
        reach = round(2.5 * _WIDTH)
        self._cells = np.flatnonzero(_near_steps(solid, round(1.5 * _WIDTH)) & water)
        self.has_steps = bool(self._cells.size)
        y, x = offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        places = np.reshape(np.unravel_index(self._cells, water.shape), (2, -1, 1, 1))
        rows, columns = places + offsets[:, None] + reach + 1  # [cell, y, x], in the padded arrays
        wet = np.pad(water, reach + 1)
        joined = _joined(wet[rows, columns])
        numbers = np.pad(np.arange(water.size).reshape(water.shape), reach + 1)[rows, columns]
        nearness = joined * np.exp(-(x**2 + y**2) / (2 * _WIDTH**2))

        def fit(down: int, on: int) -> sparse.csr_array:
            """For values that are the mean of the faces towards (down, on) and away from it."""
            terms = sum(
                wet[rows + side * down, columns + side * on][..., None]
                * np.stack([np.ones_like(x), y + side * down / 2, x + side * on / 2], axis=-1)
                for side in (-1, 1)
            ) / np.float64(2)
            normal = np.einsum("cyx,cyxi,cyxj->cij", nearness, terms, terms) + _RIDGE
            shares = np.einsum("ci,cyxi,cyx->cyx", np.linalg.inv(normal)[:, 0], terms, nearness)
            entries = (shares[joined], (np.nonzero(joined)[0], numbers[joined]))
            return sparse.csr_array(entries, (len(self._cells), water.size))

        of_flow = fit(0, int(staggered)), fit(int(staggered), 0)
        self._fit = sparse.block_diag([fit(0, 0), *of_flow, *of_flow], "csr", np.float32)

    def even(self, fields: Floats, shore: Floats) -> Floats:
        """In place: the elevation and two velocities, as [field, y, x], where it is above `shore`.

        Returns the square of the first velocity's change.
        """
        values, cells = fields.reshape(5, -1), self._cells
        rough, squares = values[:, cells], np.zeros(shore.shape, np.float32)
        fitted = (self._fit @ fields.ravel()).reshape(rough.shape)
        values[:, cells] = even = np.where(rough[0] > shore.take(cells), fitted, rough)
        squares.put(cells, np.add.reduce((even[1:3] - rough[1:3]) ** 2))
        return squares


def _joined(windows: Mask) -> Mask:
    """The water of each window that its centre reaches, as it does not across a thin plate."""
    centres, middle = np.zeros_like(windows), windows.shape[1] // 2
    centres[:, middle, middle] = True
    sideways = ndimage.generate_binary_structure(2, 1)[None]
    return np.asarray(ndimage.binary_propagation(centres, sideways, windows))


def _near_steps(solid: Mask, cells: int) -> Mask:
    """Steps are corners of an obstacle that have another one a cell away."""
    walled = np.pad(solid, 1, constant_values=True)
    corners = (walled[1:, 1:] ^ walled[:-1, :-1]) ^ (walled[1:, :-1] ^ walled[:-1, 1:])
    steps = corners & (ndimage.convolve(1 * corners, np.ones((3, 3)), mode="constant") > 1)
    near = ndimage.binary_dilation(steps, np.ones((2 * cells, 2 * cells)), origin=-1)
    return np.asarray(near[1:, 1:] & solid.any())
