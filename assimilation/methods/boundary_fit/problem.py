"""The least-squares problem of equation 3, for any forward operator."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from assimilation.arrays import Floats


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


def is_near(distance: float, misfit: Floats) -> bool:
    """Whether a search that stalled this many standard errors from the minimum may be trusted."""
    return bool(distance**2 < max(1.0, float(np.mean(misfit**2))) / 4)


def simplex(dimensions: int) -> Floats:
    """The fewest members with zero mean and unit sample covariance, as [member, dimension]."""
    return np.asarray(helmert(dimensions + 1).T * np.sqrt(dimensions))


def inverse_root(hessian: Floats, largest: float = np.inf) -> Floats:
    """The symmetric H^(-1/2), with no eigenvalue above `largest`."""
    values, vectors = np.linalg.eigh(hessian)
    return np.asarray(vectors * np.minimum(values**-0.5, largest) @ vectors.T)
