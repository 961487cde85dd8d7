"""The three methods behind one call."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.estimate import DivergenceError
from assimilation.methods.boundary_fit.bfn import fit_bfn
from assimilation.methods.boundary_fit.flume import INFLOW, LEVEL, Flume
from assimilation.methods.boundary_fit.ienks import fit_ienks
from assimilation.methods.boundary_fit.problem import Fit, Problem
from assimilation.methods.boundary_fit.settings import BoundaryFitSettings
from assimilation.methods.boundary_fit.three_d_var import fit_3dvar
from assimilation.methods.probing import read_gauges
from assimilation.observation import PointReading

_POOR_COST = 2.0  # for each gauge; a good fit has about a half
_FROUDE_NUMBERS = np.geomspace(0.02, 1.0, 28)
_LEVEL_ITERATIONS, _FRESH_STARTS = 3, 3


def pose(flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings) -> Problem:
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
    problem = pose(flume, gauges, settings)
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
