"""The tangent linear model is the derivative of the real model, and the adjoint its transpose."""

from dataclasses import replace

import numpy as np
import pytest

from assimilation.models.base import State
from assimilation.models.staggered.linearised import FIELDS, linearise, padded_views
from assimilation.models.staggered.model import StaggeredModel
from assimilation.tank import Grid, Physics, Tank

GRID = Grid(0.25, 0.1, 30, 14)
X, Y = np.meshgrid(GRID.x / GRID.length, GRID.y / GRID.width)
FLAT = Tank.flat(GRID, 0.025, manning=0.03)
CLUTTERED = replace(FLAT, bed=0.006 * X * Y, solid=(abs(X - 0.6) < 0.05) & (Y < 0.4))
FORCED = Physics(
    viscosity=2e-4, no_slip=True, linear_drag=0.5, coriolis=3, beta=9, wind_stress=(1e-3, -5e-4)
)
SHOAL = replace(CLUTTERED, bed=0.021 * np.exp(-((X - 0.3) ** 2 + (Y - 0.5) ** 2) / 0.02))
MODELS = {
    "flat rectangle": (FLAT, Physics()),
    "pier over a bed": (CLUTTERED, Physics()),
    "pade": (SHOAL, Physics()),
    "hydrostatic": (CLUTTERED, Physics(dispersion=False)),
    "every force": (CLUTTERED, FORCED),
    "ring with a current": (replace(FLAT, wraps=(True, False)), Physics()),
    "current both ways past a pier": (replace(CLUTTERED, wraps=(True, True)), Physics()),
    "pade ring": (replace(SHOAL, wraps=(True, False)), Physics()),
    "not gentle": (Tank.flat(GRID, 0.006), Physics()),
}
DURATION = 0.1


@pytest.fixture(params=MODELS)
def model(request):
    return StaggeredModel(*MODELS[request.param])


def water(model, elevation, u, v=0.0):
    state = State.create(model, 1, elevation, u, v)
    state.u[..., -1], state.v[:, -1] = state.u[..., 0], state.v[:, 0]
    return state


def wave(model):
    x, y = (
        np.sin(np.pi * each) ** 2 if wraps else each
        for each, wraps in zip((X, Y), model.tank.wraps, strict=True)
    )
    elevation = 0.002 * np.cos(4 * x + y) + 0.0005 * np.sin(7 * x - 4 * y)
    u, v = 0.08 * np.array(model.tank.wraps)
    return water(model, elevation, u + 0.06 * np.sin(np.pi * x), 0.04 * np.sin(3 * y + x) - v)


def padded(state):
    fields = np.zeros((len(FIELDS), (GRID.ny + 3) * (GRID.nx + 2)), np.float32)
    for view, values in zip(padded_views(fields, GRID.shape), state.arrays(), strict=False):
        view[:] = values[0]
    return fields


def unpadded(fields):
    return np.concatenate([view.ravel() for view in padded_views(fields, GRID.shape)])


def advanced(model, state):
    state = state.copy()
    model.advance(state, 0.0, DURATION)
    return padded(state)


def test_each_case_has_the_form_that_it_is_there_for():
    local = [name for name, case in MODELS.items() if not StaggeredModel(*case).modal]
    assert local == ["pade", "hydrostatic", "pade ring"]


def test_the_linearised_run_ends_where_the_model_does(model):
    ends = linearise(model, wave(model), DURATION)[1], advanced(model, wave(model))
    for reached, expected in zip(*(padded_views(end, GRID.shape) for end in ends), strict=True):
        assert abs(reached - expected).max() < 1e-4 * abs(expected).max()


def test_dot_product(model):
    tape, _ = linearise(model, wave(model), DURATION)
    x, y = np.random.default_rng(0).standard_normal((2, *padded(wave(model)).shape), np.float32)
    x[3:] = y[3:] = 0
    forward, backward = x.copy(), y.copy()
    tape.tangent(forward)
    tape.adjoint(backward)
    mismatch = np.vdot(forward.astype(float), y) - np.vdot(x, backward.astype(float))
    assert abs(mismatch) < 1e-5 * np.linalg.norm(forward[:3])  # the norm is either product's size


def test_taylor_remainder_of_the_real_model_vanishes_faster_than_the_change(model):
    start = wave(model)
    direction = water(model, 4e-4 * np.cos(9 * X + 2 * Y), 0.006 * np.sin(8 * X * Y))
    change = padded(direction)
    linearise(model, start, DURATION)[0].tangent(change)
    # Larger sizes change the number of steps, and smaller ones meet the round-off.
    sizes, remainders = 0.5 ** np.arange(1, 5), []
    for size in sizes:
        moved = start.copy()
        moved.elevation[:] += size * direction.elevation
        moved.u[:] += size * direction.u
        miss = advanced(model, moved) - advanced(model, start) - size * change
        remainders.append(np.linalg.norm(unpadded(miss)) / np.linalg.norm(unpadded(change)))
    # A wrong derivative leaves order 1, a right one 2, and faces whose upwind side flips 1.5.
    assert 1.5 < np.polyfit(np.log(sizes), np.log(remainders), 1)[0] < 2.2
    assert remainders[-1] < 0.005 * sizes[-1]
