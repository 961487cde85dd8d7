"""Members that live on what is resolved: the mean is on the grid, and they depart from it in waves.

Under a camera the members differ by a hundredth of the waves' height, so their differences are
linear waves. The model then need advance only the mean, with all its nonlinear terms.
"""

import copy
import math
from collections.abc import Callable, Mapping

import numpy as np

from assimilation.ensemble.members import (
    Advance,
    Ensemble,
    Members,
    Span,
    groups_of,
    variance_about,
    variance_shares,
)
from assimilation.estimate import Estimate
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats, Indices, Workers, single
from assimilation.numerics.linear_algebra import member_mean
from assimilation.reporter import Reporter
from assimilation.waves.basis import WaveBasis

# Bringing the spread to the grid costs as much as an analysis, and it changes slowly. It is kept
# for this long, unless the variance in view changes by more than 32 members can tell.
_SPREAD_SECONDS, _SPREAD_CHANGE = 0.19, 1.25
# Spans that differ by less than this share are taken as equal. Each then has its forerunner's
# length, so the errors do not add up: 33 microseconds at most, for a camera.
_JITTER = 1e-3


class WaveEnsemble(Members):
    """`carry` takes `departures[member, field, mode]` through a span of time."""

    def __init__(
        self,
        model: Model,
        start: State,
        basis: WaveBasis,
        workers: Workers,
        carry: Callable[[Floats, Span], Floats],
    ) -> None:
        self._model, self._waves, self._workers, self._carry = model, basis, workers, carry
        members = Ensemble(model, start, basis, workers)
        modes = members.modes()
        self._centre = Ensemble(model, members.mean, basis, workers)
        self._departures: Floats = modes - member_mean(modes)
        # A flow round a ring has no height, and a level has no motion.
        self._exists = single([np.arange(len(basis.k)) >= basis.level, basis.speed_per_height > 0])
        self.basis, self.mean = basis, self._centre.mean
        self._duration, self._is_regular = 0.0, False
        self._anticipated: Ensemble | None = None
        self._spread: tuple[float, float, Floats] = (-math.inf, 0.0, np.empty(0))

    def __len__(self) -> int:
        return len(self._departures)

    @property
    def state(self) -> State:
        """The members, laid on the grid."""
        return self._centre.joined(self._departures).state

    def copy(self) -> "WaveEnsemble":
        other = copy.copy(self)
        other._centre, other._anticipated = self._centre.copy(), None
        return other

    def advance(self, advance: Advance, span: Span) -> Floats:
        self._departures = self._carry(self._departures, span)
        before, self._duration = self._duration, span[1] - span[0]
        self._is_regular = abs(self._duration - before) < _JITTER * before
        ready, self._anticipated = self._anticipated, None
        if ready is None or not self._is_regular:
            return self._about(self._centre.advance(advance, span))
        self._centre = ready
        return self.modes()

    def anticipate(self, advance: Advance) -> None:
        if self._is_regular:
            self._anticipated = self._centre.copy()
            advance(self._anticipated.state, slice(1))

    def modes(self) -> Floats:
        return self._about(self._centre.modes())

    def _about(self, centre: Floats) -> Floats:
        self.mean = self._centre.mean
        return single(centre + self._departures)

    def add(self, modes: Floats) -> None:
        members, count = self._departures.copy(), modes.shape[2]
        members[..., :count] += self._exists[:, :count] * modes
        shift = member_mean(members)[None]
        self._centre.add(shift)
        self._departures, self._anticipated = members - shift, None

    def inherit(self, parents: Indices) -> None:
        self.add(self._departures[parents] - self._departures)

    def discharges(self) -> Floats:
        """Each member's is the mean's, and what its own motion adds at the still depth."""
        return single(self._centre.discharges() + self._departures[:, 1] @ self._waves.discharges)

    def estimate(
        self, reporter: Reporter, time: float, weights: Floats, diagnostics: Mapping[str, float]
    ) -> Estimate:
        centre = self._centre
        if np.ptp(weights):
            centre = centre.joined(np.tensordot(single(weights), self._departures, 1)[None])
        variances = self._variances(time, weights)
        return self._with_spread(*reporter.with_doubt(centre.state, time, diagnostics), variances)

    def _variances(self, time: float, weights: Floats) -> Floats:
        then, before, variances = self._spread
        now = float(np.mean(self._waves.to_nodes(self._departures[:, 0]) ** 2))
        is_alike = before / _SPREAD_CHANGE <= now <= before * _SPREAD_CHANGE
        if not (0 < time - then < _SPREAD_SECONDS and is_alike):
            variances = self._laid_on_grid(weights)
            self._spread = (time, now, variances)
        return variances

    def _laid_on_grid(self, weights: Floats) -> Floats:
        basis, shares = self._waves, variance_shares(weights)
        anomalies = self._departures - np.tensordot(single(weights), self._departures, 1)
        groups = groups_of(len(self), basis.domain.whole, 2)
        parts = np.empty((len(groups), 3, *basis.domain.tank.grid.shape), np.float32)

        def task(index: int) -> None:
            modes, own = anomalies[groups[index]], shares[groups[index]]
            water = basis.surfaces(modes[:, 0]), *basis.velocities(modes[:, 1])
            parts[index] = [variance_about(basis.domain, f, 0 * f[0], own) for f in water]

        self._workers(task, len(groups))
        return np.asarray(parts.sum(axis=0))
