"""`tankscope twin`, and the small versions of the observer and boundary experiments."""

import math

import pytest

from app.experiments.catalogue import Comparison, ExperimentReport
from tests.support.runs import Command

PNG = b"\x89PNG"


def run_small(capsys, folder, name):
    command = Command(capsys, "twin", name, "--small", "--json", "--out", folder / "plot.png")
    assert command.status == 0
    assert (folder / "plot.png").read_bytes().startswith(PNG)
    return {figure["name"]: figure["measured"] for figure in command.json["figures"]}


def test_the_boundary_methods_recover_the_inflow(capsys, tmp_path):
    figures = run_small(capsys, tmp_path, "boundary")
    for method, percent in {"ienks": 0.1, "3dvar": 0.1, "bfn": 1.0}.items():
        assert figures[f"exact gauges: error, {method}"] < percent
        assert abs(figures[f"noisy gauges: mean error, {method}"]) < 0.5
    spread = "backgrounds: spread they cause"
    assert figures[f"{spread}, bfn"] < figures[f"{spread}, ienks"] / 10


def test_the_kernel_converges_pi_times_faster_than_nudging(capsys, tmp_path):
    figures = run_small(capsys, tmp_path, "observer")
    assert figures["I: nudging, rate of u"] == pytest.approx(20 / 2, rel=0.1)  # half of the gain
    for table in ("I", "II", "III"):
        assert figures[f"{table}: rate of h, alpha 1 over nudging"] == pytest.approx(
            math.pi, rel=0.2
        )
    assert figures["II: alpha 1, error of u"] < 5


@pytest.fixture
def quick_twin(monkeypatch, tmp_path):
    results = (Comparison("height [bold]", 1.234, "< 2", "%"), Comparison("lost", math.nan))
    report = ExperimentReport(
        "Title", "Paper", results, lambda figure: figure.subplots(), ("A note.",)
    )
    monkeypatch.setattr("app.experiments.catalogue.run_twin", lambda *_: report)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "cache")


def test_the_figures_are_printed_and_the_plot_goes_to_the_cache(quick_twin, capsys, tmp_path):
    (tmp_path / "cache").mkdir()
    for _ in range(2):
        command = Command(capsys, "twin", "collapse")
        assert command.status == 0
    plot = tmp_path / "cache" / "twin-collapse.png"
    assert all(
        text in command.out for text in ("height [bold]", "1.23", "< 2", "A note.", str(plot))
    )
    assert plot.read_bytes().startswith(PNG)


def test_a_cache_that_is_missing_does_not_cost_the_figures(quick_twin, capsys):
    command = Command(capsys, "twin", "collapse", "--json")
    assert [figure["measured"] for figure in command.json["figures"]] == [1.234, None]
    assert command.json["plot"] is None and "--out" in command.err


def test_bad_requests_are_refused_before_the_work(capsys, tmp_path):
    (tmp_path / "kept.png").write_text("kept")
    requests = {
        "Choose from collapse": ("colapse",),
        "--force": ("observer", "--out", tmp_path / "kept.png"),
        ".png": ("observer", "--out", tmp_path / "plot.pdf"),
    }
    for remedy, words in requests.items():
        command = Command(capsys, "twin", *words)
        assert command.status == 2 and remedy in command.err
    assert (tmp_path / "kept.png").read_text() == "kept"
