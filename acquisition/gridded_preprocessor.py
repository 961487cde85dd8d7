"""From any instrument's gridded elevations to observations on the tank's grid."""

import logging
from dataclasses import replace

import numpy as np

from acquisition.frames import Frame, GriddedFrame
from acquisition.noise import NoiseMeter
from acquisition.observed import Alert, Observed
from acquisition.outliers import screen
from acquisition.plausible import plausible_range
from acquisition.regridding import Regridder
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Observation
from assimilation.tank import Tank

_QUIETEST = 1e-3  # of the still depth: exact data still differ from any model's water
_IMPLAUSIBLE_SHARE = 0.6
_FARTHEST = 8.0  # tank lengths; coordinates that go further are in another unit
_NARROWEST = 0.02  # tank lengths; data that span less hint at a wrong size
_BURIED = 6.0  # deviations of the noise
_BLIND = Alert("low_coverage", "The frame has no usable elevations. The water is predicted.")


class GriddedPreprocessor:
    """Leaves out the outliers, measures the noise, and averages or interpolates onto the cells.

    `noise` is the latest standard deviation of one of the instrument's points.
    """

    def __init__(self, tank: Tank) -> None:
        self._tank = tank
        self._range = plausible_range(tank, "elevation")
        self._floor = self.noise = _QUIETEST * tank.still_depth
        self._meter = NoiseMeter()
        self._regridder: Regridder | None = None
        self._axes: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
        self._units_checked = False

    def observe(self, frame: Frame) -> Observed:
        if not isinstance(frame, GriddedFrame):
            raise InputError(
                "This setup has no camera, and needs gridded elevations.", remedy="setup"
            )
        regridder = self._regridder_for(frame)
        solid = self._tank.solid
        in_solid = solid[np.ix_(regridder.y.cell_of_point, regridder.x.cell_of_point)]
        field = self._plausible(np.where(in_solid, np.nan, regridder.crop(frame.elevation)))
        shared = self._meter.correlated
        field, doubt = screen(field, max(self._floor, shared.deviation if shared else 0.0))
        noise = self._meter.update(field)
        self.noise = max(noise.deviation, self._floor)
        surface = regridder.surface(field, self.noise**2 + doubt, noise.shared)
        # Some instruments write zero over a dry beach, which puts the surface under the bed.
        buried = surface.elevation + self._tank.rest_depth < -_BURIED * self.noise
        surface = replace(surface, elevation=np.where(solid | buried, np.nan, surface.elevation))
        coverage = float(np.mean(~np.isnan(surface.elevation[~solid])))
        alerts = () if coverage else (_BLIND,)
        return Observed(Observation(frame.time, surface), coverage, alerts=alerts)

    def _plausible(self, field: Floats) -> Floats:
        possible = (field >= self._range[0]) & (field <= self._range[1])
        known = np.isfinite(field)
        if known.any() and not self._units_checked:
            if np.mean(~possible[known]) > _IMPLAUSIBLE_SHARE:
                raise InputError(
                    f"The gridded elevations are about {np.median(np.abs(field[known])):.3g} m, "
                    "which this tank cannot hold. Give heights over the still level, and their "
                    "`units` if not metres."
                )
            self._units_checked = bool(field[known].any())
        return np.where(possible, field, np.nan)

    def _regridder_for(self, frame: GriddedFrame) -> Regridder:
        axes = frame.x, frame.y
        if self._regridder is None or not all(map(np.array_equal, axes, self._axes)):
            self._axes, self._meter = axes, NoiseMeter()
            self._regridder = Regridder(frame.x, frame.y, self._tank.grid)
            self._check_overlap(frame, self._regridder)
        return self._regridder

    def _check_overlap(self, frame: GriddedFrame, regridder: Regridder) -> None:
        grid = self._tank.grid
        spans = (
            f"The gridded elevations span x = {frame.x[0]:g} to {frame.x[-1]:g} m and "
            f"y = {frame.y[0]:g} to {frame.y[-1]:g} m, but the tank is "
            f"{grid.length:g} x {grid.width:g} m."
        )
        remedy = "Measure x and y from the tank's corner, and give their `units` if not metres."
        inside = regridder.x.share_inside * regridder.y.share_inside
        if not inside or np.ptp(frame.x) > _FARTHEST * grid.length:
            raise InputError(f"{spans} {remedy}")
        if inside < 0.6 or np.ptp(frame.x) < _NARROWEST * grid.length:
            logging.getLogger("tankscope").warning("%s %s", spans, remedy)
