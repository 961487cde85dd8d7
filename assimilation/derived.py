"""What follows from an estimate: vorticity, budgets, sections, spectra."""

import math
from dataclasses import dataclass

import numpy as np

from assimilation.estimate import Estimate
from assimilation.numerics.arrays import Floats
from assimilation.numerics.interpolation import Interpolator
from assimilation.tank import Grid, Tank

WATER_DENSITY = 998.0  # kg/m^3
_MIN_SPECTRUM_SAMPLES = 16
_PADDING = 8  # zero padding, which places a peak between the record's own frequencies
_PROMINENCE = 6.0  # a peak over the median amplitude; white noise stays under 4


def resample(field: Floats, grid: Grid) -> Floats:
    """A field on any equal cells over the tank, at this grid's centres."""
    own = Grid(grid.length, grid.width, field.shape[1], field.shape[0])
    return Interpolator(own, *np.meshgrid(grid.x, grid.y))(field)


def vorticity(estimate: Estimate, grid: Grid) -> Floats:
    """dv/dx - du/dy: positive turns anticlockwise, seen from above. Zero beside an obstacle."""
    curl = np.gradient(estimate.v, grid.dx, axis=1)
    if grid.ny > 1:
        curl = curl - np.gradient(estimate.u, grid.dy, axis=0)
    return np.where(np.isnan(estimate.u), np.nan, np.nan_to_num(curl))


def water_depth(estimate: Estimate, tank: Tank) -> Floats:
    """Zero in solid and dry cells."""
    return np.asarray(np.fmax(estimate.elevation + tank.rest_depth, 0))


@dataclass(frozen=True)
class Budget:
    """Volume (m^3), and energies (J) of the depth-averaged motion and of the raised surface."""

    volume: float
    kinetic: float
    potential: float


def budget(estimate: Estimate, tank: Tank, gravity: float) -> Budget:
    """The potential energy is counted from that of the still water."""
    fields = (estimate.elevation, estimate.u, estimate.v, tank.rest_depth)
    elevation, u, v, rest = (each[~tank.solid] for each in fields) if tank.solid.any() else fields
    depth, land = np.maximum(elevation + rest, 0), np.minimum(rest, 0)
    kinetic = float(np.vdot(depth, u * u + v * v))
    potential = gravity * float(np.vdot(elevation - land, elevation + land))
    area = tank.grid.dx * tank.grid.dy
    half_mass = WATER_DENSITY * area / 2
    return Budget(float(depth.sum()) * area, half_mass * kinetic, half_mass * potential)


class Section:
    """A straight cut through the water, sampled at the middles of pieces under a cell long."""

    def __init__(self, tank: Tank, start: tuple[float, float], end: tuple[float, float]) -> None:
        grid = tank.grid
        self.start, self.end, self._tank = start, end, tank
        run, rise = end[0] - start[0], end[1] - start[1]
        self.length = math.hypot(run, rise)
        count = max(2, math.ceil(math.hypot(run / grid.dx, rise / grid.dy)))
        share = (np.arange(count) + 0.5) / count
        self.distance = share * self.length
        self.sample = Interpolator(grid, start[0] + share * run, start[1] + share * rise)
        self.tangent = (run / self.length, rise / self.length)
        # Of the two normals, the one nearer to +x or +y, whichever way the line was drawn.
        sign = math.copysign(1 / self.length, rise if abs(rise) >= abs(run) else -run)
        self.normal = (sign * rise, -sign * run)

    def velocity(self, estimate: Estimate, direction: tuple[float, float]) -> Floats:
        return self.sample(estimate.u * direction[0] + estimate.v * direction[1])

    def discharge(self, estimate: Estimate) -> float:
        """The volume that crosses in a second, along `normal`."""
        through = estimate.u * self.normal[0] + estimate.v * self.normal[1]
        flux = np.nan_to_num(through * water_depth(estimate, self._tank))
        return float(self.sample(flux).mean() * self.length)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A sine's amplitude at each frequency (Hz). `period` is None when no peak stands out."""

    frequency: Floats
    amplitude: Floats
    period: float | None


def spectrum(times: Floats, values: Floats) -> Spectrum | None:
    """Of a record at increasing, uneven times, under a Hann window. None if it is too short."""
    known = np.isfinite(values)
    times, values = times[known], values[known]
    if times.size < _MIN_SPECTRUM_SAMPLES:
        return None
    even, interval = np.linspace(times[0], times[-1], times.size, retstep=True)
    record = np.interp(even, times, values)
    window = np.hanning(times.size)
    record -= np.average(record, weights=window)
    size = _PADDING * 2 ** math.ceil(math.log2(times.size))
    amplitude = 2 * abs(np.fft.rfft(record * window, size)) / window.sum()
    frequency = np.fft.rfftfreq(size, interval)
    peak = int(amplitude.argmax())
    cycles = frequency[peak] * (times[-1] - times[0])
    stands_out = cycles >= 2 and amplitude[peak] > _PROMINENCE * np.median(amplitude)
    return Spectrum(frequency, amplitude, float(1 / frequency[peak]) if stands_out else None)


def drift(estimate: Estimate, grid: Grid, positions: Floats, duration: float) -> Floats:
    """Rows x and y carried by the velocity, by the midpoint rule. NaN inside an obstacle."""

    def velocity(at: Floats) -> Floats:
        points = Interpolator(grid, *np.nan_to_num(at))
        return np.array([points(estimate.u), points(estimate.v)])

    halfway = positions + velocity(positions) * duration / 2
    return np.asarray(positions + velocity(halfway) * duration + 0 * halfway)
