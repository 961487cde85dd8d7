"""Names for outputs."""

from app.system.files import dated_name


def test_a_dated_name_spares_files_of_each_kind(tmp_path):
    first = dated_name(tmp_path, "tank", ".nc", ".png")
    first.with_suffix(".png").touch()
    assert dated_name(tmp_path, "tank", ".nc", ".png") != first
