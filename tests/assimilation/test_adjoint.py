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
MODELS = {
    "exact dispersion": (FLAT, Physics()),
    "bed and obstacle": (CLUTTERED, Physics()),
    "hydrostatic": (CLUTTERED, Physics(dispersion=False)),
    "every force": (CLUTTERED, FORCED),
}
DURATION = 0.1


@pytest.fixture(params=MODELS)
def model(request):
    return StaggeredModel(*MODELS[request.param])


def wave(model):
    elevation = 0.002 * np.cos(4 * X + Y) + 0.0005 * np.sin(7 * X - 4 * Y)
    return State.create(model, 1, elevation, 0.06 * np.sin(np.pi * X), 0.04 * np.sin(3 * Y + X))


def padded(state):
    fields = np.zeros((len(FIELDS), (GRID.ny + 3) * (GRID.nx + 2)), np.float32)
    for view, values in zip(padded_views(fields, GRID.shape), state.arrays(), strict=False):
        view[:] = values[0]
    return fields


def advanced(model, state):
    state = state.copy()
    model.advance(state, 0.0, DURATION)
    return padded(state)[:3]


def test_the_linearised_run_ends_where_the_model_does(model):
    reached, expected = linearise(model, wave(model), DURATION)[1], advanced(model, wave(model))
    assert (abs(reached - expected).max(1) < 1e-4 * abs(expected).max(1)).all()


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
    direction = State.create(model, 1, 4e-4 * np.cos(9 * X + 2 * Y), 0.006 * np.sin(8 * X * Y))
    change = padded(direction)
    linearise(model, start, DURATION)[0].tangent(change)
    # Larger sizes change the number of steps, and smaller ones meet the round-off.
    sizes, remainders = 0.5 ** np.arange(1, 5), []
    for size in sizes:
        moved = start.copy()
        moved.elevation[:] += size * direction.elevation
        moved.u[:] += size * direction.u
        miss = advanced(model, moved) - advanced(model, start) - size * change[:3]
        remainders.append(np.linalg.norm(miss) / np.linalg.norm(change[:3]))
    # A wrong derivative leaves order 1, a right one 2, and faces whose upwind side flips 1.5.
    assert 1.5 < np.polyfit(np.log(sizes), np.log(remainders), 1)[0] < 2.2
    assert remainders[-1] < 0.005 * sizes[-1]
