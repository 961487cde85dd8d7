"""The dialogs, the guided calibration among them. None of them holds up the picture."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QAction, QMouseEvent, QPainter, QPixmap
from PySide6.QtWidgets import QDialog, QDoubleSpinBox, QGridLayout, QMessageBox, QWidget

from acquisition.sources.catalogue import CAMERAS
from app.gui import marks
from app.gui.canvas import Canvas, Placement
from app.gui.status import JobProgress
from app.gui.theme import HALO
from app.gui.widgets import (
    Card,
    Part,
    ask_output,
    ask_path,
    button,
    column,
    label,
    row,
    save_picture,
    set_level,
    wrapped,
)
from app.presentation.pictures import PictureMaker
from app.presentation.views import CAMERA, MM
from app.session.controller import Controller
from app.session.guided_calibration import GuidedCalibration
from app.session.notices import record_failure
from app.system.files import dated_name
from assimilation.numerics.arrays import Floats

_SOURCES = "Sources and setups (*.mcap *.nc *.csv *.tsv *.txt *.png *.tif *.tiff *.pgm *.toml)"
_GESTURES = (
    ("Click", "Drop a probe"),
    ("Drag", "Draw a line, or move a probe"),
    ("Right click", "Remove a probe, or the line"),
    ("Shift+drag", "Mark a stretch of the timeline"),
    ("1 to 0", "Choose a view"),
    ("Esc", "Dismiss a message, or stop typing"),
)

_REFRESH_MS = 100
_CORNER_REACH = 22  # pixels within which a press takes hold of a corner
_LARGEST_MM = 100_000


class Dialogs:
    """`attempt` runs what was asked for, and shows its failure."""

    def __init__(
        self,
        window: QWidget,
        controller: Controller,
        attempt: Callable[[Callable[[], object]], None],
    ) -> None:
        self._window, self._controller, self._attempt = window, controller, attempt

    def _ask(self, title: str, kinds: str, use: Callable[[Path], None]) -> None:
        start = Path(self._controller.preferences.folder)
        ask_path(self._window, title, start, kinds, lambda path: self._attempt(lambda: use(path)))

    def _ask_output(self, title: str, suggested: Path, use: Callable[[Path], None]) -> None:
        ask_output(self._window, title, suggested, lambda path: self._attempt(lambda: use(path)))

    def open_file(self) -> None:
        self._ask("Open a source", f"{_SOURCES};;All files (*)", self._controller.open_path)

    def open_folder(self) -> None:
        self._ask("Open a folder of depth images", "", self._controller.open_path)

    def open_setup(self) -> None:
        self._ask("Open a setup", "Setups (*.toml);;All files (*)", self._controller.open_setup)

    def open_camera(self) -> None:
        preferences = self._controller.preferences
        name = preferences.camera.source if preferences.camera else next(iter(CAMERAS))
        self._controller.open(preferences.recall(name))

    def choose_folder(self) -> None:
        self._ask("Folder for recordings and snapshots", "", self._controller.set_folder)

    def save_setup(self) -> None:
        self._ask_output(
            "Save the setup", self._controller.setup_path(), self._controller.save_setup
        )

    def export(self, suffix: str) -> None:
        self._ask_output(
            "Export", dated_name(self._controller.folder(), "tank", suffix), self._controller.export
        )

    def snapshot(self, picture: QPixmap) -> None:
        path = dated_name(self._controller.folder(), "snapshot", ".png")
        save_picture(picture, path)
        self._controller.notices.post("good", f"Saved {path}.")

    def calibrate(self) -> None:
        if self._controller.session and self._controller.session.replay:
            self._controller.session.replay.pause()  # the frames are taken from where it stands
        CalibrateDialog(self._window, self._controller).open()

    def show_keys(self, actions: Iterable[QAction]) -> None:
        keyed = [(each.shortcut().toString(), each.iconText()) for each in actions]
        pairs = [*_GESTURES, *(pair for pair in keyed if pair[0])]
        cells = [f"<td><b>{keys}&nbsp;</b></td><td>{text}&emsp;</td>" for keys, text in pairs]
        half = (len(cells) + 1) // 2
        rows = ("".join(cells[index::half]) for index in range(half))
        table = "".join(f"<tr style='white-space: pre'>{each}</tr>" for each in rows)
        self.tell("Keys and mouse", f"<table cellpadding='2'>{table}</table>")

    def tell(self, title: str, text: str) -> None:
        QMessageBox(QMessageBox.Icon.NoIcon, title, text, parent=self._window).open()


class _CornerView(Canvas):
    """The camera's picture, with an outline whose corners can be dragged."""

    corners_moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.corners: Floats | None = None
        self._held: int | None = None

    def show_corners(self, corners: Floats | None) -> None:
        self.corners = None if corners is None else corners.copy()
        self.redraw()

    def paint_marks(self, painter: QPainter, place: Placement) -> None:
        if self.corners is not None:
            painter.setClipRect(QRectF(place.rect))
            marks.draw_outline(painter, place, self.corners.tolist())
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.setPen(marks.pen(HALO, 2))
            for point in self._handles(place):
                painter.drawEllipse(point, 10, 10)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.place is not None and self.corners is not None:
            away = [QLineF(event.position(), each).length() for each in self._handles(self.place)]
            self._held = int(np.argmin(away)) if min(away) <= _CORNER_REACH else None

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._held is not None and self.place is not None and self.corners is not None:
            self.corners[self._held] = self.place.from_widget(event.position())
            self.redraw()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        held, self._held = self._held, None
        if held is not None:
            self.corners_moved.emit()

    def _handles(self, place: Placement) -> list[QPointF]:
        return [] if self.corners is None else [place.to_widget(*each) for each in self.corners]


class CalibrateDialog(QDialog):
    """Nothing can be saved but a calibration that has succeeded with the values shown."""

    def __init__(self, parent: QWidget, controller: Controller) -> None:
        super().__init__(parent)
        assert controller.session is not None
        self._controller, self._session = controller, controller.session
        self.guide = GuidedCalibration(controller.session, controller.spec)
        self._pictures = PictureMaker()
        self.view = _CornerView()
        self.sizes = [self._size_box(metres) for metres in self.guide.size]
        self.seen = label(muted=True)
        self.verdict = wrapped(label(scale=1.05))
        self.verdict.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.progress = JobProgress()
        self._create_buttons()
        self._lay_out()
        self.setWindowTitle("Calibrate")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.view.corners_moved.connect(self._on_corners)
        self._timer = QTimer(self, interval=_REFRESH_MS)
        self._timer.timeout.connect(self._refresh)
        self._timer.start()
        self._show_state()
        self._refresh()

    def save_to(self, path: Path) -> None:
        """Write the setup, and carry on with it."""
        if (result := self.guide.result) is not None:
            result.setup.save(path, force=True)
            self._controller.use_setup(result.setup, path)
            self._controller.notices.post("good", f"Saved {path}, which is now in use.")
            self.accept()

    def done(self, result: int) -> None:
        self._timer.stop()
        self.guide.close()
        super().done(result)

    def _size_box(self, metres: float) -> QDoubleSpinBox:
        box = QDoubleSpinBox(minimum=1, maximum=_LARGEST_MM, decimals=1, suffix=" mm")
        box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        box.setKeyboardTracking(False)
        box.setValue(metres * MM)
        box.valueChanged.connect(self._on_size)
        return box

    def _create_buttons(self) -> None:
        guide = self.guide
        self.capture = button(
            "Capture still water", "Takes three seconds of frames", lambda: self._do(guide.capture)
        )
        self.capture.setProperty("role", "primary")
        self.empty = button(
            "Empty tank",
            "Optional: capture the dry tank, to measure the bed and the depth",
            lambda: self._do(guide.capture_empty),
        )
        self.lens = button("Lens file…", "Optional: intrinsics from ROS or OpenCV", self._ask_lens)
        self.turn = button(
            "Move the origin",
            "To the next corner that x can run from",
            lambda: self._do(guide.turn),
        )
        self.save = button(
            "Save and use…", "The file that tankscope run takes", self._ask_file, True
        )

    def _lay_out(self) -> None:
        sizes = QGridLayout()
        sizes.setVerticalSpacing(0)
        for index, name in enumerate(("Length", "Width", "Still depth")):
            self.sizes[index].setAccessibleName(name)
            sizes.addWidget(label(name, muted=True), 0, index)
            sizes.addWidget(self.sizes[index], 1, index)
        corners = "Drag a corner that is off the water's edge. Then check the axes."
        steps: dict[str, list[Part]] = {
            "Aim the camera at the tank": [self.seen],
            "Give the tank's inner size": [sizes],
            "Let the dyed water settle": [self.capture, row(self.empty, self.lens)],
            "Check the outline": [wrapped(label(corners, muted=True)), self.turn],
        }
        side = column(margin=14)
        for count, (title, parts) in enumerate(steps.items(), 1):
            side.addLayout(column(label(f"{count}  {title}", 1.1, bold=True), *parts))
            side.addSpacing(8)
        side.addWidget(self.progress)
        side.addWidget(self.verdict, 1)
        side.addLayout(row(None, button("Close", "Leave without saving", self.reject), self.save))
        panel = Card(side)
        panel.setFixedWidth(24 * self.fontMetrics().height())
        self.setLayout(row(Card(row(self.view, margin=6)), panel, margin=8))
        self.resize(1180, 640)

    def _do(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.guide.problem = record_failure(error)
        self._show_state()

    def _on_size(self) -> None:
        length, width, depth = (box.value() / MM for box in self.sizes)
        if not np.allclose((length, width, depth), self.guide.size, rtol=0, atol=0.06 / MM):
            self.guide.size = (length, width, depth)
            self._do(self.guide.fit)

    def _on_corners(self) -> None:
        if (corners := self.view.corners) is not None:
            self._do(lambda: self.guide.move_corners(corners))

    def _ask_lens(self) -> None:
        def use(path: Path) -> None:
            self._do(lambda: self.guide.use_lens(path))

        ask_path(self, "Open the lens's intrinsics", Path.cwd(), "YAML (*.yaml *.yml)", use)

    def _ask_file(self) -> None:
        def ask() -> None:
            ask_output(self, "Save the setup", self._controller.setup_path(), save)

        def save(path: Path) -> None:
            self._do(lambda: self.save_to(path))

        self._do(ask)

    def _refresh(self) -> None:
        if self.guide.poll():
            self._show_state()
        if self.guide.job is not None:
            self.progress.show_job(self.guide.job)
        processed = self.guide.shown()
        zoom = self.guide.corners if self.guide.still and not self.guide.problem else None
        picture = self._pictures.picture(CAMERA, processed, zoom) if processed else None
        self.view.show_picture(picture, "Waiting for the camera")
        if picture is not None:
            share = np.isfinite(picture.values).mean()
            self.seen.setText(f"{100 * share:.0f} % of the picture has a depth.")

    def _show_state(self) -> None:
        guide, busy = self.guide, self.guide.job is not None
        for widget in (self.view, self.capture, self.empty, self.lens, *self.sizes):
            widget.setEnabled(not busy)
        self.sizes[2].setEnabled(not busy and guide.empty is None)
        self.sizes[2].setValue(guide.size[2] * MM)
        self.turn.setEnabled(not busy and guide.corners is not None)
        self.save.setEnabled(not busy and guide.result is not None)
        self.progress.setVisible(busy)
        self.view.show_corners(guide.corners)
        level, text = guide.verdict()
        self.verdict.setText(text)
        set_level(self.verdict, level)
