"""Model noise under an observed surface, adapted mode by mode from the innovations.

A model errs where there are waves to err about, so the steady noise follows each mode's energy.
Innovations that the spread cannot explain add noise at once, as when the water is stirred.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from assimilation.ensemble.noise import momentum_kicks
from assimilation.models.primitives import add_scaled
from assimilation.numerics.arrays import Floats, packed
from assimilation.numerics.jit import kernel
from assimilation.numerics.linear_algebra import sums
from assimilation.numerics.taper import gaspari_cohn
from assimilation.waves.basis import Basis

_POOL_REACH = 5.0  # modes
_ENERGY_SECONDS = 0.5
_COMPRESSION = 0.3  # the longest waves are the highest and the best modelled
_FIRST_SHARE, _LEAST_SHARE, _SHARE_RATE = 1e-3, 1e-5, 0.07
# Beside margins innovations repeat whatever the model, since waves come in unannounced.
_GREATEST_SHARE, _GREATEST_OPEN_SHARE = 10.0, 0.03
_LEAST_NOISE = 5e-5  # of the sensor's error variance, each frame
_ECHO_FRAMES = 6
_FALSE_ALARMS = 1e-5  # the chance that a mode's group surprises in a frame, with nothing amiss
_ECHO_THRESHOLD = 9.0  # its power over the expected one, which chance exceeds once in ten thousand
_ERROR_SCALE_LIMITS = (0.25, 9.0)
_REHEARSED = 2.0  # times the energy that was found later, by when waves have lost some
_MEDIAN_CHI_SQUARE = 0.455
_QUIET_POWER, _QUIET_FADING = 3.0, 0.1  # of its spread; in each radian
_SHARED_DOUBT = 0.1  # from 0.01 to 0.3 the errors are within 1 % of each other


class ModalInnovation(NamedTuple):
    """Each mode's innovation, and the variances that the members and the sensor give it."""

    value: Floats
    spread: Floats
    error: Floats


class _Modes(NamedTuple):
    frequency: Floats
    visibility: Floats  # the share of its variance that the sensor sees
    threshold: Floats  # of its group's squared innovations over their expected value
    pooling: Floats  # [mode, mode]: each column is a mean over the modes of like wavenumbers


class AdaptiveSpectrum:
    """`error_scale` corrects the sensor's stated variance, and `speed` reports the noise."""

    def __init__(self, basis: Basis, response: Floats, depth: float) -> None:
        domain, shape = basis.domain, basis.k.shape
        in_view = domain.tank.bed.size / domain.whole.bed.size
        self._basis, near = basis, _neighbourhood(basis)
        # Chi-squared, with fewer degrees of freedom at the spectrum's ends and among margins.
        freedom = np.maximum(in_view / (near**2).sum(axis=1), 1)
        self._modes = _Modes(
            np.array(basis.frequency, float),
            in_view * np.maximum(response, 0.3, dtype=float) ** 2,
            special.chdtri(freedom, _FALSE_ALARMS) / freedom,
            packed(near.T.round(6)),  # smaller weights would make float32 go subnormal
        )
        self._long_waves = 1 / (1 + (basis.k * depth) ** 2)
        self._energy, self._error = np.zeros(shape), np.full(shape, 1e-30)
        self._echo, self._echo_power = np.zeros(shape, complex), np.zeros(shape)
        greatest = _GREATEST_OPEN_SHARE if domain.has_margins else _GREATEST_SHARE
        self._share_limits = (_LEAST_SHARE, greatest)
        self._share, self._age = _FIRST_SHARE, 0.0
        self.error_scale, self.speed = 1.0, 0.0

    def steady(self, duration: float) -> Floats:
        """The variances [elevation | quadrature] that the model's own error adds."""
        energy = self._energy * (self._error / (self._energy + self._error)) ** _COMPRESSION
        kicks = self._share * energy * self._basis.frequency * duration
        kicks += _LEAST_NOISE * self._error * self._long_waves
        if duration > 0:
            self.speed = math.sqrt(kicks @ self._basis.speed_per_height**2 / duration)
        return momentum_kicks(self._basis, kicks, duration)

    def restart(self) -> Floats:
        """The variance of the waves that were found since an earlier start, if there was one."""
        self._echo[:], self._echo_power[:] = 0, 0
        return _REHEARSED * self._energy

    def first_spread(self, innovation: ModalInnovation, known: Floats) -> Floats:
        """A wave may be passing through level, so even flat-looking long modes are in doubt."""
        (value, spread, error), visibility = innovation, self._modes.visibility
        expecting = ModalInnovation(value, spread + known * visibility, error)
        return np.asarray(self.surprise(expecting) + error * self._long_waves**2 / visibility)

    def surprise(self, innovation: ModalInnovation) -> Floats:
        """The variance that whole groups of modes lack, by this frame alone."""
        return _surprise(self._modes, innovation)

    def learn(
        self, innovation: ModalInnovation, elevation: Floats, duration: float, settled: bool
    ) -> Floats:
        """Returns the variance that is lacking, by this frame and by the last few together.

        The echo sums a mode's innovations in the phase of its own wave, so that a missed wave adds
        up and noise does not. An innovation that agrees with the echo asks for more noise.
        """
        self._age += duration
        follow = min(1.0, duration / min(self._age, _ENERGY_SECONDS))
        self._energy += follow * (elevation**2 - self._energy)
        self._error = innovation.error
        lacking, echo = self.surprise(innovation), (self._echo, self._echo_power)
        pull = _hear_echo(self._modes, echo, innovation, self._energy, float(duration), lacking)
        if settled:
            self._share = _within(self._share * math.exp(_SHARE_RATE * pull), *self._share_limits)
        if len(ratios := _sensor_ratios(innovation)) > 10:
            ratios.sort()
            step = _within(ratios[len(ratios) // 2] / _MEDIAN_CHI_SQUARE, 0.5, 2) ** 0.1
            self.error_scale = _within(self.error_scale * step, *_ERROR_SCALE_LIMITS)
        return lacking

    def fading(self, waves: Floats, duration: float) -> Floats:
        """The share that each mode loses, when nothing tells it from the sensor's noise."""
        return _fading(self._modes, packed(waves), float(duration))


@kernel
def _surprise(modes: _Modes, innovation: ModalInnovation) -> Floats:
    value, spread, error = innovation
    own, lacking = np.empty((2, len(value)), np.float32), np.zeros(len(value))
    for n in range(len(value)):
        power, expected = value[n] ** 2, spread[n] + error[n]
        own[0, n], own[1, n] = power / expected, power - modes.threshold[n] * expected
    pooled = sums(own, modes.pooling)
    for n in range(len(value)):
        if pooled[0, n] > modes.threshold[n]:
            lacking[n] = max(pooled[1, n], 0) / modes.visibility[n]
    return lacking


@kernel
def _hear_echo(
    modes: _Modes,
    echoes: tuple[np.ndarray, Floats],
    innovation: ModalInnovation,
    energy: Floats,
    duration: float,
    lacking: Floats,
) -> float:
    """Adds to the echoes, and to `lacking` what they say was missed.

    Returns how far the modes with waves agree with their echoes, in standard errors.
    """
    (totals, powers), kept, pull, norm = echoes, 1 - 1 / _ECHO_FRAMES, 0.0, 1.0
    for n in range(len(totals)):
        value, expected = innovation.value[n], innovation.spread[n] + innovation.error[n]
        turn, power = modes.frequency[n] * duration, kept**2 * powers[n]
        echo = kept * totals[n] * complex(math.cos(turn), math.sin(turn))
        agreement = value * echo.real / math.sqrt(expected * power / 2 + 1e-60)
        weight = (energy[n] / (energy[n] + 10 * expected)) ** 2
        pull, norm = pull + weight * min(max(agreement, -3), 3), norm + weight**2
        totals[n], powers[n] = echo + value, power + expected + lacking[n] * modes.visibility[n]
        missed = totals[n].real ** 2 + totals[n].imag ** 2 - _ECHO_THRESHOLD * powers[n]
        lacking[n] += max(missed, 0) / (2 * _ECHO_FRAMES**2 * modes.visibility[n])
    return pull / math.sqrt(norm)


@kernel
def _sensor_ratios(innovation: ModalInnovation) -> Floats:
    """Where the forecast is surer than the sensor, the innovation is the sensor's own error."""
    (value, spread, error), greatest, count = innovation, 0.0, 0
    for each in error:
        greatest = max(greatest, each)
    ratios = np.empty(len(value))
    for n in range(len(value)):
        if error[n] > max(greatest / 10, spread[n]):  # blocks average the least errors away
            ratios[count], count = value[n] ** 2 / (spread[n] + error[n]), count + 1
    return ratios[:count]


@kernel
def _fading(modes: _Modes, waves: Floats, duration: float) -> Floats:
    members, fields, count = waves.shape
    means, share = np.zeros((fields, count), np.float32), np.float32(1 / members)
    variance, power = np.zeros((1, count), np.float32), np.empty((1, count), np.float32)
    for m in range(members):
        for f in range(fields):
            add_scaled(means[f], waves[m, f], share)
    for m in range(members):
        for f in range(fields):
            for n in range(count):
                anomaly = waves[m, f, n] - means[f, n]
                variance[0, n] += share * anomaly * anomaly
    # A mode that the sensor cannot see is given no noise, yet shares its neighbours' doubt.
    shared = sums(variance, modes.pooling)
    for n in range(count):
        doubt = max(variance[0, n], _SHARED_DOUBT * shared[0, n]) + 1e-30
        power[0, n] = (means[0, n] ** 2 + means[1, n] ** 2) / doubt
    around, lost = sums(power, modes.pooling), np.empty(count, np.float32)
    for n in range(count):
        quiet = 1 / (1 + ((power[0, n] + around[0, n]) / (2 * _QUIET_POWER)) ** 2)
        lost[n] = min(_QUIET_FADING * modes.frequency[n] * duration, 0.5) * quiet
    return lost


def _within(value: float, least: float, most: float) -> float:
    return float(min(max(value, least), most))


def _neighbourhood(basis: Basis) -> Floats:
    grid = basis.domain.tank.grid
    x, y = basis.wavenumbers * np.array([[grid.length], [grid.width]]) / np.pi
    near_x, near_y = (gaspari_cohn(np.abs(np.subtract.outer(n, n)), _POOL_REACH) for n in (x, y))
    weights = near_x * near_y
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), float)
