"""Waves as potential flow, in the cosine modes of a flat rectangular tank.

With the elevation eta and the velocity potential psi at the surface, to second order in steepness:

    eta_t = G psi - div(eta grad psi) - G(eta G psi),           G = k tanh(k H)
    psi_t = -(g + sigma k^2) eta - (|grad psi|^2 - (G psi)^2) / 2 - 2 gamma psi - p

The dispersion is exact and nothing is shared with the shallow-water models, so this water is a
fair test of them. `gamma` is viscous damping and `p` a pressure on the surface.
"""

import math
from collections.abc import Callable

import numpy as np

from acquisition.simulated.scene import Vessel
from acquisition.source import Truth
from assimilation.numerics.arrays import Floats

GRAVITY, SURFACE_TENSION, _VISCOSITY = 9.81, 7.2e-5, 2e-6  # of dyed water, over its density
_TRUTH_CELLS_PER_MODE = 6
_MAX_PHASE_STEP = 1.0  # radians of the fastest mode in one Runge-Kutta step

Shape = tuple[int, int]
Pressure = Callable[[float], Floats | float]


class _Lattice:
    """Transforms between cosine coefficients and values at the centres of equal cells."""

    def __init__(self, vessel: Vessel, modes: Shape, cells_per_mode: float) -> None:
        self.y, cos_y, slope_y, weight_y = _basis(vessel.width, modes[0], cells_per_mode)
        self.x, cos_x, slope_x, weight_x = _basis(vessel.length, modes[1], cells_per_mode)
        self._left = np.stack([cos_y, cos_y, cos_y, slope_y])
        self._right = np.stack([cos_x.T, cos_x.T, slope_x.T, cos_x.T])
        self._weight = np.outer(weight_y, weight_x)

    def values(self, *coefficients: Floats) -> Floats:
        """The first two fields, the third's x derivative and the fourth's y derivative."""
        return np.asarray(self._left @ np.array(coefficients) @ self._right)

    def coefficients(self, *values: Floats) -> Floats:
        """Of the first two fields, and of minus d/dx of the third and minus d/dy of the fourth."""
        return np.asarray(self._left.mT @ np.array(values) @ self._right.mT * self._weight)


def _basis(side: float, modes: int, cells_per_mode: float) -> tuple[Floats, Floats, Floats, Floats]:
    cells = math.ceil(modes * cells_per_mode)
    centres = (np.arange(cells) + 0.5) * side / cells
    wavenumber = np.arange(modes) * np.pi / side
    phase = np.outer(centres, wavenumber)
    weight = np.where(wavenumber > 0, 2.0, 1.0) / cells
    return centres, np.cos(phase), -wavenumber * np.sin(phase), weight


class PotentialFlow:
    """Water that starts still. `k` and `frequency` are those of its (across, along) modes."""

    def __init__(self, vessel: Vessel, modes: Shape) -> None:
        self._depth = vessel.still_depth
        across, along = np.indices(modes)
        k = np.pi * np.hypot(along / vessel.length, across / vessel.width)
        k[0, 0] = 1e-9  # the mean level does not move; this keeps its ratios finite
        self.k = k
        self._lift = k * np.tanh(k * self._depth)
        self._restoring = GRAVITY + SURFACE_TENSION * k**2
        self.frequency = np.sqrt(self._restoring * self._lift)
        # Boundary layers on the bed, under the surface film and on the walls; then the interior.
        layers = k / np.sinh(2 * k * self._depth) + k / 2 + 1 / vessel.width
        self._damping = np.sqrt(_VISCOSITY * self.frequency / 2) * layers + 2 * _VISCOSITY * k**2
        # Half as many points again as modes keep the products free of aliasing.
        self._products = _Lattice(vessel, modes, 1.5)
        self._output = _Lattice(vessel, modes, _TRUTH_CELLS_PER_MODE)
        self._state: Floats = np.zeros((2, *modes))
        self._time = 0.0

    def add_waves(self, amplitudes: np.ndarray) -> None:
        """Add free waves: each mode's elevation is the real part of amplitude * exp(i omega t)."""
        waves = np.array([amplitudes.real, -amplitudes.imag * self.frequency / self._lift])
        waves[:, 0, 0] = 0.0
        self._state += waves

    def add_heap(self, height: Callable[[Floats, Floats], Floats]) -> None:
        """Raise the surface by `height(x, y)`, with water drawn evenly from the whole tank."""
        heap = height(*np.meshgrid(self._output.x, self._output.y))
        self.add_waves(self._output.coefficients(heap, heap, heap, heap)[0])

    def resonant_pressure(self, growth: np.ndarray, since: float) -> Floats:
        """The pressure under which the modes' complex amplitudes grow by `growth` a second."""
        push = growth * np.exp(1j * self.frequency * since)
        return np.asarray(2 * self._restoring / self.frequency * push.imag)

    def advance(self, duration: float, pressure: Pressure = lambda time: 0.0) -> None:
        """Classical Runge-Kutta steps."""
        steps = math.ceil(duration * self.frequency.max() / _MAX_PHASE_STEP)
        dt = duration / steps
        for _ in range(steps):
            push = pressure(self._time + dt / 2)
            first = self._rate(self._state, push)
            second = self._rate(self._state + dt / 2 * first, push)
            third = self._rate(self._state + dt / 2 * second, push)
            fourth = self._rate(self._state + dt * third, push)
            self._state += dt / 6 * (first + 2 * (second + third) + fourth)
            self._time += dt

    def truth(self) -> Truth:
        """The depth-averaged velocity is the flux under the still level plus that above it."""
        eta_k, psi_k = self._state
        eta, w, u, v = self._output.values(eta_k, self._lift * psi_k, psi_k, psi_k)
        eta_w = self._output.coefficients(eta * w, w, u, v)[0]
        below = (psi_k - eta_w) * self._lift / self.k**2
        rise_k = self._rate(self._state, 0.0)[0]
        rise, _, flux_x, flux_y = self._output.values(rise_k, below, below, below)
        depth = self._depth + eta
        fields = eta, (flux_x + eta * u) / depth, (flux_y + eta * v) / depth, rise
        return Truth(*(field.astype(np.float32) for field in fields))

    def surface(self) -> Floats:
        """[elevation | u | v, y, x] at the surface, whose slope takes a part of psi's gradient."""
        eta_k, psi_k = self._state
        eta, w, u, v = self._output.values(eta_k, self._lift * psi_k, psi_k, psi_k)
        _, _, slope_x, slope_y = self._output.values(eta_k, eta_k, eta_k, eta_k)
        return np.array([eta, u - w * slope_x, v - w * slope_y], np.float32)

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
