"""Members that depart from the mean in waves, against the same members on the grid."""

from dataclasses import replace

import numpy as np
import pytest

from assimilation.cycles.layout import Layout
from assimilation.cycles.wave_errors import WaveErrors
from assimilation.ensemble.departures import WaveEnsemble
from assimilation.ensemble.members import Ensemble
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import DivergenceError, serial
from assimilation.observations.data import Surface
from assimilation.tank import Boundary, Grid, Physics, Tank

GRID, MEMBERS = Grid(0.4, 0.15, 48, 18), 6
CLOSED = Tank.flat(GRID, 0.05)
TANKS = {
    "closed": CLOSED,
    "pier": replace(CLOSED, solid=np.hypot(GRID.x - 0.15, GRID.y[:, None] - 0.06) < 0.02),
    "flume": replace(CLOSED, boundaries=(Boundary("open"),) * 2 + (Boundary(),) * 2),
}
EVEN = np.full(MEMBERS, 1 / MEMBERS)


def both_kinds(name):
    model, random = create_model("staggered", TANKS[name], Physics()), np.random.default_rng(0)
    seen = Surface(np.zeros(GRID.shape), np.ones(GRID.shape), 0.02, 0.0, True)
    layout = Layout.create(model, State.create(model, MEMBERS), seen, with_eddies=False)
    model, basis = layout.model, layout.basis
    errors = WaveErrors(model, basis, MEMBERS, random, learns=False, workers=serial)
    modes = 1e-5 * random.standard_normal((MEMBERS, 2, len(basis.k))) * (basis.k < 60)
    modes[:, 0, basis.level + 1] += 3e-4
    kinds = (
        WaveEnsemble(model, layout.start.copy(), basis, serial, errors.carried),
        Ensemble(model, layout.start.copy(), basis, serial),
    )
    for members in kinds:
        members.add(modes)
    return layout, kinds


def assert_close(found, expected, share):
    assert np.sqrt(np.nanmean((found - expected) ** 2) / np.nanmean(expected**2)) < share


@pytest.mark.parametrize("name", TANKS)
def test_departures_go_where_the_model_takes_members(name):
    layout, kinds = both_kinds(name)

    def advance(state, _):
        layout.model.advance(state, 0.0, 0.1)

    found, expected = (members.advance(advance, (0.0, 0.1)) for members in kinds)
    assert_close(found.mean(axis=0), expected.mean(axis=0), 0.002)
    assert_close(found - found.mean(axis=0), expected - expected.mean(axis=0), 0.05)


@pytest.mark.parametrize("name", TANKS)
@pytest.mark.parametrize("weights", [EVEN, np.arange(1, 7) / 21])
def test_they_give_the_same_estimate_after_resampling(name, weights):
    layout, kinds = both_kinds(name)
    for members in kinds:
        members.inherit(np.array([0, 0, 2, 3, 4, 3]))
    found, expected = (each.estimate(layout.reporter, 0.0, weights, {}) for each in kinds)
    for field in ("elevation", "u", "v", "elevation_std", "u_std", "v_std"):
        assert_close(getattr(found, field), getattr(expected, field), 1e-3)


def test_they_have_the_same_discharges():
    _, kinds = both_kinds("flume")
    assert_close(*(members.discharges() for members in kinds), 0.02)


def test_a_sudden_spread_is_reported_at_once():
    layout, (members, _) = both_kinds("closed")
    before = members.estimate(layout.reporter, 0.0, EVEN, {})
    members.add(members.modes() - members.modes().mean(axis=0))
    assert_close(members.estimate(layout.reporter, 0.01, EVEN, {}).u_std, 2 * before.u_std, 1e-3)


def test_a_mean_that_blows_up_is_a_divergence():
    _, (members, _) = both_kinds("closed")
    with pytest.raises(DivergenceError):
        members.advance(lambda state, _: state.u.fill(np.nan), (0.0, 0.1))
