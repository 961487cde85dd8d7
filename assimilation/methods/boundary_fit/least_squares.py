"""The least-squares problem of equation 3, for any forward operator, and its two minimisers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import Bounds, OptimizeResult, minimize

from assimilation.numerics.arrays import Floats

_WIDEST_ENSEMBLE = 0.05  # of the prior's spread, which may reach flows quite unlike the real one
_TOLERANCE = 0.02  # of the posterior's standard error
_HALVINGS = 8
_DIFFERENCE = 2e-3  # of the prior's spread; single-precision flows allow no less
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussian errors on the controls. A spread of zero holds a control as it is."""

    mean: Floats
    spread: Floats
    lower: Floats
    upper: Floats
    start: Floats  # where the search begins

    @property
    def root(self) -> Floats:
        """A with B = A A', as [control, free control]."""
        return np.diag(self.spread)[:, self.spread > 0]

    def confine(self, controls: Floats) -> Floats:
        return np.where(self.spread > 0, np.clip(controls, self.lower, self.upper), self.mean)


@dataclass(frozen=True, eq=False)
class Problem:
    """`predict` turns controls, as [member, control], into readings, as [member, gauge].

    Its first member is always the best so far, or a candidate for it.
    """

    prior: Prior
    observed: Floats
    error: Floats  # standard deviations
    predict: Callable[[Floats], Floats]

    def misfits(self, controls: Floats) -> Floats:
        """Predicted minus observed, in standard deviations."""
        return (self.predict(controls) - self.observed) / self.error

    def weights(self, controls: Floats) -> Floats:
        """w with controls = mean + A w (equation 14)."""
        free = self.prior.spread > 0
        return (controls - self.prior.mean)[free] / self.prior.spread[free]

    def cost(self, controls: Floats, misfit: Floats) -> float:
        return float(np.sum(self.weights(controls) ** 2) + np.sum(misfit**2)) / 2


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted controls. `root` is a square root of their covariance, if there is one."""

    controls: Floats
    root: Floats | None
    iterations: int
    converged: bool


def _is_near(distance: float, misfit: Floats) -> bool:
    """Whether a search that stalled this many standard errors from the minimum may be trusted."""
    return bool(distance**2 < max(1.0, float(np.mean(misfit**2))) / 4)


def simplex(dimensions: int) -> Floats:
    """The fewest members with zero mean and unit sample covariance, as [member, dimension]."""
    return np.asarray(helmert(dimensions + 1).T * np.sqrt(dimensions))


def _inverse_root(hessian: Floats, largest: float = np.inf) -> Floats:
    """The symmetric H^(-1/2), with no eigenvalue above `largest`."""
    values, vectors = np.linalg.eigh(hessian)
    return np.asarray(vectors * np.minimum(values**-0.5, largest) @ vectors.T)


def fit_ienks(problem: Problem, max_iterations: int) -> Fit:
    """One cycle of the iterative ensemble Kalman smoother (section 2.4).

    Gauss-Newton minimises the cost over the weights w. The sensitivities Y come from an ensemble
    that the transform H^(-1/2) shrinks round the current estimate, so no tangent model is needed.
    """
    prior = problem.prior
    controls = prior.confine(prior.start)
    [misfit] = problem.misfits(controls[None])
    hessian = np.eye(prior.root.shape[1])
    for iteration in range(1, max_iterations + 1):
        sensitivity = _sensitivity(problem, controls, _inverse_root(hessian, _WIDEST_ENSEMBLE))
        hessian = np.eye(len(hessian)) + sensitivity.T @ sensitivity
        step = -np.linalg.solve(hessian, problem.weights(controls) + sensitivity.T @ misfit)
        root = prior.root @ _inverse_root(hessian)
        distance = float(np.sqrt(step @ hessian @ step))
        if distance < _TOLERANCE:
            return Fit(prior.confine(controls + prior.root @ step), root, iteration, True)
        better = _descend(problem, controls, misfit, prior.root @ step)
        if better is None:  # only the solver's noise, or a bound, is left
            return Fit(controls, root, iteration, _is_near(distance, misfit))
        controls, misfit = better
    return Fit(controls, root, max_iterations, False)


def _sensitivity(problem: Problem, controls: Floats, transform: Floats) -> Floats:
    """R^(-1/2) Y, as [gauge, weight]: the regression of the members' misfits on their weights."""
    prior = problem.prior
    offsets = simplex(len(transform)) @ transform
    members = controls + offsets @ prior.root.T
    members += np.maximum(prior.lower - members.min(axis=0), 0) * (prior.spread > 0)
    misfits = problem.misfits(members)
    return np.asarray(np.linalg.lstsq(offsets, misfits - misfits.mean(axis=0))[0].T)


def _descend(
    problem: Problem, controls: Floats, misfit: Floats, step: Floats
) -> tuple[Floats, Floats] | None:
    """The step, halved until it lowers the cost: new controls and their misfit."""
    for halvings in range(_HALVINGS):
        trial = problem.prior.confine(controls + step / 2**halvings)
        [trial_misfit] = problem.misfits(trial[None])
        if problem.cost(trial, trial_misfit) < problem.cost(controls, misfit):
            return trial, trial_misfit
    return None


class _Cost:
    """The cost over the weights. It keeps the best controls so far, with their Hessian."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        self._problem, self._lowest = problem, np.inf
        self._last: tuple[Floats, float, Floats] | None = None
        self._evaluate(start)

    def search(self, max_iterations: int) -> int:
        """Go downhill from the best so far, and return the number of iterations."""
        problem, prior = self._problem, self._problem.prior
        scale = np.sqrt(np.diag(self.hessian))  # L-BFGS-B starts best from unit curvature

        def scaled_cost(scaled: Floats) -> tuple[float, Floats]:
            cost, gradient = self._evaluate(scaled / scale)
            return cost, gradient / scale

        result = minimize(
            scaled_cost,
            problem.weights(self.controls) * scale,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(*(problem.weights(each) * scale for each in (prior.lower, prior.upper))),
            callback=self._stop_at_minimum,
            options={"maxiter": max_iterations, "maxls": 8, "ftol": 1e-12},
        )
        return int(result.nit)

    def _evaluate(self, weights: Floats) -> tuple[float, Floats]:
        if self._last is not None and np.allclose(weights, self._last[0], rtol=1e-12, atol=0):
            return self._last[1:]
        prior = self._problem.prior
        controls = prior.mean + prior.root @ weights
        misfits = self._problem.misfits(
            np.vstack([controls, controls + _DIFFERENCE * prior.root.T])
        )
        misfit, sensitivity = misfits[0], (misfits[1:] - misfits[0]).T / _DIFFERENCE
        cost, gradient = self._problem.cost(controls, misfit), weights + sensitivity.T @ misfit
        if cost < self._lowest:
            self._lowest, self.controls = cost, controls
            self.hessian = np.eye(len(weights)) + sensitivity.T @ sensitivity
            self.step = -np.linalg.solve(self.hessian, gradient)
            self.distance = float(np.sqrt(-gradient @ self.step))
            self.misfit = misfit
        self._last = weights, cost, gradient
        return cost, gradient

    def _stop_at_minimum(self, intermediate_result: OptimizeResult) -> None:
        if self.distance < _TOLERANCE:
            raise StopIteration


def fit_3dvar(problem: Problem, max_iterations: int) -> Fit:
    """3D-Var (section 2.2): L-BFGS-B on the cost, with a gradient from finite differences."""
    prior, iterations = problem.prior, 0
    cost = _Cost(problem, problem.weights(prior.confine(prior.start)))
    for _ in range(_ROUNDS):  # a search that stalls starts again, scaled to where it has got
        if cost.distance >= _TOLERANCE and iterations < max_iterations:
            iterations += cost.search(max_iterations - iterations)
    root = prior.root @ _inverse_root(cost.hessian)
    if cost.distance < _TOLERANCE:  # so near the minimum, the Gauss-Newton model is exact
        return Fit(prior.confine(cost.controls + prior.root @ cost.step), root, iterations, True)
    converged = iterations < max_iterations and _is_near(cost.distance, cost.misfit)
    return Fit(cost.controls, root, iterations, converged)
