"""Gauge records in; the steady flow that fits them, and its boundary values, out."""

import logging
from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.errors import InputError
from assimilation.estimate import Estimate
from assimilation.methods.boundary_fit.bfn import require_straight
from assimilation.methods.boundary_fit.doubts import doubts_of_fit, doubts_of_flow
from assimilation.methods.boundary_fit.fitting import fit_boundaries, pose
from assimilation.methods.boundary_fit.flume import LEVEL, Flume
from assimilation.methods.boundary_fit.problem import simplex
from assimilation.methods.boundary_fit.records import Records
from assimilation.methods.probing import read_gauges
from assimilation.methods.settings import Settings
from assimilation.methods.snapshot import snapshot
from assimilation.models.base import Model, State
from assimilation.observation import Observation
from assimilation.workers import Workers

_REPORTED = ("inflow_velocity", "inflow_discharge", "boundary_level")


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
        problem = pose(flume, gauges, self._settings)
        fit = fit_boundaries(self._method, flume, gauges, self._settings)
        flow = flume.steady(fit.controls[None])
        misfit = (read_gauges(flow, flume.tank, gauges)[0] - problem.observed) / problem.error
        doubts = (*doubts_of_fit(fit, problem.prior), *doubts_of_flow(flume, flow, gauges, misfit))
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
