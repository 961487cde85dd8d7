"""Gauge records in; the steady flow that fits them, and its boundary values, out."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from assimilation.errors import InputError
from assimilation.estimate import Estimate
from assimilation.methods.boundary_fit.bfn import fit_bfn, require_straight
from assimilation.methods.boundary_fit.flume import INFLOW, LEVEL, Flume
from assimilation.methods.boundary_fit.least_squares import (
    Fit,
    Prior,
    Problem,
    fit_3dvar,
    fit_ienks,
    simplex,
)
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import DivergenceError, Floats, Workers
from assimilation.observations.data import Observation, PointReading
from assimilation.observations.gauges import read_gauges
from assimilation.reporter import snapshot
from assimilation.settings import BoundaryFitSettings, Settings

_REPORTED = ("inflow_velocity", "inflow_discharge", "boundary_level")
_POOR_COST = 2.0  # for each gauge; a good fit has about a half
_FROUDE_NUMBERS = np.geomspace(0.02, 1.0, 28)
_LEVEL_ITERATIONS, _FRESH_STARTS = 3, 3
_BATCHES = 8
# No length of record removes a gauge's offset or the model's own error. Both together are taken as
# this share of the depth, or of the wave speed.
_LEAST_ERROR = 1e-3
_SUSPECT_MISFIT = 4.0  # standard errors
_UNDETERMINED = 0.5  # of the prior's spread, left after the fit


def create(model: Model, first_guess: State, settings: Settings, workers: Workers) -> "BoundaryFit":
    return BoundaryFit(model, settings, workers)


class BoundaryFit:
    """Holds every estimate back until the record ends, since all of it measures one flow."""

    def __init__(self, model: Model, settings: Settings, workers: Workers) -> None:
        self._method, self._settings = settings.filter.method, settings.boundary_fit
        self._shape = model.tank.grid.shape
        self._flume = Flume(model, workers)
        if self._method == "bfn":
            require_straight(self._flume)
        self._records = Records()
        self._times: list[float] = []

    def assimilate(self, observation: Observation) -> list[Estimate]:
        if observation.surface is not None:
            raise InputError(
                f"{self._method} fits gauge records, not images of the surface. "
                "Give the gauge file as the source, or use --method wenkf."
            )
        self._records.add(observation.points)
        self._times.append(observation.time)
        return []

    def finish(self) -> list[Estimate]:
        times, self._times = self._times, []
        if not times:
            return []
        estimate = self._fit()
        return [replace(estimate, time=time) for time in times]

    def _fit(self) -> Estimate:
        flume = self._flume
        gauges = self._records.means(flume.depth, flume.speed)
        if not gauges:
            raise InputError("The gauge record has no readings to fit. Check its columns.")
        problem = _pose(flume, gauges, self._settings)
        fit = fit_boundaries(self._method, flume, gauges, self._settings)
        flow = flume.steady(fit.controls[None])
        misfit = (read_gauges(flow, flume.tank, gauges)[0] - problem.observed) / problem.error
        doubts = (
            *_doubts_of_fit(fit, problem.prior),
            *_doubts_of_flow(flume, flow, gauges, misfit),
        )
        for doubt in doubts:
            logging.getLogger("tankscope").warning(doubt)
        diagnostics = dict(zip(_REPORTED, self._reported(fit.controls, flow), strict=True))
        diagnostics["cost"] = problem.cost(fit.controls, misfit) / len(gauges)
        estimate = snapshot(flow, flume.tank, 0.0, diagnostics)
        if fit.root is not None:
            # Gauges that disagree by more than their errors widen the result's by as much.
            redundant = max(len(gauges) - fit.root.shape[1], 1)
            root = fit.root * max(1.0, np.sqrt(misfit @ misfit / redundant))
            members = problem.prior.confine(fit.controls + simplex(root.shape[1]) @ root.T)
            estimate = self._with_spreads(estimate, members)
        elevation, u, v = map(self._widen, (estimate.elevation, estimate.u, estimate.v))
        return replace(estimate, elevation=elevation, u=u, v=v)

    def _reported(self, controls: Floats, flow: State) -> tuple[float, float, float]:
        return *self._flume.inflow(controls, flow), float(controls[LEVEL])

    def _with_spreads(self, estimate: Estimate, members: Floats) -> Estimate:
        flows = self._flume.steady(members)
        reported = [self._reported(each, flows[n : n + 1]) for n, each in enumerate(members)]
        spreads = zip(_REPORTED, np.std(reported, axis=0, ddof=1), strict=True)
        stds = {f"{name}_std": float(spread) for name, spread in spreads}
        estimate = replace(estimate, diagnostics={**estimate.diagnostics, **stds})
        if self._method != "ienks":
            return estimate
        elevation, u, v = (
            self._widen(np.where(self._flume.tank.solid, np.nan, field.std(axis=0, ddof=1)))
            for field in (flows.elevation, *flows.centred_velocity())
        )
        return replace(estimate, elevation_std=elevation, u_std=u, v_std=v)

    def _widen(self, field: Floats) -> Floats:
        """A straight flume's single row, repeated over the tank's."""
        return np.broadcast_to(field, self._shape).copy()


def _pose(flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings) -> Problem:
    values, variances = np.array([(gauge.value, gauge.variance) for gauge in gauges]).T
    errors, trials = np.sqrt(variances), itertools.count(1)

    def predict(controls: Floats) -> Floats:
        readings = read_gauges(flume.steady(controls), flume.tank, gauges)
        if not np.isfinite(readings).all():
            raise DivergenceError("The water model blew up on the way to a steady flow.")
        if not flume.straight:  # each trial is then a long run of the model
            logging.getLogger("tankscope").info(
                "Steady flow, trial %d: the gauges are missed by %.1f standard errors.",
                *(next(trials), np.sqrt(np.mean(((readings[0] - values) / errors) ** 2))),
            )
        return readings

    return Problem(flume.prior(settings), values, errors, predict)


def fit_boundaries(
    method: str, flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings
) -> Fit:
    """`gauges` holds one steady reading for each."""
    if method == "bfn":
        return fit_bfn(flume, gauges, settings)
    minimise = fit_ienks if method == "ienks" else fit_3dvar
    problem = _pose(flume, gauges, settings)
    fits = [minimise(problem, settings.max_iterations)]
    if flume.straight and _cost(problem, fits[0].controls) > _POOR_COST * len(gauges):
        for start in _likely_starts(problem, flume):
            again = replace(problem, prior=replace(problem.prior, start=start))
            fits.append(minimise(again, settings.max_iterations))
    return min(fits, key=lambda fit: _cost(problem, fit.controls))


def _cost(problem: Problem, controls: Floats) -> float:
    return problem.cost(controls, problem.misfits(controls[None])[0])


def _likely_starts(problem: Problem, flume: Flume) -> list[Floats]:
    """Where the flow chokes the cost has false minima, so try all inflows at their best levels."""
    prior, starts = problem.prior, []
    if not prior.spread[INFLOW]:
        return []
    for inflow in flume.inflow_at(_FROUDE_NUMBERS):
        start = np.array([inflow, prior.mean[LEVEL] + flume.depth / 4 * (prior.spread[LEVEL] > 0)])
        if prior.spread[LEVEL]:
            held = replace(prior, mean=start, start=start, spread=prior.spread * [0, 1])
            start = fit_ienks(replace(problem, prior=held), _LEVEL_ITERATIONS).controls
        starts.append(start)
    return sorted(starts, key=lambda start: _cost(problem, start))[:_FRESH_STARTS]


class Records:
    """Each gauge's record, reduced to its mean and the error of that mean."""

    def __init__(self) -> None:
        self._readings: dict[str, list[PointReading]] = {}

    def add(self, points: Iterable[PointReading]) -> None:
        for point in points:
            self._readings.setdefault(point.name, []).append(point)

    def means(self, depth: float, wave_speed: float) -> list[PointReading]:
        """One reading for each gauge, in a flume of this depth."""
        means = []
        for readings in self._readings.values():
            values = np.array([reading.value for reading in readings])
            stated = np.mean([reading.variance for reading in readings]) / len(values)
            scale = wave_speed if readings[0].measures in ("u", "v") else depth
            variance = max(float(stated), _batch_variance(values)) + (_LEAST_ERROR * scale) ** 2
            means.append(replace(readings[0], value=float(values.mean()), variance=variance))
        return means


def _batch_variance(values: Floats) -> float:
    """The variance of the mean, from the means of long stretches, so that slow drifts count."""
    if len(values) < 2:
        return 0.0
    means = [batch.mean() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return float(np.var(means, ddof=1) / len(means))


def _doubts_of_fit(fit: Fit, prior: Prior) -> Iterator[str]:
    """What an operator should be told about a fit that may mislead."""
    if not fit.converged:
        yield (
            f"The fit stopped at iteration {fit.iterations} without converging. "
            "Give closer values under [boundary], or raise boundary_fit.max_iterations."
        )
    if fit.root is not None:
        vague = np.linalg.norm(fit.root, axis=1) > _UNDETERMINED * prior.spread
        for name in np.compress(vague, ["inflow", "outlet's level"]):
            yield (
                f"The gauges say little about the {name}, which stays near the setup's value. "
                "A velocity gauge and a level gauge together fix both."
            )


def _doubts_of_flow(
    flume: Flume, flow: State, gauges: Sequence[PointReading], misfit: Floats
) -> Iterator[str]:
    """`misfit` is each gauge's, in standard errors."""
    if not flume.settled:
        yield "The modelled flow does not become quite steady, so its mean is used."
    worst = int(np.argmax(np.abs(misfit)))
    if abs(misfit[worst]) > _SUSPECT_MISFIT:
        yield (
            f"The fitted flow misses the gauge {gauges[worst].name!r} by {abs(misfit[worst]):.0f} "
            "standard errors. Check the gauges' zeros and places, the bed and tank.manning."
        )
    for gauge in gauges:
        probes = [replace(gauge, measures=each) for each in ("depth", "u", "v")]
        depth, u, v = read_gauges(flow, flume.tank, probes)[0]
        if u**2 + v**2 > flume.physics.gravity * depth > 0:
            yield (
                f"The gauge {gauge.name!r} stands in supercritical flow, which does not feel the "
                "outlet. Trust the fitted level only if a gauge stands downstream of the jump."
            )
