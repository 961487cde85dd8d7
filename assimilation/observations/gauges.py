"""Point gauges: what they would read in a modelled flow, and their innovations."""

from collections.abc import Sequence

import numpy as np

from assimilation.errors import InputError
from assimilation.models.base import State
from assimilation.numerics.arrays import Floats, Indices
from assimilation.numerics.interpolation import Interpolator
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.observations.data import Observation, PointReading
from assimilation.observations.operator import Forecast, Innovations, LinearOperator
from assimilation.tank import Tank
from assimilation.waves.basis import Basis

_FIELDS = {"elevation": 0, "depth": 0, "u": 1, "v": 2}
_LARGEST_SURPRISE = 3.0  # standard deviations; a reading further off counts for less


def create(tank: Tank, basis: Basis, first: Observation) -> "GaugeOperator":
    return GaugeOperator(tank)


class GaugeOperator:
    """Each reading is a place of its own, because gauges may miss frames."""

    on_lattice = False

    def __init__(self, tank: Tank) -> None:
        self._tank = tank

    def places(self, observation: Observation) -> Floats:
        return np.reshape([(point.x, point.y) for point in observation.points], (-1, 2))

    def innovations(
        self, forecasts: Sequence[Forecast], random: np.random.Generator
    ) -> list[Innovations]:
        points = [point for each in forecasts for point in each.observation.points]
        if not points:
            return []
        members = [
            read_gauges(each.state, self._tank, each.observation.points) for each in forecasts
        ]
        readings, variances = np.array([(point.value, point.variance) for point in points]).T
        return [compare_points(readings, variances, np.hstack(members), random)]

    def linearise(
        self, observation: Observation, state: State, tank: Tank
    ) -> LinearOperator | None:
        return _LinearGauges(tank, state, observation.points) if observation.points else None


class _LinearGauges:
    def __init__(self, tank: Tank, state: State, points: Sequence[PointReading]) -> None:
        readings, variances = np.array([(point.value, point.variance) for point in points]).T
        errors = np.sqrt(variances)
        self.misfit: Floats = (readings - read_gauges(state, tank, points)[0]) / errors
        self._terms = []  # each gauge's field, its places in that, and their slopes
        for n, point in enumerate(points):
            cells, weights = stencil(tank, point)
            (rows, columns), field = np.divmod(cells, tank.grid.nx), _FIELDS[point.measures]
            # A staggered velocity is the mean of a cell's two faces.
            up, on = np.subtract(state.arrays()[field].shape[1:], tank.grid.shape)
            places = np.r_[rows, rows + up], np.r_[columns, columns + on]
            self._terms.append((field, places, np.tile(weights / (2 * errors[n]), 2)))

    def tangent(self, water: Sequence[Floats]) -> Floats:
        return np.array([water[field][places] @ slopes for field, places, slopes in self._terms])

    def add_adjoint(self, weights: Floats, water: Sequence[Floats]) -> None:
        for weight, (field, places, slopes) in zip(weights, self._terms, strict=True):
            np.add.at(water[field], places, weight * slopes)


def stencil(tank: Tank, point: PointReading) -> tuple[Indices, Floats]:
    """The flat indices of the four cells round a gauge, and bilinear weights that skip solids."""
    around = Interpolator(tank.grid, point.x, point.y)
    cells, weights = around.cells, around.weights * ~tank.solid.flat[around.cells]
    if not weights.sum() > 0:
        raise InputError(
            f"The gauge {point.name!r} stands inside an obstacle. Correct its x and y in the setup."
        )
    return cells, weights / weights.sum()


def read_gauges(state: State, tank: Tank, points: Sequence[PointReading]) -> Floats:
    """The readings, as [member, gauge]."""
    fields = (state.elevation, *state.centred_velocity())
    readings = np.empty((len(state), len(points)))
    for n, point in enumerate(points):
        (cells, weights), field = stencil(tank, point), fields[_FIELDS[point.measures]]
        readings[:, n] = field.reshape(len(state), -1)[:, cells] @ weights
        if point.measures == "depth":
            readings[:, n] += tank.still_depth - tank.bed.flat[cells] @ weights
    return readings


def compare_points(
    readings: Floats, variances: Floats, members: Floats, random: np.random.Generator
) -> Innovations:
    """`members[member, gauge]` against the readings."""
    innovation, predicted = readings - members.mean(axis=0), members - members.mean(axis=0)
    needed = (innovation / _LARGEST_SURPRISE) ** 2 - members.var(axis=0, ddof=1)
    variances = np.maximum(variances, needed).astype(np.float32)
    return Innovations(
        innovation.astype(np.float32),
        predicted.astype(np.float32),
        draw_modes(random, len(members), variances),
        np.diag(variances),
        np.ones(len(readings)),
    )
