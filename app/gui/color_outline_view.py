"""The colour camera's picture with the water's outline on it, whose corners can be dragged."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QImage, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from app.gui import marks, theme
from app.gui.canvas import Placement
from app.gui.outline_view import CORNER_REACH, SHORTEST_DRAG, edge_through
from app.presentation.pictures import Extent
from app.presentation.tank_outline import COLOR_LINE_COLOUR, color_lines
from assimilation.numerics.arrays import Floats
from calibration.result import Calibration

DIRECTIONS = "The line should lie on the water's edge, and the dots on the rim. If not, drag it."
_MARGIN = 0.2  # of the outline's size, shown around it
_HANDLE = 10  # of the widget's pixels


class ColorOutlineView(QWidget):
    """Places are the image's pixels. `dragged` gives the corners for a drag of one, or of all."""

    corners_moved = Signal(object)

    def __init__(self, dragged: Callable[[int | None, Floats, Floats], Floats]) -> None:
        super().__init__()
        self._dragged = dragged
        self._image = QImage()
        self._corners: Floats = np.zeros((4, 2))
        self._calibration: Calibration | None = None
        self._pressed: QPointF | None = None
        self._moving: Floats | None = None

    @property
    def place(self) -> Placement:
        """Of the part around the outline; of the whole picture if the camera is not placed."""
        low, high = np.zeros(2), np.array([self._image.width(), self._image.height()], float)
        margin = _MARGIN * np.ptp(self._corners, axis=0).max()
        if self._calibration and self._calibration.color:
            low = np.maximum(low, self._corners.min(axis=0) - margin)
            high = np.minimum(high, self._corners.max(axis=0) + margin)
        # A corner beyond the picture's edge must be within reach too.
        left, top = np.minimum(low, self._corners.min(axis=0)) - 0.5
        right, bottom = np.maximum(high, self._corners.max(axis=0)) - 0.5
        room = self.rect().adjusted(*(2 * [_HANDLE + 2]), *(2 * [-_HANDLE - 2]))
        return Placement.fit(room, Extent(left, right, bottom, top, in_pixels=True))

    def show_tank(
        self, picture: NDArray[np.uint8], corners: Floats, calibration: Calibration
    ) -> None:
        (height, width), rgb = picture.shape[:2], QImage.Format.Format_RGB888
        self._image = QImage(picture.tobytes(), width, height, 3 * width, rgb).copy()
        self._corners, self._calibration = corners, calibration
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self._calibration is not None:
            self._pressed = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        start, end = self._pressed, event.position()
        if start is None or (self._moving is None and QLineF(start, end).length() < SHORTEST_DRAG):
            return
        place = self.place
        outline = marks.polyline(place, self._corners)
        away = np.array([QLineF(start, point).length() for point in outline.toList()])
        corner = int(away.argmin()) if away.min() <= CORNER_REACH else None
        if corner is not None or outline.containsPoint(start, Qt.FillRule.OddEvenFill):
            self._moving = self._dragged(corner, *np.array([*map(place.from_widget, (start, end))]))
            self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            moved, self._pressed, self._moving = self._moving, None, None
            if moved is not None:
                self.corners_moved.emit(moved)

    def paintEvent(self, event: QPaintEvent) -> None:
        if (calibration := self._calibration) is None:
            return
        place, corners = self.place, self._corners if self._moving is None else self._moving
        if calibration.color is not None and self._moving is None:
            water, rims = color_lines(calibration)
        else:
            water, rims = [edge_through(corners, calibration.shape == "round")], []
        with QPainter(self) as painter:
            painter.setRenderHints(
                QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
            )
            painter.setClipRect(place.rect)
            whole = QRectF(self._image.rect()).translated(-0.5, -0.5)
            painter.drawImage(place.transform.mapRect(whole), self._image)
            # Thin, so that the edges which they should lie on stay in sight.
            for lines, style in ((water, Qt.PenStyle.SolidLine), (rims, Qt.PenStyle.DotLine)):
                painter.setPen(marks.pen(COLOR_LINE_COLOUR, 1.3, style))
                for line in lines:
                    painter.drawPolyline(marks.polyline(place, line))
            painter.setClipping(False)
            for colour, width in ((theme.INK, 4), (theme.HALO, 2)):
                painter.setPen(marks.pen(colour, width))
                for point in marks.polyline(place, corners).toList():
                    painter.drawEllipse(point, _HANDLE, _HANDLE)
