"""`doctor`, and the check of the display that the window shares with it."""

import json
import sys

import pytest

from app.cli import doctor, main
from app.system import display
from tests.support.cameras import script_kinect

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the faults are caused as on Linux")


@pytest.fixture
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def test_a_machine_without_camera_or_display_can_still_work(
    monkeypatch, tmp_path, capsys, no_display
):
    script_kinect(monkeypatch, tmp_path, "permission")
    monkeypatch.setattr(doctor, "_TIMED_FRAMES", 6)
    monkeypatch.setattr(doctor, "CAMERA_RATE", 1e9)
    assert main(["doctor", "--json", "--grid", "40x16", "--members", "8"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["libraries"]["state"] == "ok"
    assert "no display" in report["display"]["text"]
    assert "udev" in report["camera"]["text"]
    assert "coarser --grid" in report["frame_rate"]["text"]
    assert report["frame_rate"]["grid"] == [40, 16]
    assert report["frame_rate"]["frames_per_second"] > 0


def test_a_broken_library_is_a_failure(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert main(["doctor"]) == 1
    assert "Libraries   failed   netCDF4 cannot be loaded" in capsys.readouterr().out


def test_a_working_camera_is_measured(monkeypatch, tmp_path):
    script_kinect(monkeypatch, tmp_path, "none")
    finding = doctor.check_camera(0)
    assert finding.state == "ok"
    assert finding.figures == {
        "frames_per_second": pytest.approx(30),
        "valid_fraction": 1,
        "cameras": {"kinect": "Kinect v1"},
    }


def test_a_camera_that_drops_out_is_not_passed(monkeypatch, tmp_path):
    script_kinect(monkeypatch, tmp_path, "unplug 3", "none")
    finding = doctor.check_camera(0)
    assert finding.state == "warning"
    assert "unplugged" in finding.text


def test_offscreen_counts_as_a_display():
    assert display.display_problem() is None


def test_missing_libraries_come_with_the_line_that_installs_them(monkeypatch):
    monkeypatch.setitem(display._QT_LIBRARIES, "libtankscope-absent.so.1", "absent1")
    assert display.display_problem().endswith("\nsudo apt-get install absent1")


def test_a_platform_that_aborts_qt_does_not_abort_the_application(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "no-such-platform")
    done = []
    assert "Qt cannot open the display" in display.display_problem(lambda: done.append("loading"))
    assert done == ["loading"]


@pytest.mark.parametrize(
    ("absent", "cause"), [("PySide6", "not installed"), ("PySide6.QtWidgets", "cannot be loaded")]
)
def test_a_qt_that_is_absent_or_broken_is_no_display(monkeypatch, absent, cause):
    monkeypatch.setitem(sys.modules, absent, None)
    assert cause in display.display_problem()
