"""What an operator should be told about a fit that may mislead."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.boundary_fit.flume import Flume
from assimilation.methods.boundary_fit.problem import Fit, Prior
from assimilation.methods.probing import read_gauges
from assimilation.models.base import State
from assimilation.observation import PointReading

_SUSPECT_MISFIT = 4.0  # standard errors
_UNDETERMINED = 0.5  # of the prior's spread, left after the fit


def doubts_of_fit(fit: Fit, prior: Prior) -> Iterator[str]:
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


def doubts_of_flow(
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
