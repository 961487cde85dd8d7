"""One cycle of the iterative ensemble Kalman smoother (section 2.4).

Gauss-Newton minimises the cost over the weights w. The sensitivities Y come from an ensemble that
the transform H^(-1/2) shrinks round the current estimate, so no tangent linear model is needed.
"""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.boundary_fit.problem import Fit, Problem, inverse_root, is_near, simplex

_WIDEST_ENSEMBLE = 0.05  # of the prior's spread, which may reach flows quite unlike the real one
_TOLERANCE = 0.02  # of the posterior's standard error
_HALVINGS = 8


def fit_ienks(problem: Problem, max_iterations: int) -> Fit:
    prior = problem.prior
    controls = prior.confine(prior.start)
    [misfit] = problem.misfits(controls[None])
    hessian = np.eye(prior.root.shape[1])
    for iteration in range(1, max_iterations + 1):
        sensitivity = _sensitivity(problem, controls, inverse_root(hessian, _WIDEST_ENSEMBLE))
        hessian = np.eye(len(hessian)) + sensitivity.T @ sensitivity
        step = -np.linalg.solve(hessian, problem.weights(controls) + sensitivity.T @ misfit)
        root = prior.root @ inverse_root(hessian)
        distance = float(np.sqrt(step @ hessian @ step))
        if distance < _TOLERANCE:
            return Fit(prior.confine(controls + prior.root @ step), root, iteration, True)
        better = _descend(problem, controls, misfit, prior.root @ step)
        if better is None:  # only the solver's noise, or a bound, is left
            return Fit(controls, root, iteration, is_near(distance, misfit))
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
