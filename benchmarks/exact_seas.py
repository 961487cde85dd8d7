"""Sums of linear waves, whose figures are known exactly. They share no code with the analysis."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from assimilation.seastate.record import WaveRecord
from assimilation.tank import Boundary, Grid, Physics, Tank

GRAVITY, TENSION = 9.81, 7.2e-5


def frequency_of(k: float, depth: float) -> float:
    """Radians a second, in still water."""
    return np.sqrt((GRAVITY * k + TENSION * k**3) * np.tanh(k * depth))


def wavenumber_of(omega: float, depth: float, current: float = 0.0) -> float:
    """The longest wave of this frequency on a current; NaN if it cannot go against it."""
    trials = np.geomspace(1e-3, 1e3, 300)
    beyond = np.flatnonzero(frequency_of(trials, depth) + trials * current > omega)
    if not beyond.size:
        return np.nan
    return brentq(lambda k: frequency_of(k, depth) + k * current - omega, 0, trials[beyond[0]])


def open_tank(
    length: float, width: float, depth: float, cells: tuple[int, int], sides: int
) -> Tank:
    """With two open `sides` it is a flume, and with four a patch of a basin."""
    kinds = (*[Boundary("open")] * sides, *[Boundary()] * (4 - sides))
    return replace(Tank.flat(Grid(length, width, *cells), depth), boundaries=kinds)


@dataclass(frozen=True)
class LinearWaves:
    """The real part of the sum of amplitude exp(i (k . x - omega t)). `heading` is in radians."""

    omega: np.ndarray
    amplitude: np.ndarray
    heading: np.ndarray

    @classmethod
    def jonswap(
        cls, hm0: float, period: float, random: np.random.Generator, count: int = 400
    ) -> "LinearWaves":
        """Towards +x, at uneven frequencies so that it never repeats, with Gaussian amplitudes."""
        ratio = 0.6 + 2.4 * (np.arange(count) + random.random(count)) / count
        width = np.where(ratio < 1, 0.07, 0.09)
        density = (
            ratio**-5 * np.exp(-1.25 / ratio**4) * 3.3 ** np.exp(-(((ratio - 1) / width) ** 2) / 2)
        )
        amplitude = np.sqrt(density) * (random.normal(size=count) + 1j * random.normal(size=count))
        amplitude *= hm0 / 4 / np.sqrt(np.sum(abs(amplitude) ** 2) / 2)
        return cls(2 * np.pi / period * ratio, amplitude, np.zeros(count))

    @classmethod
    def sine(cls, height: float, period: float, heading: float = 0.0) -> "LinearWaves":
        return cls(np.array([2 * np.pi / period]), np.array([height / 2 + 0j]), np.array([heading]))

    def reflected(self, share: float | np.ndarray, delay: float) -> "LinearWaves":
        turned = self.amplitude * share * np.exp(1j * self.omega * delay)
        return LinearWaves(self.omega, turned, np.pi - self.heading)

    def __add__(self, other: "LinearWaves") -> "LinearWaves":
        return LinearWaves(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def moment(self, order: int) -> float:
        return float(np.sum(abs(self.amplitude) ** 2 / 2 * (self.omega / 2 / np.pi) ** order))

    def record(self, tank: Tank, times: np.ndarray, current: float = 0.0) -> WaveRecord:
        """Made as it is read. Waves that cannot go against the current are left out."""
        depth, along = tank.still_depth, np.cos(self.heading)
        k = np.array(
            [wavenumber_of(w, depth, current * c) for w, c in zip(self.omega, along, strict=True)]
        )
        amplitude, k = np.where(np.isnan(k), 0, self.amplitude), np.nan_to_num(k, nan=1)
        x, y = (each.ravel() for each in np.meshgrid(tank.grid.x, tank.grid.y))
        phases = np.outer(k * along, x) + np.outer(k * np.sin(self.heading), y)
        heights = amplitude[:, None] * np.exp(1j * phases)
        flows = (frequency_of(k, depth) / (k * depth) * along)[:, None] * heights

        def read(name: str, frames: np.ndarray) -> np.ndarray:
            shapes, mean = (heights, 0) if name == "elevation" else (flows, current)
            values = (np.exp(-1j * np.outer(times[frames], self.omega)) @ shapes).real + mean
            return values.reshape(-1, *tank.grid.shape).astype(np.float32)

        return WaveRecord(replace(tank, current=(current, 0.0)), Physics(), times, read)
