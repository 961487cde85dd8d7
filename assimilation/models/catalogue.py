"""The table of schemes."""

from pkgutil import resolve_name

from assimilation.errors import InputError
from assimilation.models.base import Model, Physics
from assimilation.tank import Tank

SCHEMES = {
    "staggered": "assimilation.models.staggered.model:StaggeredModel",
    "godunov": "assimilation.models.godunov:GodunovModel",
}


def create_model(scheme: str, tank: Tank, physics: Physics) -> Model:
    if scheme not in SCHEMES:
        raise InputError(f"There is no scheme {scheme!r}. Choose {' or '.join(SCHEMES)}.")
    model: Model = resolve_name(SCHEMES[scheme])(tank, physics)
    return model
