"""The table of estimators."""

from dataclasses import dataclass
from pkgutil import resolve_name

from assimilation.eddies.tracing import WithTracers
from assimilation.errors import InputError
from assimilation.estimate import Estimator
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Workers, serial
from assimilation.settings import Settings


@dataclass(frozen=True)
class Method:
    """`module` has a `create`. A `live` method answers within a frame or two."""

    module: str
    summary: str
    live: bool
    ensemble: bool


METHODS = {
    "wenkf": Method("wenkf", "weighted ensemble Kalman filter", live=True, ensemble=True),
    "enkf": Method("wenkf", "ensemble Kalman filter without weights", live=True, ensemble=True),
    "observer": Method("observer", "kernel observer, for any laptop", live=True, ensemble=False),
    "nudging": Method("observer", "plain nudging", live=True, ensemble=False),
    "4denvar": Method("four_d_envar", "ensemble fit over time windows", live=False, ensemble=True),
    "4dvar": Method("four_d_var", "adjoint fit over time windows", live=False, ensemble=False),
    "3dvar": Method("boundary_fit", "boundary values by 3D-Var", live=False, ensemble=False),
    "ienks": Method("boundary_fit", "boundary values by an ensemble", live=False, ensemble=True),
    "bfn": Method("boundary_fit", "boundary values by nudging", live=False, ensemble=False),
}


def find_method(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]


def create_estimator(
    model: Model, first_guess: State, settings: Settings, workers: Workers = serial
) -> Estimator:
    """The estimator that `settings` name. `first_guess` is one member, at the first observation."""
    method = find_method(settings.filter.method)
    create = resolve_name(f"assimilation.methods.{method.module}:create")
    estimator = create(model, first_guess, settings, workers)
    return WithTracers(estimator, model, settings.tracers, method.live)
