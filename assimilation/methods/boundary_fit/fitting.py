"""The three methods behind one call."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.estimate import DivergenceError
from assimilation.methods.boundary_fit.bfn import fit_bfn
from assimilation.methods.boundary_fit.flume import Flume
from assimilation.methods.boundary_fit.ienks import fit_ienks
from assimilation.methods.boundary_fit.problem import Fit, Problem
from assimilation.methods.boundary_fit.settings import BoundaryFitSettings
from assimilation.methods.boundary_fit.three_d_var import fit_3dvar
from assimilation.methods.probing import read_gauges
from assimilation.observation import PointReading

_POOR_COST = 2.0  # for each gauge; a good fit has about a half


def pose(flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings) -> Problem:
    def predict(controls: Floats) -> Floats:
        readings = read_gauges(flume.steady(controls), flume.tank, gauges)
        if not np.isfinite(readings).all():
            raise DivergenceError("The water model blew up on the way to a steady flow.")
        return readings

    values, variances = np.array([(gauge.value, gauge.variance) for gauge in gauges]).T
    return Problem(flume.prior(settings), values, np.sqrt(variances), predict)


def fit_boundaries(
    method: str, flume: Flume, gauges: Sequence[PointReading], settings: BoundaryFitSettings
) -> Fit:
    """`gauges` holds one steady reading for each."""
    if method == "bfn":
        return fit_bfn(flume, gauges, settings)
    minimise = fit_ienks if method == "ienks" else fit_3dvar
    problem = pose(flume, gauges, settings)

    def cost(fit: Fit) -> float:
        return problem.cost(fit.controls, problem.misfits(fit.controls[None])[0])

    fit = minimise(problem, settings.max_iterations)
    if cost(fit) < _POOR_COST * len(gauges):
        return fit
    # Where the flow chokes the cost has false minima. Slow, deep water is far from them.
    calm = replace(problem, prior=replace(problem.prior, start=flume.calm_controls()))
    return min(fit, minimise(calm, settings.max_iterations), key=cost)
