"""Water in a closed tank of any outline and bed.

The tank's sloshing modes come from Laplace's equation in three dimensions: linear triangles in
plan, a quartic in depth. They are coupled by the second-order terms of Zakharov's equations.
"""

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from benchmarks.reference.outline import Outline
from benchmarks.reference.water import GRAVITY, KINEMATIC_TENSION, Shape, march

MODES, NODES = 300, 3600
POWERS = np.arange(5)  # the potential is a polynomial in s = z / depth, from -1 to 0


class Mesh:
    """Sparse maps from values at the nodes to the triangles' values and slopes."""

    def __init__(self, outline: Outline) -> None:
        spacing = np.sqrt(outline.length * outline.width / NODES / 0.87)
        row, column = np.mgrid[: outline.width / spacing / 0.87, : outline.length / spacing + 1]
        inner = np.c_[(column + row % 2 / 2).ravel(), 0.87 * row.ravel()] * spacing
        self.nodes = np.r_[outline.shore(spacing), inner[outline.margin(*inner.T) > 0.55 * spacing]]
        self.delaunay = spatial.Delaunay(self.nodes)
        corners = self.delaunay.simplices
        corners = corners[outline.margin(*self.nodes[corners].mean(1).T) > 0.05 * spacing]
        affine = np.concatenate([np.ones((len(corners), 3, 1)), self.nodes[corners]], 2)
        self.area = abs(np.linalg.det(affine)) / 2
        slopes = np.linalg.inv(affine)
        self.mean, self.ddx, self.ddy = (
            self._map(w, corners)
            for w in (np.full(corners.shape, 1 / 3), slopes[:, 1], slopes[:, 2])
        )
        shares = self.mean.T @ sparse.diags(self.area)
        self.to_nodes = sparse.diags(1 / (shares @ np.ones(len(corners)))) @ shares

    def product(
        self, a: sparse.spmatrix, weight: np.ndarray, b: sparse.spmatrix
    ) -> sparse.spmatrix:
        return a.T @ sparse.diags(self.area * weight) @ b

    def mass(self, weight: np.ndarray) -> sparse.spmatrix:
        lumped = sparse.diags(self.mean.T @ (self.area * weight))
        return 0.75 * self.product(self.mean, weight, self.mean) + 0.25 * lumped

    def sampler(self, points: np.ndarray) -> sparse.spmatrix:
        """Linear interpolation; a point outside takes its nearest node."""
        triangle = self.delaunay.find_simplex(points)
        transform = self.delaunay.transform[triangle]
        two = np.einsum("pij,pj->pi", transform[:, :2], points - transform[:, 2])
        inside = triangle[:, None] >= 0
        nearest = spatial.KDTree(self.nodes).query(points)[1][:, None]
        weights = np.where(inside, np.c_[two, 1 - two.sum(1)], 1 / 3)
        return self._map(weights, np.where(inside, self.delaunay.simplices[triangle], nearest))

    def _map(self, weights: np.ndarray, columns: np.ndarray) -> sparse.spmatrix:
        rows = np.repeat(np.arange(len(columns)), 3)
        return sparse.csr_matrix(
            (weights.ravel(), (rows, columns.ravel())), (len(columns), len(self.nodes))
        )


def moment(power: np.ndarray) -> np.ndarray:
    """The integral of s^power over the depth."""
    return (-1.0) ** power / np.maximum(power + 1, 1)


def sloshing_modes(
    mesh: Mesh, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Each mode's k tanh(kH), its surface at the nodes, and its x and y flow in the triangles."""
    h, hx, hy = (to @ depth for to in (mesh.mean, mesh.ddx, mesh.ddy))
    i, j = np.meshgrid(POWERS, POWERS, indexing="ij")
    level = mesh.product(mesh.ddx, h, mesh.ddx) + mesh.product(mesh.ddy, h, mesh.ddy)
    tilt = sparse.kron(
        j * moment(i + j),
        mesh.product(mesh.ddx, hx, mesh.mean) + mesh.product(mesh.ddy, hy, mesh.mean),
    )
    energy = sparse.kron(moment(i + j), level) + sparse.kron(
        i * j * moment(i + j - 2), mesh.mass(1 / h)
    )
    energy += sparse.kron(i * j * moment(i + j), mesh.mass((hx**2 + hy**2) / h)) - tilt - tilt.T
    surface = sparse.kron(1.0 * (i + j == 0), mesh.mass(np.ones_like(h)))
    start = np.random.default_rng(0).random(surface.shape[0])
    solve = splu((energy + surface).tocsc()).solve
    lift, vectors = eigsh(
        energy, MODES + 1, surface, sigma=-1.0, v0=start, OPinv=LinearOperator(energy.shape, solve)
    )
    # The iteration leaves the layers under the surface unchecked.
    vectors = solve(surface @ vectors) * (lift + 1)
    layers = vectors[:, 1:].reshape(len(POWERS), -1, MODES)
    column, lean = (
        np.tensordot(weights, layers, 1) for weights in (moment(POWERS), POWERS * moment(POWERS))
    )
    flows = [
        h[:, None] * (to @ column) - slope[:, None] * (mesh.mean @ lean)
        for to, slope in ((mesh.ddx, hx), (mesh.ddy, hy))
    ]
    return lift[1:], layers[0], flows


def release_in(
    outline: Outline, depth: Shape, shape: Shape, x: np.ndarray, y: np.ndarray, frames: int
) -> np.ndarray:
    """Let the surface `shape` go from rest. Returns (frames, FIELDS, ny, nx) on `x` by `y`."""
    mesh = Mesh(outline)
    still = depth(*mesh.nodes.T)
    lift, surfaces, flows = sloshing_modes(mesh, still)
    value, ddx, ddy = (np.float32(to @ surfaces) for to in (mesh.mean, mesh.ddx, mesh.ddy))
    lift, area = np.float32(lift), np.float32(mesh.area)
    k2 = area @ (ddx**2 + ddy**2)
    high = k2 / k2.max()
    smooth, damping = np.exp(-2 * (1.5 * high) ** 4), 0.06 + 2e-6 * k2 + 15 * high**3
    to_grid = mesh.sampler(np.stack(np.meshgrid(x, y), -1).reshape(-1, 2))

    def rate(state: np.ndarray) -> np.ndarray:
        height, potential = np.float32(state)
        eta, w, u, v = value @ height, value @ (lift * potential), ddx @ potential, ddy @ potential
        carried = (
            (area * eta * u) @ ddx + (area * eta * v) @ ddy - lift * ((area * eta * w) @ value)
        )
        bernoulli = (area * (w**2 - u**2 - v**2) / 2) @ value
        restoring = (GRAVITY + KINEMATIC_TENSION * k2) * height + 2 * damping * potential
        return np.array([lift * potential + smooth * carried, smooth * bernoulli - restoring])

    def sample(state: np.ndarray, _: float) -> list[np.ndarray]:
        height, potential = np.float32(state)
        eta, w = value @ height, value @ (lift * potential)
        at_rest_level = potential - smooth * ((area * eta * w) @ value)
        column = mesh.mean @ still + eta
        means = [
            (flow @ at_rest_level + eta * (to @ potential)) / column
            for flow, to in zip(flows, (ddx, ddy), strict=True)
        ]
        tops = [to @ potential - w * (to @ height) for to in (ddx, ddy)]
        nodal = [surfaces @ height, *(mesh.to_nodes @ field for field in means + tops)]
        return [(to_grid @ field).reshape(len(y), len(x)) for field in nodal]

    start = smooth * (surfaces.T @ (mesh.mass(np.ones_like(area)) @ shape(*mesh.nodes.T)))
    return march(rate, np.array([start, 0 * start]), sample, frames, 4)
