"""4DEnVar's cycle: overlapping windows, each fitted in outer loops.

    |<------------ window ------------>|<- shift ->|
    o---o---o---o---o---o---o---o---o---*---*---*---*
    reported next                       new frames

An outer loop runs the members through the new frames and fits them to those observations. The fit
corrects the whole window: the earlier frames, where the run starts, and the noise on its way. Each
observation is thus used once, and a linear problem gives the Kalman smoother.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from assimilation.adaptation.signal_statistics import SignalStatistics
from assimilation.cycles.window import WindowSpan
from assimilation.ensemble.gain import WindowGain, WindowInnovations
from assimilation.ensemble.members import Ensemble, flow_diagnostics
from assimilation.ensemble.noise import gaussian_spectrum
from assimilation.ensemble.parameters import Parameters
from assimilation.estimate import Estimate, HeadBound
from assimilation.models.base import Model, State
from assimilation.models.subgrid import SubgridModel, positive_tensor
from assimilation.numerics.arrays import Floats
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.numerics.taper import taper_between
from assimilation.observations.data import Observation
from assimilation.observations.gauges import compare_points, read_gauges
from assimilation.observations.surface import SurfaceOperator
from assimilation.settings import ReanalysisSettings
from assimilation.waves.basis import Basis
from assimilation.waves.lattice import Lattice

# A frame's observation, the members at its time, and their modes.
Sighting = tuple[Observation, Ensemble, Floats]
_MAX_OBSERVATIONS = 2000  # in one fit; more are fitted in turn, with a run in between
_LOOPS_WHEN_LOST = 5  # times the usual number
_LOST = 10.0  # the members' variance over the observations', as at the start or after a stir

_TENSOR_SPREADS = np.array([0.5, 0.2, 0.5])  # of the size
_TENSOR_NODES = 3


@dataclass(frozen=True, eq=False)
class Reach:
    """What observations correct, and the taper's cutoff."""

    lattice: Lattice
    parameters: Parameters[SignalStatistics]
    cutoff: float

    def tapers(self, places: Floats) -> tuple[Floats, Floats, Floats]:
        among = taper_between(places, places, self.cutoff)
        to_nodes = taper_between(places, self.lattice.positions, self.cutoff)
        return among, to_nodes, self.parameters.taper(places, among.mean(axis=0), self.cutoff)


class SurfaceSense:
    def __init__(self, sensor: SurfaceOperator, reach: Reach, local_share: float) -> None:
        self._sensor, self._local_share, self._nodes = sensor, local_share, reach.lattice.size
        self._tapers = reach.tapers(reach.lattice.positions)

    def count(self, observation: Observation) -> int:
        return self._nodes if observation.surface else 0

    def gather(
        self, sightings: Sequence[Sighting], random: np.random.Generator
    ) -> WindowInnovations | None:
        frames = [
            self._sensor.compare(blocks, modes, 1.0, random)
            for observation, members, modes in sightings
            if observation.surface
            and (blocks := self._sensor.read(observation.surface, members.mean_elevation))
        ]
        return WindowInnovations(frames, *self._tapers, self._local_share) if frames else None


class GaugeSense:
    def __init__(self, model: Model, reach: Reach) -> None:
        self._model, self._reach = model, reach

    def count(self, observation: Observation) -> int:
        return len(observation.points)

    def gather(
        self, sightings: Sequence[Sighting], random: np.random.Generator
    ) -> WindowInnovations | None:
        """Each reading is a place of its own, because gauges may miss frames."""
        points = [point for seen, _, _ in sightings for point in seen.points]
        if not points:
            return None
        tank = self._model.tank
        predicted = np.hstack(
            [read_gauges(each.state, tank, seen.points) for seen, each, _ in sightings]
        )
        table = np.array([(point.value, point.variance, point.x, point.y) for point in points])
        innovations = compare_points(table[:, 0], table[:, 1], predicted, random)
        return WindowInnovations([innovations], *self._reach.tapers(table[:, 2:]))


Sense = SurfaceSense | GaugeSense


@dataclass(frozen=True, eq=False)
class WindowContext:
    """What a cycle works with. `tensor` is the variance tensor's modes, for each member."""

    basis: Basis
    parameters: Parameters[SignalStatistics]
    senses: Sequence[Sense]
    span: WindowSpan
    random: np.random.Generator
    tensor: Floats | None = None


@dataclass(eq=False)
class _Frame:
    """`members` are as they were run. `modes` has every correction, `owed` those made since."""

    observation: Observation
    model: Model
    noise: Floats
    parameters: Floats
    members: Ensemble
    modes: Floats
    owed: Floats
    diagnostics: dict[str, float] = field(default_factory=dict)

    def corrected(self) -> Ensemble:
        members = self.members.copy()
        members.add(self.owed)
        return members


_Batch = tuple[Sense, list[_Frame]]


class SlidingWindows:
    """Starts from `members` at `time`, and gives each frame's estimate a window later."""

    def __init__(
        self,
        model: Model,
        members: Ensemble,
        time: float,
        context: WindowContext,
        settings: ReanalysisSettings,
    ) -> None:
        self._context, self._settings, self._tank = context, settings, model.tank
        self._tensor, self._bound = context.tensor, HeadBound(model, members.state)
        modes, parameters = members.modes(), context.parameters.values.copy()
        self._start = _Frame(
            Observation(time), model, 0 * modes, parameters, members, modes, 0 * modes
        )
        self._fitted: list[_Frame] = []
        self._new: list[_Frame] = []
        self._health = {"innovation_rms": 0.0, "innovation_ratio": 1.0, "cost": 1.0}

    def add(self, observation: Observation, model: Model, noise: Floats | float) -> list[Estimate]:
        """`model` leads up to this observation, and the members then get the modes `noise`."""
        last, parameters, span = (
            (self._new or [self._start])[-1],
            self._context.parameters,
            self._context.span,
        )
        parameters.values = last.parameters.copy()
        parameters.evolve(observation.time - last.observation.time)
        none = np.zeros_like(last.modes)
        self._new.append(
            _Frame(observation, model, none + noise, parameters.values, last.members, none, none)
        )
        span.check([frame.observation.time for frame in (*self._fitted, *self._new)])
        if not span.is_shift(len(self._new), observation.time - self._start.observation.time):
            return []
        self._cycle()
        ready = []
        while self._fitted and span.is_window(
            len(self._fitted) - 1, observation.time - self._fitted[0].observation.time
        ):
            ready.append(self._estimate(self._fitted.pop(0)))
        return ready

    def finish(self) -> list[Estimate]:
        if self._new:
            self._cycle()
        frames, self._fitted = self._fitted, []
        return [self._estimate(frame) for frame in frames]

    def _cycle(self) -> None:
        anomalies = self._start.modes - self._start.modes.mean(axis=0)
        self._start.owed = self._start.owed + (self._settings.inflation - 1) * anomalies
        self._run()
        batches = list(self._batches())
        if first := next(filter(None, map(self._gather, batches)), None):
            loops = self._settings.outer_loops * (_LOOPS_WHEN_LOST if _is_lost(first) else 1)
            costs = [self._fit(batch, loops) for _ in range(loops) for batch in batches]
            self._health = _innovations(first) | {"cost": sum(costs) / len(batches)}
        for frame in self._new:
            frame.diagnostics = dict(self._health)
        self._fitted += self._new
        self._start, self._new = self._new[-1], []

    def _gather(self, batch: _Batch) -> WindowInnovations | None:
        sense, frames = batch
        sightings = [(frame.observation, frame.members, frame.modes) for frame in frames]
        return sense.gather(sightings, self._context.random)

    def _fit(self, batch: _Batch, loops: int) -> float:
        if not (evidence := self._gather(batch)):
            return 0.0
        gain = WindowGain(evidence, self._context.basis.lattice, self._settings, loops)
        self._correct(gain)
        self._run()
        return gain.cost

    def _batches(self) -> Iterator[_Batch]:
        for sense in self._context.senses:
            if most := max(sense.count(frame.observation) for frame in self._new):
                size = max(_MAX_OBSERVATIONS // most, 1)
                for first in range(0, len(self._new), size):
                    yield sense, self._new[first : first + size]

    def _run(self) -> None:
        members, time = self._start.corrected(), self._start.observation.time
        for frame in self._new:
            self._advance(members, frame, time)
            members.add(frame.noise)
            frame.modes, frame.members = members.modes(), members
            members, time = members.copy(), frame.observation.time

    def _advance(self, members: Ensemble, frame: _Frame, time: float) -> None:
        parameters, basis = self._context.parameters, self._context.basis
        parameters.values = frame.parameters

        def advance(state: State, group: slice) -> None:
            model = frame.model
            if self._tensor is not None:
                model = SubgridModel(model, tensors_on_grid(self._tensor[group], basis))
            elif self._settings.subgrid == "smagorinsky":
                model = SubgridModel(model)
            parameters.advance(model, state, group, time, frame.observation.time - time)

        members.modes(advance)

    def _correct(self, gain: WindowGain) -> None:
        past = self._fitted or [self._start]
        stacked = [frame.modes for frame in past] + [frame.noise for frame in self._new]
        changes = np.hsplit(gain.increments(np.hstack(stacked)), len(stacked))
        for frame, change in zip(past, changes, strict=False):
            frame.modes, frame.owed = frame.modes + change, frame.owed + change
        for frame, change in zip(self._new, changes[len(past) :], strict=True):
            frame.noise += change
        frames = past + self._new
        shifts = gain.parameter_increments(np.stack([frame.parameters for frame in frames], axis=1))
        for frame, shift in zip(frames, shifts.swapaxes(0, 1), strict=True):
            frame.parameters += shift
        if self._tensor is not None:  # equation 36
            self._tensor = self._tensor + self._settings.damping * gain.increments(self._tensor)

    def _estimate(self, frame: _Frame) -> Estimate:
        members, parameters = frame.corrected(), self._context.parameters
        if parameters.estimates_manning:
            parameters.values = frame.parameters
        weights = np.full(len(members.state), 1 / len(members.state))
        frame.diagnostics |= flow_diagnostics(self._tank, members, parameters, weights)
        estimate = members.estimate(frame.observation.time, weights, frame.diagnostics)
        return self._bound.checked(estimate)


def _is_lost(evidence: WindowInnovations) -> bool:
    ratios = (f.predicted.var(axis=0) / np.diag(f.error_covariance) for f in evidence.frames)
    return any(ratio.mean() > _LOST for ratio in ratios)


def _innovations(evidence: WindowInnovations) -> dict[str, float]:
    frames = evidence.frames
    squares = [np.average(frame.innovation**2, weights=frame.seen) for frame in frames]
    return {
        "innovation_rms": float(np.sqrt(np.mean(squares))),
        "innovation_ratio": float(np.mean([frame.misfit() for frame in frames])),
    }


def draw_tensors(
    random: np.random.Generator, members: int, lattice: Lattice, size: float
) -> Floats:
    """Smooth variance tensors near `size` (m^2/s) times I, as [member, xx | xy | yy, ky, kx]."""
    spectrum = gaussian_spectrum(lattice, _TENSOR_NODES * lattice.nodes.dx)
    modes = draw_modes(random, members, np.multiply.outer((size * _TENSOR_SPREADS) ** 2, spectrum))
    modes[:, ::2, 0, 0] += size * np.sqrt(lattice.size)
    return modes


def tensors_on_grid(modes: Floats, basis: Basis) -> Floats:
    shapes = basis.shapes[0]
    return positive_tensor(shapes.y_shapes @ modes @ shapes.x_shapes)
