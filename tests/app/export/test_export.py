"""Exports of a result that holds an exactly known wave."""

import csv

import cv2
import numpy as np
import pytest

from acquisition.formats.files import date_at
from acquisition.preprocess.observed import Observed
from acquisition.source import SourceInfo
from app.export import export_result, write_movie
from app.export.drawing import Drawing
from app.export.movie import movie_frames
from app.pipeline import PipelineStep
from app.results import ResultWriter
from app.results.reading import ResultFrames
from assimilation.errors import TankscopeError
from assimilation.estimate import Estimate
from assimilation.observations.data import Observation
from tests.support.runs import LENGTH, WIDTH, Command, small_setup

PROBE = '[[probe]]\nname = "=SUM($A$1)"\nx = 0.1\ny = 0.05\n'
START = 100.0


def write_result(path, setup, spread=None):
    """The surface is a plane that rises along x and y, and grows with time."""
    grid, solid = setup.tank.grid, setup.tank.solid
    plane = np.where(solid, np.nan, 0.01 * (grid.x - LENGTH / 2) + 0.02 * (grid.y[:, None] - 0.05))
    spreads = () if spread is None else [np.full(grid.shape, spread)] * 3
    with ResultWriter(path, setup, SourceInfo("plane", "gridded", start=date_at(START))) as writer:
        for step in range(6):
            time, u = step / 15, 0 * plane + 0.02
            estimate = Estimate(time, plane * (step + 1), u, 0 * u, *spreads)
            writer.write(PipelineStep(observed=Observed(Observation(time), 1.0), estimate=estimate))
    return path


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    obstacle = [[[0.2, 0.0], [0.225, 0.0], [0.225, 0.025], [0.2, 0.025]]]
    setup = small_setup(PROBE, tank__obstacles=obstacle)
    return write_result(tmp_path_factory.mktemp("export") / "$a$.nc", setup)


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_probes_are_tabulated_on_the_sources_clock_with_their_names_as_text(result, tmp_path):
    assert export_result(result, tmp_path / "a.csv")
    rows = table(tmp_path / "a.csv")
    assert {row["probe"] for row in rows} == {"'=SUM($A$1)"}
    assert [float(row["time_s"]) for row in rows] == pytest.approx(START + np.arange(6) / 15)
    assert [float(row["elevation_m"]) for row in rows] == pytest.approx(-1e-3 * np.arange(1, 7))
    assert (rows[0]["u_m_s"], rows[0]["observed_elevation_m"]) == ("0.02", "")


def test_every_cell_of_water_is_tabulated(result, tmp_path, capsys):
    out = tmp_path / "a.CSV"
    assert Command(capsys, "export", result, "--out", out, "--cells", "--frames", "-1:").status == 0
    rows = table(out)
    assert len(rows) == 32 * 8 - 4
    for row in rows:
        plane = 0.01 * (float(row["x_m"]) - 0.2) + 0.02 * (float(row["y_m"]) - 0.05)
        assert float(row["elevation_m"]) == pytest.approx(6 * plane, abs=1e-8)


def test_a_probe_can_be_given_on_the_command_line(result, tmp_path, capsys):
    Command(capsys, "export", result, "--out", tmp_path / "a.csv", "--probe", "Süd=300mm,5cm")
    row = table(tmp_path / "a.csv")[0]
    assert (row["probe"], float(row["elevation_m"])) == ("Süd", pytest.approx(1e-3))


def test_the_picture_has_true_aspect_y_up_and_units(result):
    frames = ResultFrames(result, slice(None))
    drawing = Drawing(frames, [5], "elevation", frames.setup.probes)
    image = drawing.image(5).astype(int)
    frames.close()
    tank, bar = drawing.figure.axes
    assert tank.bbox.width / tank.bbox.height == pytest.approx(LENGTH / WIDTH, rel=1e-3)
    assert (tank.get_xlabel(), bar.get_xlabel()) == ("x (mm)", "Elevation (mm)")

    def redness(x, y):
        column, row = tank.transData.transform((x, y)).astype(int)
        patch = image[len(image) - row - 9 : len(image) - row + 9, column - 9 : column + 9]
        return np.median(patch[..., 0] - patch[..., 2])

    assert redness(180, 90) > 10 > -10 > redness(180, 10)
    assert redness(300, 50) > 10 > -10 > redness(50, 50)


def test_a_one_row_flume_is_drawn_from_the_side(tmp_path):
    path = write_result(tmp_path / "a.nc", small_setup(grid__ny=1), spread=1e-3)
    assert export_result(path, tmp_path / "a.png")
    frames = ResultFrames(path, slice(None))
    drawing = Drawing(frames, [0], "elevation", frames.setup.probes)
    drawing.image(0)
    frames.close()
    np.testing.assert_allclose(drawing.figure.axes[1].lines[0].get_ydata(), 20, rtol=1e-6)
    assert cv2.imread(str(tmp_path / "a.png")).shape == (1300, 2000, 3)


def test_a_movie_plays_in_real_time_and_reports_its_progress(result, tmp_path):
    reports = []
    assert export_result(result, tmp_path / "-a b.mp4", progress=lambda *done: reports.append(done))
    movie = cv2.VideoCapture(str(tmp_path / "-a b.mp4"))
    images = [movie.read()[1].astype(float) for _ in range(11)]
    assert (movie.read()[0], movie.get(cv2.CAP_PROP_FPS)) == (False, 30)
    movie.release()
    assert images[-1].mean() < images[0].mean() - 5  # the colours deepen as the plane grows
    assert reports[-1] == (11, 11)


def test_a_movie_cuts_a_long_pause_short():
    assert len(movie_frames(np.array([0, 1, 3600.0]), speed=2)) == 15 + 30 + 1


def test_a_failing_encoder_is_reported(tmp_path):
    with pytest.raises(TankscopeError, match="could not be encoded"):
        write_movie(tmp_path / "absent" / "a.mp4", [np.zeros((301, 301, 3), np.uint8)] * 5)


@pytest.mark.parametrize("name", ["a.csv", "a.mp4"])
def test_a_cancelled_export_leaves_nothing(result, tmp_path, name):
    answers = iter([False, False, True])
    assert not export_result(result, tmp_path / name, cancelled=lambda: next(answers))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("a.gif",), "End it with .csv, .png or .mp4"),
        (("kept.csv",), "--force"),
        (("a.csv", "--frames", "9:"), "No frames are selected"),
        (("a.csv", "--probe", "50,20"), "outside the tank"),
        (("a.png", "--field", "velocity_std"), "ensemble method"),
        (("a.png", "--field", "colour"), "not a field"),
    ],
)
def test_a_refused_export_changes_nothing(result, tmp_path, capsys, words, cause):
    (tmp_path / "kept.csv").write_text("kept")
    command = Command(capsys, "export", result, "--out", tmp_path / words[0], *words[1:])
    assert command.status == 2
    assert cause in command.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
