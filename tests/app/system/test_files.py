"""Names for outputs, and for those that fail."""

import pytest

from app.system.files import atomic_output, dated_name
from tests.support.disks import files_limited_to


def test_a_dated_name_spares_files_of_each_kind(tmp_path):
    first = dated_name(tmp_path, "tank", ".nc", ".png")
    first.with_suffix(".png").touch()
    assert dated_name(tmp_path, "tank", ".nc", ".png") != first


def test_a_full_disk_names_the_one_of_two_outputs_that_met_it(tmp_path):
    with (
        files_limited_to(100),
        pytest.raises(OSError) as failure,
        atomic_output(tmp_path / "outer.toml"),
        atomic_output(tmp_path / "inner.npz") as draft,
    ):
        draft.write_bytes(bytes(1000))
    assert failure.value.filename == str(tmp_path / "inner.npz")
