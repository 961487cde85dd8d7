"""The Kalman update with perturbed observations: x += cov(x, y) (cov(y, y) + R)^-1 (d + e - y).

Covariances are the ensemble's, cleaned of sampling noise in two ways that are blended: tapered in
space, and with the modes taken as independent, as a tank's standing waves nearly are.
"""

from dataclasses import dataclass

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.covariance import solve
from assimilation.methods.filter.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Comparison:
    """The ensemble against one set of observations."""

    innovation: Floats  # observed minus the members' mean
    predicted: Floats  # [member, observation], about their mean
    errors: Floats  # [member, observation], drawn with the covariance below and no mean
    error_covariance: Floats
    seen: Floats  # 1 for an ordinary observation, down to 0 for a missing one

    def rms(self) -> float:
        return float(np.sqrt(np.average(self.innovation**2, weights=self.seen)))

    def misfit(self) -> float:
        """Squared innovations over their expected value."""
        expected = np.mean(self.predicted**2, axis=0) + np.diag(self.error_covariance)
        return float(np.average(self.innovation**2 / expected, weights=self.seen))


@dataclass(frozen=True, eq=False)
class Localization:
    """`local_share` of the covariance is tapered. The rest needs observations at the nodes."""

    among_observations: Floats
    to_nodes: Floats  # [observation, node]
    local_share: float


class Gain:
    """`error_scale` multiplies R, for observations that are shared between several updates."""

    def __init__(
        self, comparison: Comparison, lattice: Lattice, local: Localization, error_scale: float
    ) -> None:
        self._lattice, self._local = lattice, local
        self._scaled = comparison.predicted / (len(comparison.predicted) - 1)
        tapered = (local.local_share * self._scaled).T @ comparison.predicted
        tapered *= local.among_observations
        total = tapered + error_scale * comparison.error_covariance
        if local.local_share < 1:
            self._modes = lattice.to_modes(comparison.predicted)
            total += lattice.covariance(self._modal_covariance(self._modes[:, None])[0])
        errors = error_scale**0.5 * comparison.errors
        self._weights = solve(total, comparison.innovation + errors - comparison.predicted)
        left = error_scale * self._weights @ comparison.error_covariance - errors
        self.log_likelihood: Floats = -np.sum(
            left**2 / (2 * error_scale * np.diag(comparison.error_covariance)), axis=1
        )

    def _modal_covariance(self, modes: Floats) -> Floats:
        share = (1 - self._local.local_share) / (len(modes) - 1)
        return np.asarray(share * np.einsum("mfyx,myx->fyx", modes, self._modes))

    def increments(self, modes: Floats) -> Floats:
        """Each member's change, given the members' modes at any time."""
        lattice, local = self._lattice, self._local
        anomalies = modes - modes.mean(axis=0)
        at_nodes = lattice.to_nodes(anomalies)
        for field in at_nodes.swapaxes(0, 1):
            covariance = self._scaled.T @ field
            covariance *= local.to_nodes
            field[:] = self._weights @ covariance
        change = local.local_share * lattice.to_modes(at_nodes)
        if local.local_share < 1:
            change += self._modal_covariance(anomalies) * lattice.to_modes(self._weights)[:, None]
        return np.asarray(change)

    def parameter_increments(self, parameters: Floats, taper: Floats) -> Floats:
        """The same for `parameters[member, parameter]`, with a taper [observation, parameter]."""
        covariance = self._scaled.T @ (parameters - parameters.mean(axis=0))
        return np.asarray(self._local.local_share * self._weights @ (covariance * taper))
