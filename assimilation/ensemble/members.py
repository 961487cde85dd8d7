"""The members on the grid: their modes, increments, mean and spread.

They are worked on in fixed groups, so that threads cannot change the result.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from assimilation.ensemble.parameters import Parameters
from assimilation.estimate import Estimate
from assimilation.models.base import DRY_DEPTH, Model, State, WaveModel
from assimilation.numerics.arrays import DivergenceError, Floats, Indices, Workers, packed, single
from assimilation.numerics.jit import kernel
from assimilation.numerics.moving_average import MovingAverage, Window, moving_average
from assimilation.observations.data import Observation
from assimilation.observations.operator import Forecast
from assimilation.reporter import Reporter, shore_level
from assimilation.tank import Tank
from assimilation.waves.basis import Basis
from assimilation.waves.lattice import Lattice
from assimilation.waves.margins import Domain

# A group is enough work to outweigh a task's time in Python. Twice this outgrows the caches.
_GROUP_CELLS = 100_000
_THIN = 0.25  # of the typical depth; increments fade in thinner water, so that shores stay sharp

# Advances some members: (their state, which ones they are).
Advance = Callable[[State, slice], None]
Span = tuple[float, float]  # from one time to a later one


class Members(ABC):
    """An ensemble, however it is held.

    `state` covers the tank and its margins. `mean` is the members' when they were projected.
    """

    basis: Basis
    mean: State

    @property
    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def copy(self) -> Self: ...

    @abstractmethod
    def advance(self, advance: Advance, span: Span) -> Floats:
        """Returns their modes."""

    def anticipate(self, advance: Advance) -> None:  # noqa: B027
        """May go through a span as long as the last, to have it ready, while `estimate` runs."""

    @abstractmethod
    def modes(self) -> Floats: ...

    @abstractmethod
    def add(self, modes: Floats) -> None:
        """Of the tank's own waves, the shortest may be left off."""

    @abstractmethod
    def inherit(self, parents: Indices) -> None:
        """Make each member a copy of its parent, which must be its own parent too."""

    @abstractmethod
    def discharges(self) -> Floats:
        """Each member's discharge along x, averaged over the length."""

    @abstractmethod
    def estimate(
        self, reporter: Reporter, time: float, weights: Floats, diagnostics: Mapping[str, float]
    ) -> Estimate: ...

    def forecast(self, observation: Observation, modes: Floats) -> Forecast:
        domain = self.basis.domain
        return Forecast(
            observation, lambda: self.state.inside(domain), self.mean.inside(domain), modes
        )

    def _with_spread(
        self, estimate: Estimate, doubt: Floats | float, variances: Floats
    ) -> Estimate:
        """`doubt` adds to the variances of the velocity."""
        elevation, (u, v) = np.sqrt(variances[0]), np.sqrt(variances[1:] + doubt)
        return replace(estimate, elevation_std=elevation, u_std=u, v_std=v)


class Ensemble(Members):
    """Every member is on the grid."""

    def __init__(self, model: Model, state: State, basis: Basis, workers: Workers) -> None:
        self._model, self.basis, self._workers = model, basis, workers
        tank = model.tank
        self._rest_depth = packed(np.where(tank.solid, 0, tank.rest_depth))
        self._thin, self._floor = _THIN * typical_depth(model, state), -self._rest_depth
        self._shallowest = float(self._rest_depth[~tank.solid].min())
        self._full_reach = self._reach(packed(~tank.solid))
        self._tasks = 2 if isinstance(model, WaveModel) and model.waves else 8
        self._hold(state)
        self.mean = state[:1].copy()

    def _hold(self, state: State) -> None:
        self._state, self._groups = state, groups_of(len(state), self._model.tank, self._tasks)

    @property
    def state(self) -> State:
        return self._state

    def __len__(self) -> int:
        return len(self._state)

    def copy(self) -> "Ensemble":
        other = copy.copy(self)
        other._hold(self._state.copy())
        return other

    def joined(self, departures: Floats) -> "Ensemble":
        """Others, which differ from the first member by these modes."""
        other = copy.copy(self)
        other._hold(self._state[np.zeros(len(departures), int)])
        other.add(departures)
        return other

    def recentred(self, parents: Indices) -> "Ensemble":
        """Copies of these members, moved so that their mean is that of all."""
        other, modes = copy.copy(self), self.modes()
        other._hold(self._state[parents])
        shift = modes.mean(axis=0) - modes[parents].mean(axis=0)
        other.add(np.tile(shift, (len(parents), 1, 1)))
        return other

    def advance(self, advance: Advance, span: Span) -> Floats:
        return self.modes(advance)

    def modes(self, advance: Advance | None = None) -> Floats:
        """The members' modes, after `advance` if given. A few that blew up are replaced."""
        basis, members = self.basis, len(self.state)
        modes = np.empty((members, basis.fields, len(basis.k)), np.float32)

        def task(index: int) -> None:
            group = self._groups[index]
            if advance:
                advance(self.state[group], group)
            with np.errstate(invalid="ignore", over="ignore"):
                modes[group] = basis.project(self.state[group].water)

        self._workers(task, len(self._groups))
        sound = np.isfinite(modes).all(axis=(1, 2))
        if not sound.all():
            if 2 * sound.sum() <= members:
                raise DivergenceError("Most of the ensemble's members blew up.")
            parents = np.arange(members)
            parents[~sound] = np.flatnonzero(sound)[: np.sum(~sound)]
            self.inherit(parents)
            modes = modes[parents]
        self.mean = self.average(np.full(members, 1 / members))
        return modes

    def average(self, weights: Floats) -> State:
        if len(self) == 1:
            return self.state.copy()
        shares, arrays = weights.astype(np.float32), self.state.arrays()
        means = [
            (shares @ each.reshape(len(each), -1)).reshape(1, *each.shape[1:]) for each in arrays
        ]
        return State(*means)

    def add(self, modes: Floats) -> None:
        changes = np.asarray(modes, np.float32)
        elevation, reach = self.mean.elevation[0], self._full_reach
        if elevation.min() < self._thin - self._shallowest:
            reach = self._reach(np.clip((elevation + self._rest_depth) / self._thin, 0, 1))

        def task(index: int) -> None:
            group = self._groups[index]
            self.basis.add(self.state[group].water, changes[group], reach, self._floor)

        self._workers(task, len(self._groups))

    def _reach(self, wetness: Floats) -> tuple[Floats, Floats, Floats]:
        """The share of an increment that each cell and face takes."""
        if not self._model.staggered:
            return wetness, wetness, wetness * (len(wetness) > 1)
        west, east, south, north = self._model.tank.passable
        x = np.hstack([wetness[:, :1] * west, wetness, wetness[:, -1:] * east])
        y = np.vstack([wetness[:1] * south, wetness, wetness[-1:] * north])
        return wetness, packed(np.minimum(x[:, 1:], x[:, :-1])), packed(np.minimum(y[1:], y[:-1]))

    def inherit(self, parents: Indices) -> None:
        for child in np.flatnonzero(parents != np.arange(len(parents))):
            for array in self.state.arrays():
                array[child] = array[parents[child]]

    def discharges(self) -> Floats:
        domain = self.basis.domain
        state, grid = self.state.inside(domain), domain.tank.grid
        depth, u = state.elevation + self._rest_depth[domain.inside], state.centred_velocity()[0]
        return np.asarray(np.einsum("myx,myx->m", depth, u) * grid.dy / grid.nx)

    def estimate(
        self, reporter: Reporter, time: float, weights: Floats, diagnostics: Mapping[str, float]
    ) -> Estimate:
        mean, domain, shares = self.average(weights), self.basis.domain, variance_shares(weights)
        variances = np.empty((3, *domain.tank.grid.shape), np.float32)

        def task(n: int) -> None:
            variances[n] = variance_about(domain, self.state.water[n], mean.water[n][0], shares)

        self._workers(task, 3)
        return self._with_spread(*reporter.with_doubt(mean, time, diagnostics), variances)


def groups_of(members: int, tank: Tank, at_least: int) -> list[slice]:
    size = max(1, min(_GROUP_CELLS // tank.bed.size, members // at_least))
    return [slice(start, start + size) for start in range(0, members, size)]


def variance_shares(weights: Floats) -> Floats:
    """With Bessel's correction for weights, bounded for those that have collapsed."""
    return single(weights / max(1 - float(weights @ weights), 0.5))


def variance_about(domain: Domain, fields: Floats, mean: Floats, shares: Floats) -> Floats:
    """These members' part of it, at the centres of the tank's cells. NaN where solid."""
    (rows, columns), tank, (ny, nx) = domain.inside, domain.tank, domain.whole.grid.shape
    variance, across = np.zeros(tank.grid.shape, np.float32), (len(mean) - ny, mean.shape[1] - nx)
    _weighted_variance(variance, fields, mean, shares, (rows.start, columns.start), across)
    variance[tank.solid] = np.nan
    return variance


def typical_depth(model: Model, state: State) -> float:
    """The mean depth of the first member's water, or the still depth if it has none."""
    depth = (state.elevation[0] + model.tank.rest_depth)[~model.tank.solid]
    wet = depth[depth > DRY_DEPTH]
    return float(wet.mean()) if wet.size else model.tank.still_depth


def flow_diagnostics(
    tank: Tank, members: Members, parameters: Parameters[Any], weights: Floats
) -> dict[str, float]:
    """Manning's n if it is estimated and the discharge of an open tank, with standard errors."""
    samples, diagnostics = {}, {}
    if parameters.estimates_manning:
        samples["manning"] = parameters.manning()
    if not tank.closed:
        samples["discharge"] = members.discharges()
    for name, values in samples.items():
        diagnostics[name] = mean = float(weights @ values)
        diagnostics[f"{name}_std"] = float(np.sqrt(weights @ (values - mean) ** 2))
    return diagnostics


class UnresolvedVariance:
    """The doubt about fronts and shear layers that are too sharp for the lattice.

    No observation corrects them and all members share them, so the spread knows nothing of their
    error. It is taken to be as large as they are.
    """

    def __init__(self, tank: Tank, lattice: Lattice) -> None:
        self._shore = shore_level(tank)
        self._smooth = MovingAverage(tank.grid, ~tank.solid, 1.5 * lattice.nodes.dx)

    def widen(self, estimate: Estimate) -> Estimate:
        means = np.array([estimate.elevation, estimate.u, estimate.v], np.float32)
        spreads = np.array([estimate.elevation_std, estimate.u_std, estimate.v_std], np.float32)
        _widen(spreads, means, self._shore, self._smooth.window)
        return replace(estimate, elevation_std=spreads[0], u_std=spreads[1], v_std=spreads[2])


@kernel
def _widen(spreads: Floats, means: Floats, shore: Floats, window: Window) -> None:
    ny, nx = shore.shape
    sharp = np.empty((ny, nx), np.float32)
    for n in range(len(means)):
        for j in range(ny):
            for i in range(nx):  # dry land is no front
                sharp[j, i] = means[n, j, i] if means[0, j, i] > shore[j, i] else 0
        for is_last in (False, True):  # twice, so that a smooth wave leaves next to nothing
            smooth = moving_average(sharp, window)
            for j in range(ny):
                for i in range(nx):
                    left = sharp[j, i] - smooth[j, i]
                    sharp[j, i] = left * left if is_last else left
        variance = moving_average(sharp, window)
        for j in range(ny):
            for i in range(nx):
                spreads[n, j, i] = np.sqrt(spreads[n, j, i] * spreads[n, j, i] + variance[j, i])


@kernel
def _weighted_variance(
    variance: Floats,
    fields: Floats,
    mean: Floats,
    weights: Floats,
    corner: tuple[int, int],
    shift: tuple[int, int],
) -> None:
    """Over the members, of the mean of each value and the one `shift` on, from `corner` onward."""
    (top, left), (down, on), half = corner, shift, np.float32(0.5)
    for m in range(len(fields)):
        for j in range(len(variance)):
            here, beside = fields[m, top + j, left:], fields[m, top + j + down, left + on :]
            centre, centre_beside = mean[top + j, left:], mean[top + j + down, left + on :]
            line, weight = variance[j], weights[m]
            for i in range(line.size):
                anomaly = half * ((here[i] - centre[i]) + (beside[i] - centre_beside[i]))
                line[i] += weight * anomaly * anomaly
