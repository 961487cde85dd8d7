"""A Kalman filter of the slow flow, in information form. docs/theory/tracers.md has its equations.

What is known of the flow is kept as a weight at each node, which drifts with the water and fades.
So the matrix stays banded, and a frame costs one small Cholesky factorisation.
"""

import math

import numpy as np

from assimilation.eddies.stream import StreamBasis
from assimilation.numerics.arrays import DivergenceError, Floats
from assimilation.numerics.banded import Cholesky, add_normal_matrix
from assimilation.numerics.interpolation import Interpolator

_LEARNING = 0.1  # of the way, each frame, for what is learnt from the tracers
_LEAST_SPEED = 1e-3  # m/s; the prior never has weaker eddies
_TIGHT = 1e3  # how many times better than the water's own velocity a wall's is known
_HUBER = 3.0  # robust standard deviations
_PULL_SECONDS = 0.3
_WHITENING = 0.5
_LEAST_DRIFT, _MOST_DRIFT = 1e-3, 1e3  # 1/s


class EddyFilter:
    """`flow` is over and above a uniform `current`. Velocities are [x | y, point]."""

    def __init__(self, basis: StreamBasis, first: Floats) -> None:
        """`first` are the first velocities measured."""
        self._basis = basis
        self.flow, self._rate = np.zeros(basis.size), np.zeros(basis.size)
        self._weights = np.zeros(len(basis.volumes))
        self._roughness = [basis.roughness(order) for order in (1, 2, 3)]
        self._rough_bands = np.array([basis.band(each) for each in self._roughness])
        self._leak = basis.leak() / basis.span
        self._projection = self._projector()
        self._energy = _mean_square(first) + _LEAST_SPEED**2  # of each component
        self._kappa = 1 / (2 * basis.span)  # 1/m: the wavenumber of the strongest eddies
        self._unresolved = 0.01 * self._energy  # what tracers show and the flow cannot
        self._drift = 10.0  # 1/s: the forecast's error variance in a second, over `_unresolved`
        self._last_change = np.zeros(2 * len(basis.volumes))
        self._noise = self._unresolved
        self._posterior: Cholesky | None = None

    def _projector(self) -> Cholesky:
        basis = self._basis
        mass = _TIGHT * self._leak / len(basis.volumes)
        mass += 1e-4 * self._rough_bands[0] / (basis.lattice.length * basis.lattice.width)
        add_normal_matrix(mass, basis.at_nodes, np.tile(basis.volumes, 2))
        return _factor(mass)

    def _nearest_flow(self, velocity: Floats) -> Floats:
        """Pressure takes away the rest of a velocity at the nodes (Chorin 1968)."""
        basis = self._basis
        return self._projection.solve(basis.at_nodes.T @ (basis.volumes * velocity).ravel())

    def shift(self, velocity: Floats) -> None:
        """Add one velocity everywhere."""
        self.flow += self._nearest_flow(velocity[:, None])

    def forecast(self, seconds: float, current: Floats) -> None:
        """Euler's equations, semi-Lagrangian: the water brings its velocity and its weight."""
        basis = self._basis
        velocity = (basis.at_nodes @ self.flow).reshape(2, -1)
        origins = basis.nodes - seconds * (velocity + current[:, None])
        brought = (basis.velocity(origins) @ self.flow).reshape(2, -1)
        self._rate = self._nearest_flow(brought - velocity) / seconds
        self.flow += seconds * self._rate
        weights = Interpolator(basis.lattice, *origins)(self._weights)
        self._weights = weights / (1 + weights * self._drift * self._noise * seconds)
        self._pull = -math.expm1(-seconds / _PULL_SECONDS)

    _pull = 0.0

    def update(self, places: Floats, measured: Floats, variance: Floats, age: float) -> None:
        """Take velocities that were measured `age` seconds ago. There may be none."""
        basis, rows = self._basis, self._basis.velocity(places)
        innovation = measured - (rows @ (self.flow - age * self._rate)).reshape(2, -1)
        sizes = np.hypot(*innovation)
        limit = _HUBER * math.sqrt(2 * _mean_square(innovation)) + 1e-9 if sizes.size else 1.0
        weights = limit / np.maximum(sizes, limit) / (variance + self._unresolved)
        factors = self._prior_factors()
        information = np.tensordot(factors, self._rough_bands, 1)
        information += _TIGHT / self._energy * self._leak
        add_normal_matrix(information, basis.at_nodes, np.tile(self._weights, 2))
        add_normal_matrix(information, rows, np.tile(weights, 2))
        self._posterior = _factor(information)
        prior = sum(
            f * (each @ self.flow) for f, each in zip(factors, self._roughness, strict=True)
        )
        change = self._posterior.solve(rows.T @ (weights * innovation).ravel() - self._pull * prior)
        self.flow += change
        if sizes.size:
            nodes = Interpolator(basis.lattice, *places)
            shares = (nodes.weights * weights).ravel()
            self._weights += np.bincount(nodes.cells.ravel(), shares, len(self._weights))
            residual = innovation - (rows @ change).reshape(2, -1)
            sound = sizes < limit
            self._learn(measured, np.mean((residual * innovation)[:, sound]), variance, change)

    def _prior_factors(self) -> Floats:
        """A precision of k^2 (kappa^2 + k^2)^2 for psi is the k^-3 spectrum of Kraichnan (1967)."""
        square = self._kappa**2
        return np.array([square, 2, 1 / square]) / (8 * math.pi * self._energy)

    def _learn(self, measured: Floats, noise: float, variance: Floats, change: Floats) -> None:
        """`noise` is the mean of residual x innovation, which is the tracers' error (Desroziers)."""
        self._energy += _LEARNING * (_mean_square(measured) + _LEAST_SPEED**2 - self._energy)
        stated = float(np.median(variance))
        self._unresolved += _LEARNING * (max(noise - stated, 0.1 * stated) - self._unresolved)
        self._noise = stated + self._unresolved
        energy, enstrophy = (self.flow @ (each @ self.flow) for each in self._roughness[:2])
        lattice = self._basis.lattice
        kappa = math.sqrt(enstrophy / (2 * energy + 1e-30))
        kappa = min(max(kappa, 1 / max(lattice.length, lattice.width)), 1 / self._basis.span)
        self._kappa += _LEARNING * (kappa - self._kappa)
        # Corrections that repeat show a forecast trusted too long; those that undo, too briefly.
        moved = self._basis.at_nodes @ change * np.tile(np.sqrt(self._basis.volumes), 2)
        moved /= np.linalg.norm(moved) + 1e-30
        self._drift *= math.exp(_WHITENING * (moved @ self._last_change))
        self._drift, self._last_change = min(max(self._drift, _LEAST_DRIFT), _MOST_DRIFT), moved

    def variance(self) -> Floats:
        """Of the velocity at the nodes."""
        assert self._posterior
        return self._posterior.variances(self._basis.at_nodes).reshape(2, -1)


def _factor(information: Floats) -> Cholesky:
    information[0, 0] *= 2  # psi's constant is free, so one coefficient is held
    try:
        return Cholesky(information)
    except ValueError as error:
        raise DivergenceError("The eddies' covariance is not positive.") from error


def _mean_square(vectors: Floats) -> float:
    """Of each component, from the median: |v|^2 of a Gaussian vector is exponential."""
    return float(np.median(np.sum(vectors**2, axis=0))) / (2 * math.log(2))
