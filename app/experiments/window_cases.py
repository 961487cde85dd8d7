"""What the two experiments with time windows share: noisy views of a truth, and errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assimilation.estimate import Estimate
from assimilation.models.base import Model, State
from assimilation.numerics.arrays import Floats
from assimilation.observations.data import Observation, PointReading, Quantity, Surface
from assimilation.tank import Grid
from assimilation.waves.lattice import Lattice

_VELOCITIES: tuple[tuple[int, Quantity], ...] = ((1, "u"), (2, "v"))


@dataclass(frozen=True, eq=False)
class TrueRun:
    """`fields[time, elevation | u | v, y, x]`, averaged over the cells of `grid`."""

    grid: Grid
    times: Floats
    fields: Floats

    @classmethod
    def run(cls, model: Model, state: State, times: Floats, grid: Grid) -> "TrueRun":
        """Advance the first member of `state` from time zero, in place."""
        cells, fields = Lattice(model.tank.grid, grid.nx, grid.ny), []
        for start, end in zip([0.0, *times], times, strict=False):
            model.advance(state, start, end - start)
            fields.append(
                cells.average(np.array([state.elevation, *state.centred_velocity()])[:, 0])
            )
        return cls(grid, times, np.reshape(fields, (len(times), 3, *grid.shape)))

    def observe(
        self, height_noise: float, speed_noise: float | None, every: int = 1
    ) -> list[Observation]:
        """Heights in all cells and, if they have a noise, velocities in `every` few."""
        noise = np.random.default_rng(1).standard_normal(self.fields.shape)
        seen = (
            self.fields
            + np.reshape([height_noise, speed_noise or 0, speed_noise or 0], (3, 1, 1)) * noise
        )
        variance = np.full(self.grid.shape, height_noise**2)
        return [
            Observation(time, Surface(each[0], variance), self._meters(each, speed_noise, every))
            for time, each in zip(self.times, seen, strict=True)
        ]

    def _meters(self, fields: Floats, noise: float | None, every: int) -> tuple[PointReading, ...]:
        if noise is None:
            return ()
        x, y = self.grid.x, self.grid.y
        return tuple(
            PointReading(f"{name} {i} {j}", x[i], y[j], name, fields[n, j, i], noise**2)
            for n, name in _VELOCITIES[: 2 if len(y) > 1 else 1]
            for j in range(0, len(y), every)
            for i in range(0, len(x), every)
        )

    def errors(self, fields: Floats) -> Floats:
        """Root mean squares, as [height | velocity, time]."""
        height, u, v = np.mean((fields - self.fields) ** 2, axis=(2, 3)).T
        return np.sqrt([height, u + v])


def stacked(estimates: Sequence[Estimate]) -> Floats:
    return np.array([(each.elevation, each.u, each.v) for each in estimates])
