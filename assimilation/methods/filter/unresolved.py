"""The doubt about fronts and shear layers that are too sharp for the lattice.

No observation corrects them and all members share them, so the spread knows nothing of their
error. It is taken to be as large as they are.
"""

from dataclasses import replace

import numpy as np

from assimilation.arrays import Floats
from assimilation.estimate import Estimate
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.moving_average import MovingAverage
from assimilation.tank import Tank
from assimilation.workers import Workers, serial


class Unresolved:
    def __init__(self, tank: Tank, lattice: Lattice) -> None:
        self._solid = tank.solid
        self._smooth = MovingAverage(tank, 1.5 * lattice.nodes.dx)

    def widen(self, estimate: Estimate, workers: Workers = serial) -> Estimate:
        means = (estimate.elevation, estimate.u, estimate.v)
        spreads = [estimate.elevation_std, estimate.u_std, estimate.v_std]

        def task(n: int) -> None:
            sharp: Floats = np.where(self._solid, 0, means[n])
            for _ in range(2):  # twice, so that a smooth wave leaves next to nothing
                sharp -= self._smooth(sharp)
            spreads[n] = np.sqrt(np.asarray(spreads[n]) ** 2 + self._smooth(sharp**2))

        workers(task, len(means))
        return replace(estimate, elevation_std=spreads[0], u_std=spreads[1], v_std=spreads[2])
