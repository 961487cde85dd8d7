"""The terms of location uncertainty against exact solutions, with gravity all but switched off."""

from dataclasses import replace

import numpy as np
import pytest

from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.models.subgrid import (
    SMAGORINSKY,
    SubgridModel,
    positive_tensor,
    smagorinsky_tensor,
)
from assimilation.tank import Grid, Physics, Tank

GRID = Grid(1.0, 1.0, 48, 40)
X, Y = np.meshgrid(GRID.x, GRID.y)
TANK = Tank.flat(GRID, 0.1, manning=0)
WEIGHTLESS = Physics(dispersion=False, gravity=1e-9)


def tensor(xx, xy, yy):
    return np.array([[each + 0 * X for each in (xx, xy, yy)]], np.float32)


@pytest.fixture
def model():
    return create_model("staggered", TANK, WEIGHTLESS)


def test_a_hump_spreads_by_the_tensor(model):
    state = State.create(model, 1, 0.01 * np.exp(-((X - 0.5) ** 2 + (Y - 0.5) ** 2) / 0.005))
    SubgridModel(model, tensor(0.004, 0.002, 0.003)).advance(state, 0.0, 1.0)
    spread = np.cov(X.ravel(), Y.ravel(), aweights=state.elevation.clip(0).ravel(), ddof=0)
    assert spread == pytest.approx(np.array([[0.0065, 0.002], [0.002, 0.0055]]), rel=0.02)


def test_water_drifts_until_depth_times_variance_is_even():
    grid = Grid(1.0, 0.1, 20, 1)
    model = create_model("staggered", Tank.flat(grid, 0.1), WEIGHTLESS)
    state, variance = State.create(model), 1 + 0.2 * np.cos(np.pi * grid.x)
    SubgridModel(model, np.float32([[[variance], [0 * grid.x], [0 * grid.x]]])).advance(
        state, 0.0, 1.0
    )
    product = (0.1 + state.elevation[0, 0]) * variance
    assert np.ptp(product) < 0.01 * product.mean()


def test_a_shear_decays_at_half_the_variance(model):
    state = State.create(model, 1, 0.0, 1e-6 * np.sin(np.pi * X) * np.cos(2 * np.pi * Y))
    expected = state.u * np.exp(-(0.02 + 4 * 0.01) * np.pi**2 / 2)
    SubgridModel(model, tensor(0.02, 0, 0.01)).advance(state, 0.0, 1.0)
    assert state.u == pytest.approx(expected, abs=5e-9)


@pytest.mark.parametrize("scheme", ["staggered", "godunov"])
def test_mass_is_kept_and_obstacles_stay_empty(scheme):
    tank = replace(TANK, solid=(abs(X - 0.5) < 0.1) & (Y < 0.5))
    model = create_model(scheme, tank, Physics(dispersion=False))
    state = State.create(model, 1, 0.01 * np.cos(np.pi * X))
    volume = state.elevation.sum()
    SubgridModel(model, tensor(0.01 * (1 + X), 0.003 * Y, 0.01)).advance(state, 0.0, 0.2)
    assert state.elevation.sum() == pytest.approx(volume, abs=1e-4)
    assert not state.elevation[0, tank.solid].any()


def test_smagorinsky_viscosity_follows_the_strain_and_takes_energy(model):
    sheared = smagorinsky_tensor(State.create(model, 1, 0.0, 0.3 * Y), GRID)
    viscosity = SMAGORINSKY * GRID.dx * GRID.dy * 0.3 / np.sqrt(2)
    assert sheared[0, :, 20, 20] == pytest.approx([2 * viscosity, 0, 2 * viscosity], rel=1e-4)

    plain = State.create(model, 1, 0.0, 0.01 * np.sin(np.pi * X) * np.cos(8 * np.pi * Y))
    viscous = plain.copy()
    model.advance(plain, 0.0, 1.0)
    SubgridModel(model).advance(viscous, 0.0, 1.0)
    assert 0.95 < np.linalg.norm(viscous.u) / np.linalg.norm(plain.u) < 0.998


def test_clipping_leaves_no_negative_variance_and_keeps_a_good_tensor():
    xx, xy, yy = positive_tensor(
        np.random.default_rng(0).standard_normal((50, 3, 2, 2))
    ).T.swapaxes(0, 2)
    assert np.linalg.eigvalsh(np.array([[xx, xy], [xy, yy]]).T).min() > -1e-12
    assert (positive_tensor(tensor(2, -1, 1)) == tensor(2, -1, 1)).all()


@pytest.mark.parametrize("has_tensor", [True, False])
def test_a_ring_has_no_seam(has_tensor):
    model = create_model("staggered", replace(TANK, wraps=(True, True)), WEIGHTLESS)
    random = np.random.default_rng(0)
    water = 0.001 * random.standard_normal((3, 1, *GRID.shape))
    variance = tensor(0.01 + 0.005 * np.sin(2 * np.pi * X), 0.002 * np.cos(2 * np.pi * Y), 0.01)

    def mixed(by):
        state, shift = State.create(model), {"shift": (by, by), "axis": (-2, -1)}
        for field, values in zip(state.water, np.roll(water, **shift), strict=True):
            field[:] = np.pad(
                values, [(0, n) for n in np.subtract(field.shape, values.shape)], "wrap"
            )
        SubgridModel(model, np.roll(variance, **shift) if has_tensor else None).advance(state, 0, 1)
        np.testing.assert_allclose(state.u[..., -1], state.u[..., 0], atol=1e-9)
        return np.roll([each[:, : GRID.ny, : GRID.nx] for each in state.water], (-by, -by), (2, 3))

    np.testing.assert_allclose(mixed(11), mixed(0), atol=1e-7)
