"""Incremental 4D-Var over one window (Courtier et al. 1994; Robinson et al. 2012).

    J(v) = |v|^2 / 2 + sum over frames of |y - H x|^2 / 2R

On reaching each frame the water gets the change C^1/2 v. At the first frame C is the background's
covariance; at the others it is the model noise's, or zero for a strong constraint. An outer loop
runs the full model and linearises it. The inner loop minimises the quadratic cost by L-BFGS.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from assimilation.adaptation.noise_levels import as_covariance
from assimilation.cycles.window import full_basis
from assimilation.estimate import Estimate, HeadBound, snapshot
from assimilation.models.base import State
from assimilation.models.staggered.linearised import FIELDS, linearise, padded_views
from assimilation.models.staggered.model import StaggeredModel
from assimilation.models.staggered.tape import Tape
from assimilation.numerics.arrays import DivergenceError, Floats
from assimilation.observations.catalogue import create_operators
from assimilation.observations.data import Observation
from assimilation.observations.operator import LinearOperator, Operator
from assimilation.settings import ReanalysisSettings
from assimilation.waves.basis import Basis

_LOOPS_WHEN_LOST = 4  # times the usual number, at most
_BELIED = 1.5  # the true cost over the quadratic one
_TOLERANCE = 1e-5  # of the cost; float32 resolves little less


class _ControlTransform:
    """From a basis's modes, [field, ky, kx], to changes of the water."""

    def __init__(self, model: StaggeredModel, basis: Basis) -> None:
        self._shapes, self._grid_shape = basis.shapes, model.tank.grid.shape
        units = np.eye(basis.fields)[..., None, None] * np.ones(basis.lattice.shape)
        self._to_primitive = basis.to_primitive(units).astype(np.float32)
        is_wet = np.vstack([model.basin.rest_depth, model.basin.sills]) > 0
        self._wet = padded_views(is_wet.astype(np.float32), self._grid_shape)

    def add(self, modes: Floats, water: Sequence[Floats]) -> None:
        """`water` is the elevation, u and v."""
        primitive = np.einsum("fyx,fpyx->pyx", modes.astype(np.float32), self._to_primitive)
        for field, each, shapes, wet in zip(water, primitive, self._shapes, self._wet, strict=True):
            field += wet * (shapes.y_shapes @ each @ shapes.x_shapes)

    def transposed(self, water: Sequence[Floats]) -> Floats:
        primitive = [
            shapes.y_shapes.T @ (wet * field) @ shapes.x_shapes.T
            for field, shapes, wet in zip(water, self._shapes, self._wet, strict=True)
        ]
        return np.asarray(np.einsum("pyx,fpyx->fyx", primitive, self._to_primitive))


@dataclass(frozen=True, eq=False)
class Stage:
    """`model` leads up to the observation. `root` is C^1/2, as [ky, kx, field, field]."""

    observation: Observation
    model: StaggeredModel
    root: Floats


class WindowProblem:
    """`background` is one member at the first stage. Controls are [ky, kx, stage * field].

    A `preconditioner` is, for each mode, a square root of its guess at the inverse Hessian.
    """

    def __init__(
        self,
        background: State,
        stages: Sequence[Stage],
        basis: Basis,
        operators: Sequence[Operator],
        preconditioner: Floats | None = None,
    ) -> None:
        self._background, self._stages, self._operators = background, stages, operators
        self._model = stages[0].model
        self._transform = _ControlTransform(self._model, basis)
        self._controls = np.zeros((*basis.lattice.shape, len(stages) * basis.fields))
        self._roots = np.stack([stage.root for stage in stages], axis=2)
        size = self._controls.shape[-1]
        self._preconditioner = np.eye(size) if preconditioner is None else preconditioner

    def solve(self, settings: ReanalysisSettings) -> list[Estimate]:
        """The water at each stage. Its `cost` is 2 J at the minimum, for each observation.

        More outer loops follow those asked for while the true cost belies the quadratic one.
        """
        first_cost = self._run()
        for loop in range(_LOOPS_WHEN_LOST * settings.outer_loops):
            promised = self._minimise(settings.iterations)
            cost = self._run()
            if loop + 1 >= settings.outer_loops and cost <= _BELIED * promised:
                break
        if not cost <= _BELIED * first_cost:
            raise DivergenceError("4D-Var found no better fit than its first guess.")
        count = sum(each.misfit.size for found in self._misfits for each in found)
        bound = HeadBound(self._model, self._background)
        tank, diagnostics = self._model.tank, {"cost": 2 * cost / max(count, 1)}
        return [
            bound.checked(snapshot(state, tank, stage.observation.time, diagnostics))
            for stage, state in zip(self._stages, self._states, strict=True)
        ]

    def _run(self) -> float:
        """Follow the controls with the full model, and return J."""
        self._states = self._trajectory()
        self._misfits = [
            [
                linear
                for each in self._operators
                if (linear := each.linearise(stage.observation, state, self._model.tank))
            ]
            for stage, state in zip(self._stages, self._states, strict=True)
        ]
        return _cost(self._controls, [[each.misfit for each in found] for found in self._misfits])

    def _minimise(self, iterations: int) -> float:
        times = [stage.observation.time for stage in self._stages]
        steps = zip(
            self._stages,
            [self._background, *self._states],
            np.diff(times, prepend=times[0]),
            strict=False,
        )
        tapes = [
            linearise(stage.model, state, float(duration))[0] for stage, state, duration in steps
        ]
        result = optimize.minimize(
            self._cost_and_gradient,
            np.zeros(self._controls.size),
            args=(list(zip(tapes, self._misfits, strict=True)),),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": iterations, "ftol": _TOLERANCE},
        )
        self._controls += self._step(result.x)
        return float(result.fun)

    def _cost_and_gradient(
        self, variables: Floats, linear: list[tuple[Tape, list[LinearOperator]]]
    ) -> tuple[float, Floats]:
        """Of the quadratic cost: the tangent model forward, and then its adjoint back."""
        step = self._step(variables)
        fields = np.zeros((len(FIELDS), self._model.basin.rest_depth.size), np.float32)
        water, residuals = padded_views(fields, self._model.tank.grid.shape), []
        for (tape, found), change in zip(linear, self._changes(step), strict=True):
            tape.tangent(fields)
            self._transform.add(change, water)
            residuals.append([each.tangent(water) - each.misfit for each in found])
        fields[:], pulls = 0, []
        for (tape, found), left in zip(linear[::-1], residuals[::-1], strict=True):
            for each, residual in zip(found, left, strict=True):
                each.add_adjoint(residual, water)
            pulls.append(self._transform.transposed(water))
            tape.adjoint(fields)
        controls = self._controls + step
        slope = np.einsum("yxsfc,sfyx->yxsc", self._roots, pulls[::-1]).reshape(step.shape)
        cost = _cost(controls, residuals)
        if not np.isfinite(cost):
            raise DivergenceError("The tangent linear model blew up.")
        return cost, ((controls + slope)[..., None, :] @ self._preconditioner).ravel()

    def _step(self, variables: Floats) -> Floats:
        return (self._preconditioner @ variables.reshape(*self._controls.shape, 1))[..., 0]

    def _changes(self, controls: Floats) -> Floats:
        by_stage = controls.reshape(self._roots.shape[:-1])
        return np.asarray(np.einsum("yxsfc,yxsc->sfyx", self._roots, by_stage))

    def _trajectory(self) -> list[State]:
        state, time, states = self._background, self._stages[0].observation.time, []
        for stage, change in zip(self._stages, self._changes(self._controls), strict=True):
            state = state.copy()
            stage.model.advance(state, time, stage.observation.time - time)
            self._transform.add(change, (state.elevation[0], state.u[0], state.v[0]))
            if not np.isfinite(state.elevation).all():
                raise DivergenceError(f"The water model blew up at {time:.2f} s.")
            time = stage.observation.time
            states.append(state)
        return states


def _cost(controls: Floats, residuals: Sequence[Sequence[Floats]]) -> float:
    return float(np.sum(controls**2) + sum(r @ r for stage in residuals for r in stage)) / 2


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
    basis = full_basis(model)
    root = np.sqrt(as_covariance(variance))
    stages = [Stage(each, model, root * (n == 0)) for n, each in enumerate(observations)]
    operators = create_operators(model.tank, basis, observations[0])
    return WindowProblem(background, stages, basis, operators).solve(settings)
