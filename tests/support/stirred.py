"""The first frames of `sim:stir`, with their tracers or without."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from acquisition.simulated.source import SimulatedSource
from app.setup import parse_setup

FRAMES = 14


@cache
def _stir():
    source = SimulatedSource("stir")
    return source.info, list(islice(source.frames(), FRAMES))


def stirred_info():
    return _stir()[0]


def stirred_setup(use=True, placed=True):
    cheap = {"filter.method": "observer", "grid.nx": 48, "grid.ny": 36, "tracers.use": use}
    setup = parse_setup(stirred_info().setup, cheap)
    return setup if placed else setup.with_calibration(replace(setup.calibration, color=None))


def stirred_frames(bare=0, where=slice(None)):
    """The first `bare` frames are plain water `where` in the colour image."""

    def emptied(frame):
        pixels = frame.colors[0].pixels.copy()
        pixels[where] = np.median(pixels[200:280, 280:360])
        return replace(frame, colors=(replace(frame.colors[0], pixels=pixels),))

    return [emptied(each) if n < bare else each for n, each in enumerate(_stir()[1])]
