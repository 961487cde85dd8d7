"""The small versions of the experiments of Combès et al."""

from app.experiments.catalogue import run_twin


def test_the_collapse_is_followed_far_better_than_by_a_free_run(tmp_path):
    report = run_twin("collapse", small=True)
    for field in ("height", "velocity"):
        assert report[f"Median case: {field} error"] < 2
        assert report[f"Other scheme, flat first guess: {field} error"] < 2
        assert report[f"Median case, free run: {field} error"] > 5
    report.save_plot(tmp_path / "collapse.png")
    assert (tmp_path / "collapse.png").stat().st_size > 20_000


def test_the_unknown_inflow_is_found_and_two_observations_find_it_better(tmp_path):
    report = run_twin("flume", small=True)
    assert report["Uniform, one observation: height"] < 0.1
    assert report["Uniform, one observation: velocity"] < 0.2
    assert report["Mean with two observations"] < report["Mean with one observation"]
    report.save_plot(tmp_path / "flume.png")
    assert (tmp_path / "flume.png").stat().st_size > 20_000
