"""A column of water collapses in a square tank (Combès et al. 2015, section 3.1)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from app.experiments import depth_images as images
from app.experiments.catalogue import Comparison, ExperimentReport
from app.experiments.depth_images import H0, HYDROSTATIC, U0
from app.system.reporting import Progress
from assimilation.estimate import Estimate
from assimilation.models.base import Model, State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import Floats, Workers
from assimilation.observations.data import Observation
from assimilation.reporter import snapshot
from assimilation.settings import FilterSettings
from assimilation.tank import Grid, Tank

_SIDE, _DEPTH, _RADIUS = 0.20, 0.03, 0.01
_INTERVAL, _END = 0.24 * H0 / U0, 9.51 * H0 / U0
_NOTES = (
    "Truth and filter both run the godunov scheme, as in the paper. The other is staggered.",
    "The initial error is shared equally by h, u and v in SI units. Its velocity has no curl, "
    "because height cannot see weak vortices.",
)


@dataclass(frozen=True)
class _CollapseCase:
    name: str
    noise: float = 0.1  # of h0
    outliers: float = 0.1
    initial_error: float = 0.1  # equation 11
    scheme: str = "godunov"
    flat_guess: bool = False


_MEDIAN = _CollapseCase("Median case")
_EXTREMES = (
    _CollapseCase("Noise 0.03 h0", noise=0.03),
    _CollapseCase("Noise 0.24 h0", noise=0.24),
    _CollapseCase("No outliers", outliers=0.0),
    _CollapseCase("35 % outliers", outliers=0.35),
    _CollapseCase("Initial error 0.025", initial_error=0.025),
    _CollapseCase("Initial error 0.5", initial_error=0.5),
)
_OTHER_SCHEME = (
    _CollapseCase("Other scheme, flat first guess", scheme="staggered", flat_guess=True),
    _CollapseCase("Other scheme, initial error 0.5", scheme="staggered", initial_error=0.5),
)


def run(small: bool, workers: Workers, progress: Progress) -> ExperimentReport:
    cells, members, extremes = (48, 24, ()) if small else (200, 100, _EXTREMES)
    cases = (_MEDIAN, *extremes, *_OTHER_SCHEME[: 1 if small else None])
    tank = Tank.flat(Grid(_SIDE, _SIDE, cells, cells), _DEPTH)
    nature = create_model("godunov", tank, HYDROSTATIC)
    settings = FilterSettings(members=members, observations=2)
    free = _evolve(nature, State.create(nature, 1, _column(tank.grid)))
    results, maps = [], []
    for n, case in enumerate(cases):
        progress(n, len(cases))
        truth = _evolve(nature, _true_start(nature, case.initial_error))
        observations = images.observe(tank, truth, case.noise * H0, case.outliers, seed=n)
        model = create_model(case.scheme, tank, HYDROSTATIC)
        known = () if case.flat_guess else (free[0].elevation, free[0].u, free[0].v)
        guess = State.create(model, 1, *known)
        estimate = images.assimilate(model, guess, observations, settings, workers)
        results += _results(
            case.name, estimate, truth[-2], None if case in _OTHER_SCHEME else "< 2"
        )
        if case is _MEDIAN:
            results += _results("Median case, free run", free[-2], truth[-2], None)
            maps.append(_maps(truth[-2], observations[-2], free[-2], estimate))
    draw = partial(images.draw_waters, tank=tank, rows=maps)
    title = "Collapse of a water column, at t/t0 = 9.51"
    return ExperimentReport(title, images.PAPER, tuple(results), draw, _NOTES)


def _maps(
    truth: Estimate, observation: Observation, free: Estimate, estimate: Estimate
) -> dict[str, Estimate]:
    assert observation.surface
    no_flow = np.full_like(truth.u, np.nan)
    observed = Estimate(truth.time, observation.surface.elevation, no_flow, no_flow)
    return {"Truth": truth, "Observed": observed, "Free run": free, "Filter": estimate}


def _results(name: str, estimate: Estimate, truth: Estimate, paper: str | None) -> list[Comparison]:
    height, velocity = images.errors(estimate, truth)
    return [
        Comparison(f"{name}: height error", 100 * height, paper, "% of h0"),
        Comparison(f"{name}: velocity error", 100 * velocity, paper, "% of u0"),
    ]


def _column(grid: Grid) -> Floats:
    distance = np.hypot(grid.x - _SIDE / 2, grid.y[:, None] - _SIDE / 2)
    return np.asarray(H0 * np.clip((_RADIUS - distance) / grid.dx + 0.5, 0, 1))


def _true_start(model: Model, initial_error: float) -> State:
    grid, random = model.tank.grid, np.random.default_rng(1)
    size = initial_error * _DEPTH / np.sqrt(3)
    v, u = np.gradient(images.random_field(grid, random))
    scale = size / np.sqrt(np.mean(u**2 + v**2) / 2)
    elevation = _column(grid) + size * images.random_field(grid, random)
    return State.create(model, 1, elevation, scale * u, scale * v)


def _evolve(model: Model, state: State) -> list[Estimate]:
    """The water at each observation. The last but one is at the paper's time."""
    waters, time = [], 0.0
    for later in np.arange(_END % _INTERVAL, _END + 1.5 * _INTERVAL, _INTERVAL):
        model.advance(state, time, later - time)
        time = float(later)
        waters.append(snapshot(state, model.tank, time, {}))
    return waters
