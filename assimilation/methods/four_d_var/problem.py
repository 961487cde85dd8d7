"""Incremental 4D-Var over one window (Courtier et al. 1994; Robinson et al. 2012).

    J(v) = |v|^2 / 2 + sum over frames of |y - H x|^2 / 2R

On reaching each frame the water gets the change C^1/2 v. At the first frame C is the background's
covariance; at the others it is the model noise's, or zero for a strong constraint. An outer loop
runs the full model and linearises it. The inner loop minimises the quadratic cost by conjugate
gradients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from assimilation.cycles.wave_errors import Interval
from assimilation.cycles.window import full_basis
from assimilation.estimate import Estimate
from assimilation.models.base import State
from assimilation.models.staggered.linearised import FIELDS, linearise, padded_views
from assimilation.models.staggered.model import StaggeredModel
from assimilation.models.staggered.tape import Tape
from assimilation.numerics.arrays import DivergenceError, Floats, Water
from assimilation.observations.catalogue import create_operators
from assimilation.observations.data import Observation
from assimilation.observations.operator import Operator
from assimilation.reporter import snapshot
from assimilation.settings import ReanalysisSettings
from assimilation.waves.basis import Basis, WaveBasis

_LOOPS_WHEN_LOST = 4  # times the usual number, at most
_BELIED = 1.5  # the true cost over the quadratic one
_TOLERANCE, _PATIENCE = 2e-4, 4  # of the cost, gained over so many iterations

Root: TypeAlias = Floats | sparse.dia_array


@dataclass(frozen=True, eq=False)
class Stage:
    """`model` leads up to the observation, and the `interval` does what that leaves out.

    `root` is C^1/2, among the first modes of every field.
    """

    observation: Observation
    model: StaggeredModel
    root: Root
    interval: Interval | None = None


class WindowProblem:
    """`background` is one member at the first stage. Controls are [stage, control]."""

    def __init__(
        self,
        background: State,
        stages: Sequence[Stage],
        basis: Basis,
        operators: Sequence[Operator],
    ) -> None:
        self._background, self._stages, self._operators = background, stages, operators
        self._basis, self._model = basis, stages[0].model
        self._controls: Floats = np.zeros((len(stages), stages[0].root.shape[1]))
        is_wet = np.vstack([self._model.basin.rest_depth, self._model.basin.sills]) > 0
        self._wet = padded_views(is_wet.astype(np.float32), self._model.tank.grid.shape)
        self._no_floor = np.full(self._model.tank.grid.shape, -np.inf, np.float32)

    def solve(
        self,
        settings: ReanalysisSettings,
        guess: Floats | None = None,
        inverse_hessian: Callable[[Floats], Floats] | None = None,
    ) -> tuple[list[State], float]:
        """The water at each stage, and 2 J at the minimum for each observation.

        More outer loops follow those asked for while the true cost belies the quadratic one.
        """
        if guess is not None:
            self._controls = guess
        cost = first_cost = self._run()
        for loop in range(_LOOPS_WHEN_LOST * settings.outer_loops):
            promised = self._minimise(cost, settings.iterations, inverse_hessian or np.copy)
            cost = self._run()
            if loop + 1 >= settings.outer_loops and cost <= _BELIED * promised:
                break
        if not cost <= _BELIED * first_cost + _TOLERANCE:
            raise DivergenceError("4D-Var found no better fit than its first guess.")
        count = sum(each.misfit.size for found in self._misfits for each in found)
        return self._states, 2 * cost / max(count, 1)

    def _run(self) -> float:
        """Follow the controls with the full model, and return J."""
        self._states, domain = self._trajectory(), self._basis.domain
        tank = replace(domain.tank, still_depth=self._model.tank.still_depth)
        self._misfits = [
            [
                linear
                for each in self._operators
                if (linear := each.linearise(stage.observation, state.inside(domain), tank))
            ]
            for stage, state in zip(self._stages, self._states, strict=True)
        ]
        misfits = sum(each.misfit @ each.misfit for found in self._misfits for each in found)
        return float(np.sum(self._controls**2) + misfits) / 2

    def _minimise(
        self, cost: float, iterations: int, inverse_hessian: Callable[[Floats], Floats]
    ) -> float:
        """Move the controls to the minimum of the quadratic cost, and return its value."""
        times = [stage.observation.time for stage in self._stages]
        starts, durations = [self._background, *self._states], np.diff(times, prepend=times[0])
        tapes = [
            linearise(stage.model, state, float(duration))[0]
            for stage, state, duration in zip(self._stages, starts, durations, strict=False)
        ]
        misfits = [[each.misfit for each in found] for found in self._misfits]
        downhill = self._adjoint(tapes, misfits) - self._controls
        direction, before = np.zeros_like(downhill), np.inf
        costs = [np.inf] * _PATIENCE
        for _ in range(iterations):
            newton = inverse_hessian(downhill)
            gain = float(np.vdot(downhill, newton))
            if not gain > 0 or costs[-_PATIENCE] - cost < _TOLERANCE * cost:
                break
            direction, before = newton + gain / before * direction, gain
            curved = direction + self._adjoint(tapes, self._tangent(tapes, direction))
            step = gain / np.vdot(direction, curved)
            if not np.isfinite(step):
                raise DivergenceError("The tangent linear model blew up.")
            self._controls = self._controls + step * direction
            downhill, cost = downhill - step * curved, cost - float(step) * gain / 2
            costs.append(cost)
        return cost

    def _blank(self) -> tuple[Floats, Water, Sequence[Floats]]:
        """Padded fields for the tapes, the water in them, and that without the margins."""
        fields = np.zeros((len(FIELDS), self._model.basin.rest_depth.size), np.float32)
        elevation, u, v = (each[None] for each in padded_views(fields, self._model.tank.grid.shape))
        inside = self._basis.domain.crop((elevation, u, v))
        return fields, (elevation, u, v), [each[0] for each in inside]

    def _tangent(self, tapes: Sequence[Tape], controls: Floats) -> list[list[Floats]]:
        (fields, water, inside), basis, seen = self._blank(), self._basis, []
        for stage, tape, control, found in zip(
            self._stages, tapes, controls, self._misfits, strict=True
        ):
            tape.tangent(fields)
            change = self._change(stage, control)
            if stage.interval:
                waves = basis.project(water)[..., : change.shape[2]]
                change += stage.interval.between(waves) - waves
            basis.add(water, change, self._wet, self._no_floor)
            seen.append([each.tangent(inside) for each in found])
        return seen

    def _adjoint(self, tapes: Sequence[Tape], weights: Sequence[Sequence[Floats]]) -> Floats:
        (fields, water, inside), basis, slopes = self._blank(), self._basis, []
        for n, stage in reversed(list(enumerate(self._stages))):
            for each, weight in zip(self._misfits[n], weights[n], strict=True):
                each.add_adjoint(weight, inside)
            elevation, u, v = (each * wet for each, wet in zip(water, self._wet, strict=True))
            pull = basis.transposed((elevation, u, v))[..., : stage.root.shape[0] // basis.fields]
            slopes.append(stage.root.T @ pull.ravel())
            if stage.interval and isinstance(basis, WaveBasis):
                basis.add_projection_transposed(
                    water, stage.interval.between.transposed(pull) - pull
                )
            tapes[n].adjoint(fields)
        return np.array(slopes[::-1], float)

    def _change(self, stage: Stage, control: Floats) -> Floats:
        return np.asarray(stage.root @ control.astype(np.float32), np.float32).reshape(
            1, self._basis.fields, -1
        )

    def _trajectory(self) -> list[State]:
        state, time, states = self._background, self._stages[0].observation.time, []
        for stage, control in zip(self._stages, self._controls, strict=True):
            state, change = state.copy(), self._change(stage, control)
            stage.model.advance(state, time, stage.observation.time - time)
            if stage.interval:
                change += stage.interval.change(
                    self._basis.project(state.water)[..., : change.shape[2]]
                )
            self._basis.add(state.water, change, self._wet, self._no_floor)
            if not np.isfinite(state.elevation).all():
                raise DivergenceError(f"The water model blew up at {time:.2f} s.")
            time = stage.observation.time
            states.append(state)
        return states


def fit_strongly(
    model: StaggeredModel,
    background: State,
    variance: Floats,
    observations: Sequence[Observation],
    settings: ReanalysisSettings,
) -> list[Estimate]:
    """4D-Var as it was published: one window, a perfect model and a static background covariance.

    `variance` is that of each mode of the elevation, u and v.
    """
    basis, root = full_basis(model), np.sqrt(variance.ravel())
    stages = [
        Stage(each, model, sparse.diags_array(root * (n == 0)))
        for n, each in enumerate(observations)
    ]
    operators = create_operators(model.tank, basis, observations[0])
    states, cost = WindowProblem(background, stages, basis, operators).solve(settings)
    return [
        snapshot(state, model.tank, seen.time, {"cost": cost})
        for state, seen in zip(states, observations, strict=True)
    ]
