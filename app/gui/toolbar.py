"""The row of large buttons, with the state of the recording."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QLineEdit, QSizePolicy, QToolBar, QToolButton

from acquisition.recording.writer import RecordingStatus
from app.gui.commands import Commands
from app.gui.widgets import label, set_level
from app.live.wording import clock, disk_left

_LOW_DISK_SECONDS = 600


class Toolbar(QToolBar):
    def __init__(self, commands: Commands) -> None:
        super().__init__("Toolbar", movable=False)
        self.setObjectName("toolbar")
        self.setIconSize(QSize(22, 22))
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.toggleViewAction().setVisible(False)
        self.elapsed, self.disk = label(scale=1.5, bold=True), label(scale=0.9, muted=True)
        set_level(self.elapsed, "error")
        self.disk.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.disk.setMinimumWidth(1)
        self.note = QLineEdit(placeholderText="Note's text")
        self.note.setFixedWidth(110)
        self.note.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.note.returnPressed.connect(commands["note"].trigger)

        self.addActions([commands[name] for name in ("open", "camera", "calibrate")])
        self.addSeparator()
        self.addActions([commands["record"], commands["note"]])
        self._while_recording = [self.addWidget(self.note), self.addWidget(self.elapsed)]
        self.addWidget(self.disk)
        self.addActions([commands["arrows"], commands["tracers"]])
        self.addSeparator()
        self.addActions([commands["snapshot"], commands.exports.menuAction()])
        self.button(commands["record"]).setObjectName("record")
        export = self.button(commands.exports.menuAction())
        export.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)

    def button(self, action: QAction) -> QToolButton:
        widget = self.widgetForAction(action)
        assert isinstance(widget, QToolButton)
        return widget

    def show_recording(self, status: RecordingStatus | None) -> None:
        for action in self._while_recording:
            action.setVisible(status is not None)
        self.disk.setText(disk_left(status.free_bytes, status.seconds_left) if status else "")
        if status is not None:
            self.elapsed.setText(f" {clock(status.seconds)} ")
            is_low = status.seconds_left is not None and status.seconds_left < _LOW_DISK_SECONDS
            set_level(self.disk, "error" if is_low else "")
