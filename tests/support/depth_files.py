"""A small scene in a depth camera, and ways to check a reader with it."""

import numpy as np
from hypothesis import strategies as st

from acquisition.source import SourceOptions
from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError
from calibration.camera.model import Camera


def millimetres(count=5, shape=(24, 32), seed=0):
    """A noisy surface that recedes by 10 mm a frame, with a hole in one corner."""
    frames = np.random.default_rng(seed).integers(725, 735, (count, *shape)).astype(np.uint16)
    frames += 10 * np.arange(count, dtype=np.uint16)[:, None, None]
    frames[:, :2, :5] = 0
    return frames


def read(path, **options):
    """A source's description, and its depths in millimetres with holes of zero."""
    source = open_source(path, SourceOptions(**options))
    try:
        depths = [Camera().depth(each.pixels, each.units_per_metre) for each in source.frames()]
    finally:
        source.close()
    return source.info, np.round(1000 * np.nan_to_num(depths), 1).astype(float).round(1)


def assumed(info):
    return {each.about: each.text for each in info.assumptions}


def check_damage_is_read_or_refused(path, data, reach=None):
    """Spoil a few bytes within `reach` of the start, and perhaps cut the file off."""
    content = bytearray(path.read_bytes())
    places = st.integers(0, min(reach or len(content), len(content)) - 1)
    for place, byte in data.draw(st.dictionaries(places, st.integers(0, 255), max_size=4)).items():
        content[place] = byte
    path.write_bytes(content[: data.draw(st.integers(0, 3 * len(content)))])
    try:
        source = open_source(path)
        try:
            frames = source.frames() if source.info.kind == "depth" else ()
            assert all(frame.pixels.dtype == np.uint16 for frame in frames)
        finally:
            source.close()
    except InputError as error:
        assert path.name in str(error)
