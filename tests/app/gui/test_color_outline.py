"""The colour camera in the calibration window, with the mouse."""

from dataclasses import replace

import numpy as np
import pytest

from acquisition.source import ColorFrame, DepthFrame
from app.gui.calibrate_dialog import CalibrateDialog
from app.setup import load_setup
from benchmarks.reference.kinect import Camera, ColorCamera, Rig
from tests.support.session import HandCamera, start

RIG = Rig(0.32, 0.2, 0.03, 0.8, (-6, 4), -12)


@pytest.fixture(autouse=True)
def _few_frames(monkeypatch):
    monkeypatch.setattr("app.session.guided_calibration.STILL_FRAMES", 4)


def captured(operator, rig, brightness):
    """The dialog after a capture, and the true corners in the colour image."""
    kinect = Camera(rig, 5)
    color = ColorCamera(kinect, 5)
    tracers = np.random.default_rng(0).uniform(0, (rig.length, rig.width, 0), (400, 3))
    image = (color.frame(tracers) * (brightness or 0)).astype(np.uint8)
    colors = () if brightness is None else (ColorFrame(0.0, image),)
    frames = [
        DepthFrame(n / 30, kinect.frame(np.zeros((2, 2)), None, 0.0), colors=colors)
        for n in range(5)
    ]
    session = start(operator.controller, camera := HandCamera(), None)
    operator.watch(frames[:1])
    operator.click(operator.window.status.remedy.button)
    dialog = operator.window.findChild(CalibrateDialog)
    for box, metres in zip(dialog.sizes, (rig.length, rig.width, rig.depth), strict=True):
        box.setValue(1000 * metres)
    operator.click(dialog.capture)
    operator.wait(lambda: session._listeners)
    camera.put(*frames[1:])
    operator.wait(lambda: dialog.guide.result is not None)
    operator.click(dialog.tools, dialog.tools.tabRect(dialog.tools.count() - 1).center())
    return dialog, color.pixels(rig.corners)


def drag(operator, view, start, end):
    operator.drag(view, *(view.place.to_widget(*pixel).toPoint() for pixel in (start, end)))


def corners_of(setup):
    return setup.calibration.color.pixels(setup.calibration.outline.corners)


def test_the_camera_is_found_can_be_moved_and_is_found_again(operator, tmp_path):
    dialog, true = captured(operator, RIG, 1.0)
    view, guide = dialog.color_view, dialog.guide
    assert view.isVisible() and not dialog.view.isVisible()
    assert "Placed by the edges" in dialog.color_verdict.text()
    np.testing.assert_allclose(corners_of(guide.result.setup), true, atol=0.7)
    drag(operator, view, true.mean(axis=0), true.mean(axis=0) + 8)
    np.testing.assert_allclose(corners_of(guide.result.setup), true + 8, atol=1.2)
    drag(operator, view, true[0] + 8, true[0] + 45)
    assert "No colour camera" in dialog.color_verdict.text()
    assert guide.result.setup.calibration.color is None
    operator.click(dialog.find_color)
    dialog.save_to(tmp_path / "tank.toml")
    np.testing.assert_allclose(corners_of(load_setup(tmp_path / "tank.toml")), true, atol=0.7)


def test_a_camera_that_is_not_found_is_placed_corner_by_corner_and_stays(operator):
    dialog, true = captured(operator, RIG, 0.0)
    guide = dialog.guide
    assert "could not be placed" in dialog.color_verdict.text()
    assert "--" not in dialog.color_verdict.text()
    for corner in range(4):
        assert dialog.save.isEnabled()
        assert corner > 0 or guide.result.setup.calibration.color is None
        drag(operator, dialog.color_view, guide.color.corners[corner], true[corner])
    assert "Placed by its corners" in dialog.color_verdict.text()
    np.testing.assert_allclose(corners_of(guide.result.setup), true, atol=1.2)
    operator.click(dialog.tools, dialog.tools.tabRect(0).center())
    operator.click(dialog.turn)
    operator.wait(lambda: guide.job is None)
    np.testing.assert_allclose(corners_of(guide.result.setup), np.roll(true, 2, axis=0), atol=1.2)


def test_a_round_outline_keeps_its_form(operator):
    dialog, _ = captured(operator, replace(RIG, length=0.3, width=0.3, shape="round"), 1.0)
    before = dialog.guide.color.corners
    drag(operator, dialog.color_view, before[2], before[2] + 0.05 * (before[2] - before[0]))
    after = corners_of(dialog.guide.result.setup)
    np.testing.assert_allclose(after, before[0] + 1.05 * (before - before[0]), atol=1.5)


def test_without_colour_frames_nothing_speaks_of_colour(operator):
    dialog, _ = captured(operator, RIG, None)
    assert not dialog.tools.isTabVisible(dialog.tools.count() - 1)
    assert dialog.view.isVisible() and not dialog.color_verdict.isVisible()
