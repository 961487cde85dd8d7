"""The members against the observations of several frames, as `Evidence` for a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assimilation.arrays import Floats
from assimilation.methods.filter.ensemble import Ensemble
from assimilation.methods.filter.lattice import Lattice
from assimilation.methods.filter.points import compare_points
from assimilation.methods.filter.surface import SurfaceSensor
from assimilation.methods.filter.taper import taper_between
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.probing import read_gauges
from assimilation.methods.reanalysis.fit import Evidence
from assimilation.models.base import Model
from assimilation.observation import Observation

# A frame's observation, the members at its time, and their modes.
Sighting = tuple[Observation, Ensemble, Floats]


@dataclass(frozen=True, eq=False)
class Reach:
    """What observations correct, and the taper's cutoff."""

    lattice: Lattice
    unknowns: Unknowns
    cutoff: float

    def tapers(self, places: Floats) -> tuple[Floats, Floats, Floats]:
        among = taper_between(places, places, self.cutoff)
        to_nodes = taper_between(places, self.lattice.positions, self.cutoff)
        return among, to_nodes, self.unknowns.taper(places, among.mean(axis=0), self.cutoff)


class SurfaceSense:
    def __init__(self, sensor: SurfaceSensor, reach: Reach, local_share: float) -> None:
        self._sensor, self._local_share, self._nodes = sensor, local_share, reach.lattice.size
        self._tapers = reach.tapers(reach.lattice.positions)

    def count(self, observation: Observation) -> int:
        return self._nodes if observation.surface else 0

    def gather(self, sightings: Sequence[Sighting], random: np.random.Generator) -> Evidence | None:
        frames = [
            self._sensor.compare(blocks, modes, 1.0, random)
            for observation, members, modes in sightings
            if observation.surface
            and (blocks := self._sensor.read(observation.surface, members.mean_elevation))
        ]
        return Evidence(frames, *self._tapers, self._local_share) if frames else None


class GaugeSense:
    def __init__(self, model: Model, reach: Reach) -> None:
        self._model, self._reach = model, reach

    def count(self, observation: Observation) -> int:
        return len(observation.points)

    def gather(self, sightings: Sequence[Sighting], random: np.random.Generator) -> Evidence | None:
        """Each reading is a place of its own, because gauges may miss frames."""
        points = [point for seen, _, _ in sightings for point in seen.points]
        if not points:
            return None
        tank = self._model.tank
        predicted = np.hstack(
            [read_gauges(each.state, tank, seen.points) for seen, each, _ in sightings]
        )
        table = np.array([(point.value, point.variance, point.x, point.y) for point in points])
        comparison = compare_points(table[:, 0], table[:, 1], predicted, random)
        return Evidence([comparison], *self._reach.tapers(table[:, 2:]))
