"""A wave flume and a stated current, from the source to the result."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from scipy.fft import dct, idct

import app
from acquisition.preprocess.depth import Gridder
from acquisition.simulated.water import WAVE_FLUME, irregular_waves
from tests.support.runs import small_setup, write_wave

FRAMES, SETTLED = 120, 60
OPEN = '[boundary]\nwest = "open"\neast = "open"\n'


def true_velocities(x):
    """[time, 1, x]. By linear theory the surface has kh / tanh(kh) times the depth average."""
    u = np.array([each.u[0] for each in islice(irregular_waves(WAVE_FLUME), SETTLED, FRAMES)])
    along, cells = WAVE_FLUME.along(u.shape[1]), u.shape[1]
    kh = np.pi * np.arange(1, cells) / (cells * (along[1] - along[0])) * WAVE_FLUME.still_depth
    at_surface = idct(dct(u) * np.r_[1, kh / np.tanh(kh)])
    return [np.array([[np.interp(x, along, line)] for line in each]) for each in (u, at_surface)]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@cache
def scores(current):
    """The relative errors of the depth average and at the surface, and spread over error."""
    result = app.run("sim:waves", frames=slice(FRAMES), overrides={"tank.current": current})
    result = result.isel(time=slice(SETTLED, None))
    u, u_surface = true_velocities(result.x.values)
    error = rms(np.hypot(result.u - u, result.v))
    at_surface = rms(np.hypot(result.u_surface - u_surface, result.v_surface))
    spread = rms(np.hypot(result.u_std, result.v_std))
    return error / rms(u), at_surface / rms(u_surface), spread / error


@pytest.mark.parametrize("current", [None, 0])
def test_the_wave_flumes_velocities_are_near_the_truth_and_not_overconfident(current):
    depth_average, at_surface, spread = scores(current)
    assert depth_average < 0.12 and at_surface < 0.12 and spread > 0.7


@pytest.mark.xfail(reason="it doubts long waves, of which this sea has next to none", strict=True)
@pytest.mark.parametrize("current", [None, 0])
def test_the_wave_flumes_spread_is_not_too_wide(current):
    assert scores(current)[2] < 1.5


@pytest.mark.parametrize("method", ["wenkf", "observer", "nudging", "4denvar", "4dvar"])
def test_a_stated_current_reaches_the_velocity(tmp_path, method):
    still = write_wave(tmp_path / "still.nc", scale=0.0)
    result = app.run(still, small_setup(OPEN, tank__current=0.05), method=method)
    for u in (result.u, result.u_surface):
        np.testing.assert_allclose(u.mean(("y", "x")), 0.05, rtol=0.02)


def test_a_current_is_refused_with_gauges_alone(tmp_path):
    (tmp_path / "gauges.csv").write_text("time,G\n0,0.001\n0.1,0.002\n")
    setup = small_setup(OPEN + '[[gauge]]\nname = "G"\nx = 0.1\n', tank__current=0.05)
    with pytest.raises(app.InputError, match=r'ignored with gauges alone.*kind = "inflow"'):
        app.run(tmp_path / "gauges.csv", setup)


def test_a_sensors_tilt_is_found_within_seconds(monkeypatch):
    """Taken for the water's slope, it drives a current that makes the error 38 %."""

    def tilted(gridder, *pixels, level=Gridder.surface):
        surface = level(gridder, *pixels)
        tilt = np.linspace(-5e-4, 5e-4, surface.elevation.shape[1], dtype=np.float32)
        return replace(surface, elevation=surface.elevation + tilt)

    monkeypatch.setattr(Gridder, "surface", tilted)
    assert scores.__wrapped__(None)[0] < 0.22
