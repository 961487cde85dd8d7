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
from assimilation.methods.filter.ensemble import Ensemble
from assimilation.methods.filter.unknowns import Unknowns
from assimilation.methods.reanalysis.fit import Evidence, Fit
from assimilation.methods.reanalysis.sanity import checked
from assimilation.methods.reanalysis.senses import GaugeSense, SurfaceSense
from assimilation.methods.reanalysis.settings import ReanalysisSettings
from assimilation.methods.reanalysis.span import Span
from assimilation.models.base import Model, State
from assimilation.models.subgrid import SubgridModel, positive_tensor
from assimilation.observation import Observation

_MAX_OBSERVATIONS = 2000  # in one fit; more are fitted in turn, with a run in between
_FIRST_LOOPS = 3  # times the usual number, because the first guess is far off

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
        self.tensor = setting.tensor
        modes, unknowns = members.modes(), setting.unknowns.values.copy()
        self._start = _Frame(
            Observation(time), model, 0 * modes, unknowns, members, modes, 0 * modes
        )
        self._fitted: list[_Frame] = []
        self._new: list[_Frame] = []
        self._loops = _FIRST_LOOPS * settings.outer_loops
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
        start, cost = self._start, 0.0
        start.owed = start.owed + (self._settings.inflation - 1) * (
            start.modes - start.modes.mean(axis=0)
        )
        batches = list(self._batches())
        self._run()
        for loop in range(self._loops):
            for number, (sense, frames) in enumerate(batches):
                sightings = [(frame.observation, frame.members, frame.modes) for frame in frames]
                if evidence := sense.gather(sightings, self._setting.random):
                    fit = Fit(evidence, self._setting.basis.lattice, self._settings, self._loops)
                    self._correct(fit)
                    self._run()
                    cost += fit.cost / len(batches)
                    if loop == number == 0:
                        self._health |= _innovations(evidence)
        self._health["cost"] = cost or self._health["cost"]
        for frame in self._new:
            frame.diagnostics = dict(self._health)
        self._fitted += self._new
        self._start, self._new, self._loops = self._new[-1], [], self._settings.outer_loops

    def _batches(self) -> Iterator[tuple[Sense, list[_Frame]]]:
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
        unknowns, shapes = self._setting.unknowns, self._setting.basis.shapes[0]
        unknowns.values = frame.unknowns

        def advance(state: State, group: slice) -> None:
            model = frame.model
            if self.tensor is not None:
                tensor = positive_tensor(shapes.y_shapes @ self.tensor[group] @ shapes.x_shapes)
                model = SubgridModel(model, tensor)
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
        if self.tensor is not None:  # equation 36
            self.tensor = self.tensor + self._settings.damping * fit.increments(self.tensor)

    def _estimate(self, frame: _Frame) -> Estimate:
        members, unknowns, samples = frame.corrected(), self._setting.unknowns, {}
        if unknowns.estimates_manning:
            unknowns.values = frame.unknowns
            samples["manning"] = unknowns.manning()
        if not self._tank.closed:
            samples["discharge"] = members.discharges()
        for name, values in samples.items():
            frame.diagnostics |= {name: float(values.mean()), f"{name}_std": float(values.std())}
        count = len(members.state)
        estimate = members.estimate(
            frame.observation.time, np.full(count, 1 / count), frame.diagnostics
        )
        return checked(estimate, frame.model)


def _innovations(evidence: Evidence) -> dict[str, float]:
    frames = evidence.frames
    squares = [np.average(frame.innovation**2, weights=frame.seen) for frame in frames]
    return {
        "innovation_rms": float(np.sqrt(np.mean(squares))),
        "innovation_ratio": float(np.mean([frame.misfit() for frame in frames])),
    }
