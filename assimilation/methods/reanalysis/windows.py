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

from assimilation.arrays import Floats
from assimilation.estimate import Estimate
from assimilation.methods.filter.basis import Basis
from assimilation.methods.filter.diagnostics import flow_diagnostics
from assimilation.methods.filter.ensemble import Ensemble
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.reanalysis.fit import Evidence, Fit
from assimilation.methods.reanalysis.sanity import Sanity
from assimilation.methods.reanalysis.senses import GaugeSense, SurfaceSense
from assimilation.methods.reanalysis.settings import ReanalysisSettings
from assimilation.methods.reanalysis.span import Span
from assimilation.methods.reanalysis.tensors import tensors_on_grid
from assimilation.models.base import Model, State
from assimilation.models.subgrid import SubgridModel
from assimilation.observation import Observation

_MAX_OBSERVATIONS = 2000  # in one fit; more are fitted in turn, with a run in between
_LOOPS_WHEN_LOST = 5  # times the usual number
_LOST = 10.0  # the members' variance over the observations', as at the start or after a stir

Sense = SurfaceSense | GaugeSense


@dataclass(frozen=True, eq=False)
class Setting:
    """What a cycle works with. `tensor` is the variance tensor's modes, for each member."""

    basis: Basis
    unknowns: Unknowns
    senses: Sequence[Sense]
    span: Span
    random: np.random.Generator
    tensor: Floats | None = None


@dataclass(eq=False)
class _Frame:
    """`members` are as they were run. `modes` has every correction, `owed` those made since."""

    observation: Observation
    model: Model
    noise: Floats
    unknowns: Floats
    members: Ensemble
    modes: Floats
    owed: Floats
    diagnostics: dict[str, float] = field(default_factory=dict)

    def corrected(self) -> Ensemble:
        members = self.members.copy()
        members.add(self.owed)
        return members


_Batch = tuple[Sense, list[_Frame]]


class Windows:
    """Starts from `members` at `time`, and gives each frame's estimate a window later."""

    def __init__(
        self,
        model: Model,
        members: Ensemble,
        time: float,
        setting: Setting,
        settings: ReanalysisSettings,
    ) -> None:
        self._setting, self._settings, self._tank = setting, settings, model.tank
        self._tensor, self._sanity = setting.tensor, Sanity(model, members.state)
        modes, unknowns = members.modes(), setting.unknowns.values.copy()
        self._start = _Frame(
            Observation(time), model, 0 * modes, unknowns, members, modes, 0 * modes
        )
        self._fitted: list[_Frame] = []
        self._new: list[_Frame] = []
        self._health = {"innovation_rms": 0.0, "innovation_ratio": 1.0, "cost": 1.0}

    def add(self, observation: Observation, model: Model, noise: Floats | float) -> list[Estimate]:
        """`model` leads up to this observation, and the members then get the modes `noise`."""
        last, unknowns, span = (
            (self._new or [self._start])[-1],
            self._setting.unknowns,
            self._setting.span,
        )
        unknowns.values = last.unknowns.copy()
        unknowns.evolve(observation.time - last.observation.time)
        none = np.zeros_like(last.modes)
        self._new.append(
            _Frame(observation, model, none + noise, unknowns.values, last.members, none, none)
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

    def _gather(self, batch: _Batch) -> Evidence | None:
        sense, frames = batch
        sightings = [(frame.observation, frame.members, frame.modes) for frame in frames]
        return sense.gather(sightings, self._setting.random)

    def _fit(self, batch: _Batch, loops: int) -> float:
        if not (evidence := self._gather(batch)):
            return 0.0
        fit = Fit(evidence, self._setting.basis.lattice, self._settings, loops)
        self._correct(fit)
        self._run()
        return fit.cost

    def _batches(self) -> Iterator[_Batch]:
        for sense in self._setting.senses:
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
        unknowns, basis = self._setting.unknowns, self._setting.basis
        unknowns.values = frame.unknowns

        def advance(state: State, group: slice) -> None:
            model = frame.model
            if self._tensor is not None:
                model = SubgridModel(model, tensors_on_grid(self._tensor[group], basis))
            elif self._settings.subgrid == "smagorinsky":
                model = SubgridModel(model)
            unknowns.advance(model, state, group, time, frame.observation.time - time)

        members.modes(advance)

    def _correct(self, fit: Fit) -> None:
        past = self._fitted or [self._start]
        stacked = [frame.modes for frame in past] + [frame.noise for frame in self._new]
        changes = np.hsplit(fit.increments(np.hstack(stacked)), len(stacked))
        for frame, change in zip(past, changes, strict=False):
            frame.modes, frame.owed = frame.modes + change, frame.owed + change
        for frame, change in zip(self._new, changes[len(past) :], strict=True):
            frame.noise += change
        frames = past + self._new
        shifts = fit.parameter_increments(np.stack([frame.unknowns for frame in frames], axis=1))
        for frame, shift in zip(frames, shifts.swapaxes(0, 1), strict=True):
            frame.unknowns += shift
        if self._tensor is not None:  # equation 36
            self._tensor = self._tensor + self._settings.damping * fit.increments(self._tensor)

    def _estimate(self, frame: _Frame) -> Estimate:
        members, unknowns = frame.corrected(), self._setting.unknowns
        if unknowns.estimates_manning:
            unknowns.values = frame.unknowns
        weights = np.full(len(members.state), 1 / len(members.state))
        frame.diagnostics |= flow_diagnostics(self._tank, members, unknowns, weights)
        estimate = members.estimate(frame.observation.time, weights, frame.diagnostics)
        return self._sanity.checked(estimate)


def _is_lost(evidence: Evidence) -> bool:
    ratios = (f.predicted.var(axis=0) / np.diag(f.error_covariance) for f in evidence.frames)
    return any(ratio.mean() > _LOST for ratio in ratios)


def _innovations(evidence: Evidence) -> dict[str, float]:
    frames = evidence.frames
    squares = [np.average(frame.innovation**2, weights=frame.seen) for frame in frames]
    return {
        "innovation_rms": float(np.sqrt(np.mean(squares))),
        "innovation_ratio": float(np.mean([frame.misfit() for frame in frames])),
    }
