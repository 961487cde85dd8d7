"""The commands that ask or tell something first. None of them holds up the picture."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtWidgets import QMessageBox

from app.gui.calibrate_dialog import CalibrateDialog
from app.gui.widgets import ask_output, ask_path, save_picture
from app.live.naming import dated_name

if TYPE_CHECKING:
    from app.gui.window import Window

_SOURCES = "Sources and setups (*.mcap *.nc *.csv *.tsv *.txt *.png *.tif *.tiff *.pgm *.toml)"
_GESTURES = (
    ("Click", "Drop a probe"),
    ("Drag", "Draw a line, or move a probe"),
    ("Right click", "Remove a probe, or the line"),
    ("Shift+drag", "Mark a stretch of the timeline"),
    ("1 to 0", "Choose a view"),
    ("Esc", "Dismiss a message, or stop typing"),
)


class Dialogs:
    def __init__(self, window: Window) -> None:
        self._window, self._desk = window, window.desk

    def _ask(self, title: str, kinds: str, use: Callable[[Path], None]) -> None:
        start = Path(self._desk.preferences.folder)
        ask_path(
            self._window,
            title,
            start,
            kinds,
            lambda path: self._window.commands.attempt(lambda: use(path)),
        )

    def _ask_output(self, title: str, suggested: Path, use: Callable[[Path], None]) -> None:
        ask_output(
            self._window,
            title,
            suggested,
            lambda path: self._window.commands.attempt(lambda: use(path)),
        )

    def open_file(self) -> None:
        self._ask("Open a source", f"{_SOURCES};;All files (*)", self._desk.open_path)

    def open_folder(self) -> None:
        self._ask("Open a folder of depth images", "", self._desk.open_path)

    def open_setup(self) -> None:
        self._ask("Open a setup", "Setups (*.toml);;All files (*)", self._desk.open_setup)

    def open_camera(self) -> None:
        preferences = self._desk.preferences
        self._desk.open(
            preferences.recall(preferences.camera.source if preferences.camera else "kinect")
        )

    def choose_folder(self) -> None:
        self._ask("Folder for recordings and snapshots", "", self._desk.set_folder)

    def save_setup(self) -> None:
        self._ask_output("Save the setup", self._desk.setup_path(), self._desk.save_setup)

    def export(self, suffix: str) -> None:
        self._ask_output(
            "Export", dated_name(self._desk.folder(), "tank", suffix), self._desk.export
        )

    def snapshot(self) -> None:
        path = dated_name(self._desk.folder(), "snapshot", ".png")
        save_picture(self._window.picture(), path)
        self._desk.notices.post("good", f"Saved {path}.")

    def calibrate(self) -> None:
        if self._desk.session and self._desk.session.replay:
            self._desk.session.replay.pause()  # the frames are taken from where it stands
        CalibrateDialog(self._window, self._desk).open()

    def show_keys(self) -> None:
        keyed = [
            (each.shortcut().toString(), each.iconText())
            for each in self._window.commands.actions.values()
        ]
        pairs = [*_GESTURES, *(pair for pair in keyed if pair[0])]
        cells = [f"<td><b>{keys}&nbsp;</b></td><td>{text}&emsp;</td>" for keys, text in pairs]
        half = (len(cells) + 1) // 2
        rows = ("".join(cells[index::half]) for index in range(half))
        table = "".join(f"<tr style='white-space: pre'>{each}</tr>" for each in rows)
        self.tell("Keys and mouse", f"<table cellpadding='2'>{table}</table>")

    def tell(self, title: str, text: str) -> None:
        QMessageBox(QMessageBox.Icon.NoIcon, title, text, parent=self._window).open()
