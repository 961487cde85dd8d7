"""A calibration survives its files, and damaged ones are named."""

import io

import numpy as np
import pytest

from assimilation.errors import InputError
from calibration.storage import dump, load
from tests.support.calibrated import standard


@pytest.fixture(scope="module")
def stored():
    return dump(standard()[1].calibration, "arrays.npz")


def test_nothing_is_lost(stored):
    tables, data = stored
    loaded, original = load(tables, {"arrays.npz": data}.get), standard()[1].calibration
    assert (loaded.camera, loaded.noise) == (original.camera, original.noise)
    for name in ("reference", "samples", "regions", "corners", "band_spacing", "rim_height"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(original, name))


@pytest.mark.parametrize(
    ("section", "change", "words"),
    [
        ("calibration", {"version": 2}, "newer Tankscope"),
        ("calibration", {"positon": 1}, "Did you mean 'position'"),
        ("calibration", {"position": [0, 0, float("nan")]}, "3 finite numbers"),
        ("calibration", {"position": [0, 0, -1]}, "over the water"),
        ("calibration", {"rotation": np.eye(3).tolist()}, "over the water"),
        ("calibration", {"noise_counts": 0}, "not positive"),
        ("calibration", {"arrays": 3}, "must name a file"),
        ("camera", {"fx": "wide"}, "finite number"),
        ("camera", {"width": 320}, "another camera"),
    ],
)
def test_a_changed_table_is_refused(stored, section, change, words):
    tables, data = stored
    with pytest.raises(InputError, match=words):
        load({**tables, section: tables[section] | change}, lambda _: data)


def test_damaged_arrays_are_refused(stored):
    tables, data = stored
    objects, unseen = io.BytesIO(), io.BytesIO()
    np.savez(objects, reference=np.full((480, 640), None))
    np.savez(unseen, **{**np.load(io.BytesIO(data)), "samples": np.zeros((480, 640), np.uint8)})
    flipped = data[:5000] + bytes(100) + data[5100:]
    for damaged in (b"", data[:-200], flipped, objects.getvalue(), unseen.getvalue()):
        with pytest.raises(InputError, match=r"arrays\.npz is damaged"):
            load(tables, {"arrays.npz": damaged}.get)
