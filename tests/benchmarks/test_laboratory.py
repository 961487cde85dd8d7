"""The laboratory benchmark, on made-up records: the real ones are not the project's to ship."""

import numpy as np
import pytest

from benchmarks import laboratory


def test_hidden_gauges_are_scored_over_their_window_and_never_assimilated(tmp_path):
    times = 20 + np.arange(30) / 10
    level = np.full(30, 0.002)
    records = np.column_stack([times, level, np.where(times < 21, 0.05, 2 * level), level])
    setup = {
        "tank": {"length": 1.0, "width": 0.5, "still_depth": 0.1},
        "initial": {"elevation": 0.002},
        "grid": {"nx": 20, "ny": 10},
    }
    gauges = {"shown": (0.2, 0.2), "double": (0.5, 0.2), "same": (0.8, 0.3)}
    test = laboratory.Experiment(setup, gauges, ("double", "same"), records, scored=(21.0, 22.5))
    figures = laboratory.errors(test, tmp_path, method="nudging")
    assert figures == pytest.approx({"double": 50, "same": 0, "all": 100 / 5**0.5}, abs=0.5)


def test_a_missing_file_is_named(tmp_path, capsys):
    assert laboratory.main([str(tmp_path), "island"]) == 2
    assert "has no ts2a.txt" in capsys.readouterr().err
