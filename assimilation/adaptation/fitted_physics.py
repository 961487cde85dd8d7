"""The true depth, damping, current and level, learnt from how they change the waves.

A wrong depth makes every wave run ahead or behind, a wrong drag makes it too high or too low, and
a current carries it along. The error that each would leave in the forecast is followed through the
filter, and the innovations are regressed on it (Friedland 1969).
"""

import math
from dataclasses import replace

import numpy as np

from assimilation.ensemble.covariance import Transition
from assimilation.ensemble.gain import Gain
from assimilation.models.base import Model, WaveModel, rebuild
from assimilation.numerics.arrays import Floats, single
from assimilation.numerics.linear_algebra import dots, draw_modes, small_inverse, times
from assimilation.tank import WATER_VISCOSITY
from assimilation.waves.basis import WaveBasis
from assimilation.waves.dispersion import long_wave_speed
from assimilation.waves.modes import reciprocal

_DEPTH, _DRAG, _CURRENT, _LEVEL, _TILT, _VALUES = 0, 1, slice(2, 4), 4, slice(5, 7), 7
_IDENTITY = np.eye(_VALUES)
_DEPTH_SPREAD = 0.03  # of the stated depth
_TILT_SPREAD = 0.005  # of the depth, from the middle of the view to about its edge
_FALSE_TILT = 0.0005  # of the depth: what the model's own errors pass off as one
_DEPTH_LIMIT, _DRAG_LIMIT = 0.3, 20.0  # of the stated depth, and of the first guess
_CURRENT_SPREAD = 0.1  # of the long waves' speed
_SPEED_ERROR = 0.002  # of that speed: what the model's own errors pass off as a current
_ODDS_OF_A_CURRENT = 0.1
_RETURN_FLOW = 0.5  # of the water that waves carry; a flume sends back between none and all of it
_TRANSPORT_SECONDS = 0.3  # of a crossing of the margins
_DETUNING = 0.005  # of a computed wave's frequency; a staircase of cells puts it about so far off
_MEMORY = 30.0  # s
_WORTH_A_NEW_MODEL = 0.15  # of each spread


class FittedPhysics:
    """`values` are the change of depth (m), the added linear drag (1/s), the current's u and v, the
    level beyond the open sides, and the sensor's tilt along x and y, which would pass for a slope
    that drives a current. `model` has the first two, `misreading` the tilt, and `at_rest` the rest.

    The depth and the drag are fitted only if it `learns`.
    """

    def __init__(self, stated: Model, basis: WaveBasis, count: int, learns: bool) -> None:
        waves, tank, self._level = basis.waves, stated.tank, basis.level
        self._stated, self._basis, self._count, self._learns = stated, basis, count, learns
        self._speed = long_wave_speed(waves.depth, stated.physics.gravity)
        self._frequency_per_depth = self._by_mode(waves.frequency_per_depth)
        self._to_potential, self._to_mean_potential = (
            self._by_mode(waves.frequency * reciprocal(each))
            for each in (waves.lift, waves.shallow_lift)
        )
        at_rest, self._drifts = self._effects_of_the_margins()
        self._drift: tuple[Floats, Floats] = np.zeros(2), np.empty(0)  # moves, their matrix
        self._misread = self._tilts()
        self._read_as = at_rest[:, 0] + self._misread
        # The first guess is the laminar layer under the slowest wave (Keulegan 1959).
        layer = math.sqrt(WATER_VISCOSITY * waves.frequency[min(1, len(waves) - 1)] / 2)
        drag = learns * layer * (1 / waves.depth + 2 / tank.grid.width)
        unknown = np.array(tank.wraps) * (tank.current is None) * _CURRENT_SPREAD * self._speed
        level = _DEPTH_SPREAD * waves.depth
        current = np.multiply(tank.current or (0, 0), tank.wraps)
        self._prior = np.r_[0.0, drag, current, 0.0, 0.0, 0.0]
        self._spreads = np.r_[learns * level, drag, unknown, basis.domain.has_margins * level, 0, 0]
        self._tilt = np.zeros(_VALUES)
        self.values = self._prior.copy()
        # Over the depth: the mean of eta V, which is all that waves carry, and of eta (V - u).
        self._transport, self._stokes = self._fluxes = np.zeros((2, 2))
        self._current_std = unknown * math.sqrt(_ODDS_OF_A_CURRENT / (1 + _ODDS_OF_A_CURRENT))
        self._sensitivities: Floats = np.zeros((_VALUES, 2, count), np.float32)
        self._information, self._evidence = np.zeros((_VALUES, _VALUES)), np.zeros(_VALUES)
        is_computed = learns and waves.shapes.is_tabulated
        self.detuning = Detuning(is_computed * _DETUNING * basis.frequency[:count])
        self._rebuild()

    def _by_mode(self, of_waves: Floats) -> Floats:
        return np.pad(of_waves, (self._level, 0))[: self._count]

    def _effects_of_the_margins(self) -> tuple[Floats, Floats]:
        """The water at rest for a unit of each value, and d/dx and d/dy as matrices."""
        basis, count, level = self._basis, self._count, self._level
        at_rest = np.zeros((_VALUES, 2, count), np.float32)
        at_rest[_LEVEL, 0, level] = 1
        drifts = np.zeros((2, count, count), np.float32)
        if basis.axes:
            slopes = basis.waves.centred_slopes(basis.surfaces(np.eye(count, dtype=np.float32)))
            for n, axis in enumerate(basis.axes):
                at_rest[_CURRENT][axis, 1, n] = 1 / basis.speed_per_height[n]
                carried = basis.waves.shapes.analyse(slopes[axis])[:, : count - level]
                drifts[axis, :, level:] = (carried / basis.k[-1]).round(5) * basis.k[-1]
        return at_rest, drifts

    def _tilts(self) -> Floats:
        """The heights that a unit of each value adds to the readings: a sine round the margins."""
        basis, heights = self._basis, np.zeros((_VALUES, self._count), np.float32)
        grid = basis.domain.whole.grid
        for axis in basis.axes:
            phase = np.meshgrid(grid.x / grid.length, grid.y / grid.width)[axis]
            waves = basis.waves.shapes.analyse(single(np.sin(math.tau * phase))[None])[0]
            heights[_TILT][axis, self._level :] = waves[: self._count - self._level]
        return heights

    @property
    def misreading(self) -> Floats:
        return single(self.values @ self._misread)

    def _rebuild(self) -> None:
        stated, (deeper, drag) = self._stated, self.values[:2].tolist()
        if not self._learns:
            self.model = stated
        elif isinstance(stated, WaveModel):
            self.model = stated.adjusted(deeper, drag)
        else:
            tank = replace(stated.tank, still_depth=stated.tank.still_depth + deeper)
            physics = replace(stated.physics, linear_drag=stated.physics.linear_drag + drag)
            self.model = rebuild(stated, tank, physics)

    @property
    def frequency(self) -> Floats:
        deeper = self.values[_DEPTH] * self._frequency_per_depth
        return np.asarray(self._basis.frequency[: self._count] + deeper + self.detuning.values)

    def drift(self, seconds: float) -> Floats | None:
        """The matrix by which the current carries the waves along, if it moves them noticeably."""
        unit = _SPEED_ERROR * self._speed
        if np.abs(self.values[_CURRENT]).max() < 5 * unit:
            return None
        moves = -seconds * self.values[_CURRENT]
        if np.abs(moves - self._drift[0]).max() > seconds * unit / 4:
            one, half = (
                np.eye(self._count, dtype=np.float32),
                np.tensordot(single(moves / 2), self._drifts, 1),
            )
            self._drift = moves, np.linalg.solve(one - half, one + half).round(6)
        return self._drift[1]

    def at_rest(self, doubts: Floats) -> Floats:
        """Each member's water with no waves, its current `doubts` standard errors off the estimate.

        The margins' waves have no mean velocity, where real ones have Stokes's drift. It is added.
        """
        at_rest = np.zeros((len(doubts), 2, self._count), np.float32)
        at_rest[:, 0, self._level] = self.values[_LEVEL]
        if axes := self._basis.axes:
            currents = self.values[_CURRENT] + self._stokes + self._current_std * doubts
            at_rest[:, 1, : self._level] = (
                currents[:, axes] / self._basis.speed_per_height[: self._level]
            )
        return at_rest

    def braking(self, duration: float) -> float:
        """The share of the current that friction takes, which a real flume's slope gives back."""
        tank, physics, speed = self.model.tank, self.model.physics, np.hypot(*self.values[_CURRENT])
        manning = physics.gravity * tank.manning**2 * speed / self._basis.waves.depth ** (4 / 3)
        return -math.expm1(-(physics.linear_drag + manning) * duration)

    def forecast(self, transition: Transition, waves: Floats, duration: float) -> None:
        """`waves` is the mean forecast."""
        height, quadrature = waves = waves[:, : self._count]
        turning, moves = np.array([quadrature, -height]), self._to_potential > 0
        self._sensitivities = sensitivities = transition(self._sensitivities)
        sensitivities[_DEPTH] += duration * self._frequency_per_depth * turning
        sensitivities[_DRAG] -= duration / 2 * moves * waves
        self.detuning.forecast(transition, duration * turning)
        kept = math.exp(-duration / _MEMORY)
        self._information *= kept
        self._evidence *= kept
        if self._basis.axes:
            carried = np.zeros((2, *waves.shape), np.float32)
            for axis in self._basis.axes:
                carried[axis] = -times(waves, self._drifts[axis])
            sensitivities[_CURRENT] += duration * carried
            domain, surface = self._basis.domain, self._to_potential
            potentials = quadrature * np.array([surface, surface - self._to_mean_potential])
            known = (1 + domain.tank.bed.size / domain.whole.bed.size) / 2  # where it has waves
            fluxes = potentials @ carried[:, 0].T / (known * self._basis.waves.depth)
            follow = min(duration / (_TRANSPORT_SECONDS * domain.crossing), 1)
            self._fluxes += follow * (fluxes - self._fluxes)

    def learn(self, gain: Gain, settled: bool) -> Floats:
        """Returns the change of the waves that goes with the new values."""
        assert gain.tracked
        effects = dots(self._sensitivities[:, 0] + self._read_as, gain.operator)
        scores = times(gain.modal_share * effects, gain.operator)
        self._sensitivities -= gain.tracked.times_heights(scores)
        change = self.detuning.learn(gain, settled)
        if not settled:
            self._sensitivities[:_LEVEL] = 0
            return change
        innovation = gain.mean_residual
        doubt = max(
            float(innovation @ innovation) / len(innovation), 1.0
        )  # a surprise is no evidence
        information = effects @ effects.T / doubt
        self._information += information
        self._evidence += effects @ innovation / doubt + information @ (self.values - self._prior)
        before, fitted = self.values, self._fit()
        if (np.abs(fitted - before) > _WORTH_A_NEW_MODEL * self._spreads)[:2].any():
            self.values = fitted
            self._rebuild()
        else:
            self.values = np.concatenate([before[:2], fitted[2:]])
        return change + single(self.values - before) @ self._sensitivities.swapaxes(0, 1)

    def _fit(self) -> Floats:
        self._weigh_the_tilt()
        spreads = self._spreads.copy()
        spreads[_CURRENT] = _RETURN_FLOW * np.abs(self._transport)
        values, covariance = self._posterior(spreads)
        self._current_std = np.sqrt(covariance.diagonal()[_CURRENT])
        if self._spreads[_CURRENT].any():
            values = self._weigh_the_current(values)
        limit = _DEPTH_LIMIT * self._basis.waves.depth
        values[_DEPTH] = min(max(values[_DEPTH], -limit), limit)
        values[_DRAG] = min(max(values[_DRAG], 0), _DRAG_LIMIT * self._prior[_DRAG])
        return values

    def _weigh_the_tilt(self) -> None:
        """The other values are then fitted to the part of it that stands clear of its errors."""
        if not self._basis.axes:
            return
        spreads, depth = self._spreads.copy(), self._basis.waves.depth
        spreads[_TILT], self._tilt[:] = _TILT_SPREAD * depth, 0
        values, covariance = self._posterior(spreads)
        doubt = (_FALSE_TILT * depth) ** 2 + 3**2 * covariance.diagonal()
        self._tilt[_TILT] = (values * (1 - (doubt / np.maximum(values**2, doubt)) ** 2))[_TILT]

    def _weigh_the_current(self, still: Floats) -> Floats:
        """Most tanks have no current, so there is none until it explains the waves much better."""
        spreads, unknown = self._spreads, self._spreads[_CURRENT] > 0
        flowing, covariance = self._posterior(spreads)
        variance = covariance.diagonal()[_CURRENT] + (_SPEED_ERROR * self._speed) ** 2
        # Savage and Dickey's ratio: the prior's density at zero over the posterior's.
        narrowing = variance[unknown] / spreads[_CURRENT][unknown] ** 2
        distance = flowing[_CURRENT] ** 2 / (variance + self._transport**2)
        log_odds = min(np.sum(np.log(narrowing) + distance[unknown]) / 2, 50)
        chance = 1 / (1 + math.exp(-log_odds) / _ODDS_OF_A_CURRENT)
        values = flowing if chance >= 0.5 else still
        missed = chance * (variance + (flowing - values)[_CURRENT] ** 2)
        missed += (1 - chance) * (self._current_std**2 + (still - values)[_CURRENT] ** 2)
        self._current_std = unknown * np.sqrt(missed)
        return values

    def _posterior(self, spreads: Floats) -> tuple[Floats, Floats]:
        scales = spreads[:, None] * spreads
        covariance = scales * small_inverse(_IDENTITY + scales * self._information)
        evidence = self._evidence - self._information @ self._tilt
        return self._prior + self._tilt + covariance @ evidence, covariance

    def diagnostics(self) -> dict[str, float]:
        found = {"fitted_still_depth": self.model.tank.still_depth} if self._learns else {}
        for axis in self._basis.axes:
            found[f"current_{'uv'[axis]}"] = float(self.values[_CURRENT][axis])
            found[f"current_{'uv'[axis]}_std"] = float(self._current_std[axis])
        return found


class Detuning:
    """What each wave's frequency lacks: the same regression, with the waves taken one by one."""

    def __init__(self, spreads: Floats) -> None:
        self.values, self._variances = np.zeros(len(spreads), np.float32), spreads**2
        self._sensitivities: Floats = np.zeros((2, len(spreads)), np.float32)
        self._is_in_doubt = bool(spreads.any())

    def forecast(self, transition: Transition, turning: Floats) -> None:
        if self._is_in_doubt:
            self._sensitivities = replace(transition, mixing=None)(self._sensitivities) + turning

    def learn(self, gain: Gain, settled: bool) -> Floats:
        if not self._is_in_doubt:
            return self._sensitivities
        assert gain.tracked
        matrix, count, effect = gain.tracked.matrix, len(self.values), self._sensitivities[0].copy()
        information = np.einsum("on,on->n", gain.operator, gain.operator)
        links = np.array([matrix.diagonal()[:count], matrix.diagonal(count)])
        self._sensitivities -= effect * information * links / np.maximum(information * links[0], 1)
        self._variances /= 1 + settled * self._variances * effect**2 * information
        step = settled * self._variances * effect * (gain.mean_residual @ gain.operator)
        self.values += step
        return np.asarray(step * self._sensitivities, np.float32)


def draw_doubts(random: np.random.Generator, members: int) -> Floats:
    """[member, x | y], with no mean and a deviation of exactly 1."""
    doubts = draw_modes(random, members, np.ones(2))
    return np.asarray(doubts / np.maximum(doubts.std(axis=0), 1e-9))
