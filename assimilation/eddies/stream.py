"""Flows that move no surface: depth x velocity = curl(psi), with psi in cubic B-splines."""

import math

import numpy as np
import scipy
from scipy import ndimage

from assimilation.eddies import points
from assimilation.numerics.arrays import Floats, Mask, single
from assimilation.numerics.banded import REACH, pairs
from assimilation.tank import Grid, Tank

_SPANS = 450  # of the splines, over the tank; more are no better, and cost their square
_STAIRCASE = 0.02  # a curved wall's weight beside a straight one's: its normals are 4 degrees off
_SHALLOWEST = 0.2  # of the mean depth; a thinner film would turn any flux into a jet
_ORDERS = 4  # of the derivatives in the prior, from none
_ONWARD, _EITHER_WAY = range(REACH + 1), range(-REACH, REACH + 1)  # couplings along y and along x


class StreamBasis:
    """A flow is a table [y, x] of the splines' coefficients, and a matrix is their couplings.

    Places and velocities are [x | y, point]. `nodes` are two to a span each way, and integrate
    over the water with the weights `volumes`.
    """

    def __init__(self, tank: Tank) -> None:
        self._tank, grid = tank, tank.grid
        self.water, self.wet, self.wet_cells = tank.water, single(tank.water), int(tank.water.sum())
        self.open_axes = np.reshape(tank.passable, (2, 2)).all(axis=1)  # that water can run along
        depth = tank.rest_depth / tank.rest_depth[self.water].mean()
        self._depth = np.where(self.water, np.maximum(depth, _SHALLOWEST), 1).astype(np.float32)
        side = math.sqrt(grid.length * grid.width / _SPANS)
        nx, ny = (
            min(max(2, round(each / side)), _SPANS // 2) for each in (grid.length, grid.width)
        )
        self.spans, self.shape = Grid(grid.length, grid.width, nx, ny), (ny + REACH, nx + REACH)
        self.span = math.sqrt(self.spans.dx * self.spans.dy)
        self.lattice = Grid(grid.length, grid.width, 2 * nx, 2 * ny)
        self.nodes = centres(self.lattice)
        self.volumes = points.sample((self.water * self._depth)[None], grid, self.nodes)[0]
        self.volumes /= self.volumes.sum()
        self._is_flat = bool(np.all(self._depth == 1))
        self.node_depths = self.at(self.nodes).depths
        self._per_depth = self.water / self._depth
        x, y = _splines(nx, self.spans.dx), _splines(ny, self.spans.dy)
        self._cells = tuple(map(single, _factors(y, x, grid)))
        self._nodes = along_y, along_x = _factors(y, x, self.lattice)
        self._from_nodes = along_y.reshape(-1, self.shape[0]).T.copy(), along_x.mT.copy()
        self._node_pairs = (
            np.array([pairs(each, _ONWARD) for each in along_y]),
            np.array([pairs(each.T, _EITHER_WAY) for each in along_x]),
        )
        self._values = single(y(grid.y)), single(x(grid.x).T.copy())
        self._grams_y, self._gram_pairs_y = _grams(ny, self.spans.dy, _ONWARD)
        grams_x, gram_pairs_x = _grams(nx, self.spans.dx, _EITHER_WAY)
        self._grams_x, self._gram_pairs_x = _binomial(grams_x), _binomial(gram_pairs_x)

    def at(self, places: Floats) -> "AtPlaces":
        if self._is_flat:
            return AtPlaces(self, places, np.ones(places.shape[1]))
        return AtPlaces(self, places, points.sample(self._depth[None], self._tank.grid, places)[0])

    def values(self, table: Floats) -> Floats:
        """The splines' sum itself, at the cells."""
        along_y, along_x = self._values
        return along_y @ single(table) @ along_x

    def at_cells(self, flow: Floats) -> Floats:
        """[u | v, y, x]"""
        along_y, along_x = self._cells
        return np.asarray(along_y @ single(flow) @ along_x * self._per_depth)

    def at_nodes(self, flow: Floats) -> Floats:
        along_y, along_x = self._nodes
        return (along_y @ flow @ along_x).reshape(2, -1) / self.node_depths

    def from_nodes(self, velocity: Floats) -> Floats:
        """The transpose of `at_nodes`."""
        along_y, along_x = self._from_nodes
        rows = (velocity / self.node_depths).reshape(2, *self.lattice.shape) @ along_x
        return along_y @ rows.reshape(-1, self.shape[1])

    def squares_at_nodes(self, weights: Floats) -> Floats:
        """The matrix of the sum of weight x squared speed."""
        along_y, along_x = self._node_pairs
        table = (weights / self.node_depths**2).reshape(self.lattice.shape)
        return self._couplings(along_y, table @ along_x)

    def variances_at_nodes(self, covariance: Floats) -> Floats:
        along_y, along_x = self._node_pairs
        both_sides = covariance * np.where(np.array(_ONWARD), 2, 1)[:, None, None]
        variances = along_y @ both_sides.reshape(along_y.shape[2], -1) @ along_x.mT
        return np.asarray(variances.reshape(2, -1) / self.node_depths**2)

    def roughness(self, factors: Floats) -> Floats:
        """The matrix of sum_n factor_n x the integral of psi's squared derivatives of order n."""
        along_x = factors @ self._gram_pairs_x.reshape(len(factors), -1)
        return self._couplings(self._gram_pairs_y, along_x.reshape(_ORDERS, -1))

    def roughness_times(self, flow: Floats) -> Floats:
        """Each order's matrix times a flow, as [order, y, x]."""
        return np.asarray((self._grams_y @ flow @ self._grams_x).sum(axis=1))

    def _couplings(self, along_y: Floats, along_x: Floats) -> Floats:
        """A sum of Kronecker products."""
        first, second = (each.reshape(-1, each.shape[-1]) for each in (along_y, along_x))
        return (first.T @ second).reshape(self.shape[0], len(_ONWARD), self.shape[1], -1)

    def leak(self) -> Floats:
        """The matrix of the integral along the walls of the squared velocity through them."""
        places, normals, lengths = _shore(self._tank, self.water)
        matrix = self.roughness(np.zeros(_ORDERS - 1))
        self.at(places).add_squares(matrix, lengths, normals)
        return matrix


class AtPlaces:
    """The linear map from a flow to its velocity at some places."""

    def __init__(self, basis: StreamBasis, places: Floats, depths: Floats) -> None:
        self._shape, self._sides = basis.shape, (basis.spans.dx, basis.spans.dy)
        self._places, self.depths = places, depths

    def __call__(self, flow: Floats) -> Floats:
        flux = np.empty(self._places.shape)
        points.curl(flow, self._sides, self._places, flux)
        return flux / self.depths

    def transposed(self, velocity: Floats) -> Floats:
        table = np.zeros(self._shape)
        points.add_transposed_curl(table, self._sides, self._places, velocity / self.depths)
        return table

    def add_squares(self, matrix: Floats, weights: Floats, along: Floats | None = None) -> None:
        """Add that of the sum of weight x squared speed, or of its part along some directions."""
        for each in np.eye(2)[:, :, None] if along is None else [along]:
            points.add_squared_curl(matrix, self._sides, self._places, each / self.depths, weights)


def centres(grid: Grid) -> Floats:
    return np.array(np.meshgrid(grid.x, grid.y)).reshape(2, -1)


def _shore(tank: Tank, water: Mask) -> tuple[Floats, Floats, Floats]:
    """The middle, normal and weighted length of each face with water on one side only.

    A curved wall is a staircase of cells, so the normals come from its blurred image.
    """
    grid, beyond = tank.grid, 6
    wet = np.pad(water, beyond, "edge").astype(float)
    outside = (wet[:, :beyond], wet[:, -beyond:], wet[:beyond], wet[-beyond:])
    for part, passable in zip(outside, tank.passable, strict=True):
        part *= passable
    slopes = [
        ndimage.gaussian_filter(wet, 1.5, order, mode="nearest") / cell
        for order, cell in (((0, 1), grid.dx), ((1, 0), grid.dy))
    ]
    faces = []
    for axis, length in ((0, grid.dx), (1, grid.dy)):
        at = np.argwhere(np.diff(wet, axis=axis)).T + np.eye(2)[:, axis, None] / 2
        normals = np.array([ndimage.map_coordinates(each, at, order=1) for each in slopes])
        places = (at[::-1] - beyond + 0.5) * np.array([[grid.dx], [grid.dy]])
        ends = np.array([[grid.length], [grid.width]])
        own = np.eye(2)[::-1, axis, None]  # a side of the tank is straight up to its corners
        on_side = np.isclose(places[1 - axis], 0) | np.isclose(places[1 - axis], ends[1 - axis])
        normals = np.where(on_side, own, normals / (np.hypot(*normals) + 1e-12))
        inside = np.all((places > -1e-9) & (places < ends + 1e-9), axis=0)
        weights = length * np.where(np.abs(normals[axis]) < 1e-3, 1, _STAIRCASE)
        faces.append(np.vstack([places, normals, weights])[:, inside])
    found = np.ascontiguousarray(np.hstack(faces))
    return found[:2], found[2:4], found[4]


def _splines(spans: int, side: float) -> "scipy.interpolate.BSpline":
    return scipy.interpolate.BSpline(side * np.arange(-3, spans + 4), np.eye(spans + 3), 3)


def _factors(
    y: "scipy.interpolate.BSpline", x: "scipy.interpolate.BSpline", grid: Grid
) -> tuple[Floats, Floats]:
    """curl(psi) at a grid's cells is first @ flow @ second, as [x | y, y, x]."""
    return np.array([y(grid.y, 1), -y(grid.y)]), np.array([x(grid.x).T, x(grid.x, 1).T])


def _grams(spans: int, side: float, offsets: range) -> tuple[Floats, Floats]:
    """The integrals of products of the splines' derivatives of each order: whole, and as pairs."""
    at, weights = np.polynomial.legendre.leggauss(4)
    at = (side * (np.arange(spans)[:, None] + (at + 1) / 2)).ravel()
    roots = np.sqrt(np.tile(weights * side / 2, spans))[:, None]
    values = np.array([roots * _splines(spans, side)(at, order) for order in range(_ORDERS)])
    return values.mT @ values, np.array([pairs(each, offsets).sum(axis=0) for each in values])


def _binomial(along_x: Floats) -> Floats:
    """[n - 1, k] goes with k derivatives along y, in the square of all those of order n."""
    return np.array(
        [[math.comb(n, k) * along_x[n - k] for k in range(_ORDERS)] for n in range(1, _ORDERS)]
    )
