"""A closed tank's true depth and damping, learnt from what the filter keeps having to correct.

A wrong depth makes every mode run ahead or behind, and a wrong drag makes it too high or too low.
Both leave increments in step with the mode itself, which recursive least squares picks out.
"""

from dataclasses import replace

import numpy as np

from assimilation.models.base import Model, rebuild
from assimilation.numerics.arrays import Floats
from assimilation.tank import WATER_VISCOSITY
from assimilation.waves.basis import Basis
from assimilation.waves.dispersion import depth_sensitivity

_DEPTH_SPREAD, _DEPTH_LIMIT = 0.03, 0.3  # of the stated depth
_MEMORY = 30.0  # s
_LARGEST_GAINS = np.array([0.06, 0.03])  # increments answer a change only after some frames
_WORTH_A_NEW_MODEL = 0.07  # of each spread; building one costs a dozen members' forecasts


class DepthAndDrag:
    """`values` are the change of depth (m) and the added linear drag (1/s)."""

    def __init__(self, stated: Model, basis: Basis, depth: float) -> None:
        self._stated, self._frequency = stated, basis.frequency
        self._frequency_per_depth = basis.frequency * depth_sensitivity(basis.lattice.k, depth)
        # The first guess is the laminar layer under the slowest wave (Keulegan 1959).
        layer = np.sqrt(WATER_VISCOSITY * basis.frequency[0, 1] / 2)
        drag = layer * (1 / depth + 2 / stated.tank.grid.width)
        self.values = np.array([0.0, drag])
        self._spreads = np.array([_DEPTH_SPREAD * depth, drag])
        self._variances = self._spreads**2
        self._limits = ([-_DEPTH_LIMIT * depth, 0], [_DEPTH_LIMIT * depth, 20 * drag])
        self._rebuild()

    def _rebuild(self) -> None:
        tank, physics, (deeper, drag) = self._stated.tank, self._stated.physics, self.values
        tank = replace(tank, still_depth=tank.still_depth + deeper)
        physics = replace(physics, linear_drag=physics.linear_drag + drag)
        self.model = rebuild(self._stated, tank, physics)
        self._built_with = self.values

    def learn(self, forecast: Floats, increments: Floats, duration: float) -> None:
        """Both are [member, elevation | quadrature, ky, kx]."""
        elevation, quadrature = mean = forecast.mean(axis=0)
        turning = self._frequency_per_depth * np.stack([quadrature, -elevation])
        effects = duration * np.stack([turning, -mean / 2 * (self._frequency > 0)])
        weighted = effects / (increments.var(axis=0).mean(axis=0) * 2 + 1e-24)
        information = np.sum(weighted * effects, axis=(1, 2, 3))
        evidence = np.sum(weighted * increments.mean(axis=0), axis=(1, 2, 3))
        self._variances += (self._spreads**2 - self._variances) * (duration / _MEMORY) ** 2
        gains = self._variances / (1 + self._variances * information)
        gains = np.minimum(gains, _LARGEST_GAINS / (information + 1e-30))
        self._variances *= 1 - gains * information
        self.values = np.clip(self.values + gains * evidence, *self._limits)
        if np.any(np.abs(self.values - self._built_with) > _WORTH_A_NEW_MODEL * self._spreads):
            self._rebuild()
