"""A flume widens suddenly, and its inflow swings unknown (Combès et al. 2015, section 3.2)."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from app.experiments import depth_images as images
from app.experiments.catalogue import Comparison, ExperimentReport
from app.experiments.depth_images import H0, HYDROSTATIC, U0
from app.system.reporting import Progress
from assimilation.estimate import Estimate
from assimilation.models.base import Model, State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import Workers
from assimilation.reporter import snapshot
from assimilation.settings import FilterSettings
from assimilation.tank import Boundary, Grid, Series, Tank

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Profile = Literal["uniform", "half_bell"]

_L, _SPEED, _FREQUENCY = 0.10, 0.22, 1.0
_INTERVAL, _END, _SPIN_UP = 0.24 * _L / U0, 1.98 * _L / U0, 10.0
_NOISE, _OUTLIERS, _INITIAL_ERROR = 0.06 * H0, 0.1, 0.2
_FORCING = (0.04 * H0, 0.06 * U0, 0.06 * U0)
# (profile, forced): height and velocity with one observation, then with two.
_TABLE_1: dict[tuple[Profile, bool], tuple[tuple[float, float], ...]] = {
    ("uniform", False): ((0.05, 0.08), (0.04, 0.06)),
    ("uniform", True): ((0.19, 0.21), (0.16, 0.19)),
    ("half_bell", False): ((0.17, 0.25), (0.15, 0.26)),
    ("half_bell", True): ((0.30, 0.57), (0.20, 0.53)),
}
_NOTES = (
    "Each figure is the filter's error over the free run's, at t u0 / L = 1.98.",
    "Truth and filter both run the godunov scheme, as in the paper. The outlet holds its level.",
    "Filter and free run know the mean inflow velocity, which has run for 10 s at the start.",
    "The forcing is the paper's model noise, added at the start of each interval. "
    "Half of its velocity is eddies, which height hardly shows.",
)


def run(small: bool, workers: Workers, progress: Progress) -> ExperimentReport:
    cells, members = (32, 32) if small else (200, 100)
    cases = list(_TABLE_1)[: 1 if small else None]
    results, maps, ratios = [], [], np.empty((len(cases), 2, 2))
    for n, (profile, forced) in enumerate(cases):
        name = f"{profile.replace('_', ' ').capitalize()}{', forced' if forced else ''}"
        model = _model(cells, profile, swinging=False)
        nature = _model(cells, profile, swinging=True)
        steady = State.create(model)
        model.advance(steady, 0.0, _SPIN_UP)
        truth = _evolve(nature, _disturbed(nature, steady), forced)
        free = _evolve(model, steady.copy(), forced=False)[-2]
        observations = images.observe(model.tank, truth, _NOISE, _OUTLIERS, seed=n)
        maps.append({f"{name}: truth": truth[-2], "Free run": free})
        for count, label in enumerate(("One observation", "Two observations")):
            progress(2 * n + count, 2 * len(cases))
            settings = FilterSettings(members=members, observations=count + 1)
            maps[-1][label] = images.assimilate(model, steady, observations, settings, workers)
            errors = images.errors(maps[-1][label], truth[-2])
            ratios[n, count] = np.divide(errors, images.errors(free, truth[-2]))
            papers = _TABLE_1[profile, forced][count]
            for field, ratio, paper in zip(
                ("height", "velocity"), ratios[n, count], papers, strict=True
            ):
                results.append(Comparison(f"{name}, {label.lower()}: {field}", ratio, paper))
    published = np.array([_TABLE_1[case] for case in cases])
    for count, label in enumerate(("one observation", "two observations")):
        paper = round(float(published[:, count].mean()), 3)
        results.append(Comparison(f"Mean with {label}", ratios[:, count].mean(), paper))
    draw = partial(_draw, model.tank, maps)
    return ExperimentReport("Suddenly expanding flume", images.PAPER, tuple(results), draw, _NOTES)


def _model(cells: int, profile: Profile, swinging: bool) -> Model:
    grid = Grid(2 * _L, 2 * _L, cells, cells)
    times = np.linspace(0, 1, 201)
    swing = swinging * np.sin(2 * np.pi * _FREQUENCY * times)
    mean = _SPEED if profile == "uniform" else _SPEED / 2  # the bell's peak stays subcritical
    velocity, level = Series(times, mean * (1 + swing)), Series(times, H0 * swing)
    inflow = Boundary(
        "inflow", velocity=velocity, elevation=level if swinging else None, profile=profile
    )
    sides = (inflow, Boundary("level", elevation=Series.steady(0)), Boundary(), Boundary())
    solid = (grid.x < _L) & (grid.y[:, None] > _L)
    tank = replace(Tank.flat(grid, H0), solid=solid, boundaries=sides)
    return create_model("godunov", tank, HYDROSTATIC)


def _shaken(model: Model, state: State, sizes: tuple[float, ...], seed: int) -> State:
    random, fields = np.random.default_rng(seed), (state.elevation, state.u, state.v)
    elevation, u, v = (
        field[0] + size * images.random_field(model.tank.grid, random)
        for field, size in zip(fields, sizes, strict=True)
    )
    return State.create(model, 1, elevation, u, v)


def _disturbed(model: Model, steady: State) -> State:
    """Equation 11, with the error shared in proportion to each field's scale."""
    water = snapshot(steady, model.tank, 0.0, {})
    norm = np.sqrt(np.nanmean((water.elevation / H0) ** 2 + (water.u**2 + water.v**2) / U0**2))
    size = _INITIAL_ERROR * float(norm) / np.sqrt(3)
    return _shaken(model, steady, (size * H0, size * U0, size * U0), seed=0)


def _evolve(model: Model, state: State, forced: bool) -> list[Estimate]:
    """The water at each observation. The last but one is at the paper's time."""
    waters, time = [], 0.0
    for n, later in enumerate(np.arange(_END % _INTERVAL, _END + 1.5 * _INTERVAL, _INTERVAL)):
        if forced and n > 0:
            state = _shaken(model, state, _FORCING, seed=n)
        model.advance(state, time, later - time)
        time = float(later)
        waters.append(snapshot(state, model.tank, time, {}))
    return waters


def _draw(tank: Tank, maps: list[dict[str, Estimate]], figure: "Figure") -> None:
    figure.set_size_inches(13, 1 + 3 * len(maps))
    images.draw_waters(figure, tank, maps)
