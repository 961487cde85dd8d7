"""Nonlinear, dispersive water over a flat bed: the truth that estimates are scored against.

Potential flow by a third-order high-order spectral method, with surface tension and light damping.
`release` mirrors a rectangular tank into a periodic box twice its size; `passing` looks at one
part of a large one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, optimize

GRAVITY = 9.81
KINEMATIC_TENSION = 7.2e-5  # m^3/s^2
FIELDS = ("elevation", "u", "v", "u_surface", "v_surface")  # u and v are depth averages

Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]


def march(
    rate: Callable, state: np.ndarray, sample: Callable, frames: int, steps: int
) -> np.ndarray:
    """`sample(state, time)` at 30 Hz, with `steps` classical Runge-Kutta steps between samples."""
    dt = 1 / 30 / steps
    samples = []
    for number in range(frames):
        samples.append(np.array(sample(state, number / 30), np.float32))
        for _ in range(steps):
            a = rate(state)
            b = rate(state + dt / 2 * a)
            c = rate(state + dt / 2 * b)
            state = state + dt / 6 * (a + 2 * b + 2 * c + rate(state + dt * c))
    if not np.isfinite(samples[-1]).all():
        raise FloatingPointError("the wave is too steep for this expansion")
    return np.array(samples)


class Box:
    """Periodic water of one depth. Its state is the spectra of elevation and surface potential."""

    def __init__(
        self, cells: tuple[int, int], dx: float, dy: float, depth: float, cutoff: float, drag: float
    ) -> None:
        self.cells, self.depth = cells, depth
        self.kx = 2 * np.pi * fft.rfftfreq(cells[1], dx)[None, :]
        self.ky = 2 * np.pi * fft.fftfreq(cells[0], dy)[:, None]
        self.k = k = np.hypot(self.kx, self.ky)
        self.tanh = np.tanh(k * depth)
        self.smooth = np.exp(-2 * (k / cutoff) ** 8)  # the expansion diverges on shorter waves
        self.kept = k < 1.5 * cutoff
        self.damping = drag + 2e-6 * k**2 + np.minimum(15 * (k / cutoff) ** 6, 60)

    def rate(self, state: np.ndarray) -> np.ndarray:
        eta_hat, surface = state
        eta, dz = self._field(eta_hat), self._dz
        p1, p2, p3 = self._potentials(eta, surface)
        w1 = dz(p1, 1)
        w2 = dz(p2, 1) + eta * dz(p1, 2)
        w3 = dz(p3, 1) + eta * dz(p2, 2) + eta**2 / 2 * dz(p1, 3)
        ex, ey, px, py = self._slopes(state)
        rise = fft.rfft2(w1) + self.smooth * fft.rfft2(
            w2 + w3 - ex * px - ey * py + (ex**2 + ey**2) * w1
        )
        rise[0, 0] = 0
        bernoulli = self.smooth * fft.rfft2(w1**2 / 2 + w1 * w2 - (px**2 + py**2) / 2)
        push = (
            bernoulli
            - (GRAVITY + KINEMATIC_TENSION * self.k**2) * eta_hat
            - 2 * self.damping * surface
        )
        return np.array([rise, push]) * self.kept

    def fields(self, state: np.ndarray) -> list[np.ndarray]:
        field, dz = self._field, self._dz
        eta = field(state[0])
        potential = sum(self._potentials(eta, state[1]))
        column = np.where(self.k > 0, self.tanh / np.maximum(self.k, 1e-9), self.depth)
        slopes = (1j * self.kx * potential, 1j * self.ky * potential)
        flows = (field(s * column) + eta * field(s) + eta**2 / 2 * dz(s, 1) for s in slopes)
        ex, ey, px, py = self._slopes(state)
        upward = dz(potential, 1) + eta * dz(potential, 2)
        return [
            eta,
            *(flow / (self.depth + eta) for flow in flows),
            px - upward * ex,
            py - upward * ey,
        ]

    def _field(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfft2(spectrum, s=self.cells)

    def _dz(self, potential: np.ndarray, order: int) -> np.ndarray:
        return self._field(potential * self.k**order * (self.tanh if order % 2 else 1))

    def _slopes(self, state: np.ndarray) -> list[np.ndarray]:
        return [self._field(1j * q * spectrum) for spectrum in state for q in (self.kx, self.ky)]

    def _potentials(self, eta: np.ndarray, surface: np.ndarray) -> tuple[np.ndarray, ...]:
        second = fft.rfft2(-eta * self._dz(surface, 1)) * self.smooth
        third = (
            fft.rfft2(-eta * self._dz(second, 1) - eta**2 / 2 * self._dz(surface, 2)) * self.smooth
        )
        return surface, second, third


def release(length: float, width: float, depth: float, shape: Shape, frames: int) -> np.ndarray:
    """Let `shape(x, y)` go from rest in a closed rectangle. Returns (frames, FIELDS, ny, nx)."""
    ny = 40
    nx = round(ny * length / width)
    x = (np.arange(2 * nx) + 0.5) * length / nx
    y = (np.arange(2 * ny) + 0.5) * width / ny
    start = shape(*np.meshgrid(np.minimum(x, 2 * length - x), np.minimum(y, 2 * width - y)))
    box = Box(
        start.shape,
        length / nx,
        width / ny,
        depth,
        min(6.5 / depth, 0.25 * np.pi * nx / length),
        drag=0.06,
    )
    state = np.array([fft.rfft2(start - start.mean()) * box.smooth, 0 * box.k], complex)
    return march(
        box.rate, state, lambda now, _: [field[:ny, :nx] for field in box.fields(now)], frames, 6
    )


@dataclass(frozen=True)
class Sea:
    """Waves with a JONSWAP spectrum, or a regular train.

    Their period is the one seen when drifting with the current.
    """

    height: float  # significant, m; of a regular train, from trough to crest
    period: float  # of the peak, s
    reflection: float = 0.0  # amplitude that comes back from a beach, as a share
    spread: float = 0.0  # degrees; 0 is a flume's long-crested sea, with weak cross-waves
    heading: float = 0.0  # degrees from x
    current: float = 0.0  # m/s along x
    # A wavemaker starts in still water; its waves arrive, and later their reflection.
    regular: bool = False


def _jonswap(sea: Sea, box: Box, omega: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Spectra of the onward and the returning elevation, to a common factor."""
    ratio = np.maximum(omega / (2 * np.pi / sea.period), 0.1)
    density = ratio**-5 * np.exp(-1.25 / ratio**4) * 3.3 ** np.exp(-(((ratio - 1) / 0.08) ** 2) / 2)
    density *= np.gradient(omega, axis=1) * box.smooth * (box.kx > 0)
    rng = np.random.default_rng(seed)
    onward, back = np.exp(2j * np.pi * rng.random((2, *box.k.shape)))
    if sea.spread:
        angle = np.degrees(np.arctan2(box.ky, box.kx)) - sea.heading
        density *= np.exp(-((angle / sea.spread) ** 2) / 2) / np.maximum(box.k, 1e-9)
    else:
        density *= np.array([1, 0.005, *[0] * 13, 0.005])[:, None]
        # A cosine across the flume, so that its sides are walls.
        onward[-1], back[-1] = onward[1], back[1]
    return np.sqrt(density) * onward, sea.reflection * np.sqrt(density) * back


def _train(sea: Sea, box: Box, k: float, dx: float) -> tuple[np.ndarray, np.ndarray]:
    """The same for two sine trains on their way to x = 0. As a paddle's, they shed harmonics."""
    waves = fft.fftfreq(box.cells[1]) * box.cells[1] * dx * k / (2 * np.pi) + np.zeros(
        (box.cells[0], 1)
    )

    def between(first: float, last: float) -> np.ndarray:
        envelope = (np.tanh(2.5 * (waves - first)) - np.tanh(2.5 * (waves - last))) / 2
        return fft.rfft2(sea.height / 2 * envelope * np.sin(2 * np.pi * waves)) * (box.kx > 0)

    return between(-9.5, -2.2), sea.reflection * between(4.5, 9.5)


def passing(
    sea: Sea, width: float, depth: float, x: np.ndarray, y: np.ndarray, frames: int, seed: int
) -> np.ndarray:
    """The sea as it passes the points `x` by `y`. Returns (frames, FIELDS, ny, nx)."""
    omega_peak = 2 * np.pi / sea.period
    peak = optimize.brentq(lambda k: GRAVITY * k * np.tanh(k * depth) - omega_peak**2, 0.01, 1e3)
    dx = 2 * np.pi / peak / (32 if sea.spread else 48)
    cells, dy = ((144, 288), dx) if sea.spread else ((16, 1024), width / 8)
    box = Box(cells, dx, dy, depth, 0.3 * np.pi / dx, drag=0.01)
    omega = np.sqrt((GRAVITY + KINEMATIC_TENSION * box.k**2) * box.k * box.tanh) + 1e-9
    onward, back = _train(sea, box, peak, dx) if sea.regular else _jonswap(sea, box, omega, seed)
    state = np.array(
        [onward + back, -1j * (GRAVITY + KINEMATIC_TENSION * box.k**2) / omega * (onward - back)]
    )
    if not sea.regular:
        state *= sea.height / 4 / fft.irfft2(state[0], s=cells).std()
    carried = np.array([0, sea.current, 0, sea.current, 0])

    def sample(now: np.ndarray, time: float) -> list[np.ndarray]:
        at = np.meshgrid(y / dy, (x - sea.current * time) / dx, indexing="ij")
        return [
            ndimage.map_coordinates(f, at, mode="grid-wrap") + c
            for f, c in zip(box.fields(now), carried, strict=True)
        ]

    return march(box.rate, state, sample, frames, 2)
