"""Sloshing as potential flow, in the cosine modes of a flat rectangular tank.

With the elevation eta and the velocity potential psi at the surface, to second order in steepness:

    eta_t = G psi - div(eta grad psi) - G(eta G psi),           G = k tanh(k H)
    psi_t = -(g + sigma k^2) eta - (|grad psi|^2 - (G psi)^2) / 2 - 2 gamma psi - p

The dispersion is exact and nothing is shared with the shallow-water models, so this water is a
fair test of them. `gamma` is viscous damping and `p` the pressure that stirs the tank.
"""

import math
from collections.abc import Iterator

import numpy as np

from acquisition.frames import Truth
from acquisition.simulated.scene import Vessel
from assimilation.arrays import Floats

_GRAVITY, _SURFACE_TENSION, _VISCOSITY = 9.81, 7.2e-5, 2e-6  # of dyed water, over its density
_MODES = (8, 24)
_TRUTH_CELLS = (64, 160)
_MAX_PHASE_STEP = 1.0  # radians of the fastest mode in one Runge-Kutta step
STIR_PERIOD, STIR_DURATION = 12.0, 2.0  # s


class _Lattice:
    """Transforms between cosine coefficients and values at the centres of equal cells."""

    def __init__(self, vessel: Vessel, cells: tuple[int, int]) -> None:
        self.y, cos_y, slope_y, weight_y = _basis(vessel.width, cells[0], _MODES[0])
        self.x, cos_x, slope_x, weight_x = _basis(vessel.length, cells[1], _MODES[1])
        self._left = np.stack([cos_y, cos_y, cos_y, slope_y])
        self._right = np.stack([cos_x.T, cos_x.T, slope_x.T, cos_x.T])
        self._weight = np.outer(weight_y, weight_x)

    def values(self, *coefficients: Floats) -> Floats:
        """The first two fields, the third's x derivative and the fourth's y derivative."""
        return np.asarray(self._left @ np.array(coefficients) @ self._right)

    def coefficients(self, *values: Floats) -> Floats:
        """Of the first two fields, and of minus d/dx of the third and minus d/dy of the fourth."""
        return np.asarray(self._left.mT @ np.array(values) @ self._right.mT * self._weight)


def _basis(side: float, cells: int, modes: int) -> tuple[Floats, Floats, Floats, Floats]:
    centres = (np.arange(cells) + 0.5) * side / cells
    wavenumber = np.arange(modes) * np.pi / side
    phase = np.outer(centres, wavenumber)
    weight = np.where(wavenumber > 0, 2.0, 1.0) / cells
    return centres, np.cos(phase), -wavenumber * np.sin(phase), weight


class Slosh:
    """Waves some `amplitude` high, moving from the start and stirred again every 12 seconds."""

    def __init__(self, vessel: Vessel, seed: int = 0, amplitude: float = 0.0025) -> None:
        self._vessel, self._seed, self._amplitude = vessel, seed, amplitude
        across, along = np.indices(_MODES)
        k = np.pi * np.hypot(along / vessel.length, across / vessel.width)
        k[0, 0] = 1e-9  # the mean level does not move; this keeps its ratios finite
        self._k = k
        self._lift = k * np.tanh(k * vessel.still_depth)
        self._restoring = _GRAVITY + _SURFACE_TENSION * k**2
        self._frequency = np.sqrt(self._restoring * self._lift)
        # Boundary layers on the bed, under the surface film and on the walls; then the interior.
        layers = k / np.sinh(2 * k * vessel.still_depth) + k / 2 + 1 / vessel.width
        self._damping = np.sqrt(_VISCOSITY * self._frequency / 2) * layers + 2 * _VISCOSITY * k**2
        # Half as many points again as modes keep the products free of aliasing.
        self._products = _Lattice(vessel, (_MODES[0] * 3 // 2, _MODES[1] * 3 // 2))
        self._output = _Lattice(vessel, _TRUTH_CELLS)

    def run(self, interval: float) -> Iterator[Truth]:
        """The water at times 0, `interval`, 2 `interval` and so on, for ever."""
        steps = math.ceil(interval * self._frequency.max() / _MAX_PHASE_STEP)
        waves = self._random_waves(0)
        state = np.array([waves.real, -waves.imag * self._frequency / self._lift])
        time, dt = 0.0, interval / steps
        while True:
            yield self._truth(state)
            for _ in range(steps):
                state = self._step(state, time, dt)
                time += dt

    def _random_waves(self, stir: int) -> np.ndarray:
        """Complex amplitudes of random phase, led by the longest mode."""
        random = np.random.default_rng([self._seed, 2, stir])
        size = random.uniform(0.7, 1.1, _MODES) * np.exp(2j * np.pi * random.random(_MODES))
        order = np.maximum(self._k / self._k[0, 1], 1.0)
        waves = self._amplitude * size / order * np.exp(-((order / 6) ** 2))
        waves[0, 0] = 0.0
        return np.asarray(waves)

    def _pressure(self, time: float) -> Floats | float:
        """A swelling and fading push on each mode at its own frequency, at the end of a period."""
        stir, since = divmod(time + STIR_DURATION, STIR_PERIOD)
        if stir == 0 or since > STIR_DURATION:
            return 0.0
        envelope = 2 / STIR_DURATION * math.sin(math.pi * since / STIR_DURATION) ** 2
        push = self._random_waves(int(stir)) * np.exp(1j * self._frequency * since)
        return np.asarray(1.6 * envelope * self._restoring / self._frequency * push.real)

    def _step(self, state: Floats, time: float, dt: float) -> Floats:
        """The classical Runge-Kutta step."""
        pressure = self._pressure(time + dt / 2)
        first = self._rate(state, pressure)
        second = self._rate(state + dt / 2 * first, pressure)
        third = self._rate(state + dt / 2 * second, pressure)
        fourth = self._rate(state + dt * third, pressure)
        return np.asarray(state + dt / 6 * (first + 2 * (second + third) + fourth))

    def _rate(self, state: Floats, pressure: Floats | float) -> Floats:
        eta_k, psi_k = state
        eta, w, u, v = self._products.values(eta_k, self._lift * psi_k, psi_k, psi_k)
        eta_w, kinetic, inflow_x, inflow_y = self._products.coefficients(
            eta * w, (u * u + v * v - w * w) / 2, eta * u, eta * v
        )
        eta_t = self._lift * (psi_k - eta_w) + inflow_x + inflow_y
        psi_t = -self._restoring * eta_k - kinetic - 2 * self._damping * psi_k - pressure
        psi_t[0, 0] = 0.0
        return np.array([eta_t, psi_t])

    def _truth(self, state: Floats) -> Truth:
        """The depth-averaged velocity is the flux under the still level plus that above it."""
        eta_k, psi_k = state
        eta, w, u, v = self._output.values(eta_k, self._lift * psi_k, psi_k, psi_k)
        eta_w = self._output.coefficients(eta * w, w, u, v)[0]
        below = (psi_k - eta_w) * self._lift / self._k**2
        _, _, flux_x, flux_y = self._output.values(below, below, below, below)
        depth = self._vessel.still_depth + eta
        fields = eta, (flux_x + eta * u) / depth, (flux_y + eta * v) / depth
        return Truth(*(field.astype(np.float32) for field in fields))
