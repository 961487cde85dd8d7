"""`wenkf` and `enkf`: the localized ensemble Kalman filter of Combès et al. (2015)."""

from assimilation.cycles.ensemble_filter import EnsembleFilter
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Workers
from assimilation.settings import Settings


def create(
    model: Model, first_guess: State, settings: Settings, workers: Workers
) -> EnsembleFilter:
    return EnsembleFilter(model, first_guess, settings.filter, workers)
