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

from assimilation.arrays import Floats
from assimilation.estimate import DivergenceError, Estimate
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.surface import SurfaceSensor
from assimilation.methods.reanalysis.given_ensemble import full_basis
from assimilation.methods.reanalysis.noise_levels import as_covariance
from assimilation.methods.reanalysis.sanity import Sanity
from assimilation.methods.reanalysis.settings import ReanalysisSettings
from assimilation.methods.snapshot import snapshot
from assimilation.methods.variational.linearised import FIELDS, linearise, padded_views
from assimilation.methods.variational.operators import Misfit, Spreading, misfits
from assimilation.methods.variational.tape import Tape
from assimilation.models.base import State
from assimilation.models.staggered.model import StaggeredModel
from assimilation.observation import Observation

_LOOPS_WHEN_LOST = 4  # times the usual number, at most
_BELIED = 1.5  # the true cost over the quadratic one
_TOLERANCE = 1e-5  # of the cost; float32 resolves little less


@dataclass(frozen=True, eq=False)
class Stage:
    """`model` leads up to the observation. `root` is C^1/2, as [ky, kx, field, field]."""

    observation: Observation
    model: StaggeredModel
    root: Floats


class Problem:
    """`background` is one member at the first stage. Controls are [ky, kx, stage * field].

    A `preconditioner` is, for each mode, a square root of its guess at the inverse Hessian.
    """

    def __init__(
        self,
        background: State,
        stages: Sequence[Stage],
        basis: Basis,
        sensor: SurfaceSensor | None,
        preconditioner: Floats | None = None,
    ) -> None:
        self._background, self._stages, self._basis, self._sensor = (
            background,
            stages,
            basis,
            sensor,
        )
        self._model = stages[0].model
        self._spreading = Spreading(self._model, basis)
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
        sanity = Sanity(self._model, self._background)
        tank, diagnostics = self._model.tank, {"cost": 2 * cost / max(count, 1)}
        return [
            sanity.checked(snapshot(state, tank, stage.observation.time, diagnostics))
            for stage, state in zip(self._stages, self._states, strict=True)
        ]

    def _run(self) -> float:
        """Follow the controls with the full model, and return J."""
        self._states = self._trajectory()
        self._misfits = [
            misfits(stage.observation, state, self._model.tank, self._basis, self._sensor)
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
        self, variables: Floats, linear: list[tuple[Tape, list[Misfit]]]
    ) -> tuple[float, Floats]:
        """Of the quadratic cost: the tangent model forward, and then its adjoint back."""
        step = self._step(variables)
        fields = np.zeros((len(FIELDS), self._model.basin.rest_depth.size), np.float32)
        water, residuals = padded_views(fields, self._model.tank.grid.shape), []
        for (tape, found), change in zip(linear, self._changes(step), strict=True):
            tape.tangent(fields)
            self._spreading.add(change, water)
            residuals.append([each.tangent(fields) - each.misfit for each in found])
        fields[:], pulls = 0, []
        for (tape, found), left in zip(linear[::-1], residuals[::-1], strict=True):
            for each, residual in zip(found, left, strict=True):
                each.add_adjoint(residual, fields)
            pulls.append(self._spreading.transposed(water))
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
            self._spreading.add(change, (state.elevation[0], state.u[0], state.v[0]))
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
    basis, surface = full_basis(model), observations[0].surface
    root = np.sqrt(as_covariance(variance))
    stages = [Stage(each, model, root * (n == 0)) for n, each in enumerate(observations)]
    sensor = SurfaceSensor(model.tank, basis.lattice, surface) if surface else None
    return Problem(background, stages, basis, sensor).solve(settings)
