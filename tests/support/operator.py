"""An operator at the window, with a mouse and keys."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog

from app.gui.window import Window
from app.session.controller import Controller
from app.session.notices import Notices
from tests.support.session import hand_over

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
PATIENCE_MS = 240_000


class Operator:
    def __init__(self, qtbot, preferences):
        self.qtbot, self.controller = qtbot, Controller(preferences, Notices())
        self.window = Window(self.controller)
        self.canvas = self.window.views.canvas
        qtbot.addWidget(self.window)
        with qtbot.waitActive(self.window, timeout=PATIENCE_MS):
            self.window.show()

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)
        self.window.refresh()

    def watch(self, frames):
        for frame in frames:
            hand_over(self.controller.session, frame)
        self.wait_for_frame(frames[-1].time)

    def wait_for_frame(self, time):
        def shown():
            latest = self.controller.session and self.controller.session.latest
            return latest and abs(latest.frame.time - time) < 1e-6

        self.wait(shown)
        self.qtbot.wait(1)

    def press(self, name):
        self.window.refresh()
        self.click(self.window.toolbar.button(self.window.commands[name]))

    def key(self, key):
        self.window.refresh()
        self.qtbot.keyClick(self.window, key)

    def click(self, widget, at=None, button=LEFT):
        self.qtbot.mouseClick(widget, button, pos=at or widget.rect().center())

    def drag(self, widget, start, end, modifier=Qt.KeyboardModifier.NoModifier):
        self.qtbot.mousePress(widget, LEFT, modifier, start)
        self.qtbot.mouseMove(widget, end)
        self.qtbot.mouseRelease(widget, LEFT, modifier, end)

    def at(self, x, y):
        return self.canvas.place.to_widget(x, y).toPoint()

    def choose_file(self, path):
        dialog = next(each for each in self.window.findChildren(QFileDialog) if each.isVisible())
        dialog.focusWidget().setText(str(path))
        dialog.accept()
