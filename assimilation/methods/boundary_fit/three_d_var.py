"""3D-Var (section 2.2): L-BFGS-B on the cost, with a gradient from finite differences."""

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from assimilation.arrays import Floats
from assimilation.methods.boundary_fit.problem import Fit, Problem, inverse_root

_DIFFERENCE = 2e-3  # of the prior's spread; single-precision flows allow no less
_TOLERANCE = 0.02  # of the posterior's standard error


class _Cost:
    """The cost as a function of scaled weights. It keeps its Gauss-Newton model at the best."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        self._problem, self._lowest = problem, np.inf
        self._last: tuple[Floats, float, Floats] | None = None
        self._evaluate(start)
        self.scale = np.sqrt(np.diag(self.hessian))  # L-BFGS-B starts best from unit curvature

    def __call__(self, scaled: Floats) -> tuple[float, Floats]:
        cost, gradient = self._evaluate(scaled / self.scale)
        return cost, gradient / self.scale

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
            self.misfit = float(np.linalg.norm(misfit))
        self._last = weights, cost, gradient
        return cost, gradient

    def stop_at_minimum(self, intermediate_result: OptimizeResult) -> None:
        if self.distance < _TOLERANCE:
            raise StopIteration


def fit_3dvar(problem: Problem, max_iterations: int) -> Fit:
    prior = problem.prior
    start = problem.weights(prior.confine(prior.start))
    cost = _Cost(problem, start)
    bounds = Bounds(*(problem.weights(each) * cost.scale for each in (prior.lower, prior.upper)))
    result = minimize(
        cost,
        start * cost.scale,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=cost.stop_at_minimum,
        options={"maxiter": max_iterations, "maxls": 8, "ftol": 1e-12},
    )
    converged = result.nit < max_iterations and cost.distance**2 < 1 + cost.misfit**2
    root = prior.root @ inverse_root(cost.hessian)
    if cost.distance < _TOLERANCE:  # so near the minimum, the Gauss-Newton model is exact
        return Fit(prior.confine(cost.controls + prior.root @ cost.step), root, result.nit, True)
    return Fit(cost.controls, root, result.nit, converged)
