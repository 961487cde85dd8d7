"""The observer's gains, from a damping ratio and a length."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from assimilation.methods.observer.settings import ObserverSettings
from assimilation.models.base import Model

_KERNELS_ACROSS_TANK = 32


@dataclass(frozen=True)
class Gains:
    """The kernels of equations 12 and 13, as their integrals and their common width."""

    height: float  # 1/s
    velocity: float  # m/s^2
    length: float  # m; the standard deviation, and zero for plain nudging
    laplacian: bool = False

    @classmethod
    def choose(cls, model: Model, settings: ObserverSettings, plain: bool = False) -> Gains:
        """Equation 21: the error in the longest wave is an oscillator, damped at 2 xi omega."""
        grid = model.tank.grid
        wavenumber = math.pi / max(grid.length, grid.width)
        frequency = wavenumber * wave_speed(model) * math.sqrt(1 + settings.stiffness)
        length = settings.length
        if length is None:
            length = math.sqrt(grid.length * grid.width) / _KERNELS_ACROSS_TANK
            length = max(length, min(grid.dx, grid.dy))
        return cls(
            height=2 * settings.damping * frequency,
            velocity=settings.stiffness * model.physics.gravity,
            length=0.0 if plain else length,
            laplacian=settings.variant == "laplacian" and not plain,
        )


def wave_speed(model: Model) -> float:
    """The speed of long waves in the tank's mean still depth."""
    tank = model.tank
    depths = tank.rest_depth[~tank.solid & (tank.rest_depth > 0)]
    depth = float(np.mean(depths)) if depths.size else tank.still_depth
    return math.sqrt(model.physics.gravity * depth)
