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
from functools import cached_property

import numpy as np

from assimilation.adaptation.signal_statistics import SignalStatistics
from assimilation.cycles.wave_errors import Interval
from assimilation.cycles.window import WindowSpan
from assimilation.ensemble.gain import Localization, WindowGain
from assimilation.ensemble.members import Ensemble, flow_diagnostics
from assimilation.ensemble.noise import gaussian_spectrum
from assimilation.ensemble.parameters import Parameters
from assimilation.estimate import Estimate
from assimilation.models.base import Model, State
from assimilation.models.subgrid import SubgridModel, positive_tensor
from assimilation.numerics.arrays import Floats
from assimilation.numerics.linear_algebra import draw_modes
from assimilation.observations.data import Observation
from assimilation.observations.operator import Forecast, Innovations, Operator
from assimilation.reporter import Reporter
from assimilation.settings import ReanalysisSettings
from assimilation.waves.basis import Basis

_MAX_OBSERVATIONS = 2000  # in one fit; more are fitted in turn, with a run in between
_LOOPS_WHEN_LOST = 5  # times the usual number
_LOST = 10.0  # the members' variance over the observations', as at the start or after a stir

_TENSOR_SPREADS = np.array([0.5, 0.2, 0.5])  # of the size
_TENSOR_NODES = 3


@dataclass(frozen=True, eq=False)
class WindowContext:
    """What a cycle works with. `tensor` is the variance tensor's modes, for each member.

    The taper ends at `cutoff`. On the lattice it has `local_share` of the covariance.
    """

    basis: Basis
    parameters: Parameters[SignalStatistics]
    operators: Sequence[Operator]
    span: WindowSpan
    random: np.random.Generator
    tensor: Floats | None
    cutoff: float
    reporter: Reporter
    local_share: float = 1.0

    def localize(self, operator: Operator, observations: Sequence[Observation]) -> Localization:
        if operator.on_lattice:
            return self._on_lattice
        places = np.vstack([operator.places(each) for each in observations])
        return Localization.around(places, self.basis.lattice, self.parameters, self.cutoff)

    @cached_property
    def _on_lattice(self) -> Localization:
        lattice = self.basis.lattice
        return Localization.around(
            lattice.positions, lattice, self.parameters, self.cutoff, self.local_share
        )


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
    interval: Interval | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)

    def forecast(self) -> Forecast:
        return self.members.forecast(self.observation, self.modes)

    def corrected(self) -> Ensemble:
        members = self.members.copy()
        members.add(self.owed)
        return members


_Batch = tuple[Operator, list[_Frame]]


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
        self._context, self._settings, self._tank = context, settings, context.basis.domain.tank
        self._tensor = context.tensor
        modes, parameters = members.modes(), context.parameters.values.copy()
        self._start = _Frame(
            Observation(time), model, 0 * modes, parameters, members, modes, 0 * modes
        )
        self._fitted: list[_Frame] = []
        self._new: list[_Frame] = []
        self._health = {"innovation_rms": 0.0, "innovation_ratio": 1.0, "cost": 1.0}

    def add(
        self,
        observation: Observation,
        model: Model,
        noise: Floats | float,
        interval: Interval | None = None,
    ) -> list[Estimate]:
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
            _Frame(
                observation,
                model,
                none + noise,
                parameters.values,
                last.members,
                none,
                none,
                interval,
            )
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
        if first := next(filter(None, map(self._compare, batches)), None):
            loops = self._settings.outer_loops * (_LOOPS_WHEN_LOST if _is_lost(first) else 1)
            costs = [self._fit(batch, loops) for _ in range(loops) for batch in batches]
            self._health = _health(first) | {"cost": sum(costs) / len(batches)}
        for frame in self._new:
            frame.diagnostics = dict(self._health)
        self._fitted += self._new
        self._start, self._new = self._new[-1], []

    def _compare(self, batch: _Batch) -> list[Innovations]:
        operator, frames = batch
        return operator.innovations([frame.forecast() for frame in frames], self._context.random)

    def _fit(self, batch: _Batch, loops: int) -> float:
        if not (innovations := self._compare(batch)):
            return 0.0
        (operator, frames), context = batch, self._context
        local = context.localize(operator, [frame.observation for frame in frames])
        gain = WindowGain(innovations, local, context.basis, self._settings, loops)
        self._correct(gain)
        self._run()
        return gain.cost

    def _batches(self) -> Iterator[_Batch]:
        for operator in self._context.operators:
            if most := max(len(operator.places(frame.observation)) for frame in self._new):
                size = max(_MAX_OBSERVATIONS // most, 1)
                for first in range(0, len(self._new), size):
                    yield operator, self._new[first : first + size]

    def _run(self) -> None:
        members, time = self._start.corrected(), self._start.observation.time
        for frame in self._new:
            modes = self._advance(members, frame, time)
            members.add(frame.noise + (frame.interval.change(modes) if frame.interval else 0))
            frame.modes, frame.members = members.modes(), members
            members, time = members.copy(), frame.observation.time

    def _advance(self, members: Ensemble, frame: _Frame, time: float) -> Floats:
        parameters, basis = self._context.parameters, self._context.basis
        parameters.values = frame.parameters

        def advance(state: State, group: slice) -> None:
            model = frame.model
            if self._tensor is not None:
                model = SubgridModel(model, tensors_on_grid(self._tensor[group], basis))
            elif self._settings.subgrid == "smagorinsky":
                model = SubgridModel(model)
            parameters.advance(model, state, group, time, frame.observation.time - time)

        return members.modes(advance)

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
        time = frame.observation.time
        return members.estimate(self._context.reporter, time, weights, frame.diagnostics)


def _is_lost(frames: Sequence[Innovations]) -> bool:
    ratios = (f.predicted.var(axis=0) / np.diag(f.error_covariance) for f in frames)
    return any(ratio.mean() > _LOST for ratio in ratios)


def _health(frames: Sequence[Innovations]) -> dict[str, float]:
    squares = [np.average(frame.innovation**2, weights=frame.seen) for frame in frames]
    return {
        "innovation_rms": float(np.sqrt(np.mean(squares))),
        "innovation_ratio": float(np.mean([frame.misfit() for frame in frames])),
    }


def draw_tensors(random: np.random.Generator, members: int, basis: Basis, size: float) -> Floats:
    """Smooth variance tensors near `size` (m^2/s) times I, as [member, xx | xy | yy, mode]."""
    spectrum = gaussian_spectrum(basis.k, _TENSOR_NODES * basis.lattice.nodes.dx)
    modes = draw_modes(random, members, np.multiply.outer((size * _TENSOR_SPREADS) ** 2, spectrum))
    modes[:, ::2, basis.level] += size
    return modes


def tensors_on_grid(modes: Floats, basis: Basis) -> Floats:
    return positive_tensor(basis.surfaces(modes))
