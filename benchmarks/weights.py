"""What the weights buy where errors are far from Gaussian: `python -m benchmarks.weights`.

The water is an exact solution, and wild readings reach the filter unmasked.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage, optimize

from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Observation, Surface
from assimilation.settings import FilterSettings, Settings
from assimilation.tank import Grid, Physics, Tank

Truth = Callable[[float], Floats]  # [elevation | u, y, x] at a time

_GRAVITY, _NOISE, _FRAMES, _RATE, _SEEDS = 9.81, 3e-4, 45, 30, 3
_TANK = Tank.flat(Grid(3.0, 0.12, 200, 8), 0.02, 0.0)
_X = np.broadcast_to(_TANK.grid.x, _TANK.grid.shape)
_WILD, _PATCH = 5e-3, 4  # m, and cells across


def standing_wave(time: float) -> Floats:
    depth, k, height = _TANK.still_depth, 6 * np.pi / _TANK.grid.length, 4e-4
    speed = np.sqrt(_GRAVITY * depth)
    phase = k * speed * time
    flow = speed / depth * np.sin(k * _X) * np.sin(phase)
    return height * np.array([np.cos(k * _X) * np.cos(phase), flow])


def bore(time: float) -> Floats:
    """Stoker's dam break, from twice the depth."""
    shallow = _TANK.still_depth
    celerity = np.sqrt(2 * _GRAVITY * shallow)

    def behind(h: Floats) -> Floats:
        return np.asarray(2 * (celerity - np.sqrt(_GRAVITY * h)))

    def mismatch(h: Floats) -> float:
        jump = (h - shallow) * np.sqrt(_GRAVITY * (h + shallow) / (2 * h * shallow))
        return float(behind(h) - jump)

    middle = optimize.brentq(mismatch, shallow, 2 * shallow)
    ray = (_X - _TANK.grid.length / 2) / (time + 0.2)
    h = np.clip(np.maximum(2 * celerity - ray, 0) ** 2 / (9 * _GRAVITY), middle, 2 * shallow)
    is_reached = ray < middle * behind(middle) / (middle - shallow)
    return np.asarray(np.array([h - shallow, behind(h)]) * is_reached)


def _frames(water: Truth, patches: int, seed: int) -> Iterator[Observation]:
    random, grid = np.random.default_rng(seed), _TANK.grid
    for time in np.arange(_FRAMES) / _RATE:
        errors = 2 * _NOISE * ndimage.uniform_filter(random.normal(size=grid.shape), 2)
        for column in random.integers(grid.nx - _PATCH, size=patches):
            errors[:_PATCH, column : column + _PATCH] += random.choice([-_WILD, _WILD])
        variance = np.full(grid.shape, _NOISE**2)
        yield Observation(time, Surface(water(time)[0] + errors, variance, 2 * grid.dx))


def velocity_error(water: Truth, patches: int, method: str, seed: int) -> float:
    """In percent of the true velocity, after half a second."""
    model = create_model("staggered", _TANK, Physics(dispersion=False))
    elevation, u = water(0)
    settings = Settings(filter=FilterSettings(method=method, seed=seed))
    estimator = create_estimator(model, State.create(model, 1, elevation, u), settings)
    found = [each for seen in _frames(water, patches, seed) for each in estimator.assimilate(seen)]
    late = [each for each in found if each.time >= 0.5]
    truth = np.array([water(each.time)[1] for each in late])
    return float(100 * np.linalg.norm([each.u for each in late] - truth) / np.linalg.norm(truth))


def main() -> None:
    print("| Water | Wild patches a frame | `enkf` (%) | `wenkf` (%) |\n|---|---|---|---|")
    for water, patches in ((standing_wave, 0), (standing_wave, 2), (bore, 0), (bore, 2)):
        errors = (
            np.mean([velocity_error(water, patches, method, seed) for seed in range(_SEEDS)])
            for method in ("enkf", "wenkf")
        )
        print(f"| `{water.__name__}` | {patches} |", *(f"{each:.1f} |" for each in errors))


if __name__ == "__main__":
    main()
