"""3D-Var (section 2.2): L-BFGS-B on the cost, with a gradient from finite differences."""

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from assimilation.arrays import Floats
from assimilation.methods.boundary_fit.problem import Fit, Problem, inverse_root, is_near

_DIFFERENCE = 2e-3  # of the prior's spread; single-precision flows allow no less
_TOLERANCE = 0.02  # of the posterior's standard error
_ROUNDS = 3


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
    prior, iterations = problem.prior, 0
    cost = _Cost(problem, problem.weights(prior.confine(prior.start)))
    for _ in range(_ROUNDS):  # a search that stalls starts again, scaled to where it has got
        if cost.distance >= _TOLERANCE and iterations < max_iterations:
            iterations += cost.search(max_iterations - iterations)
    root = prior.root @ inverse_root(cost.hessian)
    if cost.distance < _TOLERANCE:  # so near the minimum, the Gauss-Newton model is exact
        return Fit(prior.confine(cost.controls + prior.root @ cost.step), root, iterations, True)
    converged = iterations < max_iterations and is_near(cost.distance, cost.misfit)
    return Fit(cost.controls, root, iterations, converged)
