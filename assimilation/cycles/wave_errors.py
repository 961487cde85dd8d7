"""The errors of the longest waves from frame to frame, and what is learnt from them."""

from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from assimilation.adaptation.fitted_physics import FittedPhysics, draw_doubts
from assimilation.adaptation.incoming import IncomingWaves
from assimilation.ensemble.covariance import Transition, WaveCovariance
from assimilation.ensemble.gain import Gain
from assimilation.ensemble.members import Span
from assimilation.models.base import Model, WaveModel
from assimilation.numerics.arrays import Floats, Indices, Workers, beside, single
from assimilation.numerics.linear_algebra import member_mean
from assimilation.waves.basis import Absorber, WaveBasis
from assimilation.waves.modes import with_like_waves

_TRACKED_WAVES = 224  # their covariance costs the square of this, and the margins the cube
_REACH = 2.0  # a member's squared departure over the expected one, which few exceed by chance


@dataclass(frozen=True, eq=False)
class Interval:
    """What the tracked waves went through on their way to a frame.

    `transition` is all of it, to first order. The model leaves out the part `between`, which acts
    on the waves alone: the water with none has `slowed`, and is put back `at_rest`.
    `variance` is that of the noise on each wave, and `renewal` the covariance of what came in.
    """

    transition: Transition
    between: Transition
    slowed: Floats
    at_rest: Floats
    variance: Floats
    renewal: Floats | None

    def change(self, modes: Floats) -> Floats:
        """What the model leaves out, for any members that it has advanced."""
        change, count = np.zeros_like(modes), self.at_rest.shape[1]
        waves = modes[..., :count]
        change[..., :count] = self.between(waves - self.slowed) + self.at_rest - waves
        return change


class WaveErrors:
    """For the first `count` modes. `interval` led up to the latest frame."""

    def __init__(
        self,
        model: Model,
        basis: WaveBasis,
        members: int,
        random: np.random.Generator,
        learns: bool,
        workers: Workers,
    ) -> None:
        self._random, self._workers = random, workers
        self.count = count = with_like_waves(basis.frequency, _TRACKED_WAVES)
        self.physics = FittedPhysics(model, basis, count, learns)
        self.covariance = WaveCovariance.certain(count)
        self._doubts = draw_doubts(random, members)
        self._at_rest: Floats = np.zeros((members, 2, count), np.float32)
        self._margins = None
        if basis.domain.has_margins:
            self._margins = Absorber(basis, count), IncomingWaves(basis, count)

    def forget(self) -> None:
        """Start again at an earlier time, still knowing the tank and its sea."""
        self.covariance = WaveCovariance.certain(self.count)
        self._at_rest = np.zeros_like(self._at_rest)

    def resize(self, parents: Indices) -> None:
        """For members that are copies of these."""
        doubts, at_rest = self._doubts[parents], self._at_rest[parents]
        self._doubts = doubts - member_mean(doubts)
        self._at_rest = at_rest - member_mean(at_rest) + member_mean(self._at_rest)

    def settle(self, gain: Gain) -> None:
        """Take an analysis out of the covariance. Its gain keeps the forecast's.

        Only the next frame needs this, so another thread may do it meanwhile.
        """
        explained = self.covariance.times_heights(gain.modal_share**0.5 * gain.operator)
        self.covariance = self.covariance.reduced(explained)

    def carried(self, departures: Floats, span: Span) -> Floats:
        """What the model would make of small departures from the mean: they turn, and drift."""
        model, duration, count = cast(WaveModel, self.physics.model), span[1] - span[0], self.count
        assert model.waves
        rates = np.zeros((2, departures.shape[2]))
        rates[:, -len(model.waves) :] = model.waves.frequency, model.damping()
        turn, lost = rates * duration
        departures = Transition.turning(turn, np.exp(-lost), None)(departures)
        due = self._margins[0].due(*span) if self._margins else 0
        if due and (drift := self.physics.drift(due)) is not None:
            departures[..., :count] = np.tensordot(departures[..., :count], drift, 1)
        return departures

    def forecast(
        self, modes: Floats, span: Span, lost: Floats, variance: Floats, learn: bool
    ) -> tuple[Floats, Floats]:
        """The members' change, and the random waves that come in. The caller draws the `variance`.

        Modes fade by the share `lost`, and in the margins waves leave and others come in.
        """
        physics, count, duration = self.physics, self.count, span[1] - span[0]
        change, renewal, kept, mixing, draw = -lost * modes, None, None, None, None
        slowed = single([1, 1 - physics.braking(duration)])[:, None]
        waves: Floats = modes[..., :count] - slowed * self._at_rest
        drawn = np.zeros_like(modes)
        left = 1 - lost[:count]
        if self._margins:  # they bound these waves already, and fading would reach into the tank
            left, (absorber, incoming) = np.ones_like(left), self._margins
            if due := absorber.due(*span):
                kept, renewed = absorber.shares(due)
                drift = physics.drift(due)
                mixing = kept if drift is None else drift @ kept
                draw = partial(incoming.draw, self._random, len(modes), renewed)
                waves = self._reined_in(waves)
        turn = physics.detuning.values * duration
        between = Transition.turning(turn, left, kept)
        before, self._at_rest = member_mean(self._at_rest), physics.at_rest(self._doubts)
        change[..., :count] = between(waves) + self._at_rest - modes[..., :count]
        turn = physics.frequency * duration
        left = left * np.exp(-physics.model.physics.linear_drag / 2 * duration * (turn > 0))
        transition = Transition.turning(turn, left, mixing)
        advance = partial(self._advance, transition, variance)
        if draw:
            drawn[..., :count], renewal = beside(self._workers, draw, advance)
            self.covariance.matrix[:] += renewal
        else:
            advance()
        at_rest = member_mean(self._at_rest)
        self.interval = Interval(
            transition, between, slowed * before, at_rest, variance[:, :count], renewal
        )
        if learn:
            physics.forecast(transition, member_mean(modes), duration)
        return change, drawn

    def _advance(self, transition: Transition, variance: Floats) -> None:
        self.covariance = self.covariance.advanced(transition)
        self.covariance.add_noise(variance)

    def _reined_in(self, waves: Floats) -> Floats:
        """Far too high unseen waves are so nonlinear that the gain would raise them further."""
        anomalies = waves - member_mean(waves)
        reach = _REACH * self.covariance.matrix.trace()
        kept = np.sqrt(
            np.minimum(reach / (np.einsum("mfn,mfn->m", anomalies, anomalies) + 1e-30), 1)
        )
        return np.asarray(waves + (kept - 1)[:, None, None] * anomalies)

    def conclude(self, gain: Gain, modes: Floats, duration: float, settled: bool) -> Floats:
        """`modes` have been corrected. Returns their further change for the physics just fitted."""
        change = np.zeros_like(modes)
        learnt = self.physics.learn(gain, settled)
        before, self._at_rest = self._at_rest, self.physics.at_rest(self._doubts)
        change[..., : self.count] = learnt + self._at_rest - before
        if self._margins:
            self._margins[1].learn(member_mean(modes), duration)
        return change

    def look_back(self, gain: Gain | None, earlier: WaveCovariance) -> Floats | None:
        """Return from a trial to the `earlier` frame, and give the members' change there."""
        self.covariance = earlier
        if gain is None:
            return None
        seen = np.stack([gain.operator, np.zeros_like(gain.operator)], axis=1)
        explained = earlier.times(self.interval.transition.transposed(seen))
        self.covariance = earlier.reduced(gain.modal_share**0.5 * explained)
        return gain.modal_share * np.tensordot(gain.residuals, explained, 1)
