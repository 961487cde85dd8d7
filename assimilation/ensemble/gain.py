"""Kalman gains from an ensemble, for one instant and for a window of frames.

Covariances are the ensemble's, cleaned of sampling noise in two ways that are blended: tapered in
space, and mode by mode. There the longest waves have the covariance that linear theory gives them,
and the others are taken as independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from assimilation.ensemble.covariance import WaveCovariance
from assimilation.ensemble.parameters import Parameters
from assimilation.numerics.arrays import DivergenceError, Floats
from assimilation.numerics.linear_algebra import cholesky, divide, member_mean, solve, whiten
from assimilation.numerics.taper import taper_between
from assimilation.observations.operator import Innovations
from assimilation.settings import ReanalysisSettings
from assimilation.waves.basis import Basis
from assimilation.waves.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Localization:
    """The tapers from each observation. `local_share` of the covariance is tapered.

    The rest takes the modes as independent, and needs the observations to be at the nodes.
    """

    among_observations: Floats
    to_nodes: Floats  # [observation, node]
    to_parameters: Floats  # [observation, parameter]
    local_share: float

    @classmethod
    def around(
        cls,
        places: Floats,
        lattice: Lattice,
        parameters: Parameters[Any],
        cutoff: float,
        local_share: float = 1.0,
    ) -> Self:
        among = to_nodes = taper_between(places, places, cutoff)
        if places is not lattice.positions:
            to_nodes = taper_between(places, lattice.positions, cutoff)
        return cls(
            among, to_nodes, parameters.taper(places, among.mean(axis=0), cutoff), local_share
        )

    def select(self, rows: list[int]) -> Self:
        """For some of the observations."""
        among = self.among_observations[np.ix_(rows, rows)]
        return type(self)(among, self.to_nodes[rows], self.to_parameters[rows], self.local_share)


class Gain:
    """With perturbed observations: x += cov(x, y) (cov(y, y) + R)^-1 (d + e - y).

    `error_scale` multiplies R, for observations that are shared between several updates. For the
    `tracked` waves it keeps `operator` and `residuals`: H and each d + e - y, whitened.
    """

    def __init__(
        self,
        innovations: Innovations,
        basis: Basis,
        local: Localization,
        error_scale: float,
        tracked: WaveCovariance | None = None,
    ) -> None:
        self._basis, self._local, self._innovations = basis, local, innovations
        self._scaled = innovations.predicted / (len(innovations.predicted) - 1)
        self.modal_share = share = 1 - local.local_share
        self.tracked, self._count = tracked, tracked.count if tracked else 0
        total = np.multiply(error_scale, innovations.error_covariance, dtype=np.float32)
        if local.local_share:
            sampled = (local.local_share * self._scaled).T @ innovations.predicted
            total += sampled * local.among_observations
        operator, heights = innovations.operator, innovations.heights
        if share > 0 and operator is not None and heights is not None:
            linked = np.empty_like(operator)  # H times the heights' covariance
            variances = np.sum(heights[:, self._count :] ** 2, axis=0) / (len(heights) - 1)
            np.multiply(operator[:, self._count :], variances, out=linked[:, self._count :])
            if tracked:
                np.matmul(operator[:, : self._count], tracked.heights, out=linked[:, : self._count])
            linked *= share
            total += linked @ operator.T
        root, errors = cholesky(total), error_scale**0.5 * innovations.errors
        self.residuals = divide(root, innovations.innovation + errors - innovations.predicted)
        self.mean_residual = member_mean(self.residuals)
        self._weights = divide(root, self.residuals, transposed=True)
        if not np.isfinite(self.mean_residual.sum()):
            raise DivergenceError("The innovations are not finite.")
        if tracked and operator is not None:
            self.operator = whiten(root, operator[:, : self._count])
        left = error_scale * self._weights @ innovations.error_covariance - errors
        # [member, observation]: what each member will still miss, in standard errors.
        self.misfits: Floats = left / np.sqrt(error_scale * innovations.error_covariance.diagonal())

    def increments(self, modes: Floats, tracked: Floats | None = None) -> Floats:
        """Each member's change, given the members' modes at the observations' time.

        At another time the `tracked` waves' change must be given.
        """
        basis, local, first = self._basis, self._local, self._count
        anomalies = modes - member_mean(modes)
        change: Floats = np.zeros_like(anomalies)
        if local.local_share:
            at_nodes = basis.to_nodes(anomalies)
            for field in at_nodes.swapaxes(0, 1):
                covariance = self._scaled.T @ field
                covariance *= local.to_nodes
                field[:] = self._weights @ covariance
            change = local.local_share * basis.from_nodes(at_nodes)
        operator, heights = self._innovations.operator, self._innovations.heights
        if self.modal_share > 0 and operator is not None and heights is not None:
            scores = self.modal_share * self._weights @ operator
            links = np.einsum("mfn,mn->fn", anomalies[..., first:], heights[:, first:])
            change[..., first:] += links * scores[:, None, first:] / (len(modes) - 1)
            if self.tracked:
                own = self.tracked.times_heights(scores[:, :first]) if tracked is None else tracked
                change[..., :first] += own
        return np.asarray(change)

    def parameter_increments(self, parameters: Floats) -> Floats:
        """The same for `parameters[member, parameter]`."""
        covariance = self._scaled.T @ (parameters - parameters.mean(axis=0))
        covariance = covariance * self._local.to_parameters
        return np.asarray(self._local.local_share * self._weights @ covariance)


class WindowGain:
    """One outer loop's minimum of the 4DEnVar cost (Yang and Mémin 2017, section 3.2.1).

        J(w) = |w|^2 / 2 + sum over frames of |d - Y w|^2 / 2R

    Y holds what each member adds to the forecast of the observations, and w weighs the members,
    with weights of its own at each place. J is quadratic, so its minimum is found exactly. The same
    weights then correct anything else that the members differ in, at any time of the window.

    The `frames` share their places. `loops` outer loops share the observations, so each takes R as
    that many times larger.

    Weights are [place or mode, member that changes, member that it changes along]. `cost` is this
    loop's part of 2 J for each observation.
    """

    def __init__(
        self,
        frames: Sequence[Innovations],
        local: Localization,
        basis: Basis,
        settings: ReanalysisSettings,
        loops: int,
    ) -> None:
        self._frames, self._local, self._basis, self._loops = frames, local, basis, loops
        self._narrowing = 1 - settings.relaxation  # equation 38
        self._predicted = np.array([frame.predicted for frame in frames], np.float32)
        self._innovations = np.array([frame.innovation for frame in frames], np.float32)
        self._members = self._predicted.shape[1]
        self._seen = sum(float(frame.seen.sum()) for frame in frames)
        self._modal: Floats | None = None
        if local.local_share < 1:
            self._operator = np.asarray(frames[0].operator)
            self._heights = np.array([frame.heights for frame in frames])
        tapers = np.hstack([local.to_nodes, local.to_parameters], dtype=np.float32)
        if settings.update == "transform":
            self._weights = self._analyse_locally(tapers)
        else:
            self._weights = self._analyse_globally(tapers, settings.update == "perturbed")

    def increments(self, modes: Floats) -> Floats:
        """Each member's change, for `modes[member, field, mode]`."""
        basis, anomalies = self._basis, modes - modes.mean(axis=0)
        change = np.zeros_like(anomalies)
        if self._weights.any():
            change += basis.from_nodes(
                _mix(self._weights[: basis.lattice.size], basis.to_nodes(anomalies))
            )
        if self._modal is not None:
            change += _mix(self._modal, anomalies)
        return np.asarray(change)

    def parameter_increments(self, values: Floats) -> Floats:
        """The same for `values[member, frame, parameter]`."""
        return _mix(self._weights[self._basis.lattice.size :], values - values.mean(axis=0))

    def _analyse_globally(self, tapers: Floats, perturbed: bool) -> Floats:
        """With the localized covariance of equation 27, solved among the observations."""
        local, predicted = self._local, self._predicted
        if perturbed:  # equation 28
            errors = np.array([frame.errors for frame in self._frames], np.float32)
            own = self._loops**0.5 * errors - predicted
        else:  # half the gain, equation 33
            own = -predicted / 2
        wanted = self._innovations[:, None] + self._narrowing * own
        solved = solve(self._total_covariance(), np.hstack(list(wanted)), from_lower=True)
        pulls = np.array(np.hsplit(solved, len(predicted)))
        self.cost = float(np.sum(pulls.mean(axis=1) * self._innovations)) / self._seen
        pulls /= self._members - 1
        if local.local_share < 1:
            scores = (1 - local.local_share) * pulls @ self._operator
            self._modal = _pairs(scores, self._heights)
        if local.local_share == 0:
            return np.zeros((tapers.shape[1], self._members, self._members), np.float32)
        return np.tensordot(local.local_share * tapers, _pairs(pulls, predicted), (0, 0))

    def _total_covariance(self) -> Floats:
        """Y'Y, localized, + R. Only the lower triangle of blocks is filled."""
        local, predicted = self._local, self._predicted
        frames, members, places = predicted.shape
        share, scale = local.local_share, 1 / (members - 1)
        total = np.zeros((frames, places, frames, places), np.float32)
        for late, frame in enumerate(self._frames):
            total[late, :, late] = self._loops * frame.error_covariance
            for early in range(late + 1):
                block = total[late, :, early]
                if share > 0:
                    sampled = share * scale * predicted[late].T @ predicted[early]
                    block += sampled * local.among_observations
                if share < 1:
                    spectrum = np.sum(self._heights[late] * self._heights[early], axis=0)
                    block += (1 - share) * scale * spectrum * self._operator @ self._operator.T
        return total.reshape(frames * places, -1)

    def _analyse_locally(self, tapers: Floats) -> Floats:
        """Each place's own minimum and square-root transform, equations 30 to 32."""
        variances = self._loops * np.array([_independent_variance(f) for f in self._frames])
        weighted = (self._predicted / variances[:, None]).astype(np.float32)
        hessians = np.tensordot(tapers, _pairs(weighted, self._predicted), (0, 0))
        slopes = tapers.T @ np.einsum("fmp,fp->pm", weighted, self._innovations)
        if not np.isfinite(hessians).all():
            raise DivergenceError("The ensemble's covariance is not finite.")
        curvatures, axes = np.linalg.eigh(hessians)
        curvatures = curvatures.clip(0)[:, None] + (self._members - 1)
        mean = (slopes[:, None] @ axes / curvatures) @ axes.mT
        shrink = np.sqrt((self._members - 1) / curvatures) - 1
        nodes = self._basis.lattice.size
        misfits = tapers[:, :nodes].T @ np.sum(self._innovations**2 / variances, axis=0)
        explained = np.sum(mean[:nodes, 0] * slopes[:nodes], axis=1)
        seen = tapers[:, :nodes].T @ sum(frame.seen for frame in self._frames)
        self.cost = float(np.sum(misfits - explained) / seen.sum())
        return np.asarray(mean + self._narrowing * (axes * shrink) @ axes.mT)


def _independent_variance(frame: Innovations) -> Floats:
    """Of errors that would average out as slowly as these correlated ones do."""
    errors = np.sqrt(np.diag(frame.error_covariance))
    return np.asarray(errors * np.maximum(frame.error_covariance @ (1 / errors), errors))


def _pairs(first: Floats, second: Floats) -> Floats:
    """[place, first's member, second's member]: products summed over [frame, member, place]."""
    return np.ascontiguousarray(first.T) @ np.ascontiguousarray(second.transpose(2, 0, 1))


def _mix(weights: Floats, anomalies: Floats) -> Floats:
    """Apply each place's weights to `anomalies[member, field, place]`."""
    return (weights @ np.ascontiguousarray(anomalies.transpose(2, 0, 1))).transpose(1, 2, 0)
