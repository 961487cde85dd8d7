"""The figures' names, after the IAHR's list of sea state parameters, and the sheet they fill."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from assimilation.numerics.arrays import Floats
from assimilation.tank import Tank


class FigureName(NamedTuple):
    symbol: str
    meaning: str
    unit: str


FIGURES = {
    key: FigureName(*name)
    for key, name in {
        "hm0_m": ("Hm0", "significant wave height", "m"),
        "h13_m": ("H1/3", "mean of the highest third", "m"),
        "hmax_m": ("Hmax", "highest wave", "m"),
        "peak_period_s": ("Tp", "peak period", "s"),
        "energy_period_s": ("Tm-1,0", "energy period", "s"),
        "mean_period_s": ("Tm01", "mean period", "s"),
        "tm02_s": ("Tm02", "spectral zero-crossing period", "s"),
        "zero_crossing_period_s": ("Tz", "mean zero-crossing period", "s"),
        "wave_count": ("N", "waves at a point", ""),
        "current_m_s": ("U", "current along x", "m/s"),
        "incident_hm0_m": ("Hm0,i", "incident height", "m"),
        "reflected_hm0_m": ("Hm0,r", "reflected height", "m"),
        "reflection": ("Cr", "reflection coefficient", ""),
        "direction_deg": ("θm", "mean direction, towards", "deg"),
        "spread_deg": ("σθ", "directional spread", "deg"),
        "regular_height_m": ("H", "regular waves' height", "m"),
        "regular_period_s": ("T", "their period", "s"),
        "wavelength_m": ("L", "their wavelength", "m"),
        "second_harmonic_m": ("a2", "second harmonic's amplitude", "m"),
        "bound_harmonic_m": ("a2,b", "its bound part", "m"),
        "free_harmonic_m": ("a2,f", "its free part", "m"),
        "regular_reflection": ("Cr,1", "first harmonic's reflection", ""),
        "arrival_s": ("ti", "the waves arrive", "s"),
        "reflection_arrival_s": ("tr", "their reflection arrives", "s"),
    }.items()
}


@dataclass(frozen=True)
class WaveFigure:
    """`error` is a standard error, or NaN. A record too short for it `needs` so many seconds."""

    value: float
    error: float = math.nan
    needs: float | None = None


@dataclass(frozen=True, eq=False)
class SloshingMode:
    """A standing wave. `damping` is its amplitude's rate of decay, in 1/s, if that can be told.

    `shape` is the elevation at its crest at the start, `share` its part of the variance, and
    `numbers` its half waves along x and y, in a rectangle.
    """

    period: WaveFigure
    damping: WaveFigure | None
    shape: Floats
    share: float
    numbers: tuple[int, int] | None

    @property
    def amplitude(self) -> float:
        return float(np.nanmax(abs(self.shape)))


@dataclass(eq=False)
class SeaState:
    """All that a record says of its waves. What does not apply is absent.

    `figures` are over the water, and `at_points` at each probe, under the keys of FIGURES.
    `spectra` (m^2/Hz) and `reflection` are on `frequency`; `point_spectra` too.
    `series` are on `series_times`, halfway along the `reach` of x that they were taken from.
    `directional` (m^2/Hz/degree) is [frequency, direction].
    """

    tank: Tank
    kind: str
    start: float
    end: float
    hm0_map: Floats
    places: Mapping[str, tuple[float, float]]  # of the probes
    figures: dict[str, WaveFigure] = field(default_factory=dict)
    at_points: dict[str, dict[str, WaveFigure]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    frequency: Floats | None = None
    spectra: dict[str, Floats] = field(default_factory=dict)
    point_spectra: dict[str, Floats] = field(default_factory=dict)
    reflection: Floats | None = None
    reach: tuple[float, float] | None = None
    series_times: Floats | None = None
    series: dict[str, Floats] = field(default_factory=dict)
    directional: Floats | None = None
    modes: list[SloshingMode] = field(default_factory=list)
