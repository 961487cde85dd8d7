"""The dispersion relation of linear waves: omega^2 = (g k + sigma k^3) tanh(k H)."""

import math

import numpy as np

from assimilation.numerics.arrays import Floats
from assimilation.tank import Physics


def long_wave_speed(depth: float, gravity: float) -> float:
    return math.sqrt(gravity * depth)


def depth_average(k: Floats, depth: float) -> Floats:
    """tanh(kH) / kH: a wave's velocity averaged over the depth, over that at the surface."""
    kh = np.maximum(k * depth, 1e-6)
    return np.asarray(np.tanh(kh) / kh)


def wave_response(k: Floats, depth: float, physics: Physics) -> Floats:
    """omega^2 / (g H k^2), which is 1 without dispersion."""
    if not physics.dispersion:
        return np.ones_like(k)
    capillary = 1 + physics.surface_tension * k**2 / physics.gravity
    return np.asarray(depth_average(k, depth) * capillary)


def wave_frequency(k: Floats, depth: float, physics: Physics) -> Floats:
    """omega, in radians a second."""
    return np.asarray(k * np.sqrt(physics.gravity * depth * wave_response(k, depth, physics)))


def depth_sensitivity(k: Floats, depth: float) -> Floats:
    """d(log omega) / dH of dispersive waves."""
    kh = np.clip(k * depth, 1e-6, 20)
    return np.asarray(kh / np.sinh(2 * kh) / depth)
