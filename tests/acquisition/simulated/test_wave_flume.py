"""The wave flume's water against published theory, and its frames through its own setup."""

from itertools import islice

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from acquisition.preprocess.depth import DepthPreprocessor
from acquisition.simulated.water import WAVE_FLUME, irregular_waves
from acquisition.simulated.wave_train import WaveTrain, frequency
from acquisition.sources.catalogue import open_source
from app.setup import parse_setup

DEPTH, K, AMPLITUDE = 0.1, 10.0, 0.005
X = np.arange(64) / 64 * 2 * np.pi / K
T = np.tanh(K * DEPTH)


def test_one_wave_has_the_second_harmonic_of_stokes():
    elevation = WaveTrain(X, DEPTH, np.array([K]), np.array([AMPLITUDE])).at(0.0)[0]
    harmonics = np.fft.rfft(elevation)[:3].real / 32
    stokes = K * AMPLITUDE**2 * (3 - T**2) / (4 * T**3)
    assert harmonics == pytest.approx([0, AMPLITUDE, stokes], rel=0.01, abs=1e-12)


def test_a_standing_wave_has_the_steady_set_up_of_tadjbakhsh_and_keller():
    train = WaveTrain(X, DEPTH, np.array([K, -K]), np.full(2, AMPLITUDE / 2))
    period = 2 * np.pi / frequency(np.array(K), DEPTH)
    mean = np.mean([train.at(time)[0] for time in np.arange(8) / 8 * period], axis=0)
    set_up = K * AMPLITUDE**2 / 8 * (T + 1 / T)
    assert mean == pytest.approx(set_up * np.cos(2 * K * X), abs=0.01 * set_up)


def test_a_group_has_the_set_down_of_longuet_higgins_and_stewart():
    k, x = K + np.array([0, 0.02]), np.arange(4096) / 4096 * 2 * np.pi / 0.02
    elevation = WaveTrain(x, DEPTH, k, np.full(2, AMPLITUDE)).at(0.0)[0]
    n = 0.5 + K * DEPTH / np.sinh(2 * K * DEPTH)
    set_down = -(AMPLITUDE**2) * (2 * n - 0.5) / (DEPTH - n**2 * T / K)
    assert np.fft.rfft(elevation)[1].real / 2048 == pytest.approx(set_down, rel=0.01)


def test_the_velocity_carries_the_surface():
    x = np.arange(600) * 1e-3
    train = WaveTrain(x, DEPTH, np.array([8.0, 13, -8, -21]), 0.004 * np.array([1, 1j, 0.5, -0.3]))
    (before, *_), (elevation, rise, u), (after, *_) = map(train.at, (0.9999, 1.0, 1.0001))
    outflow = np.gradient((DEPTH + elevation) * u, x, edge_order=2)
    assert np.std((after - before) / 2e-4 - rise) < 1e-4 * np.std(rise)
    assert np.std(rise + outflow) < 1e-3 * np.std(rise)


def test_the_sea_has_its_stated_height_period_and_reflection():
    lines = np.array([each.elevation[0] for each in islice(irregular_waves(WAVE_FLUME), 1800)])
    spectra, hertz = np.fft.rfft(lines, axis=0), np.fft.rfftfreq(len(lines), 1 / 30)
    x, k = WAVE_FLUME.along(lines.shape[1]), np.linspace(0, 100, 1001)
    energy, band = [], (hertz > 0.9) & (hertz < 3.2)
    for spectrum, f in zip(spectra[band], hertz[band], strict=True):
        wavenumber = np.interp((2 * np.pi * f) ** 2, 9.81 * k * np.tanh(k * DEPTH), k)
        waves = np.exp(1j * wavenumber * np.outer(x, [-1, 1]))
        energy.append(2 * abs(np.linalg.lstsq(waves, spectrum / len(lines))[0]) ** 2)
    incident, reflected = np.sqrt(np.sum(energy, axis=0))
    assert 4 * incident == pytest.approx(0.012, rel=0.05)
    assert reflected / incident == pytest.approx(0.3, abs=0.02)
    assert 1 / hertz[band][np.argmax(energy, axis=0)[0]] == pytest.approx(0.7, abs=0.04)


def test_the_camera_sees_the_true_waves_without_alerts():
    source = open_source("sim:waves")
    setup = parse_setup(source.info.setup)
    assert [side.kind for side in setup.tank.boundaries] == ["open", "open", "wall", "wall"]
    preprocessor, grid = DepthPreprocessor(setup.calibration, setup.tank), setup.tank.grid
    cells = np.meshgrid(grid.y / 0.005 - 0.5, grid.x / 0.005 - 0.5, indexing="ij")
    errors = []
    for frame in islice(source.frames(), 60):
        observed = preprocessor.observe(frame)
        assert observed.coverage > 0.9 and not observed.alerts
        truth = map_coordinates(frame.truth.elevation, cells, order=1, mode="nearest")
        # A crest in an end column shows in pixels outside the tank, which have no reference.
        errors.append(np.nanmean((observed.observation.surface.elevation - truth)[:, 1:-1], axis=0))
    assert np.sqrt(np.mean(np.square(errors), axis=0)).max() < 4e-4
