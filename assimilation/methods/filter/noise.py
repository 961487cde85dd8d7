"""Smooth random fields, drawn mode by mode."""

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.settings import FilterSettings

# Combès et al. 2015, section 3: a frame adds 0.04 h0 and 0.06 sqrt(g h0), where h0 is a third of
# the depth, with a correlation length of 2 h0.
_PAPER_HEIGHT, _PAPER_SPEED, _PAPER_SCALE, _PAPER_FRAME = 0.04, 0.06, 1 / 3, 1 / 30
_FIRST_GUESS_SECONDS = 0.5  # of stated noise make the first spread, as in the paper's velocities


def draw_modes(random: np.random.Generator, members: int, variance: Floats) -> Floats:
    """Independent draws with no mean, so that the ensemble's mean does not move."""
    draws = random.standard_normal((members, *variance.shape), np.float32)
    draws -= draws.mean(axis=0)
    draws *= np.sqrt(variance, dtype=np.float32)
    return draws


def gaussian_spectrum(lattice: Lattice, length: float) -> Floats:
    """The modes' variances in a field of mean square 1 and correlation exp(-r^2 / length^2)."""
    spectrum = np.exp(-((lattice.k * length) ** 2) / 4)
    return np.asarray(spectrum * lattice.size / spectrum.sum())


def momentum_kicks(basis: Basis, variance: Floats, duration: float) -> Floats:
    """[elevation | quadrature]: how kicks spread over `duration` have shared their variance."""
    turned = (1 - np.sinc(2 * basis.frequency * duration / np.pi)) / 2
    turned[0, 0] = 1  # the mean level has no motion
    return np.stack([variance * turned, variance * (1 - turned)])


class StatedNoise:
    """Noise at the levels that the settings give, or else the paper's."""

    def __init__(self, basis: Basis, settings: FilterSettings, depth: float, g: float) -> None:
        scale, per_second = _PAPER_SCALE * depth, 1 / np.sqrt(_PAPER_FRAME)
        self._basis, self._on_all = basis, settings.noise == "all"
        height, speed = settings.elevation_noise, settings.velocity_noise
        if height is None:
            height = _PAPER_HEIGHT * scale * per_second if self._on_all else 0.0
        self.speed = _PAPER_SPEED * np.sqrt(g * scale) * per_second if speed is None else speed
        spectrum = gaussian_spectrum(basis.lattice, settings.noise_length or 2 * scale)
        if self._on_all:
            self._rates = np.multiply.outer([height**2, self.speed**2, self.speed**2], spectrum)
            return
        slopes = spectrum * basis.lattice.k**2  # the gradient of that field
        slopes *= basis.lattice.size / max(slopes.sum(), 1e-300)
        kicks = slopes * (self.speed / basis.speed_per_height) ** 2
        self._rates = np.stack([height**2 * spectrum, kicks])

    @staticmethod
    def is_asked_for(settings: FilterSettings) -> bool:
        levels = (settings.velocity_noise, settings.elevation_noise)
        return settings.noise == "all" or levels != (None, None)

    def draw(self, random: np.random.Generator, members: int, duration: float) -> Floats:
        draws = draw_modes(random, members, self._rates * (duration or _FIRST_GUESS_SECONDS))
        return draws if self._on_all else self._basis.from_waves(draws)
