"""The small versions of the two experiments with time windows."""

from app.experiments.catalogue import run_twin


def test_location_uncertainty_keeps_the_spread_and_lowers_the_error(tmp_path):
    report = run_twin("stochastic", small=True)
    assert report["1D height error, stochastic"] < 0.9 * report["1D height error, standard"]
    assert report["1D velocity error, stochastic"] < 0.9 * report["1D velocity error, standard"]
    assert report["1D height spread, stochastic"] > 2 * report["1D height spread, standard"]
    report.save_plot(tmp_path / "plot.png")


def test_both_variational_forms_beat_the_background_and_gain_from_velocities(tmp_path):
    report = run_twin("variational", small=True)
    for method in ("4D-Var, smooth B", "En4DVar"):
        height, both = (
            report[f"{seen} seen: velocity error, {method}"]
            for seen in ("height", "height and velocity")
        )
        assert both < 0.7 * height < 0.7 * report["height seen: velocity error, background"]
    report.save_plot(tmp_path / "plot.png")
