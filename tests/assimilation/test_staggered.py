"""The staggered scheme against conservation, symmetry and the theory of waves."""

from dataclasses import replace

import numpy as np
import pytest

from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.models.pade import factorise, solve_lines
from assimilation.models.primitives import inverse_cube_root, largest_magnitude
from assimilation.models.staggered import stepping, terms
from assimilation.tank import Boundary, Grid, Physics, Series, Tank

LENGTH, WIDTH, DEPTH, G = 0.25, 0.10, 0.025, 9.81
NO_TENSION = Physics(surface_tension=0.0)


def paper_tank(nx=125, ny=50, manning=0.0):
    return Tank.flat(Grid(LENGTH, WIDTH, nx, ny), DEPTH, manning)


def with_shoal(tank):
    grid = tank.grid
    bed = 0.035 * np.exp(-((grid.x - 0.17) ** 2 + (grid.y[:, None] - 0.05) ** 2) / 0.02**2)
    return replace(tank, bed=bed, solid=(abs(grid.x - 0.06) < 0.01) & (grid.y[:, None] < 0.03))


def hump(grid, x=0.1, y=0.04, height=0.004):
    return height * np.exp(-((grid.x - x) ** 2 + (grid.y[:, None] - y) ** 2) / 0.025**2)


def amplitudes(model, state, mode, frames, interval):
    shape = 2 * np.cos(mode * np.pi * model.tank.grid.x / LENGTH)
    record = []
    for _ in range(frames):
        record.append(np.mean(state.elevation[0] * shape))
        model.advance(state, 0.0, interval)
    return np.array(record)


@pytest.mark.parametrize("dispersive", [True, False])
@pytest.mark.parametrize("shape", [lambda tank: tank, with_shoal])
def test_mass_is_kept_to_round_off(shape, dispersive):
    tank = shape(paper_tank(60, 24, manning=0.01))
    model = create_model("staggered", tank, Physics(dispersion=dispersive))
    state = State.create(model, 1, hump(tank.grid))
    before = state.elevation.sum(dtype=float)
    model.advance(state, 0.0, 2.0)
    assert np.abs(state.u).max() > 0.003
    assert abs(state.elevation.sum(dtype=float) - before) < 1e-7 * DEPTH * tank.bed.size


@pytest.mark.parametrize("dispersive", [True, False])
def test_a_lake_with_an_island_stays_at_rest(dispersive):
    model = create_model("staggered", with_shoal(paper_tank(60, 24)), Physics(dispersive))
    state = State.create(model)
    model.advance(state, 0.0, 2.0)
    assert max(np.abs(state.u).max(), np.abs(state.v).max()) < 1e-6


@pytest.mark.parametrize("dispersive", [True, False])
def test_a_centred_hump_keeps_the_symmetries_of_the_square(dispersive):
    grid = Grid(0.1, 0.1, 40, 40)
    model = create_model("staggered", Tank.flat(grid, DEPTH), Physics(dispersive))
    state = State.create(model, 1, hump(grid, 0.05, 0.05))
    model.advance(state, 0.0, 0.4)
    elevation, u, v = state.elevation[0], state.u[0], state.v[0]
    np.testing.assert_allclose(elevation, elevation[:, ::-1], atol=2e-7)
    np.testing.assert_allclose(elevation, elevation.T, atol=2e-7)
    np.testing.assert_allclose(u, v.T, atol=3e-6)
    np.testing.assert_allclose(u, -u[:, ::-1], atol=3e-6)


def test_halving_the_cells_at_least_halves_the_error():
    def surface(cells):
        model = create_model("staggered", paper_tank(cells, 1), Physics(dispersion=False))
        state = State.create(model, 1, hump(model.tank.grid, y=WIDTH / 2, height=0.002))
        model.advance(state, 0.0, 0.1)
        return state.elevation[0, 0].reshape(50, -1).mean(axis=1)

    errors = [np.linalg.norm(surface(cells) - surface(6400)) for cells in (200, 400, 800)]
    assert errors[0] / errors[1] > 1.9
    assert errors[1] / errors[2] > 1.9


@pytest.mark.parametrize("mode", range(1, 7))
@pytest.mark.parametrize(("flat", "tolerance"), [(True, 0.004), (False, 0.02)])
def test_periods_follow_linear_theory(mode, flat, tolerance):
    tank = paper_tank(ny=5)
    if not flat:  # a side that is not a wall calls for the Pade form, though it lets nothing in
        shut = Boundary("inflow", Series.steady(0.0))
        tank = replace(tank, boundaries=(shut, *tank.boundaries[1:]))
    model, k = create_model("staggered", tank, Physics()), mode * np.pi / LENGTH
    assert model.basin.form == (stepping.MODAL if flat else stepping.FACTORED)
    state = State.create(model, 1, 1e-5 * np.cos(k * tank.grid.x) + tank.bed * 0)
    record = amplitudes(model, state, mode, 60, 1 / 30)
    cosine = np.sum(record[1:-1] * (record[2:] + record[:-2])) / (2 * np.sum(record[1:-1] ** 2))
    theory = np.sqrt((G * k + 7.2e-5 * k**3) * np.tanh(k * DEPTH))
    assert 30 * np.arccos(cosine) == pytest.approx(theory, rel=tolerance)


def test_a_standing_wave_carries_its_second_harmonic_as_theory_says():
    """Tadjbakhsh and Keller 1960, at kH = 1.26, where shallow-water advection is far off."""
    tank, k, height, interval = paper_tank(250, 1), 4 * np.pi / LENGTH, 5e-4, 0.001
    model, tanh = create_model("staggered", tank, NO_TENSION), np.tanh(k * DEPTH)
    phase = 2 * np.sqrt(G * k * tanh) * interval * np.arange(400)
    theory = k * height**2 / 8 * (tanh + 1 / tanh + (3 - tanh**2) / tanh**3 * np.cos(phase))
    x = tank.grid.x[None]
    state = State.create(model, 1, height * np.cos(k * x) + theory[0] * np.cos(2 * k * x))
    record = amplitudes(model, state, 8, len(phase), interval)
    np.testing.assert_allclose(record, theory, atol=0.03 * theory[0])


@pytest.mark.parametrize("height", [0.01, 0.015, 0.02])
def test_water_too_steep_for_wave_theory_stays_finite(height):
    model = create_model("staggered", paper_tank(), Physics())
    state = State.create(
        model, 1, height * np.sign(LENGTH / 2 - model.tank.grid.x) + model.tank.bed
    )
    model.advance(state, 0.0, 3.0)
    assert np.abs(state.u).max() < 2 * np.sqrt(G * (DEPTH + height))


@pytest.fixture(params=["sinusoids", "computed shapes", "pade"])
def each_form(request):
    tank = paper_tank(30, 12)
    if request.param != "sinusoids":
        tank = with_shoal(tank)
    if request.param == "computed shapes":
        tank = replace(tank, bed=tank.bed / 5)
    model = create_model("staggered", tank, Physics())
    assert (model.modal is None) == (request.param == "pade")
    return model


def humps(model):
    return State.join([State.create(model, 1, hump(model.tank.grid, x)) for x in (0.05, 0.1, 0.2)])


def assert_same_water(model, state, other):
    """Members that step together go through matrix products, which round differently."""
    for field, expected in zip(state.water, other.water, strict=True):
        rounding = 2e-5 * abs(expected).max() if model.modal else 0
        np.testing.assert_allclose(field, expected, rtol=0, atol=rounding, equal_nan=False)


def test_members_do_not_affect_each_other(each_form):
    together = humps(each_form)
    alone = together[2:].copy()
    each_form.advance(together, 0.0, 0.2)
    each_form.advance(alone, 0.0, 0.2)
    assert_same_water(each_form, together[2:], alone)


@pytest.mark.parametrize(("field", "value"), [(0, np.nan), (0, 1e9), (1, 1e9), (2, np.inf)])
def test_a_member_that_blows_up_spoils_neither_the_others_nor_the_next_run(each_form, field, value):
    sound, spoilt, again = (humps(each_form) for _ in range(3))
    spoilt.water[field][1, 8, 14] = value
    for state in (sound, spoilt, again):
        each_form.advance(state, 0.0, 0.2)
    assert not np.isfinite(spoilt.elevation[1]).any()
    assert_same_water(each_form, spoilt[::2], sound[::2])
    assert_same_water(each_form, again, sound)


class TestKernelsAgainstNumpy:
    ROW, ONE = np.uint64(9), np.uint64(1)

    @pytest.fixture
    def fields(self):
        return np.random.default_rng(0).uniform(-0.01, 0.01, (7, 72)).astype(np.float32)

    def test_upwind_flux(self, fields):
        u, eta, sill = fields[:3]
        flux = np.zeros_like(u)
        terms.upwind_flux(flux, u, eta, (sill, 0 * sill), self.ROW)
        depth = np.maximum(np.where(u > 0, np.roll(eta, 9), eta) + sill, 0)
        np.testing.assert_allclose(flux[9:], (u * depth)[9:], atol=1e-10)

    @pytest.mark.parametrize(
        ("eta", "depth"),
        [((0, 0), 0.11), ((0, -0.02), 0.1), ((-0.096, -0.096), 0.008), ((-0.1, -0.11), 0)],
        ids=["lake", "stream", "shore", "dry"],
    )
    def test_the_flux_down_a_slope_has_the_depth_at_the_face(self, eta, depth):
        """Between cells that are 0.10 and 0.12 deep at rest."""
        flux, u, eta, *bed = np.float32([(0, 0), (1, 1), eta, (0.1, 0.1), (0.01, 0.01)])
        terms.upwind_flux(flux, u, eta, tuple(bed), self.ONE)
        assert flux[1] == pytest.approx(depth, abs=1e-7)

    def test_continuity(self, fields):
        eta, lead, qx, qy = fields[:4]
        expected = eta - 0.2 * (np.roll(qx, -1) - qx) - 0.3 * (np.roll(qy, -9) - qy)
        terms.continuity(eta, lead, qx, qy, self.ROW, np.float32(0.2), np.float32(0.3))
        np.testing.assert_allclose(eta[9:-9], expected[9:-9], atol=1e-8)

    def test_momentum(self, fields):
        new, u, qx, qy, eta, head, retained = fields
        sill, brought = np.full_like(u, 0.1), 0
        for flux, ratio, stride in ((qx, 0.2, 1), (qy, 0.3, 9)):
            behind = ratio * (flux + np.roll(flux, 1)) / 2
            brought += np.maximum(behind, 0) * (np.roll(u, stride) - u)
            brought += np.maximum(-np.roll(behind, -stride), 0) * (np.roll(u, -stride) - u)
        depth = sill + (eta + np.roll(eta, 1)) / 2
        expected = retained * (u + brought / depth - G * 0.2 * (head - np.roll(head, 1)))
        steps = (self.ONE, self.ROW), (np.float32(0.2), np.float32(0.3)), np.float32(G)
        terms.momentum(new, u, (qx, qy), eta, head, ((sill, 0 * sill), retained), *steps)
        np.testing.assert_allclose(new[9:-9], expected[9:-9], atol=1e-9)

    def test_smooth_momentum(self, fields):
        new, u, v, head, retained, sill = fields[:6]
        behind = (v + np.roll(v, 1)) / 2
        curl = 0.2 * (v - np.roll(v, 1)) - 0.3 * (u - np.roll(u, 9))
        turn = np.maximum(behind, 0) * curl * (np.roll(sill, 9) > 0)
        turn += np.roll(np.minimum(behind, 0) * curl * (sill > 0), -9)
        expected = (sill > 0) * retained * (u + turn - G * 0.2 * (head - np.roll(head, 1)))
        steps = (self.ONE, self.ROW), (np.float32(0.2), np.float32(0.3)), np.float32(G)
        terms.smooth_momentum(new, (u, v), head, (sill, retained), *steps)
        np.testing.assert_allclose(new[9:-9], expected[9:-9], atol=1e-9)

    def test_kinetic_head(self, fields):
        head, u, v = fields[:3]
        entering = u.clip(0), np.roll(u, -1).clip(None, 0), v.clip(0), np.roll(v, -9).clip(None, 0)
        expected = head + np.sum(np.square(entering), axis=0) / (2 * G)
        terms.add_kinetic_head(head, u, v, self.ROW, np.float32(G))
        np.testing.assert_allclose(head[:-9], expected[:-9], atol=2e-9)

    def test_inverse_cube_root(self):
        values = np.geomspace(1e-5, 1e4, 200, dtype=np.float32)
        roots = [inverse_cube_root(value) for value in values]
        np.testing.assert_allclose(roots, values ** (-1 / 3), rtol=1e-4)

    def test_largest_magnitude(self, fields):
        assert largest_magnitude(fields[0]) == np.abs(fields[0]).max()
        fields[0, 5] = np.nan
        assert np.isnan(largest_magnitude(fields[0]))

    def test_pade_smoothing(self, fields):
        values, eta, sill = fields[0], np.zeros(72, np.float32), np.full(72, 0.02, np.float32)
        lines = (self.ONE, self.ROW), (np.uint64(7), np.uint64(5))
        laplacian = np.diff(np.eye(7), axis=0).T @ np.diff(np.eye(7), axis=0)
        inside = values.reshape(8, 9)[1:6, 1:8]
        expected = np.linalg.solve(np.eye(7) + 0.4 * (0.02 / 0.01) ** 2 * laplacian, inside.T).T
        factors = np.zeros((2, 72), np.float32)
        factorise(factors, eta, sill, *lines, np.float32(0.01))
        solve_lines(values, factors, *lines)
        np.testing.assert_allclose(inside, expected, atol=1e-8)


def test_faces_are_deepened_on_a_slope_but_not_at_a_step_or_a_crest():
    bed = np.array([[0, 2, 4, 6, 4, 2, 2, 2, 9, 9]]) / 1000
    tank = Tank(Grid(1.0, 0.1, 10, 1), 0.1, bed, np.zeros(bed.shape, bool))
    along, across = tank.slope_depths
    np.testing.assert_allclose(1000 * along[0], [0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0], atol=1e-6)
    assert not across.any()
