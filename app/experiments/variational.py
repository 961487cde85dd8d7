"""A tilted surface let go in a small tank, fitted by 4D-Var and by its ensemble form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from app.experiments.catalogue import Comparison, ExperimentReport
from app.experiments.window_cases import TrueRun, stacked
from app.system.reporting import Progress
from assimilation.cycles.window import full_basis
from assimilation.ensemble.members import Ensemble
from assimilation.ensemble.noise import gaussian_spectrum
from assimilation.methods.four_d_envar.estimator import GivenEnsemble, fit_given_ensemble
from assimilation.methods.four_d_var.problem import fit_strongly
from assimilation.models.base import State
from assimilation.models.staggered.model import StaggeredModel
from assimilation.numerics.arrays import Floats, Workers
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.observations.data import Observation
from assimilation.settings import ReanalysisSettings
from assimilation.tank import Grid, Physics, Tank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Robinson et al. 2012: the depth rises from 20 to 70 mm, and in truth by 2.5 mm more.
_LENGTH, _WIDTH, _SHALLOW, _DEEP, _EXTRA_RISE, _DRIFT = 0.25, 0.10, 0.02, 0.07, 0.0025, 0.01
# The poster leaves these open.
_TIMES = 0.05 * np.arange(5)
_HEIGHT_NOISE, _SPEED_NOISE, _STIRRING, _MEMBERS = 0.001, 0.002, 0.003, 32
_SPREADS, _CORRELATION_LENGTH = np.array([0.0015, 0.007, 0.007]), 0.06

_ADJOINT = ReanalysisSettings(outer_loops=3, iterations=100)
_ENSEMBLE = ReanalysisSettings(outer_loops=1, update="perturbed", taper_length=_LENGTH)
_FREE, _PLAIN, _SMOOTH, _MEMBERS_FIT = (
    "background",
    "4D-Var, diagonal B",
    "4D-Var, smooth B",
    "En4DVar",
)
_OBSERVED = {"height": None, "height and velocity": _SPEED_NOISE}
_CLAIMS = {"height": "slightly < 1", "height and velocity": "< 1"}
_NOTES = (
    "The poster shows its errors only as curves. It states no grid, noise or covariance B.",
    "The smooth B is the one that the members are drawn from. The diagonal B has its variances.",
)


def run(small: bool, workers: Workers, progress: Progress) -> ExperimentReport:
    grid = Grid(_LENGTH, _WIDTH, *((15, 6) if small else (40, 16)))
    model = StaggeredModel(Tank.flat(grid, _SHALLOW, manning=0), Physics(dispersion=False))
    truth = TrueRun.run(model, _true_start(model), _TIMES, grid)
    free = truth.errors(TrueRun.run(model, _background(model), _TIMES, grid).fields)
    errors = {}
    for n, (observed, speed_noise) in enumerate(_OBSERVED.items()):
        progress(n, len(_OBSERVED))
        fits = _fits(model, truth.observe(_HEIGHT_NOISE, speed_noise, every=2), workers)
        errors[observed] = {_FREE: free} | {name: truth.errors(each) for name, each in fits.items()}
    results = tuple(result for each in errors.items() for result in _results(*each))
    title = "4D-Var against its ensemble form"
    return ExperimentReport(title, "Robinson et al. 2012", results, partial(_draw, errors), _NOTES)


def _background(model: StaggeredModel, members: int = 1) -> State:
    return State.create(model, members, (_DEEP - _SHALLOW) * model.tank.grid.x / _LENGTH)


def _true_start(model: StaggeredModel) -> State:
    grid, basis = model.tank.grid, full_basis(model)
    spectra = np.array(2 * [_STIRRING**2 * gaussian_spectrum(basis.k, _CORRELATION_LENGTH)])
    stirring = np.sqrt(spectra) * np.random.default_rng(0).standard_normal(spectra.shape)
    u, v = basis.surfaces(stirring)
    along, across = grid.x / _LENGTH, grid.y[:, None] / _WIDTH
    elevation = (_DEEP + _EXTRA_RISE - _SHALLOW) * along
    return State.create(model, 1, elevation, u + _DRIFT * along, v + _DRIFT * across)


def _fits(
    model: StaggeredModel, observations: Sequence[Observation], workers: Workers
) -> dict[str, Floats]:
    basis = full_basis(model)
    smooth = np.multiply.outer(_SPREADS**2, gaussian_spectrum(basis.k, _CORRELATION_LENGTH))
    diagonal = np.multiply.outer(_SPREADS**2, np.full(len(basis.k), 1 / len(basis.k)))
    members = Ensemble(model, _background(model, _MEMBERS), basis, workers)
    members.add(draw_modes(np.random.default_rng(2), _MEMBERS, smooth))
    given = GivenEnsemble(members.state, 0.0)
    estimates = {
        _PLAIN: fit_strongly(model, _background(model), diagonal, observations, _ADJOINT),
        _SMOOTH: fit_strongly(model, _background(model), smooth, observations, _ADJOINT),
        _MEMBERS_FIT: fit_given_ensemble(model, given, observations, _ENSEMBLE, workers),
    }
    return {name: stacked(each) for name, each in estimates.items()}


def _results(observed: str, errors: dict[str, Floats]) -> list[Comparison]:
    results = [
        Comparison(
            f"{observed} seen: {quantity} error, {name}", 1e3 * curves[row].mean(), unit=unit
        )
        for row, (quantity, unit) in enumerate((("height", "mm"), ("velocity", "mm/s")))
        for name, curves in errors.items()
    ]
    for name in (_PLAIN, _SMOOTH):
        ratio = errors[_MEMBERS_FIT][1].mean() / errors[name][1].mean()
        results.append(
            Comparison(f"{observed} seen: En4DVar over {name}", ratio, _CLAIMS[observed])
        )
    return results


def _draw(errors: dict[str, dict[str, Floats]], figure: Figure) -> None:
    figure.set_size_inches(11, 7.5)
    labels = ("height error (mm)", "velocity error (mm/s)")
    for (observed, runs), panels in zip(errors.items(), figure.subplots(2, 2).T, strict=True):
        for row, (panel, label) in enumerate(zip(panels, labels, strict=True)):
            for name, curves in runs.items():
                panel.semilogy(_TIMES, 1e3 * curves[row], "o-", label=name)
            panel.set(xlabel="time (s)", ylabel=label, title=f"{observed} seen")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
