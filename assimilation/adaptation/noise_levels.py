"""How much noise each standing wave needs, by the likelihood of its innovations.

Every mode is a noisy oscillator. It has one small Kalman filter for each level on a ladder, and
the levels whose filters predict best win.
"""

import numpy as np

from assimilation.ensemble.noise import momentum_kicks
from assimilation.numerics.arrays import Floats
from assimilation.waves.basis import Basis

_LADDER = np.logspace(-13, -1, 25)  # mean square height added in a seiche period, over depth^2
_STIRRED = 1e-4  # the level at which a model's error gives way to a hand or a paddle
_MEMORY_PERIODS = 3.0
_NEIGHBOURS_SAY = 0.6  # the weight of a neighbouring mode's evidence
_WORST_SCORE = -6.0  # a level that has lost can still come back, when the water is stirred
_DECAY = 0.1  # of a wave in a seiche period, times its kH


class Oscillators:
    """The linear waves that errors ride on. Arrays end in [ky, kx, elevation | quadrature]."""

    def __init__(self, basis: Basis, depth: float) -> None:
        self.basis, self.depth = basis, depth
        self.period = float(2 * np.pi / basis.frequency[basis.frequency > 0].min())
        self._decay = _DECAY * np.minimum(basis.lattice.k * depth, 10) / self.period
        ny, nx = basis.lattice.shape
        aspect = basis.lattice.grid.length / basis.lattice.grid.width
        self._near = (_bell(ny, np.clip(1 / aspect, 1, 3)), _bell(nx, np.clip(aspect, 1, 3)))

    def turn(self, duration: float) -> Floats:
        """The matrix that advances each mode."""
        phase, kept = self.basis.frequency * duration, np.exp(-self._decay * duration)
        cosine, sine = kept * np.cos(phase), kept * np.sin(phase)
        return np.moveaxis(np.array([[cosine, sine], [-sine, cosine]]), (0, 1), (-2, -1))

    def neighbours(self, values: Floats) -> Floats:
        """The weighted sum over the other modes of like wavenumber, for [..., ky, kx]."""
        return np.asarray(self._near[0] @ values @ self._near[1] - values)


def as_covariance(variance: Floats) -> Floats:
    """[ky, kx, field, field] from the variances [field, ky, kx] of independent fields."""
    return np.asarray(np.moveaxis(variance, -3, -1)[..., None] * np.eye(variance.shape[-3]))


class NoiseLevels:
    """The filters hold their states as departures from that of the modal filter."""

    def __init__(self, waves: Oscillators) -> None:
        self._waves, lattice = waves, waves.basis.lattice
        self._unit = waves.depth**2 * lattice.size / waves.period
        self._rates = _LADDER * self._unit
        self._scores = np.zeros((len(_LADDER), *lattice.shape))
        self._departures = np.zeros((*self._scores.shape, 2))
        self._covariances = np.zeros((*self._scores.shape, 2, 2))

    def restart(self, covariance: Floats) -> None:
        """Forget the waves but not the scores."""
        self._departures[:], self._covariances[:] = 0, covariance

    def variance(self, duration: float) -> Floats:
        """Of the noise that `duration` adds, as [elevation | quadrature, ky, kx]."""
        scores = self._scores + _NEIGHBOURS_SAY * self._waves.neighbours(self._scores)
        odds = np.exp(scores - scores.max(axis=0))
        rate = (np.tensordot(np.sqrt(self._rates), odds, 1) / odds.sum(axis=0)) ** 2
        return self._shared_out(rate, duration)

    def _shared_out(self, rates: Floats, duration: float) -> Floats:
        """Small errors are forces. Large ones are something in the water, which lifts it too."""
        basis = self._waves.basis
        kicks = momentum_kicks(basis, np.ones_like(basis.frequency), duration)
        rates = rates[..., None, :, :]
        lifting = rates / (rates + _STIRRED * self._unit)
        return np.asarray(rates * duration * (kicks + lifting * (0.5 - kicks)))

    def forecast(self, duration: float) -> None:
        waves, turn = self._waves, self._waves.turn(duration)
        self._departures = np.einsum("yxij,lyxj->lyxi", turn, self._departures)
        self._covariances = turn @ self._covariances @ turn.mT
        self._covariances += as_covariance(self._shared_out(self._rates[:, None, None], duration))
        self._scores *= np.exp(-duration / (_MEMORY_PERIODS * waves.period))

    def observe(self, innovation: Floats, error: Floats) -> None:
        """Each mode's innovation in the modal filter, and its error variance."""
        links = self._covariances[..., 0]
        expected, surprise = links[..., 0] + error, innovation - self._departures[..., 0]
        self._scores -= (surprise**2 / expected + np.log(expected)) / 2
        self._scores -= self._scores.max(axis=0)
        gains = links / expected[..., None]
        self._departures += gains * surprise[..., None]
        self._covariances -= gains[..., None] * links[..., None, :]

    def follow(self, correction: Floats) -> None:
        """The modal filter has made this correction. Levels that lost start again from the best."""
        self._departures -= correction
        lost, best = self._scores < _WORST_SCORE, self._scores.argmax(axis=0)
        level, row, column = np.nonzero(lost)
        for values in (self._departures, self._covariances):
            values[level, row, column] = values[best[row, column], row, column]
        self._scores[lost] = _WORST_SCORE


def _bell(modes: int, width: float) -> Floats:
    apart = np.subtract.outer(np.arange(modes), np.arange(modes))
    return np.asarray(np.exp(-((apart / width) ** 2) / 2))
