"""The ensemble filter against the exact Kalman filter and smoother of a small linear problem."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from assimilation.methods.catalogue import create_estimator
from assimilation.models.base import State
from assimilation.observations.data import Observation, PointReading, Surface
from assimilation.settings import FilterSettings, Settings
from assimilation.tank import Grid, Physics, Tank

CELLS, DEPTH, NOISE_LENGTH, HEIGHT_NOISE, SPEED_NOISE, ERROR = 12, 0.1, 0.2, 1e-3, 8e-3, 4e-4
TIMES = np.cumsum([0, 0.05, 0.08, 0.05, 0.11, 0.05, 0.06, 0.05])
GAUGE_CELLS = [1, 5, 10]


class LinearWaves:
    """Elevation and u at the centres of one row, advanced exactly."""

    tank, physics, staggered = Tank.flat(Grid(1.0, 0.1, CELLS, 1), DEPTH), Physics(False), False
    slope = (np.eye(CELLS, k=1) - np.eye(CELLS, k=-1)) * CELLS / 2
    rates = np.block([[0 * slope, -DEPTH * slope], [-9.81 * slope, 0 * slope]])

    def advance(self, state, time, duration):
        moved = np.hstack([state.elevation[:, 0], state.u[:, 0]]) @ expm(self.rates * duration).T
        state.elevation[:, 0], state.u[:, 0] = np.hsplit(moved, 2)


def noise_in_a_second():
    """A Gaussian correlation between mirrors, whose mean level varies as any other mode does."""
    x, k = LinearWaves.tank.grid.x, np.pi * np.arange(CELLS)
    modes = np.cos(np.outer(k, x))
    modes /= np.linalg.norm(modes, axis=1, keepdims=True)
    shape = modes.T * np.exp(-((k * NOISE_LENGTH) ** 2) / 4) @ modes
    shape /= np.diag(shape).mean()
    return block_diag(HEIGHT_NOISE**2 * shape, SPEED_NOISE**2 * shape)


def exact(cells, readings, lag):
    """Means and standard errors at each time, given the readings up to `lag` later."""
    size, seen = 2 * CELLS, np.eye(2 * CELLS)[cells]
    mean, covariance = np.zeros(2 * size), np.kron(np.ones((2, 2)), 0.5 * noise_in_a_second())
    now, before = [], []
    for duration, reading in zip(np.diff(TIMES, prepend=0), readings, strict=True):
        step = np.hstack([np.vstack([expm(LinearWaves.rates * duration), np.eye(size)])] * 2)
        step[:, size:] = 0
        mean, covariance = step @ mean, step @ covariance @ step.T
        covariance[:size, :size] += duration * noise_in_a_second()
        operator = np.hstack([seen, 0 * seen])
        total = operator @ covariance @ operator.T + ERROR**2 * np.eye(len(cells))
        gain = covariance @ operator.T @ np.linalg.inv(total)
        mean = mean + gain @ (reading - operator @ mean)
        covariance = covariance - gain @ operator @ covariance
        now.append((mean[:size], np.sqrt(np.diag(covariance))[:size]))
        before.append((mean[size:], np.sqrt(np.diag(covariance))[size:]))
    return np.array(before[1:] + now[-1:] if lag else now).swapaxes(0, 1)


def true_readings(cells):
    random, water, readings = np.random.default_rng(3), np.zeros(2 * CELLS), []
    for duration in np.diff(TIMES, prepend=0):
        noise = random.multivariate_normal(0 * water, (duration or 0.5) * noise_in_a_second())
        water = expm(LinearWaves.rates * duration) @ water + noise
        readings.append(water[cells] + ERROR * random.standard_normal(len(cells)))
    return readings


def as_gauges(time, cells, reading):
    x = LinearWaves.tank.grid.x
    points = [(f"G{n}", x[n], 0.05, "elevation", h) for n, h in zip(cells, reading, strict=True)]
    return Observation(time, None, tuple(PointReading(*point, ERROR**2) for point in points))


def as_surface(time, cells, reading):
    elevation = np.full((1, CELLS), np.nan)
    elevation[0, cells] = reading
    return Observation(time, Surface(elevation, np.full((1, CELLS), ERROR**2)))


@pytest.mark.parametrize(
    ("observe", "cells", "method", "observations", "tolerance"),
    [
        (as_gauges, GAUGE_CELLS, "enkf", 1, 0.1),
        (as_surface, [0, 1, 2, 3, 6, 7, 8, 9, 11], "enkf", 1, 0.1),
        # Weights count an observation a little more than once.
        (as_gauges, GAUGE_CELLS, "wenkf", 1, 0.15),
        # The next observation counts for half until it is used again.
        (as_gauges, GAUGE_CELLS, "enkf", 2, 0.2),
    ],
)
def test_a_large_ensemble_gives_the_exact_answer(observe, cells, method, observations, tolerance):
    settings = FilterSettings(
        method,
        members=2000,
        observations=observations,
        noise="all",
        elevation_noise=HEIGHT_NOISE,
        velocity_noise=SPEED_NOISE,
        noise_length=NOISE_LENGTH,
        taper_length=1e3,
    )
    model, readings = LinearWaves(), true_readings(cells)
    estimator = create_estimator(model, State.create(model), Settings(filter=settings))
    estimates = [
        estimate
        for time, reading in zip(TIMES, readings, strict=True)
        for estimate in estimator.assimilate(observe(time, cells, reading))
    ] + estimator.finish()

    means, errors = exact(cells, readings, lag=observations - 1)
    found = np.array([np.hstack([each.elevation[0], each.u[0]]) for each in estimates])
    spreads = np.array([np.hstack([each.elevation_std[0], each.u_std[0]]) for each in estimates])
    assert [each.time for each in estimates] == list(TIMES)
    assert np.sqrt(np.mean((means / errors) ** 2)) > 5 * tolerance
    assert np.sqrt(np.mean(((found - means) / errors) ** 2)) < tolerance
    assert np.sqrt(np.mean((spreads / errors - 1) ** 2)) < tolerance / 2
