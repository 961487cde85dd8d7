"""A widget that shows a picture at true aspect, and is cheap to draw thirty times a second.

Each frame repaints the picture's own rectangle alone. What lies under it (axes, colour bar) and
over it (walls, probes) is drawn once, and again only when it changes.
"""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QPointF, QRect, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QFont,
    QFontMetrics,
    QImage,
    QPainter,
    QPaintEvent,
    QPixmap,
    QResizeEvent,
)
from PySide6.QtWidgets import QWidget

from app.gui import theme
from app.gui.axes import (
    Placement,
    draw_axes,
    draw_colour_bar,
    draw_flat_colour_bar,
    draw_text,
    room_for_picture,
)
from app.gui.colours import as_image, render
from app.live.pictures import Picture

_HEADER_WIDTH = 480


class Canvas(QWidget):
    """Subclasses add what moves in `paint_moving`, and what stays in `paint_marks`."""

    drawn = Signal()

    def __init__(self, axes: bool = True) -> None:
        super().__init__()
        self.picture: Picture | None = None
        self.place: Placement | None = None
        self.has_axes = axes
        self._placeholder = ""
        self._room = QRect()
        self._image: QImage | None = None
        self._layers: tuple[QPixmap, QPixmap] | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumSize(*((420, 220) if axes else (240, 150)))

    @property
    def header(self) -> QRect:
        """The strip over the picture for its title; wider than a narrow picture."""
        rect = self.place.rect if self.place else self._room
        lift = 64 if self.place and self.place.is_thin and rect.top() > 64 else 36
        left = max(min(rect.left(), self.width() - _HEADER_WIDTH - 8), 8)
        return QRect(
            left, rect.top() - lift, min(max(rect.width(), _HEADER_WIDTH), self.width() - 16), 28
        )

    def show_picture(self, picture: Picture | None, placeholder: str = "") -> None:
        old, self.picture, self._image = self.picture, picture, None
        if picture and old and (picture.scale, picture.extent) == (old.scale, old.extent):
            self.update(self.place.rect if self.place else self.rect())
        elif picture or old or placeholder != self._placeholder:
            self._placeholder = placeholder
            self.redraw()

    def redraw(self) -> None:
        """Lay everything out again, after a change to anything that stays."""
        self._layers = self._image = self.place = None
        if self.picture is not None:
            metrics = QFontMetrics(self._font())
            self._room = room_for_picture(self.size(), self.picture.scale, metrics, self.has_axes)
            self.place = Placement.fit(self._room, self.picture.extent)
        self.update()

    def paint_moving(self, painter: QPainter, place: Placement) -> None:
        """Draw over each new picture, inside its rectangle."""

    def paint_marks(self, painter: QPainter, place: Placement) -> None:
        """Draw over everything, anywhere in the widget."""

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.redraw()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() in (QEvent.Type.StyleChange, QEvent.Type.PaletteChange):
            self.redraw()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._layers and self._layers[0].devicePixelRatio() != self.devicePixelRatioF():
            self._layers = self._image = None
        if self._layers is None:
            self._layers = self._layer(self._paint_under), self._layer(self._paint_over)
        under, over = self._layers
        with QPainter(self) as painter:
            if not (self.place and self.place.rect.contains(event.rect())):
                painter.drawPixmap(0, 0, under)
            if self.picture and self.place:
                painter.drawImage(self.place.rect, self._rendered(self.picture, self.place.rect))
                painter.setClipRect(self.place.rect)
                self.paint_moving(painter, self.place)
                painter.setClipping(False)
                painter.drawPixmap(0, 0, over)
        self.drawn.emit()

    def _font(self) -> QFont:
        return theme.font(1.05 if self.has_axes else 0.9)

    def _rendered(self, picture: Picture, rect: QRect) -> QImage:
        if self._image is None:
            size = rect.size() * self.devicePixelRatioF()
            pixels = render(picture, size.width(), size.height(), theme.active().unseen)
            self._image = as_image(pixels)
        return self._image

    def _layer(self, paint: Callable[[QPainter], None]) -> QPixmap:
        pixmap = QPixmap(self.size() * self.devicePixelRatioF())
        pixmap.setDevicePixelRatio(self.devicePixelRatioF())
        pixmap.fill(Qt.GlobalColor.transparent)
        with QPainter(pixmap) as painter:
            painter.setFont(self._font())
            paint(painter)
        return pixmap

    def _paint_under(self, painter: QPainter) -> None:
        painter.fillRect(self.rect().adjusted(0, 0, 1, 1), QColor(theme.active().panel))
        if self.picture is None or self.place is None:
            painter.setPen(QColor(theme.active().muted))
            painter.setFont(theme.font(1.4 if self.has_axes else 1.0))
            flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect().adjusted(24, 0, -24, 0), flags, self._placeholder)
            return
        if not self.has_axes:
            draw_flat_colour_bar(painter, self.place, self.picture.scale)
        else:
            draw_colour_bar(painter, self.place, self.picture.scale, self._room)
            draw_axes(painter, self.place)
            painter.setFont(theme.font(1.3, bold=True))
            painter.setPen(QColor(theme.active().text))
            anchor = QPointF(self.header.left(), self.header.center().y())
            draw_text(painter, anchor, Qt.AlignmentFlag.AlignVCenter, self.picture.scale.title)

    def _paint_over(self, painter: QPainter) -> None:
        if self.place is not None:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.paint_marks(painter, self.place)
