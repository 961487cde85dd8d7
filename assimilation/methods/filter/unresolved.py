"""The doubt about fronts and shear layers that are too sharp for the lattice.

No observation corrects them and all members share them, so the spread knows nothing of their
error. It is taken to be as large as they are.
"""

from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.estimate import Estimate
from assimilation.methods.filter.lattice import Lattice, MovingAverage
from assimilation.tank import Tank


class Unresolved:
    def __init__(self, tank: Tank, lattice: Lattice) -> None:
        self._solid = tank.solid
        self._smooth = MovingAverage(tank, 2 * lattice.nodes.dx)

    def widen(self, estimate: Estimate) -> Estimate:
        sharp: Floats = np.stack([estimate.elevation, estimate.u, estimate.v])
        sharp[:, self._solid] = 0
        for _ in range(2):  # twice, so that a smooth wave leaves next to nothing
            sharp -= self._smooth(sharp)
        spreads = np.stack(
            [np.asarray(each) for each in (estimate.elevation_std, estimate.u_std, estimate.v_std)]
        )
        elevation, u, v = np.sqrt(spreads**2 + np.maximum(self._smooth(sharp**2), 0))
        return replace(estimate, elevation_std=elevation, u_std=u, v_std=v)
