"""The camera's picture with the calibrated tank on it, to be corrected with the mouse."""

from collections.abc import Callable
from enum import Enum

import cv2
import numpy as np
from PySide6.QtCore import QLineF, QPoint, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QBrush, QColor, QMouseEvent, QPainter

from app.gui import marks, theme
from app.gui.canvas import Canvas, Placement
from app.presentation.tank_outline import (
    OBSTACLE_COLOUR,
    SHORE_COLOUR,
    TankLines,
)
from assimilation.numerics.arrays import Floats
from calibration.outline import CIRCLE, Outline

# In the widget's pixels.
CORNER_REACH, _REACH = 22, 12  # within which a press takes hold
SHORTEST_DRAG = 3


class OutlineTool(Enum):
    """Each with its directions."""

    OUTLINE = "Drag a corner or the whole outline. Click a side to choose what it is."
    OBSTACLES = "Drag a box, or click corners and then the first again. Right-click to remove."
    GAUGES = "Click to place, drag to move, double-click to name. Right-click to remove."


class OutlineView(Canvas):
    """Places are the image's pixels. `dragged` gives the corners for a drag of one, or of all."""

    corners_moved = Signal()
    side_clicked = Signal(int, QPoint)  # with where on the screen
    obstacle_drawn = Signal(object)
    obstacle_erased = Signal(object)
    gauge_placed = Signal(object, object)  # with the name of the one that was moved, or None
    gauge_erased = Signal(str)
    gauge_opened = Signal(str)

    def __init__(self, dragged: Callable[[int | None, Floats, Floats], Floats]) -> None:
        super().__init__()
        self.corners: Floats | None = None
        self.lines: TankLines | None = None
        self._dragged, self._tool, self._is_round = dragged, OutlineTool.OUTLINE, False
        self._pressed: QPointF | None = None
        self._pointer = QPointF()
        self._is_dragging = False
        self._sketch: list[Floats] = []
        self.setMouseTracking(True)

    def use(self, tool: OutlineTool) -> None:
        self._tool, self._sketch = tool, []
        is_drawing = tool is not OutlineTool.OUTLINE
        self.setCursor(Qt.CursorShape.CrossCursor if is_drawing else Qt.CursorShape.ArrowCursor)
        self.redraw()

    def show_tank(self, corners: Floats | None, lines: TankLines | None, is_round: bool) -> None:
        """Without `lines` there is no calibration, and the corners are all that is drawn."""
        self.corners, self.lines, self._is_round = corners, lines, is_round
        self.redraw()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pointer = event.position()
        if self.place is None or self.corners is None:
            return
        if event.button() == Qt.MouseButton.LeftButton:
            self._pressed, self._is_dragging = event.position(), False
        elif event.button() == Qt.MouseButton.RightButton:
            self._erase(event.position())

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._pointer, start = event.position(), self._pressed
        if start is not None and QLineF(start, self._pointer).length() >= SHORTEST_DRAG:
            self._is_dragging = True
        if self._is_dragging or self._sketch:
            self.redraw()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._pressed is None or event.button() != Qt.MouseButton.LeftButton:
            return
        self._pointer, start, was_dragged = event.position(), self._pressed, self._is_dragging
        corners, box = self._moving_corners(), self._box()
        self._pressed, self._is_dragging = None, False
        if corners is not None:
            self.corners, self.lines = corners, None
            self.corners_moved.emit()
        elif box is not None:
            self.obstacle_drawn.emit(box)
        elif self._tool is OutlineTool.OBSTACLES:
            self._add_corner(self._pointer)
        elif self._tool is OutlineTool.GAUGES:
            if was_dragged or self._gauge_at(start) is None:
                self.gauge_placed.emit(self._pixel(self._pointer), self._gauge_at(start))
        elif not was_dragged and (side := self._side_at(start)) is not None:
            self.side_clicked.emit(side, event.globalPosition().toPoint())
        self.redraw()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self._tool is OutlineTool.GAUGES and (name := self._gauge_at(event.position())):
            self.gauge_opened.emit(name)
        elif len(self._sketch) > 2:
            self._finish_sketch()

    def paint_marks(self, painter: QPainter, place: Placement) -> None:
        moving = self._moving_corners()
        corners = self.corners if moving is None else moving
        if corners is None:
            return
        painter.setClipRect(QRectF(place.rect))
        painter.setFont(theme.font(0.95))
        if self.lines is not None and moving is None:
            self._paint_tank(painter, place, self.lines)
        else:
            marks.draw_edge(painter, marks.polyline(place, edge_through(corners, self._is_round)))
        points = marks.polyline(place, corners).toList()
        marks.draw_origin(painter, place, corners)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.setPen(marks.pen(theme.HALO, 2))
        for point in points if self._tool is OutlineTool.OUTLINE else ():
            painter.drawEllipse(point, 10, 10)
        if (box := self._box()) is not None:
            marks.draw_edge(painter, marks.polyline(place, box[[0, 1, 2, 3, 0]]), OBSTACLE_COLOUR)
        elif self._sketch:
            line = marks.polyline(place, np.array([*self._sketch, self._pixel(self._pointer)]))
            marks.draw_edge(painter, line, OBSTACLE_COLOUR)
            marks.draw_dot(painter, line.first(), OBSTACLE_COLOUR, 4)

    def _paint_tank(self, painter: QPainter, place: Placement, lines: TankLines) -> None:
        for shore in lines.shores:
            marks.draw_edge(painter, marks.polyline(place, shore), SHORE_COLOUR, is_dashed=True)
        painter.setPen(marks.pen(OBSTACLE_COLOUR, 2))
        painter.setBrush(QBrush(QColor(OBSTACLE_COLOUR), Qt.BrushStyle.BDiagPattern))
        for polygon in lines.obstacles:
            painter.drawPolygon(marks.polyline(place, polygon))
        marks.draw_sides(painter, place, lines, labels=True)
        held = self._gauge_at(self._pressed) if self._pressed and self._is_dragging else None
        for name, pixel in lines.gauges.items():
            is_held = name == held and self._tool is OutlineTool.GAUGES
            point = self._pointer if is_held else place.to_widget(*pixel)
            marks.draw_diamond(painter, point)
            marks.draw_name(painter, place, point, name)

    def _pixel(self, position: QPointF) -> Floats:
        assert self.place is not None
        return np.array(self.place.from_widget(position))

    def _distances(self, position: QPointF, pixels: Floats) -> Floats:
        assert self.place is not None
        points = marks.polyline(self.place, pixels).toList()
        return np.array([QLineF(position, point).length() for point in points])

    def _moving_corners(self) -> Floats | None:
        start, corners = self._pressed, self.corners
        if start is None or corners is None or self.place is None:
            return None
        if not self._is_dragging or self._tool is not OutlineTool.OUTLINE:
            return None
        # A corner that is out of view is taken hold of at the picture's edge.
        shown = np.array([self._pixel(self.place.to_widget(*corner)) for corner in corners])
        away = self._distances(start, shown)
        corner = int(away.argmin()) if away.min() <= CORNER_REACH else None
        if corner is None and not self._is_inside(start, corners):
            return None
        return self._dragged(corner, self._pixel(start), self._pixel(self._pointer))

    def _box(self) -> Floats | None:
        """That being dragged out, with its sides along the tank's."""
        if self._pressed is None or self.corners is None or self._sketch:
            return None
        is_long = QLineF(self._pressed, self._pointer).length() > _REACH
        if not (self._is_dragging and is_long and self._tool is OutlineTool.OBSTACLES):
            return None
        to_image = _from_unit_square(self.corners)
        ends = np.array([[self._pixel(self._pressed), self._pixel(self._pointer)]])
        (x0, y0), (x1, y1) = cv2.perspectiveTransform(ends, np.linalg.inv(to_image))[0]
        box = np.array([[(x0, y0), (x1, y0), (x1, y1), (x0, y1)]])
        return np.asarray(cv2.perspectiveTransform(box, to_image)[0], float)

    def _add_corner(self, position: QPointF) -> None:
        if len(self._sketch) > 2 and self._distances(position, self._sketch[0][None])[0] <= _REACH:
            self._finish_sketch()
        else:
            self._sketch.append(self._pixel(position))

    def _finish_sketch(self) -> None:
        sketch, self._sketch = self._sketch, []
        self.obstacle_drawn.emit(np.array(sketch))

    def _erase(self, position: QPointF) -> None:
        if self._sketch:
            self._sketch = []
            self.redraw()
        elif name := self._gauge_at(position):
            self.gauge_erased.emit(name)
        elif self.lines and any(self._is_inside(position, each) for each in self.lines.obstacles):
            self.obstacle_erased.emit(self._pixel(position))

    def _is_inside(self, position: QPointF, pixels: Floats) -> bool:
        assert self.place is not None
        return marks.polyline(self.place, pixels).containsPoint(position, Qt.FillRule.OddEvenFill)

    def _gauge_at(self, position: QPointF) -> str | None:
        if not (self.lines and self.lines.gauges):
            return None
        away = self._distances(position, np.array(list(self.lines.gauges.values())))
        return list(self.lines.gauges)[away.argmin()] if away.min() <= _REACH else None

    def _side_at(self, position: QPointF) -> int | None:
        """A round wall is always a wall."""
        if self.lines is None or CIRCLE in self.lines.sides:
            return None
        away = [self._distances(position, points).min() for points, _ in self.lines.sides.values()]
        return int(np.argmin(away)) if min(away) <= CORNER_REACH else None


def _from_unit_square(corners: Floats) -> Floats:
    square = Outline("rectangle", 1, 1).corners[:, :2].astype(np.float32)
    return np.asarray(cv2.getPerspectiveTransform(square, corners.astype(np.float32)), float)


def edge_through(corners: Floats, is_round: bool) -> Floats:
    if not is_round:
        return corners[[0, 1, 2, 3, 0]]
    circle = Outline("round", 1, 1).along(CIRCLE, np.linspace(0, 1, 65))[0]
    return np.asarray(cv2.perspectiveTransform(circle[None], _from_unit_square(corners))[0], float)
