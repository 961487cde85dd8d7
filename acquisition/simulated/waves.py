"""The water in a closed tank, frame after frame for ever: still, sloshing or collapsing."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from acquisition.frames import Truth
from acquisition.simulated.potential import PotentialFlow
from acquisition.simulated.scene import Vessel
from acquisition.simulated.sensor import FRAME_RATE
from assimilation.numerics.arrays import Floats

STIR_PERIOD, STIR_DURATION = 12.0, 2.0  # s
COLUMN_PERIOD = 6.0  # s
COLUMN_HEIGHT, COLUMN_RADIUS = 0.01, 0.025
_SLOSH_MODES, _COLLAPSE_MODES = (8, 24), (18, 18)


def still(vessel: Vessel, seed: int = 0) -> Iterator[Truth]:
    return itertools.repeat(Truth(*np.zeros((3, 2, 2), np.float32)))


def slosh(vessel: Vessel, seed: int = 0, amplitude: float = 0.003) -> Iterator[Truth]:
    """Standing waves some `amplitude` high, moving from the start and stirred now and then."""
    flow = PotentialFlow(vessel, _SLOSH_MODES)
    order = np.maximum(flow.k / flow.k[0, 1], 1.0)
    spectrum = amplitude / order * np.exp(-((order / 6) ** 2))

    def waves(stir: int) -> np.ndarray:
        size, phase = np.random.default_rng([seed, 2, stir]).random((2, *_SLOSH_MODES))
        return np.asarray(spectrum * (0.7 + 0.4 * size) * np.exp(2j * np.pi * phase))

    def pressure(time: float) -> Floats | float:
        """A swelling and fading push on each mode at its own frequency, at the end of a period."""
        stir, since = divmod(time + STIR_DURATION, STIR_PERIOD)
        if stir == 0 or since > STIR_DURATION:
            return 0.0
        envelope = 2 / STIR_DURATION * math.sin(math.pi * since / STIR_DURATION) ** 2
        return flow.resonant_pressure(envelope * waves(int(stir)), since)

    flow.add_waves(waves(0))
    while True:
        yield flow.truth()
        flow.advance(1 / FRAME_RATE, pressure)


def collapse(vessel: Vessel, seed: int = 0) -> Iterator[Truth]:
    """A column of water falls at the centre, then others at random places."""
    flow, random = PotentialFlow(vessel, _COLLAPSE_MODES), np.random.default_rng([seed, 3])
    place = np.array([0.5, 0.5])

    def column(x: Floats, y: Floats) -> Floats:
        distance = np.hypot(x - place[0] * vessel.length, y - place[1] * vessel.width)
        return np.asarray(COLUMN_HEIGHT * np.exp(-((distance / COLUMN_RADIUS) ** 3)))

    while True:
        flow.add_heap(column)
        for _ in range(round(COLUMN_PERIOD * FRAME_RATE)):
            yield flow.truth()
            flow.advance(1 / FRAME_RATE)
        place[:] = random.uniform(0.25, 0.75, 2)
