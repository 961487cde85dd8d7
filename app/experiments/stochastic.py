"""A coarse model fitted to a fine one's flow, with and without location uncertainty."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from app.experiments.catalogue import Comparison, ExperimentReport
from app.experiments.window_cases import TrueRun, stacked
from app.system.reporting import Progress
from assimilation.cycles.window import full_basis
from assimilation.ensemble.noise import gaussian_spectrum
from assimilation.methods.four_d_envar.estimator import GivenEnsemble, fit_given_ensemble
from assimilation.methods.four_d_envar.windows import draw_tensors, tensors_on_grid
from assimilation.models.base import Model, State
from assimilation.models.catalogue import create_model
from assimilation.models.subgrid import SubgridModel
from assimilation.numerics.arrays import Floats, Workers
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.settings import ReanalysisSettings
from assimilation.tank import Grid, Physics, Tank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Yang and Mémin 2017, section 4.2.
_LENGTH, _WIDTH, _DEPTH = 6e6, 2.4e6, 5000.0
_CORIOLIS, _CURRENT, _RIPPLES = 1.03e-4, 40.0, 10.0
_REFINEMENT, _MEMBERS, _FRAMES_IN_WINDOW, _SPIN_UP_FRAMES = 4, 32, 3, 10
# The paper leaves these open.
_HEIGHT_NOISE, _SPEED_NOISE, _INFLATION = 1.0, 0.05, 1.2
_TENSOR_SHARE = 0.1  # of the coarse grid's own diffusion, current times spacing

_STOCHASTIC, _STANDARD, _INFLATED = "stochastic", "standard", "standard, inflated"
_EDDY = "Smagorinsky"
_BASE = ReanalysisSettings(
    window=0, outer_loops=1, update="perturbed", taper_length=0.2 * _LENGTH, subgrid="uncertainty"
)
_LOCAL = replace(_BASE, update="transform", taper_length=0.1 * _LENGTH)
_MODELS = {
    _STOCHASTIC: _BASE,
    _STANDARD: replace(_BASE, subgrid="none"),
    _INFLATED: replace(_BASE, subgrid="none", inflation=_INFLATION),
    _EDDY: replace(_BASE, subgrid="smagorinsky"),
}
_UPDATES = {
    "stochastic, deterministic": replace(_BASE, update="deterministic"),
    "stochastic, transform": _LOCAL,
    "stochastic, relaxed transform": replace(_LOCAL, relaxation=0.1),
}
_CLAIMS = {
    ("1D", _STOCHASTIC): "least",
    ("1D", _STANDARD): "greatest",
    ("1D", _INFLATED): "between",
    ("2D", _STOCHASTIC): "least",
    ("2D", _INFLATED): "higher",
    ("2D", "stochastic, deterministic"): "near the least",
    ("2D", "stochastic, transform"): "growing",
    ("2D", "stochastic, relaxed transform"): "near the least",
}
_NOTES = (
    "The paper shows its errors only as curves, so its column gives their order.",
    "It states no boundaries, noise or size of the tensor. Here: walls, 1 m and 0.05 m/s, and a "
    "tenth of the coarse grid's numerical diffusion. Every run starts from the same members.",
    "In 1D, inflation does as well as the stochastic model. In 2D the current breaks on the "
    "walls into bores that no coarse run can hold, and only the height has the paper's order.",
)


@dataclass(frozen=True)
class _StochasticCase:
    name: str
    nx: int
    ny: int
    interval: float
    windows: int
    runs: dict[str, ReanalysisSettings]


@dataclass(frozen=True, eq=False)
class _Errors:
    """Each run's curves are [height error | velocity error | height spread, time]."""

    case: _StochasticCase
    times: Floats
    curves: dict[str, Floats]
    correlations: tuple[float, float]


def run(small: bool, workers: Workers, progress: Progress) -> ExperimentReport:
    cases = [
        _StochasticCase("1D", 100, 1, 600.0, 30, _MODELS),
        _StochasticCase("2D", 50, 20, 150.0, 5, _MODELS | _UPDATES),
    ]
    if small:
        cases = [replace(cases[0], nx=40, windows=6), replace(cases[1], nx=15, ny=6, windows=2)]
    done, total = itertools.count(1), sum(len(case.runs) for case in cases)
    outcomes = [_experiment(case, workers, lambda: progress(next(done), total)) for case in cases]
    height, velocity = outcomes[0].correlations
    results = (
        *(result for outcome in outcomes for result in _results(outcome)),
        Comparison("1D correlation of the tensor with height", height, 0.1649),
        Comparison("1D correlation of the tensor with velocity", velocity, 0.1804),
    )
    title = "A model under location uncertainty"
    return ExperimentReport(title, "Yang and Mémin 2017", results, partial(_draw, outcomes), _NOTES)


def _experiment(case: _StochasticCase, workers: Workers, count_run: Callable[[], None]) -> _Errors:
    coarse = Grid(_LENGTH, _WIDTH, case.nx, case.ny)
    fine = Grid(_LENGTH, _WIDTH, _REFINEMENT * case.nx, _REFINEMENT * case.ny if case.ny > 1 else 1)
    physics = Physics(dispersion=False, coriolis=_CORIOLIS * (case.ny > 1))
    model, exact = (
        create_model("staggered", Tank.flat(g, _DEPTH, 0), physics) for g in (coarse, fine)
    )
    times = case.interval * (_SPIN_UP_FRAMES + 1 + np.arange(_FRAMES_IN_WINDOW * case.windows))
    start = TrueRun.run(exact, _geostrophic(exact), np.zeros(1), coarse).fields[0]
    truth = TrueRun.run(exact, _geostrophic(exact), times, coarse)
    observations = truth.observe(_HEIGHT_NOISE, _SPEED_NOISE, every=2 if case.ny > 1 else 1)
    given, correlations = _spun_up(
        model, State.create(model, _MEMBERS, *start), times[0] - case.interval
    )
    curves = {}
    for name, settings in case.runs.items():
        members = given if settings.subgrid == "uncertainty" else replace(given, tensor=None)
        cycled = replace(settings, shift=_FRAMES_IN_WINDOW * case.interval)
        estimates = fit_given_ensemble(model, members, observations, cycled, workers)
        spreads = np.sqrt(np.mean(np.array([e.elevation_std for e in estimates]) ** 2, axis=(1, 2)))
        curves[name] = np.vstack([truth.errors(stacked(estimates)), spreads])
        count_run()
    return _Errors(case, times, curves, correlations)


def _geostrophic(model: Model) -> State:
    """Equation 40. Its slope is balanced by a current only where there is room for one."""
    grid, g, basis = model.tank.grid, model.physics.gravity, full_basis(model)
    modes = draw_modes(np.random.default_rng(0), 2, gaussian_spectrum(basis.k, 0.2 * _LENGTH))
    ripples = basis.surfaces(modes[0])
    elevation = -_CORIOLIS * _CURRENT * grid.x / g + _RIPPLES * ripples / ripples.std()
    if grid.ny == 1:
        return State.create(model, 1, elevation)
    along_y, along_x = np.gradient(g / _CORIOLIS * elevation, grid.dy, grid.dx)
    return State.create(model, 1, elevation, -along_y, along_x)


def _spun_up(
    model: Model, state: State, duration: float
) -> tuple[GivenEnsemble, tuple[float, float]]:
    """Members that differ through their tensors alone, and how well those show (equation 39)."""
    basis, size = full_basis(model), _TENSOR_SHARE * _CURRENT * model.tank.grid.dx
    modes = draw_tensors(np.random.default_rng(2), len(state), basis, size)
    tensor = tensors_on_grid(modes, basis)
    SubgridModel(model, tensor).advance(state, 0.0, duration)
    height, velocity = (
        _correlation(tensor[:, 0], f) for f in (state.elevation, state.centred_velocity()[0])
    )
    return GivenEnsemble(state, duration, modes), (height, velocity)


def _correlation(first: Floats, second: Floats) -> float:
    """Its size over the members, averaged over the cells."""
    covariance = np.mean((first - first.mean(axis=0)) * (second - second.mean(axis=0)), axis=0)
    return float(np.mean(np.abs(covariance) / (first.std(axis=0) * second.std(axis=0))))


def _results(outcome: _Errors) -> list[Comparison]:
    case, results = outcome.case.name, []
    for row, (quantity, unit) in enumerate((("height", "m"), ("velocity", "m/s"))):
        for name, curves in outcome.curves.items():
            claim = _CLAIMS.get((case, name))
            results.append(
                Comparison(f"{case} {quantity} error, {name}", curves[row].mean(), claim, unit)
            )
    for name, claim in ((_STOCHASTIC, "kept"), (_STANDARD, "collapsed"), (_INFLATED, "between")):
        if case == "1D":
            results.append(
                Comparison(f"1D height spread, {name}", outcome.curves[name][2].mean(), claim, "m")
            )
    return results


def _draw(outcomes: list[_Errors], figure: Figure) -> None:
    figure.set_size_inches(13, 8)
    labels = ("height error (m)", "velocity error (m/s)", "height spread (m)")
    for outcome, panels in zip(outcomes, figure.subplots(len(outcomes), 3), strict=True):
        for row, (panel, label) in enumerate(zip(panels, labels, strict=True)):
            for name, curves in outcome.curves.items():
                panel.semilogy(
                    outcome.times, curves[row], ":" if name == _EDDY else "-", label=name
                )
            panel.set(xlabel="time (s)", title=f"{outcome.case.name} {label}")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
