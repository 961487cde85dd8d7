"""Tracers beside any estimator: height gives the waves, and what tracers do beyond them is eddies.

A flow is the sum of a part that moves the surface and a part that does not (Helmholtz), and their
errors are independent to first order. So the analysis splits into the estimator's own and this one.
"""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from assimilation.eddies.filter import EddyFilter
from assimilation.eddies.points import sample, spread
from assimilation.eddies.stream import StreamBasis, centres
from assimilation.estimate import Estimate, Estimator, Lightens, TracerFlow
from assimilation.models.base import Model
from assimilation.numerics.arrays import Floats, single
from assimilation.numerics.jit import kernel
from assimilation.observations.data import Observation, Tracers
from assimilation.settings import TracerSettings

_FRAMES = 4  # that a cubic in time passes through; it follows a wave of six frames to 3 %
_NEAR = 0.3  # of a span: the deviation of the Gaussian that brings tracers to cells
_VARIANCE_SECONDS = 0.09  # the eddies' doubt changes slowly, and costs half their update
_NO_FLOW = np.empty((2, 0))


class _Comparison(NamedTuple):
    """Tracers against the estimate, as [x | y, tracer]."""

    places: Floats
    beyond: Floats  # their velocity over the estimate's at their own time
    now: Floats  # the estimate's there at its time
    variance: Floats
    age: float  # the seconds between the two


class WithTracers:
    """Observations that can have no tracers pass straight through.

    Eddies dent the surface by their pressure. An estimator that is `live` is shown the surface
    without the latest dents, which it would take for waves.
    """

    def __init__(
        self, estimator: Estimator, model: Model, settings: TracerSettings, live: bool
    ) -> None:
        self.estimator, self._tank, self._settings = estimator, model.tank, settings
        self._gravity, self._live = model.physics.gravity, live
        self._dents: Floats | None = None
        self._waiting: deque[tuple[Tracers | None, Floats | None]] = deque()
        # The last frames' times, and their surfaces as [elevation | u | v, frame, y, x], in a ring.
        self._count, self._times = 0, np.zeros(_FRAMES)
        self._surfaces = np.empty((3, _FRAMES, *self._tank.grid.shape), np.float32)
        self._eddies: EddyFilter | None = None
        self._current, self._time = np.zeros(2), -math.inf  # the eddies' time is their tracers'
        self._variance: Floats = _NO_FLOW
        self._variance_time, self._doubt = -math.inf, 0.0

    def assimilate(self, observation: Observation) -> list[Estimate]:
        self._waiting.append((observation.tracers, self._dents))
        if self._dents is not None and (surface := observation.surface):
            surface = replace(surface, elevation=surface.elevation - self._dents)
            observation = replace(observation, surface=surface)
        return [self._completed(each) for each in self.estimator.assimilate(observation)]

    def finish(self) -> list[Estimate]:
        return [self._completed(each) for each in self.estimator.finish()]

    def lighten(self, share: float) -> None:
        if isinstance(self.estimator, Lightens):
            self.estimator.lighten(share)

    @cached_property
    def _basis(self) -> StreamBasis:
        return StreamBasis(self._tank)

    @cached_property
    def _cells(self) -> Floats:
        return centres(self._tank.grid)

    @cached_property
    def _gaussians(self) -> list[Floats]:
        """The blur along y and along x, as matrices."""
        grid, sigma = self._tank.grid, _NEAR * self._basis.span
        return [
            ndimage.gaussian_filter1d(np.eye(n, dtype=np.float32), sigma / cell, axis, truncate=3)
            for axis, (n, cell) in enumerate(((grid.ny, grid.dy), (grid.nx, grid.dx)))
        ]

    def _completed(self, estimate: Estimate) -> Estimate:
        tracers, dents = self._waiting.popleft()
        if dents is not None:
            estimate = replace(estimate, elevation=estimate.elevation + dents)
        if tracers is None:
            return estimate
        current = np.array([estimate.diagnostics.get(f"current_{each}", 0.0) for each in "uv"])
        latest, self._count = self._count % _FRAMES, self._count + 1
        self._times[latest], surface = estimate.time, self._surfaces[:, latest]
        surface[0], surface[1], surface[2] = (
            estimate.elevation,
            estimate.u_surface,
            estimate.v_surface,
        )
        surface[1:] -= single(current)[:, None, None]  # which jumps when height first reveals it
        seen = self._compare(tracers, latest)
        places, variance = seen.places, seen.variance
        beyond, now = seen.beyond - current[:, None], seen.now + current[:, None]
        velocity = now + beyond
        gridded = self._gridded(places, velocity)
        diagnostics = {
            **estimate.diagnostics,
            "tracer_coverage": np.count_nonzero(np.isfinite(gridded[0])) / self._basis.wet_cells,
            "tracer_speed": _rms(velocity),
            "tracer_misfit": _rms(beyond),
            "tracer_noise": _rms(np.sqrt(2 * variance[None])),
            "eddy_speed": 0.0,
        }
        flow = TracerFlow(places, velocity, now, gridded)
        estimate = replace(estimate, diagnostics=diagnostics, tracers=flow)
        time = max(estimate.time - seen.age, self._time)
        if self._eddies:
            if (current != self._current).any():
                self._eddies.shift(self._current - current)
            self._eddies.forecast(time - self._time, current)
        elif self._settings.use and len(variance):
            self._eddies = EddyFilter(self._basis)
        else:
            return estimate
        self._current, self._time = current, time
        self._doubt = max(self._doubt, tracers.doubt)
        self._eddies.update(places, beyond, variance)
        return self._with_eddies(estimate, self._eddies)

    def _compare(self, tracers: Tracers, latest: int) -> _Comparison:
        if not len(tracers) or self._count < _FRAMES:
            return _Comparison(_NO_FLOW, _NO_FLOW, _NO_FLOW, np.empty(0), 0.0)
        grid, times, spots, camera = self._tank.grid, self._times, tracers.spots, tracers.camera
        start, end = tracers.times
        middle, seconds = (start + end) / 2, end - start
        gauss = seconds / math.sqrt(12)  # the mean of a cubic is that at two times
        weights = np.empty((4, _FRAMES, len(tracers)))
        _lagrange(times, np.array([start, end, middle - gauss, middle + gauss]), weights)
        heights = np.array([sample(self._surfaces[0], grid, each) for each in spots])
        heights = (heights * weights[:2]).sum(axis=1, keepdims=True)
        before, after = spots + (camera[:2, None] - spots) * (heights / camera[2])
        fields = self._surfaces[1:].reshape(-1, *grid.shape)
        waves = sample(fields, grid, (spots[0] + spots[1]) / 2).reshape(2, _FRAMES, -1)
        beyond = (after - before) / seconds - (waves * (weights[2] + weights[3])).sum(axis=1) / 2
        first, last = times[(latest + 1) % _FRAMES], times[latest]
        step = (last - first) / (_FRAMES - 1)
        kept = np.isfinite(beyond[0] + beyond[1]) & (start > first - step) & (end < last + step)
        found = (before + after) / 2, beyond, waves[:, latest], tracers.variance / seconds**2
        places, beyond, now, variance = (each.compress(kept, axis=-1) for each in found)
        return _Comparison(places, beyond, now, variance, float(last - middle.mean()))

    def _gridded(self, places: Floats, velocity: Floats) -> Floats:
        """A Gaussian mean, out to two deviations from a tracer."""
        grid = self._tank.grid
        if not places.size:
            return np.full((2, *grid.shape), np.nan, np.float32)
        sums = spread(np.concatenate([velocity, np.ones((1, places.shape[1]))]), grid, places)
        along_y, along_x = self._gaussians
        blurred = along_y @ single(sums) @ along_x
        peak = along_y[grid.ny // 2].max() * along_x[grid.nx // 2].max()
        seen = (blurred[2] > peak * math.exp(-2)) & self._basis.water
        return single(blurred[:2] / np.where(seen, blurred[2], np.nan))

    def _with_eddies(self, estimate: Estimate, eddies: EddyFilter) -> Estimate:
        basis, ratio, found = self._basis, self._settings.depth_ratio, dict(estimate.diagnostics)
        flow, pressure = eddies.ahead(estimate.time - self._time, self._current)
        self._dents = single(pressure / self._gravity) if self._live else None
        added = basis.at_cells(flow)
        found["eddy_speed"] = math.sqrt(np.vdot(added, added) / basis.wet_cells)
        lost = (1 - ratio) * (added + single(self._current)[:, None, None] * basis.wet)
        u, v = single([estimate.u, estimate.v]) + added - lost
        shear = single(estimate.shear or 0.0) + lost
        if estimate.time >= self._variance_time + _VARIANCE_SECONDS:
            at_nodes = eddies.variance(self._doubt).reshape(2, *basis.lattice.shape)
            at_cells = single(sample(at_nodes, basis.lattice, self._cells))
            self._variance = np.reshape(at_cells, added.shape) * basis.water
            self._variance_time = estimate.time
        stds = [estimate.u_std, estimate.v_std]
        for axis, name in enumerate(("current_u", "current_v")):
            doubt, own = found.get(f"{name}_std", 0.0), self._variance[axis]
            if name in found:
                found[name] = ratio * (found[name] + float(added[axis][basis.water].mean()))
                found[f"{name}_std"] = math.sqrt(eddies.variance_of_mean(axis))
            if (std := stds[axis]) is not None:  # tracers see the current too
                stds[axis] = single(np.sqrt(np.maximum(std**2 - doubt**2, 0) + ratio**2 * own))
        return replace(
            estimate,
            u=u,
            v=v,
            u_std=stds[0],
            v_std=stds[1],
            shear=(shear[0], shear[1]),
            diagnostics=found,
        )


@kernel
def _lagrange(nodes: Floats, times: Floats, weights: Floats) -> None:
    """The weights [a, node, n] of the polynomial through `nodes`, at `times` [a, n]."""
    for a in range(len(times)):
        for k in range(len(nodes)):
            for n in range(times.shape[1]):
                weights[a, k, n] = 1.0
            for other in range(len(nodes)):
                if other != k:
                    node, scale = nodes[other], 1 / (nodes[k] - nodes[other])
                    for n in range(times.shape[1]):
                        weights[a, k, n] *= scale * (times[a, n] - node)


def _rms(vectors: Floats) -> float:
    return math.sqrt(np.vdot(vectors, vectors) / vectors.shape[1]) if vectors.size else math.nan
