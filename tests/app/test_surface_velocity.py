"""The surface's velocity, the current and the word on eddies, from a method to the operator."""

import csv
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import app
from app.export.drawing import Drawing
from app.gui.window import Window
from app.pipeline import stages
from app.presentation.plan_view import knows_surface
from app.presentation.views import MEAN_SPEED, SURFACE_SPEED
from app.results.layout import NO_EDDIES
from app.results.reading import ResultFrames, StoredResult
from app.session.controller import Controller
from app.session.notices import Notices
from app.session.preferences import Preferences
from assimilation.estimate import Estimate
from tests.support.runs import SETUP, Command, small_setup, wave_frames, write_wave
from tests.support.session import HandCamera, hand_over, start

RELEASED = Path(__file__).parents[1] / "fixtures" / "version_1" / "wave.nc"
PROBE = "[[probe]]\nx = 0.1\n"


class Sheared:
    """(20, 0) mm/s averaged over the depth, and (30, 40) mm/s at the surface."""

    def __init__(self, model, *_):
        self._zero = np.zeros(model.tank.grid.shape)

    def assimilate(self, observation):
        zero, current = self._zero, {"current_u": 0.02, "current_u_std": 0.001}
        shear = zero + 0.01, zero + 0.04
        return [
            Estimate(observation.time, zero, zero + 0.02, zero, diagnostics=current, shear=shear)
        ]

    def finish(self):
        return []


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    monkeypatch.setattr(stages, "create_estimator", Sheared)
    monkeypatch.chdir(tmp_path)
    Path("tank.toml").write_text(SETUP + PROBE)
    write_wave(Path("wave.nc"), frames=3)


def first_row(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return next(csv.DictReader(file))


def test_a_run_reports_the_current_and_its_result_keeps_the_shear(capsys):
    words = ("run", "wave.nc", "--setup", "tank.toml", "--out", "a.nc", "--force")
    assert "Current along x: 0.02 +/- 0.001 m/s" in Command(capsys, *words).out
    report = Command(capsys, *words, "--json").json
    assert (report["current_u"], report["current_u_std"]) == (0.02, 0.001)
    with closing(StoredResult(Path("a.nc"))) as stored:
        np.testing.assert_allclose(stored.at(0).u_surface, 0.03, rtol=1e-6)
    Command(capsys, "export", "a.nc", "--out", "a.csv")
    assert list(first_row("a.csv").items())[5:] == [
        ("u_m_s", "0.02"),
        ("v_m_s", "0.0"),
        ("observed_elevation_m", first_row("a.csv")["observed_elevation_m"]),
        ("u_surface_m_s", "0.03"),
        ("v_surface_m_s", "0.04"),
    ]


@pytest.mark.parametrize(
    ("depth", "field", "u"),
    [
        (0.03, "elevation", 0.02),
        (0.1, "elevation", 0.03),
        (0.1, "speed", 0.02),
        (0.03, "speed_surface", 0.03),
    ],
)
def test_a_pictures_arrows_follow_its_field_or_else_the_tank(depth, field, u):
    app.run("wave.nc", small_setup(tank__still_depth=depth), out="a.nc").close()
    with closing(ResultFrames(Path("a.nc"), slice(None))) as frames:
        drawing = Drawing(frames, [0], field, ())
        drawing.image(0)
    np.testing.assert_allclose(drawing.figure.axes[0].collections[0].U, u, rtol=1e-5)


def test_a_released_result_never_passes_its_depth_average_for_the_surface(capsys):
    with closing(StoredResult(RELEASED)) as stored:
        estimate = stored.at(0)
    assert np.isnan(estimate.u_surface).all() and not knows_surface(estimate)
    refused = Command(capsys, "export", RELEASED, "--out", "a.png", "--field", "u_surface")
    assert refused.status == 2 and "Run its source again" in refused.err
    Command(capsys, "export", RELEASED, "--out", "a.csv")
    assert list(first_row("a.csv"))[-1] == "observed_elevation_m"


@pytest.mark.parametrize(("measures", "comment"), [("elevation", NO_EDDIES), ("u", None)])
def test_a_result_says_that_eddies_are_unseen_unless_a_velocity_is_measured(measures, comment):
    Path("gauges.csv").write_text("time,G\n0,0.001\n0.1,0.002\n")
    setup = small_setup(f'[[gauge]]\nname = "G"\nx = 0.1\nmeasures = "{measures}"\n')
    result = app.run("gauges.csv", setup)
    for holder in (result, result.u, result.v, result.u_surface, result.v_surface):
        assert holder.attrs.get("comment") == comment


@pytest.mark.parametrize(("depth", "at_surface"), [(0.03, False), (0.1, True)])
def test_the_window_shows_the_velocity_that_is_chosen(qtbot, tmp_path, depth, at_surface):
    controller = Controller(Preferences(folder=str(tmp_path)), Notices())
    qtbot.addWidget(window := Window(controller))
    window.show()
    session = start(controller, HandCamera("gridded"), small_setup(PROBE, tank__still_depth=depth))
    hand_over(session, *wave_frames([0]))
    qtbot.waitUntil(lambda: session.latest is not None, timeout=240_000)
    views = window.views
    views.choose(MEAN_SPEED)
    views.canvas.pointer = None
    for surface in (at_surface, not at_surface):
        window.picture()
        window.refresh()
        assert views.levels.currentText() == ("Surface" if surface else "Depth average")
        assert views.view is (SURFACE_SPEED if surface else MEAN_SPEED)
        np.testing.assert_allclose(views.canvas.picture.values, 50 if surface else 20, rtol=1e-5)
        assert window.plots.views[1].chart.curves[0].y == pytest.approx([30 if surface else 20])
        views.levels.activated.emit(int(not surface))
    assert "surface u 30.0, v 40.0 mm/s" in window.probes.values.text()
    assert views.readout.text() == f"Current 20.0 ± 1.0 mm/s along x.\n{NO_EDDIES}"
    header, rows = session.history.probe_table()
    assert header[-3:] == ["v_std_m_s", "u_surface_m_s", "v_surface_m_s"]
    assert next(rows)[-2:] == pytest.approx([0.03, 0.04])
    window.close()
