"""A Kalman filter of the slow flow, in information form. docs/theory/tracers.md has its equations.

What is known of the flow is kept as a weight at each node, which drifts with the water and fades.
So the matrix stays banded, and a frame costs one small Cholesky factorisation.
"""

import math

import numpy as np

from assimilation.eddies.points import sample, spread
from assimilation.eddies.stream import AtPlaces, StreamBasis
from assimilation.numerics.arrays import DivergenceError, Floats
from assimilation.numerics.banded import REACH, Cholesky

_LEARNING = 0.1  # of the way, each frame, for what is learnt from the tracers
_LEAST_SPEED = 3e-4  # m/s; the prior never has weaker eddies
_TIGHT = 1e3  # the eddies' variance over that of the flow through a wall
_INSTANT = 1e-3  # s; the shortest step that a rate is taken over
_STRAY = 4.0  # standard errors, beyond which a tracer's weight falls
_SURPRISE, _PATCH = 5.0, 5  # standard errors; nodes each way, which is one spline's bulk
_SHARING = 10.0  # tracers, over space and time, that one error of the waves misleads alike
_MISSED = 1.0  # the forecast's error at a node, over the change that the water brings there
_MEDIAN_SQUARE = 2 * math.log(2)  # of a vector of two standard normal components
_DRIFT = 1.0  # 1/s: the forecast's error variance in a second, over a tracer's
# That is the least. It grows by up to this rate a frame, while a correction is more like the last
# few than chance makes it. With no such threshold `stir` is a sixth worse.
_GREATEST_DRIFT, _DRIFT_RATE, _ECHO_FRAMES, _BY_CHANCE = 1000.0, 0.5, 5, 0.2


class EddyFilter:
    """`flow` is over and above a uniform `current`. Velocities are [x | y, point]."""

    def __init__(self, basis: StreamBasis) -> None:
        self._basis = basis
        self.flow = np.zeros(basis.shape)
        self._weights = np.zeros(len(basis.volumes))
        self._patches = [
            1.0 * (np.abs(np.arange(n) - np.arange(n)[:, None]) <= _PATCH // 2)
            for n in basis.lattice.shape
        ]
        self._leak = basis.leak() / basis.span
        walls = _TIGHT * self._leak / len(basis.volumes)
        self._projection = self._least_squares(basis.volumes, walls)
        self._poisson = self._least_squares(basis.volumes * basis.node_depths**2, 0 * walls)
        units = np.diag(basis.open_axes.astype(float))
        self._through = np.dstack([self._nearest_flow(each[:, None]) for each in units])
        self._speeds = np.zeros(2)  # of those flows through the tank, which are the prior's mean
        self._energy = 0.0  # of each component of the rest
        self._kappa = 1 / (2 * basis.span)  # 1/m: the wavenumber of the strongest eddies
        self._unresolved = 0.0  # the variance of what tracers show and the flow cannot
        self._noise = 0.0  # a tracer's whole variance
        self._drift, self._echo = _DRIFT, np.zeros(2 * len(basis.volumes))
        self._posterior: Cholesky | None = None

    def _least_squares(self, weights: Floats, matrix: Floats) -> Cholesky:
        """For a fit at the nodes. A trace of weight everywhere settles the splines on dry land."""
        return _factor(matrix + self._basis.squares_at_nodes(weights + 1e-4 * weights.max()))

    def _nearest_flow(self, velocity: Floats) -> Floats:
        """Pressure takes away the rest of a velocity at the nodes (Chorin 1968)."""
        basis = self._basis
        return self._projection.solve(basis.from_nodes(basis.volumes * velocity))

    def shift(self, velocity: Floats) -> None:
        """Add a current."""
        self.flow += self._through @ velocity
        self._speeds += velocity

    def _carried(self, seconds: float, current: Floats) -> tuple[Floats, Floats]:
        """Where each node's water was some seconds before, and the velocity that it brings."""
        basis = self._basis
        velocity = basis.at_nodes(self.flow)
        origins = basis.nodes - seconds * (velocity + current[:, None])
        return origins, basis.at(origins)(self.flow) - velocity

    def forecast(self, seconds: float, current: Floats) -> None:
        """By Euler's equations, semi-Lagrangian."""
        origins, brought = self._carried(seconds, current)
        self.flow += self._nearest_flow(brought)
        lattice = self._basis.lattice
        weights = sample(self._weights.reshape(1, *lattice.shape), lattice, origins)[0]
        drifted = self._drift * min(self._noise, self._energy) * seconds
        missed = drifted + _MISSED**2 * _dots(brought, brought)
        self._weights = weights / (1 + weights * missed)

    def ahead(self, seconds: float, current: Floats) -> tuple[Floats, Floats]:
        """The flow some seconds on, and its pressure over density at the cells, with no mean."""
        basis, step = self._basis, max(seconds, _INSTANT)
        acceleration = self._carried(step, current)[1] / step
        rate = self._nearest_flow(acceleration)
        along, across = acceleration - basis.at_nodes(rate)
        turned = basis.volumes * basis.node_depths * [across, -along]  # a gradient, as a curl
        pressure = basis.values(self._poisson.solve(basis.from_nodes(turned)))
        pressure -= np.vdot(pressure, basis.wet) / basis.wet_cells
        return self.flow + seconds * rate, pressure * basis.wet

    def update(self, places: Floats, measured: Floats, variance: Floats) -> None:
        """There may be no velocities, except the first time."""
        basis, rows = self._basis, self._basis.at(places)
        innovation = measured - rows(self.flow)
        weights = 1 / (variance + _SHARING * self._unresolved)
        self._weights /= 1 + self._weights * self._surprise(places, innovation, weights)
        if len(weights):
            self._fit_energy(rows, measured)
        eddies = self.flow - self._through @ self._speeds
        roughness = basis.roughness_times(eddies).reshape(-1, eddies.size)
        if len(weights) and self._posterior:
            self._fit_kappa(*roughness[:2] @ eddies.ravel())
        factors = self._prior_factors()
        prior = (factors @ roughness).reshape(basis.shape)
        information = basis.roughness(factors)
        information += _TIGHT / self._energy * self._leak
        information += basis.squares_at_nodes(self._weights)
        rows.add_squares(information, weights)
        for is_final in (False, True):  # the second fit all but drops what the first cannot meet
            self._posterior = _factor(information)
            change = self._posterior.solve(rows.transposed(weights * innovation) - prior)
            residual = innovation - rows(change)
            squares = weights * _dots(residual, residual) / _STRAY**2
            if is_final or not (squares > 1).any():
                break
            fewer = weights / np.maximum(squares, 1) ** 2
            rows.add_squares(information, fewer - weights)
            weights = fewer
        self.flow += change
        self._learn_drift(change)
        self._weights += spread(weights[None], basis.lattice, places).ravel()
        if len(weights):
            self._learn_noise(_median(_dots(residual, innovation)) / _MEDIAN_SQUARE, variance)

    def _learn_drift(self, change: Floats) -> None:
        """Corrections that repeat mean that something drives the flow, and the estimate lags."""
        velocity, echo = self._basis.at_nodes(change).ravel(), self._echo
        agreement = velocity @ echo / (math.sqrt((velocity @ velocity) * (echo @ echo)) + 1e-30)
        drift = self._drift * math.exp(_DRIFT_RATE * (agreement - _BY_CHANCE))
        self._drift = min(max(drift, _DRIFT), _GREATEST_DRIFT)
        self._echo = (1 - 1 / _ECHO_FRAMES) * echo + velocity

    def _surprise(self, places: Floats, innovation: Floats, weights: Floats) -> Floats:
        """Each node's variance, of an error that the tracers round it agree on, as from a stir."""
        along_y, along_x = self._patches
        shares = np.concatenate([weights * innovation, weights[None]])
        sums = along_y @ spread(shares, self._basis.lattice, places) @ along_x
        pulls, total = sums[:2], np.maximum(sums[2], 1e-6)
        excess = _dots(pulls, pulls) / total - _SURPRISE**2
        return np.ravel(_PATCH**2 * np.maximum(excess, 0) / (2 * total))

    def _prior_factors(self) -> Floats:
        """A precision of k^2 (kappa^2 + k^2)^2 for psi is the k^-3 spectrum of Kraichnan (1967)."""
        square = self._kappa**2
        return np.asarray(np.array([square, 2, 1 / square]) / (8 * math.pi * self._energy))

    def _fit_energy(self, rows: AtPlaces, measured: Floats) -> None:
        """And the currents, which it leaves out."""
        learning, rest = _LEARNING if self._energy else 1.0, measured.ravel()
        if self._basis.open_axes.any():
            through = np.array([rows(self._through @ each).ravel() for each in np.eye(2)]).T
            speeds = np.linalg.lstsq(through, rest)[0]
            self._speeds += learning * (speeds - self._speeds)
            rest = rest - through @ speeds
        eddies = rows(self.flow - self._through @ self._speeds).ravel()
        # Errors in the waves pass for noise, so only what stands clear of it is sure to be eddies.
        clear = rest @ rest / len(rest) - 2 * self._noise
        found = eddies @ eddies / len(rest) + _LEAST_SPEED**2
        self._energy = float(max(clear, self._energy + learning * (found - self._energy)))

    def _fit_kappa(self, energy: float, enstrophy: float) -> None:
        basis = self._basis
        longest = max(basis.lattice.length, basis.lattice.width)
        kappa = math.sqrt(max(enstrophy, 0) / (2 * abs(energy) + 1e-30))
        self._kappa += _LEARNING * (min(max(kappa, 1 / longest), 1 / basis.span) - self._kappa)

    def _learn_noise(self, noise: float, variance: Floats) -> None:
        """`noise` is residual x innovation, which is the tracers' error (Desroziers 2005)."""
        stated = _median(variance)
        self._unresolved += _LEARNING * (max(noise - stated, 0.1 * stated) - self._unresolved)
        self._noise = stated + self._unresolved

    def variance(self, misplaced: float) -> Floats:
        """Of the velocity at the nodes, if the whole flow may be `misplaced` by that distance."""
        assert self._posterior
        shifted = min((self._kappa * misplaced) ** 2, 2) * self._energy
        return self._basis.variances_at_nodes(self._posterior.inverse()) + shifted

    def variance_of_mean(self, axis: int) -> float:
        """Of one component over the water. What is unresolved may be the same everywhere."""
        assert self._posterior
        mean = self._basis.from_nodes(np.outer(np.eye(2)[axis], self._basis.volumes))
        return float(np.vdot(mean, self._posterior.solve(mean))) + self._unresolved


def _dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[0] * second[0] + first[1] * second[1])


def _median(values: Floats) -> float:
    """In a quarter of numpy's time."""
    ordered, middle = np.sort(values), len(values) // 2
    return float(ordered[middle] + ordered[~middle]) / 2


def _factor(information: Floats) -> Cholesky:
    held = information.copy()
    held[0, 0, 0, REACH] *= 2  # psi's constant is free, so one coefficient is held
    try:
        return Cholesky(held)
    except np.linalg.LinAlgError as error:
        raise DivergenceError("The eddies' covariance is not positive.") from error
