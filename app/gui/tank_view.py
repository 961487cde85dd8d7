"""The tank seen from above: arrows, trails, the vessel, and the probes and line laid on it."""

import math
from dataclasses import replace

import numpy as np
from PySide6.QtCore import QEvent, QLineF, QPointF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPixmap

from app.gui import marks, theme
from app.gui.canvas import Canvas, Placement, draw_text
from app.gui.tracers import MEASURED, bare_marks
from app.presentation.history import History
from app.presentation.plan_view import ArrowLattice, Trails, surface_flow
from app.presentation.scales import SteadyLimit, peak
from app.presentation.seeding import Seeding, latest_measured
from app.presentation.tank_outline import tank_lines
from app.presentation.views import MM, ProcessedFrame
from app.presentation.wording import number
from app.setup import Probe, Setup
from assimilation.derived import Section
from assimilation.estimate import Estimate
from assimilation.numerics.arrays import Floats

_PITCH = (30, 44)  # pixels between arrows, in a small picture and in a large one
_ARROWS = (130, 320)  # how many fill a small picture, and the most in any
_REFERENCE = 1.5  # pitches; the length of an arrow at the top of the range of speeds
_SLOWEST_SCALE = 0.005  # m/s; still water's noise is not blown up into a gale
_REACH = 12  # pixels within which a click takes hold of a probe
_Point = tuple[float, float]


class SetupView(Canvas):
    """A picture with the vessel on it, or in the camera's image the tank's outline."""

    def __init__(self, axes: bool = True) -> None:
        super().__init__(axes)
        self.setup: Setup | None = None

    def use_setup(self, setup: Setup | None) -> None:
        if setup is not self.setup:
            self.setup = setup
            self.redraw()

    def paint_marks(self, painter: QPainter, place: Placement) -> None:
        painter.setFont(theme.font(0.95))
        if self.setup and not place.extent.in_pixels:
            marks.draw_vessel(painter, place, self.setup.tank, self.has_axes)
        elif self.setup and self.setup.calibration:
            painter.setClipRect(place.rect)
            lines = tank_lines(self.setup)
            marks.draw_sides(painter, place, lines, labels=False)
            marks.draw_origin(painter, place, lines.corners, self.has_axes)


class TankView(SetupView):
    """A click drops a probe, a drag moves one or draws a line, and a right click removes either."""

    probes_changed = Signal()
    line_drawn = Signal()
    pointed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.arrows, self.trails = True, False
        self.at_surface = False
        self.line: tuple[_Point, _Point] | None = None
        self.pointer: QPointF | None = None
        self.history = History()
        self.seeding: Seeding | None = None
        self._bare: QPixmap | None = None
        self._measured: Floats | None = None  # the tracers' velocity, while their view is shown
        self._estimate: Estimate | None = None
        self._trails: Trails | None = None
        self._speed = SteadyLimit(_SLOWEST_SCALE)
        self._lattice: tuple[ArrowLattice, Floats, Floats] | None = None
        self._pressed: QPointF | None = None
        self._held: Probe | None = None
        self._dragged: QPointF | None = None
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setCursor(Qt.CursorShape.CrossCursor)

    @property
    def section(self) -> Section | None:
        setup = self.history.setup
        return Section(setup.tank, *self.line) if setup and self.line else None

    def start(self, history: History) -> None:
        """Forget the last source."""
        self.history, self.line, self._speed = history, None, SteadyLimit(_SLOWEST_SCALE)
        self.show_picture(None)

    @property
    def shows_tracers(self) -> bool:
        return self.picture is not None and self.picture.photo is not None

    def show_seeding(self, seeding: Seeding | None) -> None:
        self.seeding, self._bare = seeding, None
        if self.shows_tracers and self.place:
            self.update(self.place.rect)

    def follow(self, processed: ProcessedFrame, at_surface: bool) -> None:
        self.use_setup(processed.setup)
        if at_surface != self.at_surface:
            self.at_surface, self._speed = at_surface, SteadyLimit(_SLOWEST_SCALE)
            self.redraw()
        estimate = processed.step.estimate if processed.step else None
        self._estimate = estimate = surface_flow(estimate) if estimate and at_surface else estimate
        if estimate is None or processed.setup is None:
            return
        self._measured = latest_measured(self.history) if self.shows_tracers else None
        scale, fastest = self._speed.value, peak(np.hypot(estimate.u, estimate.v), 0.98)
        if self._measured is not None:
            fastest = max(fastest, peak(np.hypot(*self._measured), 0.98))
        if self._speed.update(fastest, estimate.time) != scale:
            self.redraw()
        if not self.trails:
            self._trails = None
            return
        if self._trails is None or self._trails.tank is not processed.setup.tank:
            self._trails = Trails(processed.setup.tank)
        self._trails.advance(estimate)

    def redraw(self) -> None:
        self._lattice = self._bare = None
        super().redraw()

    def paint_moving(self, painter: QPainter, place: Placement) -> None:
        if place.extent.in_pixels or not (self._estimate and self.setup and self.picture):
            return
        fill = marks.fill_over(self.picture.scale.palette)
        if self.trails and self._trails and not self.shows_tracers:  # they would pass for real ones
            marks.draw_trails(painter, place, self._trails.places, fill)
        if self.arrows:
            self._lattice = self._lattice or _arrow_lattice(self.setup, place)
            lattice, x, y = self._lattice
            longest = _REFERENCE * _pitch(place)
            reach = longest / self._speed.value
            flows = {}
            if not (self.shows_tracers and self.setup.settings.tracers.use):
                flows[fill] = self._estimate.u, self._estimate.v
            if self._measured is not None:
                flows[MEASURED] = self._measured[0], self._measured[1]
            for colour, flow in flows.items():
                right, up = (lattice.sample(each) * reach for each in flow)
                marks.draw_arrows(painter, x, y, right, -up, 1.5 * longest, colour)
        if self.shows_tracers and self.seeding:
            self._bare = self._bare or bare_marks(self.seeding, place, self.devicePixelRatioF())
            painter.drawPixmap(place.rect.topLeft(), self._bare)

    def paint_marks(self, painter: QPainter, place: Placement) -> None:
        super().paint_marks(painter, place)
        if place.extent.in_pixels or self.setup is None:
            return
        if self.arrows:
            self._paint_reference(painter, _REFERENCE * _pitch(place))
        if self._pressed and self._dragged and not self._held:
            marks.draw_line(painter, QLineF(self._pressed, self._dragged))
        elif section := self.section:
            marks.draw_section(painter, place, section)
        for gauge in self.setup.gauges:
            marks.draw_diamond(painter, centre := place.to_widget(gauge.x, gauge.y))
            marks.draw_name(painter, place, centre, gauge.name)
        for index, probe in enumerate(self.history.probes):
            moved = self._dragged if probe == self._held else None
            centre = moved or place.to_widget(probe.x, probe.y)
            radius = 8 if probe == self.history.selected else 6
            marks.draw_dot(painter, centre, theme.series(index), radius)
            marks.draw_name(painter, place, centre, probe.name)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        place, position = self._tank_place(), event.position()
        if place is None or not place.rect.adjusted(-8, -8, 8, 8).contains(position.toPoint()):
            return
        probe = self._probe_near(place, position)
        if event.button() == Qt.MouseButton.LeftButton:
            self._pressed, self._held = self._inside(place, position), probe
        elif event.button() == Qt.MouseButton.RightButton:
            if probe is None:
                self.line = None
                self.line_drawn.emit()
            else:
                self.history.change_probe(probe, None)
                self.probes_changed.emit()
            self.redraw()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.pointer = event.position()
        self.pointed.emit()
        if (place := self._tank_place()) and self._pressed:
            inside = self._inside(place, self.pointer)
            if self._dragged or QLineF(self._pressed, inside).length() > _REACH:
                self._dragged = inside
                self.redraw()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        place, pressed, held, dragged = self._tank_place(), self._pressed, self._held, self._dragged
        self._pressed = self._held = self._dragged = None
        if place is None or pressed is None:
            return
        if dragged and not held:
            if QLineF(pressed, dragged).length() > _REACH:
                self.line = _straightened(place, pressed, dragged)
                self.line_drawn.emit()
        else:
            x, y = (round(value, 4) for value in place.from_widget(dragged or pressed))
            x, y = min(x, place.extent.right), min(y, place.extent.top)
            if held is None:
                self.history.add_probe(x, y)
            else:
                self.history.change_probe(held, replace(held, x=x, y=y) if dragged else held)
            self.probes_changed.emit()
        self.redraw()

    def leaveEvent(self, event: QEvent) -> None:
        self.pointer = None
        self.pointed.emit()

    def _tank_place(self) -> Placement | None:
        return self.place if self.place and not self.place.extent.in_pixels else None

    def _inside(self, place: Placement, position: QPointF) -> QPointF:
        return place.to_widget(*place.from_widget(position))

    def _probe_near(self, place: Placement, position: QPointF) -> Probe | None:
        def distance(probe: Probe) -> float:
            return QLineF(position, place.to_widget(probe.x, probe.y)).length()

        near = [probe for probe in self.history.probes if distance(probe) <= _REACH]
        return min(near, key=distance, default=None)

    def _paint_reference(self, painter: QPainter, length: float) -> None:
        painter.save()
        painter.setFont(theme.font(1.15))
        text = f"{number(self._speed.value * MM)} mm/s"
        anchor = QPointF(self.header.right(), self.header.center().y())
        painter.setPen(QColor(theme.active().text))
        draw_text(
            painter, anchor, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter, text
        )
        tip = anchor - QPointF(painter.fontMetrics().horizontalAdvance(text) + 8, 0)
        outline = marks.arrow(tip - QPointF(length, 0), tip)
        marks.draw_arrow(painter, outline, theme.active().text, QColor(theme.active().panel))
        painter.restore()


def _pitch(place: Placement) -> float:
    usual, least = (math.sqrt(place.rect.width() * place.rect.height() / n) for n in _ARROWS)
    return max(min(max(usual, _PITCH[0]), _PITCH[1]), least)


def _arrow_lattice(setup: Setup, place: Placement) -> tuple[ArrowLattice, Floats, Floats]:
    """Where the arrows stand: in the tank, and in the widget's pixels."""
    rect, pitch, to_widget = place.rect, _pitch(place), place.transform
    lattice = ArrowLattice(setup.tank.grid, rect.width() / pitch, rect.height() / pitch)
    x, y = lattice.x * to_widget.m11(), lattice.y * to_widget.m22()
    return lattice, x + to_widget.dx(), y + to_widget.dy()


def _straightened(place: Placement, start: QPointF, end: QPointF) -> tuple[_Point, _Point]:
    """A line that is nearly along an axis is put exactly along it."""
    right, down = abs(end.x() - start.x()), abs(end.y() - start.y())
    if right < 0.06 * down:
        end = QPointF(start.x(), end.y())
    elif down < 0.06 * right:
        end = QPointF(end.x(), start.y())
    return place.from_widget(start), place.from_widget(end)
