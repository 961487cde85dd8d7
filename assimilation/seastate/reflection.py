"""A flume's waves, parted into those that go and those that come back.

At each frequency, the averages across the flume are fitted by two free waves:

    eta = A exp(-i k x) + B exp(i k' x),        u = (c A exp(-i k x) - c' B exp(i k' x)) / h

This is Zelt and Skjelbreia's (1992) fit with a gauge in every column, and with the velocity, which
parts waves too long for the gauges. On a current U, k and k' solve w = sigma(k) +- k U, and c is
sigma / k, the speed through the water. Several short arrays along a reach are fitted one by one, so
that a wrong wavenumber, a gentle slope and a record's ends cost little.
"""

import math
from dataclasses import dataclass

import numpy as np

from assimilation.numerics.arrays import Floats, Indices
from assimilation.seastate.record import Complexes, FirstLook, WaveRecord
from assimilation.seastate.spectra import Welch
from assimilation.tank import Physics
from assimilation.waves.dispersion import wave_frequency

_WAVELENGTHS = 2  # in a reach at most
_ARRAY, _ARRAYS = 0.5, 5  # its length in wavelengths, which parts the two waves best; how many
_DEPTH_CHANGE = 0.2  # along a reach at most, which by Green's law is 2.5 % of height to each side
_WIDTH_CHANGE = 0.05  # which by the same law is 1.3 %
_COLUMNS = 48
_LEAST_COLUMNS = 3
_VELOCITY_WEIGHT = 0.3  # an estimate's height is 2 % wrong, and its velocity 6 %


def wavenumber(omega: Floats, depth: float, current: float, physics: Physics) -> Floats:
    """Of waves that travel with `current`, which may be negative. NaN where it stops them."""
    k = np.geomspace(1e-4, 1e4, 4000) / depth
    seen = wave_frequency(k, depth, physics) + k * current
    rising = int(np.argmax(np.r_[np.diff(seen) <= 0, True])) + 1
    return np.asarray(np.interp(omega, seen[:rising], k[:rising], right=np.nan))


@dataclass(frozen=True, eq=False)
class FlumeReach:
    """The columns that are fitted, their depths, and the usual wavelength.

    `heading` is 1 if the incident waves go towards +x, and else -1.
    """

    record: WaveRecord
    columns: Indices
    depths: Floats
    wavelength: float
    heading: int

    @classmethod
    def find(
        cls, record: WaveRecord, look: FirstLook, period: float, heading: int
    ) -> "FlumeReach | None":
        """From the end where the waves come in, up to a model, a shore or a change of depth."""
        tank, water = record.tank, record.water
        widths = water.sum(axis=0)
        depths = np.where(water, tank.rest_depth + look.mean, 0).sum(axis=0) / widths.clip(1)
        columns = np.arange(tank.grid.nx)[::heading]
        is_gauged = np.isin(columns, () if record.gauged is None else record.gauged % tank.grid.nx)
        can_start = (
            is_gauged if is_gauged.any() else widths[columns] >= (1 - _WIDTH_CHANGE) * widths.max()
        )
        first = int(np.argmax(can_start))
        columns, is_gauged = columns[first:], is_gauged[first:]
        depth = float(depths[columns[0]])
        if depth <= 0:
            return None
        even = abs(widths[columns] / widths[columns[0]] - 1) <= _WIDTH_CHANGE
        even &= abs(depths[columns] / depth - 1) <= _DEPTH_CHANGE
        columns = columns[: np.argmin(np.r_[even, False])]
        k = wavenumber(np.array(2 * np.pi / period), depth, 0, record.physics)
        length = 2 * np.pi / float(k)
        if is_gauged.any():
            columns, least = columns[is_gauged[: len(columns)]], 2
        else:
            least = _LEAST_COLUMNS
            columns = columns[: max(int(_WAVELENGTHS * length / tank.grid.dx), least)]
        columns = np.sort(columns[:: math.ceil(len(columns) / _COLUMNS)])
        if len(columns) < least:
            return None
        return cls(record, columns, depths[columns], length, heading)

    @property
    def ends(self) -> tuple[float, float]:
        first, last = self.record.tank.grid.x[self.columns[[0, -1]]]
        return float(first), float(last)

    @property
    def x(self) -> Floats:
        """Along the incident waves' way."""
        x = self.record.tank.grid.x[self.columns]
        return np.asarray(self.heading * (x - np.mean(self.ends)))

    @property
    def arrays(self) -> Indices:
        """[array, gauge], as places in `columns`. The middle array is at the reach's middle."""
        if self.record.gauged is not None:
            return np.arange(len(self.columns))[None]
        count, spacing = len(self.columns), abs(self.x[1] - self.x[0])
        gauges = min(max(round(_ARRAY * self.wavelength / spacing), _LEAST_COLUMNS), count)
        starts = np.linspace(0, count - gauges, _ARRAYS).round().astype(int)
        return np.asarray(starts[:, None] + np.arange(gauges))

    def across(self, block: Floats) -> Floats:
        """[frame, column], averaged across the flume, of [frame, cell]."""
        water = self.record.water
        fields = block.reshape(-1, *water.shape)[:, :, self.columns]
        wet = water[:, self.columns]
        return np.asarray(np.where(wet, fields, 0).sum(axis=1) / wet.sum(axis=0))

    def wave(self, omega: Floats, current: float, way: int) -> tuple[Complexes, Complexes]:
        """A unit wave's elevation and velocity as [array, frequency, gauge]. `way` is along `x`."""
        with_it, arrays = way * self.heading * current, self.arrays
        depths = self.depths[arrays].mean(axis=1)
        k = np.array([wavenumber(omega, h, with_it, self.record.physics) for h in depths])
        x = self.x[arrays] - self.x[arrays[:, [0, -1]]].mean(axis=1, keepdims=True)
        elevation = np.exp(-1j * way * k[..., None] * x[:, None])
        per_height = way * self.heading * (omega / k - with_it) / depths[:, None]
        return np.nan_to_num(elevation), np.nan_to_num(per_height[..., None] * elevation)


@dataclass(frozen=True, eq=False)
class PartedWaves:
    """Densities on Welch's frequencies, and the middle array's `series` as [time, way].

    `misfit` is the density that neither wave explains.
    """

    reach: FlumeReach
    incident: Floats
    reflected: Floats
    misfit: Floats
    series: Floats


def part_waves(
    record: WaveRecord, look: FirstLook, welch: Welch, band: Indices, current: float
) -> PartedWaves | None:
    """The incident waves come from the one open end, or else are the higher. None with no reach."""

    def towards(heading: int) -> PartedWaves | None:
        reach = FlumeReach.find(record, look, welch.period, heading)
        return None if reach is None else _parted(reach, look, welch, band, current)

    west, east = record.tank.passable[:2]
    heading = 1 if (look.onward >= 0 if west and east else west) else -1
    parted = towards(heading)
    if parted and west and east and parted.reflected.sum() > parted.incident.sum():
        return towards(-heading) or parted
    return parted


def _parted(
    reach: FlumeReach, look: FirstLook, welch: Welch, band: Indices, current: float
) -> PartedWaves:
    record, arrays = reach.record, reach.arrays
    omega = 2 * np.pi * welch.frequency[band]
    heights, flows = np.stack([reach.wave(omega, current, way) for way in (1, -1)], axis=-1)
    weight = _VELOCITY_WEIGHT / np.maximum(abs(flows).max(axis=(2, 3)), 1e-9)[..., None]
    inverse = np.linalg.pinv(np.concatenate([heights, weight[..., None] * flows], axis=2))

    def rows(place: slice) -> Floats:
        frames = look.frames[place]
        height, flow = (record.reduced(name, frames, reach.across) for name in ("elevation", "u"))
        if record.current is not None:  # its steps, as it is learnt, are no waves
            flow = flow - record.current[0, frames, None]
        return np.asarray(np.nan_to_num(np.c_[height, flow]))

    densities, series = np.zeros((3, len(welch.frequency))), np.zeros((len(welch.times), 2))
    for segment in welch.segments(rows):
        both = np.hsplit(segment.amplitudes[band], 2)
        height, flow = (each[:, arrays].swapaxes(0, 1) for each in both)
        waves = np.einsum("afwg,afg->afw", inverse, np.dstack([height, weight * flow]))
        left = height - np.einsum("afgw,afw->afg", heights, waves)
        densities[:2, band] += np.mean(abs(waves) ** 2, axis=0).T
        densities[2, band] += np.mean(abs(left) ** 2, axis=(0, 2))
        middle = np.zeros((len(welch.frequency), 2), complex)
        middle[band] = waves[len(arrays) // 2]
        welch.add_series(series, segment, middle)
    series[welch.taper < 1] = np.nan
    incident, reflected, misfit = densities
    return PartedWaves(reach, incident, reflected, misfit, series)
