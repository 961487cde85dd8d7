"""What the two experiments of Combès et al. share: true water, its noisy images, and the errors."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from acquisition.preprocess.gridded import GriddedPreprocessor
from acquisition.source import GriddedFrame
from app.export.plan_axes import PlanAxes
from app.presentation.plan_view import FIELDS
from assimilation.estimate import Estimate
from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats, Workers
from assimilation.observations.data import Observation
from assimilation.settings import FilterSettings, Settings
from assimilation.tank import Grid, Physics, Tank
from assimilation.waves.dispersion import long_wave_speed

PAPER = "Combès, Heitz, Guibert and Mémin 2015"
HYDROSTATIC = Physics(dispersion=False)
H0 = 0.01  # m
U0 = long_wave_speed(H0, HYDROSTATIC.gravity)
_OUTLIER_REACH = 3 * H0
_MAP_INCHES = 4.0  # more than a panel has, for closer arrows


def random_field(grid: Grid, random: np.random.Generator) -> Floats:
    """Mean square 1 and correlation exp(-r^2 / (2 h0)^2), as the paper's noise has."""
    white = random.standard_normal(grid.shape)
    field = ndimage.gaussian_filter(white, (H0 / grid.dy, H0 / grid.dx))
    return np.asarray(field / np.sqrt(np.mean(field**2)))


def observe(
    tank: Tank, truth: Iterable[Estimate], noise: float, outliers: float, seed: int
) -> list[Observation]:
    """White noise and scattered outliers, screened as any gridded source's are."""
    random, preprocessor, grid = np.random.default_rng(seed), GriddedPreprocessor(tank), tank.grid
    observations = []
    for water in truth:
        image = water.elevation + noise * random.standard_normal(grid.shape)
        wild = random.uniform(-_OUTLIER_REACH, _OUTLIER_REACH, grid.shape)
        image += np.where(random.random(grid.shape) < outliers, wild, 0)
        frame = GriddedFrame(water.time, grid.x, grid.y, image)
        observations.append(preprocessor.observe(frame).observation)
    return observations


def assimilate(
    model: Model,
    first_guess: State,
    observations: Sequence[Observation],
    settings: FilterSettings,
    workers: Workers,
) -> Estimate:
    """The estimate at the last observation but one, which is there for `observations = 2`."""
    estimator = create_estimator(model, first_guess, Settings(filter=settings), workers)
    used = observations if settings.observations == 2 else observations[:-1]
    latest: list[Estimate] = []
    for observation in used:
        latest = estimator.assimilate(observation)
    return latest[-1]


def errors(estimate: Estimate, truth: Estimate) -> tuple[float, float]:
    """Equation 12, as root mean squares over the water: height in h0, velocity in u0."""
    height = np.nanmean((estimate.elevation - truth.elevation) ** 2)
    velocity = np.nanmean((estimate.u - truth.u) ** 2 + (estimate.v - truth.v) ** 2)
    return math.sqrt(height) / H0, math.sqrt(velocity) / U0


def draw_waters(figure: Figure, tank: Tank, rows: Sequence[dict[str, Estimate]]) -> None:
    """A map for each named water, on the scales of its row's first."""
    panels = figure.subplots(len(rows), len(rows[0]), squeeze=False, sharex=True, sharey=True)
    for row, waters in zip(panels, rows, strict=True):
        reads = [partial(getattr, water) for water in waters.values()]
        for axes, name, read in zip(row, waters, reads, strict=True):
            plan = PlanAxes(axes, tank, FIELDS["elevation"], reads[:1], _MAP_INCHES)
            plan.show(read)
            axes.set_title(name)
            axes.label_outer()
        plan.add_colour_bar(ax=row)
