"""Slow eddies in a closed rectangle, and tracers afloat. Eddies this weak barely dent the surface.

Two-dimensional Navier-Stokes between free-slip walls, with bed drag, the same at every depth.
"""

import numpy as np
from scipy import fft, ndimage

from benchmarks.reference.water import GRAVITY, march

VISCOSITY, BED_DRAG = 1e-5, 0.02


def stirred(
    length: float, width: float, cells: tuple[int, int], speed: float, frames: int, seed: int
) -> np.ndarray:
    """(frames, FIELDS, ny, nx) of eddies about a third of the width across, of RMS `speed`."""
    ny, nx = cells
    kx = 2 * np.pi * fft.rfftfreq(2 * nx, length / nx)[None, :]
    ky = 2 * np.pi * fft.fftfreq(2 * ny, width / ny)[:, None]
    k2 = np.maximum(kx**2 + ky**2, 1e-9)
    kept = k2 < (2 / 3 * kx.max()) ** 2
    decay = BED_DRAG + VISCOSITY * k2 + 10 * kept * (k2 / k2[kept].max()) ** 4

    def velocity(spin: np.ndarray) -> np.ndarray:
        return fft.irfft2([1j * ky * spin / k2, -1j * kx * spin / k2])

    def rate(spin: np.ndarray) -> np.ndarray:
        along, across = fft.rfft2(velocity(spin) * fft.irfft2(spin))
        return kept * (-1j * (kx * along + ky * across) - decay * spin)

    def sample(spin: np.ndarray, _: float) -> list[np.ndarray]:
        u, v = velocity(spin)
        pressure = (
            -(kx**2 * fft.rfft2(u * u) + 2 * kx * ky * fft.rfft2(u * v) + ky**2 * fft.rfft2(v * v))
            / k2
        )
        return [field[:ny, :nx] for field in (fft.irfft2(pressure) / GRAVITY, u, v, u, v)]

    noise = np.random.default_rng(seed).standard_normal(cells)
    mirrored = np.block([[noise, -noise[:, ::-1]], [-noise[::-1], noise[::-1, ::-1]]])
    spin = fft.rfft2(mirrored) * k2 * np.exp(-k2 / (3 * np.pi / width) ** 2)
    return march(rate, spin * speed / np.sqrt(2 * np.mean(velocity(spin) ** 2)), sample, frames, 2)


def carry(surface: np.ndarray, size: np.ndarray, count: int, seed: int) -> np.ndarray:
    """(frames, 2, count) places of tracers, given the surface velocity (frames, 2, ny, nx)."""
    cells = np.array(surface.shape[:1:-1])[:, None]
    flow = [ndimage.spline_filter(surface[:, axis], mode="nearest") for axis in (0, 1)]

    def velocity(points: np.ndarray, frame: float) -> np.ndarray:
        column, row = points / size[:, None] * cells - 0.5
        at = [np.full(count, frame), row, column]
        return np.array(
            [ndimage.map_coordinates(f, at, prefilter=False, mode="nearest") for f in flow]
        )

    points = np.random.default_rng(seed).random((2, count)) * size[:, None]
    tracks = []
    for frame in range(len(surface)):
        tracks.append(points)
        for start in (frame, frame + 0.5):
            halfway = points + velocity(points, start) / 120
            points = np.clip(points + velocity(halfway, start + 0.25) / 60, 0, size[:, None])
    return np.array(tracks)
