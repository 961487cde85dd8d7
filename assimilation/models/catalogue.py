"""The table of schemes."""

from dataclasses import dataclass
from pkgutil import resolve_name

from assimilation.errors import InputError
from assimilation.models.base import Model
from assimilation.tank import Physics, Tank


@dataclass(frozen=True)
class Scheme:
    """`model` names a class that takes the tank and the physics.

    `dispersive` says whether the scheme has dispersion when the setup does not say.
    """

    model: str
    dispersive: bool


SCHEMES = {
    "staggered": Scheme("assimilation.models.staggered.model:StaggeredModel", dispersive=True),
    "godunov": Scheme("assimilation.models.godunov.model:GodunovModel", dispersive=False),
}


def create_model(scheme: str, tank: Tank, physics: Physics) -> Model:
    if scheme not in SCHEMES:
        raise InputError(f"There is no scheme {scheme!r}. Choose {' or '.join(SCHEMES)}.")
    model: Model = resolve_name(SCHEMES[scheme].model)(tank, physics)
    return model


def scheme_name(model: Model) -> str:
    path = f"{type(model).__module__}:{type(model).__name__}"
    return next((name for name, scheme in SCHEMES.items() if scheme.model == path), path)
