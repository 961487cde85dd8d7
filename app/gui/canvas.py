"""A widget for a picture at true aspect and in uniform colours, with axes and a colour bar.

It is cheap to draw thirty times a second: each frame repaints the picture's own rectangle alone.
What lies under it (axes, colour bar) and over it (walls, probes) is drawn only when it changes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QEvent, QPointF, QRect, QRectF, QSize, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QFont,
    QFontMetrics,
    QImage,
    QPainter,
    QPaintEvent,
    QPixmap,
    QResizeEvent,
    QTransform,
)
from PySide6.QtWidgets import QWidget

from acquisition.preprocess.observed import Rejection
from app.gui import theme
from app.presentation.pictures import ColourScale, Extent, Picture
from app.presentation.plan_view import COLOUR_MAPS, DIVERGING, Palette
from app.presentation.scales import axis_unit, ticks
from app.presentation.wording import number
from assimilation.numerics.arrays import Floats

_THINNEST = 44  # pixels; a narrower flume is drawn wider than it is, and says so
_TICK = 5
_BAR = 14
_DARKEST = 34.0  # CIE lightness at both ends of a diverging map; dark arrows still show on it
# Okabe and Ito's colours, which colour-blind readers tell apart, and greys for what is not water.
_REASONS = {
    Rejection.ACCEPTED: "#56b4e9",
    Rejection.OUTSIDE: "#59626e",
    Rejection.WALL: "#c9ced6",
    Rejection.SHADOW: "#14181e",
    Rejection.INVALID: "#1d4f9c",
    Rejection.REFLECTION: "#f0e442",
    Rejection.OUTLIER: "#d55e00",
    Rejection.OCCLUDED: "#cc79a7",
}
# ColorBrewer's diverging maps, by Cynthia Brewer, which OpenCV lacks.
_BREWER = {
    "RdBu_r": "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f",
    "PuOr_r": "2d004b 542788 8073ac b2abd2 d8daeb f7f7f7 fee0b6 fdb863 e08214 b35806 7f3b08",
}
_Align = Qt.AlignmentFlag

_HEADER_WIDTH = 480


@dataclass(frozen=True)
class Placement:
    """`rect` holds the picture at true aspect, unless `stretch` is over one."""

    rect: QRect
    extent: Extent
    stretch: float

    @classmethod
    def fit(cls, room: QRect, extent: Extent) -> "Placement":
        across, up = abs(extent.right - extent.left), abs(extent.top - extent.bottom)
        zoom = min(max(room.width(), 1) / across, max(room.height(), 1) / up)
        height = max(up * zoom, min(_THINNEST, room.height()), 1)
        rect = QRect(0, 0, max(round(across * zoom), 1), round(height))
        rect.moveCenter(room.center())
        return cls(rect, extent, height / (up * zoom))

    @property
    def is_thin(self) -> bool:
        """Whether labels would hide the picture."""
        return self.rect.height() < 3 * _THINNEST

    @property
    def transform(self) -> QTransform:
        """From the picture's coordinates to the widget's."""
        rect, extent = self.rect, self.extent
        across = rect.width() / (extent.right - extent.left)
        down = rect.height() / (extent.bottom - extent.top)
        left, top = rect.x() - extent.left * across, rect.y() - extent.top * down
        return QTransform(across, 0, 0, down, left, top)

    def to_widget(self, x: float, y: float) -> QPointF:
        return self.transform.map(QPointF(x, y))

    def from_widget(self, position: QPointF) -> tuple[float, float]:
        """The nearest point of the picture."""
        extent, point = self.extent, self.transform.inverted()[0].map(position)
        low, high = sorted((extent.bottom, extent.top))
        return min(max(point.x(), extent.left), extent.right), min(max(point.y(), low), high)


@cache
def colour_table(palette: Palette) -> NDArray[np.uint32]:
    """Opaque colours from the range's low end to its high end, as Qt packs them."""
    if palette == "reasons":
        return np.array([QColor(_REASONS[reason]).rgb() for reason in Rejection], np.uint32)
    table = colour_map(COLOUR_MAPS[palette])
    if palette in DIVERGING:
        table = np.vstack([_evened(table[:128]), _evened(table[:126:-1])[-2::-1]])
    red, green, blue = np.rint(255 * table).astype(np.uint32).T
    return np.array(0xFF000000 | red << 16 | green << 8 | blue, np.uint32)


def colour_map(name: str) -> Floats:
    """Matplotlib's, as [255, red | green | blue]. Importing it would be a tenth of a start."""
    stops: NDArray[Any]
    if name in _BREWER:
        stops = np.frombuffer(bytes.fromhex(_BREWER[name]), np.uint8).reshape(-1, 3)
    else:
        ramp = np.arange(256, dtype=np.uint8)[:, None]
        stops = cv2.applyColorMap(ramp, getattr(cv2, f"COLORMAP_{name.upper()}"))[:, 0, ::-1]
    places = np.linspace(0, len(stops) - 1, 255)
    return np.column_stack([np.interp(places, range(len(stops)), each) for each in stops.T]) / 255


def _evened(dark_to_light: Floats) -> Floats:
    """Half of a diverging map, resampled so that its lightness rises in equal steps."""
    # CIE's L* of sRGB, for all but the blackest. OpenCV would first spend 40 ms on its tables.
    luminance = ((dark_to_light + 0.055) / 1.055) ** 2.4 @ (0.2126, 0.7152, 0.0722)
    lightness = 116 * np.cbrt(luminance) - 16
    even = np.linspace(_DARKEST, lightness[-1], len(lightness))
    return np.column_stack([np.interp(even, lightness, channel) for channel in dark_to_light.T])


def _render(picture: Picture, width: int, height: int, unseen: str) -> NDArray[np.uint8]:
    """OpenCV scales the colours, for it lets go of the interpreter and Qt's painter does not."""
    if picture.photo is not None:
        shrinks = picture.photo.shape[1] > 1.5 * width  # or small tracers would twinkle
        how = cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR
        photo = cv2.resize(picture.photo, (width, height), interpolation=how)
        return np.asarray(cv2.cvtColor(photo, cv2.COLOR_RGB2BGRA), np.uint8)
    scale, table = picture.scale, colour_table(picture.scale.palette)
    top = len(table) - 1
    values = picture.values if picture.extent.in_pixels else picture.values[::-1]
    level = np.clip((values - scale.low) * (top / (scale.high - scale.low)) + 0.5, 0, top)
    index = np.fmin(level, top + 1).astype(np.uint8)  # NaN takes the colour after the last
    colours = np.append(table, np.uint32(QColor(unseen).rgb())).take(index)
    channels = colours.view(np.uint8).reshape(*index.shape, 4)
    method = cv2.INTER_LINEAR if picture.smooth else cv2.INTER_NEAREST_EXACT
    return np.asarray(cv2.resize(channels, (width, height), interpolation=method), np.uint8)


def _as_image(pixels: NDArray[np.uint8]) -> QImage:
    """The image shares the array's memory, and keeps it alive."""
    height, width = pixels.shape[:2]
    return QImage(pixels.data, width, height, 4 * width, QImage.Format.Format_RGB32)


def _room_for_picture(size: QSize, scale: ColourScale, metrics: QFontMetrics, axes: bool) -> QRect:
    line, digit = metrics.height(), metrics.horizontalAdvance("0")
    if not axes:
        return QRect(4, 10, size.width() - 8, size.height() - line - 20)
    left, top, bottom, right = (
        line + 4 * digit + 14,
        2 * line + 6,
        2 * line + 10,
        3 * _BAR + 6 * digit,
    )
    if scale.palette == "reasons":
        right = 3 * _BAR + 8 + max(metrics.horizontalAdvance(each.label) for each in Rejection)
    return QRect(left, top, size.width() - left - right, size.height() - top - bottom)


def draw_text(painter: QPainter, anchor: QPointF, align: Qt.AlignmentFlag, text: str) -> None:
    """Plain text with the side that `align` names at `anchor`."""
    painter.drawText(QRectF(anchor, anchor), align | Qt.TextFlag.TextDontClip, text)


def _draw_axes(painter: QPainter, place: Placement) -> None:
    rect, extent, metrics = QRectF(place.rect), place.extent, painter.fontMetrics()
    factor, unit = (1.0, "pixels") if extent.in_pixels else axis_unit(max(extent.right, extent.top))
    names = [f"{name} ({unit})" for name in (("column", "row") if extent.in_pixels else "xy")]
    line = metrics.height()
    painter.setPen(QColor(theme.active().muted))
    for value in ticks(extent.left * factor, extent.right * factor, rect.width() / (4 * line)):
        foot = QPointF(place.to_widget(value / factor, 0).x(), rect.bottom())
        painter.drawLine(foot, foot + QPointF(0, _TICK))
        draw_text(painter, foot + QPointF(0, 7), _Align.AlignHCenter, number(value))
    low, high = sorted((extent.bottom * factor, extent.top * factor))
    values = ticks(low, high, rect.height() / (1.8 * line))
    for value in values:
        foot = QPointF(rect.left(), place.to_widget(0, value / factor).y())
        painter.drawLine(foot, foot - QPointF(_TICK, 0))
        align = _Align.AlignRight | _Align.AlignVCenter
        draw_text(painter, foot - QPointF(9, 0), align, number(value))
    stretched = f"; the width is drawn {place.stretch:.2g} times too large" * (place.stretch > 1.05)
    below = QPointF(rect.center().x(), rect.bottom() + line + 8)
    draw_text(painter, below, _Align.AlignHCenter, names[0] + stretched)
    widest = max((metrics.horizontalAdvance(number(value)) for value in values), default=0)
    painter.save()
    painter.translate(rect.left() - widest - 14, rect.center().y())
    painter.rotate(-90)
    draw_text(painter, QPointF(), _Align.AlignHCenter | _Align.AlignBottom, names[1])
    painter.restore()


def _draw_colour_bar(painter: QPainter, place: Placement, scale: ColourScale, room: QRect) -> None:
    """To the picture's right: as tall as it is, or as tall as its labels need."""
    line = painter.fontMetrics().height()
    height = min(max(place.rect.height(), 6 * line), room.height())
    left = place.rect.right() + (2 * _BAR if place.is_thin else _BAR)
    if scale.palette == "reasons":
        _draw_legend(painter, QPointF(left, place.rect.center().y()), room.height())
        return
    bar = QRectF(left, place.rect.center().y() - height / 2 + 1, _BAR, height)
    painter.setPen(QColor(theme.active().text))
    draw_text(painter, bar.topLeft() - QPointF(0, 2), _Align.AlignLeft, scale.unit)
    bar.adjust(0, 1.4 * line, 0, -1)
    colours = np.ascontiguousarray(colour_table(scale.palette)[::-1])
    painter.drawImage(bar, _as_image(colours.view(np.uint8).reshape(-1, 1, 4)))
    values = ticks(scale.low, scale.high, bar.height() / (1.5 * line))
    for value in values if len(values) > 2 else _ends(scale):
        share = (value - scale.low) / (scale.high - scale.low)
        foot = QPointF(bar.right(), bar.bottom() - share * bar.height())
        painter.drawLine(foot, foot + QPointF(3, 0))
        draw_text(painter, foot + QPointF(6, 0), _Align.AlignVCenter, number(value))


def _draw_flat_colour_bar(painter: QPainter, place: Placement, scale: ColourScale) -> None:
    """Under a small picture, between the two ends of its range."""
    middle = QPointF(
        place.rect.center().x(), place.rect.bottom() + 10 + painter.fontMetrics().height() / 2
    )
    bar = QRectF(middle.x() - 60, middle.y() - 4, 120, 8)
    painter.drawImage(bar, _as_image(colour_table(scale.palette).view(np.uint8).reshape(1, -1, 4)))
    painter.setPen(QColor(theme.active().muted))
    low, high, reach = number(scale.low), f"{number(scale.high)} {scale.unit}", QPointF(66, 0)
    draw_text(painter, middle - reach, _Align.AlignRight | _Align.AlignVCenter, low)
    draw_text(painter, middle + reach, _Align.AlignVCenter, high)


def _ends(scale: ColourScale) -> list[float]:
    return [scale.low, 0, scale.high] if scale.low < 0 < scale.high else [scale.low, scale.high]


def _draw_legend(painter: QPainter, middle: QPointF, height: float) -> None:
    pitch = min(1.5 * painter.fontMetrics().height(), height / len(_REASONS))
    for row, (reason, colour) in enumerate(_REASONS.items()):
        anchor = middle + QPointF(0, (row + 0.5 - len(_REASONS) / 2) * pitch)
        painter.setPen(QColor(theme.active().line))
        painter.setBrush(QColor(colour))
        painter.drawRoundedRect(QRectF(anchor.x(), anchor.y() - _BAR / 2, _BAR, _BAR), 3, 3)
        painter.setPen(QColor(theme.active().text))
        draw_text(painter, anchor + QPointF(_BAR + 8, 0), _Align.AlignVCenter, reason.label)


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
            self._room = _room_for_picture(self.size(), self.picture.scale, metrics, self.has_axes)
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
            pixels = _render(picture, size.width(), size.height(), theme.active().unseen)
            self._image = _as_image(pixels)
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
        if self.picture.photo is None and self.has_axes:
            _draw_colour_bar(painter, self.place, self.picture.scale, self._room)
        elif self.picture.photo is None:
            _draw_flat_colour_bar(painter, self.place, self.picture.scale)
        if self.has_axes:
            _draw_axes(painter, self.place)
            painter.setFont(theme.font(1.3, bold=True))
            painter.setPen(QColor(theme.active().text))
            anchor = QPointF(self.header.left(), self.header.center().y())
            draw_text(painter, anchor, Qt.AlignmentFlag.AlignVCenter, self.picture.scale.title)

    def _paint_over(self, painter: QPainter) -> None:
        if self.place is not None:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self.paint_marks(painter, self.place)
