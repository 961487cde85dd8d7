"""From a gauge file's rows to observations at points."""

import logging
from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from acquisition.preprocess.noise import robust_deviation
from acquisition.preprocess.observed import Observed, plausible_range
from acquisition.source import Frame, Gauge, GaugeFrame, Source
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats, Indices
from assimilation.observations.data import Observation, PointReading
from assimilation.tank import Physics, Tank
from assimilation.waves.dispersion import long_wave_speed

_SURVEYED_ROWS = 200_000
_ORDER = 4  # of the differences; a wave of 12 samples a period leaves 1 % of itself in them
_FEWEST_DIFFERENCES = 5
# A logger's filter hides noise from differences, and no gauge is calibrated better than this.
_SHARE_OF_SIGNAL = 0.01
_SHARE_OF_SCALE = 1e-4  # of the depth, or of the long waves' speed
_UNMEASURED_SHARE_OF_SCALE = 0.01


class GaugePreprocessor:
    """Surveys `source` once, to report wild readings and to estimate each record's noise.

    `noise` is each gauge's standard deviation: the setup's, else the estimate.
    """

    def __init__(self, gauges: Sequence[Gauge], tank: Tank, source: Source) -> None:
        name = source.info.name
        if not gauges:
            raise InputError(
                f"{name} holds gauge records, but the setup has no [[gauge]]. "
                "Add one, with its name, x and y, for each column.",
                remedy="setup",
            )
        rows = [_checked(frame) for frame in islice(source.frames(), _SURVEYED_ROWS)]
        times = np.array([row.time for row in rows])
        self._gauges = gauges
        self._ranges = {gauge.name: plausible_range(tank, gauge.measures) for gauge in gauges}
        self.noise: dict[str, float] = {}
        for gauge in gauges:
            values = np.array([row.values.get(gauge.name, np.nan) for row in rows])
            usable = self._plausible_rows(gauge, values, name)
            scale = tank.still_depth
            if gauge.measures in ("u", "v"):
                scale = long_wave_speed(scale, Physics.gravity)
            noise = gauge.noise or record_noise(times[usable], values[usable], scale)
            self.noise[gauge.name] = noise

    def observe(self, frame: Frame) -> Observed:
        values = _checked(frame).values
        points = []
        for gauge in self._gauges:
            value, (low, high) = values.get(gauge.name, np.nan), self._ranges[gauge.name]
            if low <= value <= high:
                variance = self.noise[gauge.name] ** 2
                points.append(
                    PointReading(gauge.name, gauge.x, gauge.y, gauge.measures, value, variance)
                )
        coverage = len(points) / len(self._gauges)
        return Observed(Observation(frame.time, points=tuple(points)), coverage)

    def _plausible_rows(self, gauge: Gauge, values: Floats, name: str) -> Indices:
        low, high = self._ranges[gauge.name]
        wild = values[(values < low) | (values > high)]
        if wild.size:
            unit = "m/s" if gauge.measures in ("u", "v") else "m"
            logging.getLogger("tankscope").warning(
                "%s: %r reads up to %.4g %s, which this tank cannot hold. %d are left out.",
                *(name, gauge.name, wild[np.abs(wild).argmax()], unit, wild.size),
            )
        return np.flatnonzero((values >= low) & (values <= high))


def record_noise(times: Floats, values: Floats, scale: float) -> float:
    """The standard deviation of a record's noise. `scale` is the depth, or the waves' speed."""
    residuals = _divided_differences(times, values)
    if residuals.size < _FEWEST_DIFFERENCES:
        return _UNMEASURED_SHARE_OF_SCALE * scale
    levels = np.unique(values)
    # Two or three levels may be a step in the water rather than the logger's resolution.
    rounding = np.diff(levels).min() / np.sqrt(12) if levels.size > 3 else 0.0
    floor = max(rounding, _SHARE_OF_SIGNAL * values.std(), _SHARE_OF_SCALE * scale)
    return float(max(robust_deviation(residuals), floor))


def _divided_differences(times: Floats, values: Floats) -> Floats:
    """What a cubic cannot explain in each five readings, scaled to have the noise's variance.

    This is the estimator of Gasser, Sroka and Jennen-Steinmetz (1986), at a higher order.
    """
    advancing = np.diff(np.maximum.accumulate(times), prepend=-np.inf) > 0
    if np.count_nonzero(advancing) <= _ORDER:
        return np.empty(0)
    t, y = (sliding_window_view(array[advancing], _ORDER + 1) for array in (times, values))
    weights = 1 / (t[:, :, None] - t[:, None, :] + np.eye(_ORDER + 1)).prod(axis=2)
    residuals = (weights * y).sum(axis=1) / np.linalg.norm(weights, axis=1)
    moving = np.ptp(y, axis=1) > 0  # a dry gauge repeats one value, and shows no noise
    return np.asarray(residuals[moving] if moving.sum() >= _FEWEST_DIFFERENCES else residuals)


def _checked(frame: Frame) -> GaugeFrame:
    if not isinstance(frame, GaugeFrame):
        raise InputError("Gauges need a table of gauge records as their source.", remedy="setup")
    return frame
