"""Tiny waves in a short flume are a linear problem, whose exact answer every method must give.

The answer is Gaussian conditioning of all times at once, in the model's own variables.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from assimilation.cycles.window import full_basis
from assimilation.ensemble.members import Ensemble
from assimilation.ensemble.noise import StatedNoise
from assimilation.methods.catalogue import create_estimator
from assimilation.methods.four_d_envar.estimator import GivenEnsemble, fit_given_ensemble
from assimilation.methods.four_d_var.problem import fit_strongly
from assimilation.models.base import State
from assimilation.models.catalogue import create_model
from assimilation.numerics.arrays import serial
from assimilation.observations.data import Observation, Surface
from assimilation.settings import FilterSettings, ReanalysisSettings, Settings
from assimilation.tank import Grid, Physics, Tank
from assimilation.waves.basis import WaveBasis
from assimilation.waves.finding import find_waves
from assimilation.waves.lattice import Lattice
from assimilation.waves.margins import Domain

CELLS, FRAMES, INTERVAL, DEPTH, ERROR = 8, 8, 0.1, 0.05, 2e-6
GRID = Grid(0.4, 0.05, CELLS, 1)
MODEL = create_model("staggered", Tank.flat(GRID, DEPTH, manning=0), Physics(dispersion=False))
NOISE = FilterSettings(
    members=400, velocity_noise=6e-5, elevation_noise=2e-6, noise_length=0.08, taper_length=1e3
)
SIZE = 2 * CELLS + 1  # elevations, then velocities on the faces
WHOLE = ReanalysisSettings(window=10.0, shift=10.0)


def vectors(state):
    return np.hstack([state.elevation[:, 0], state.u[:, 0]]).astype(float)


def transition():
    state, steps = State.create(MODEL, SIZE), 1e-7 * np.eye(SIZE)
    steps[:, [CELLS, -1]] = 0  # the walls
    state.elevation[:, 0], state.u[:, 0] = steps[:, :CELLS], steps[:, CELLS:]
    MODEL.advance(state, 0.0, INTERVAL)
    return vectors(state).T / 1e-7


def root_of(basis, variance):
    """The square root of a covariance that is given mode by mode, as [variable, column]."""
    members = Ensemble(MODEL, State.create(MODEL, variance.size), basis, serial)
    members.add(np.diag(np.sqrt(variance).ravel()).reshape(-1, *variance.shape))
    return vectors(members.state).T


class Exact:
    def __init__(self, roots):
        """`roots[n]` is that of the noise that comes in at frame n."""
        step, effects = transition(), [np.zeros((SIZE, FRAMES, roots[0].shape[1]))]
        for n, root in enumerate(roots):
            effects.append(np.tensordot(step, effects[-1], 1))
            effects[-1][:, n] = root
        self.effects = np.reshape(effects[1:], (FRAMES, SIZE, -1))
        random = np.random.default_rng(0)
        truth = self.effects @ random.standard_normal(self.effects.shape[-1])
        self.seen = truth[:, :CELLS] + ERROR * random.standard_normal((FRAMES, CELLS))
        variance = np.full(GRID.shape, ERROR**2)
        self.observations = [
            Observation(n * INTERVAL, Surface(row[None], variance))
            for n, row in enumerate(self.seen)
        ]

    def velocity(self, frame, lag):
        """Its mean and standard error at the cell centres, given `lag` later frames."""
        heard = self.effects[: frame + lag + 1, :CELLS].reshape(-1, self.effects.shape[-1]) / ERROR
        covariance = np.linalg.inv(np.eye(heard.shape[1]) + heard.T @ heard)
        centred = (self.effects[frame, CELLS:-1] + self.effects[frame, CELLS + 1 :]) / 2
        mean = centred @ covariance @ heard.T @ self.seen[: frame + lag + 1].ravel() / ERROR
        return mean, np.sqrt(np.diag(centred @ covariance @ centred.T))

    def compare(self, estimates, lag):
        """The distance from the exact mean and the spread, both in exact standard errors."""
        mean, error = np.array([self.velocity(n, lag) for n in range(FRAMES)]).swapaxes(0, 1)
        distance = np.linalg.norm([each.u[0] for each in estimates] - mean)
        spread = np.linalg.norm([0 if each.u_std is None else each.u_std for each in estimates])
        return distance / np.linalg.norm(error), spread / np.linalg.norm(error)


@cache
def noisy_model():
    waves = find_waves(MODEL.tank, MODEL.physics, CELLS)
    basis = WaveBasis(Domain.bare(MODEL.tank), waves, Lattice(GRID, CELLS, 1))
    noise = StatedNoise(basis, NOISE, DEPTH, MODEL.physics.gravity)
    return Exact([root_of(basis, noise.variance(INTERVAL * (n > 0))) for n in range(FRAMES)])


def estimate(filter_settings, reanalysis=WHOLE):
    settings = Settings(filter_settings, reanalysis=reanalysis)
    estimator = create_estimator(MODEL, State.create(MODEL), settings)
    found = [each for seen in noisy_model().observations for each in estimator.assimilate(seen)]
    return found + estimator.finish()


@pytest.mark.parametrize(("method", "observations"), [("enkf", 1), ("wenkf", 1), ("enkf", 2)])
def test_the_filter_is_the_kalman_filter_or_looks_one_frame_ahead(method, observations):
    found = estimate(replace(NOISE, method=method, observations=observations))
    distance, spread = noisy_model().compare(found, lag=observations - 1)
    assert distance < 0.3  # the sampling error of 400 members
    assert spread == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("update", ["deterministic", "perturbed", "transform"])
def test_cycled_4denvar_is_the_kalman_smoother(update):
    cycled = ReanalysisSettings(window=10.0, shift=3 * INTERVAL, update=update, taper_length=1e3)
    found = estimate(replace(NOISE, method="4denvar"), cycled)
    distance, spread = noisy_model().compare(found, lag=FRAMES)
    assert distance < 0.35
    assert spread == pytest.approx(1, abs=0.1)
    assert noisy_model().compare(found, lag=0)[0] > 0.5  # which the filter is not


def test_4denvar_by_modes_with_a_short_window_is_the_fixed_lag_smoother():
    short = ReanalysisSettings(window=2 * INTERVAL, shift=INTERVAL)
    found = estimate(replace(NOISE, method="4denvar", members=100), short)
    distance, spread = noisy_model().compare(found, lag=2)
    assert distance < 0.3
    assert spread == pytest.approx(1, abs=0.1)


def test_4dvar_is_the_kalman_smoother():
    found = estimate(replace(NOISE, method="4dvar"))
    assert noisy_model().compare(found, lag=FRAMES)[0] < 0.01


def test_with_a_perfect_model_the_adjoint_and_a_full_ensemble_both_give_the_exact_answer():
    basis = full_basis(MODEL)
    variance = np.multiply.outer([4e-6**2, 5e-5**2, 0], np.full(CELLS, 1 / CELLS))
    root = root_of(basis, variance)
    exact = Exact([root] + [0 * root] * (FRAMES - 1))
    settings = ReanalysisSettings(update="transform", iterations=100)

    adjoint = fit_strongly(MODEL, State.create(MODEL), variance, exact.observations, settings)
    assert exact.compare(adjoint, FRAMES)[0] < 0.02

    members = np.vstack([root.T, -root.T]) * np.sqrt(root.shape[1] - 0.5)  # the exact covariance
    state = State.create(MODEL, len(members))
    state.elevation[:, 0], state.u[:, 0] = members[:, :CELLS], members[:, CELLS:]
    ensemble = fit_given_ensemble(MODEL, GivenEnsemble(state, 0.0), exact.observations, settings)
    assert exact.compare(ensemble, FRAMES) == pytest.approx((0, 1), abs=0.02)
