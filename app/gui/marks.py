"""What is drawn over a picture: the vessel, instruments, the tank's outline, and the flow.

Arrows and trails are stamped from ready-made pictures, which is far quicker than drawing them.
"""

from functools import cache

import contourpy
import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QPainter, QPainterPath, QPen, QPixmap, QPolygonF

from app.gui import theme
from app.gui.canvas import Placement
from app.gui.theme import HALO, INK
from app.presentation.plan_view import Palette, is_dark
from app.presentation.scales import ticks
from app.presentation.tank_outline import SIDE_COLOURS, SIDE_NAMES, TankLines
from app.presentation.views import MM
from app.presentation.wording import number
from assimilation.derived import Section
from assimilation.numerics.arrays import Floats, Mask
from assimilation.tank import Tank

_X_COLOUR, _Y_COLOUR = "#ff6b5e", "#4fd08b"
_NAME_LIFT = 23  # pixels

# The sheet has a row for an arrow of each length, and the speck in the row of length zero.
# All are in pixels.
_ROW, _SHEET_MARGIN = 14, 2
_SHORTEST, _LONGEST = 3, 160
_SPECK = 6
_OVERSAMPLING = 2


def pen(colour: str | QColor, width: float, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    return QPen(QColor(colour), width, style, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin)


def arrow(tail: QPointF, tip: QPointF, shaft: float = 1.15) -> QPolygonF:
    """An outline whose head shrinks with a short arrow. `shaft` is half the shaft's width."""
    length = max(QLineF(tail, tip).length(), 1e-6)
    along = (tip - tail) / length
    across = QPointF(-along.y(), along.x())
    head = min(8 * shaft, 0.7 * length)
    neck, wing, side = tip - along * head, across * 0.48 * head, across * min(shaft, head / 4)
    right = [tail + side, neck + side, neck + wing]
    return QPolygonF([*right, tip, neck - wing, neck - side, tail - side])


def draw_arrow(painter: QPainter, outline: QPolygonF, fill: str, halo: QColor) -> None:
    painter.setPen(pen(halo, 1.6))
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.drawPolygon(outline)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(fill))
    painter.drawPolygon(outline)


def draw_tag(painter: QPainter, anchor: QPointF, text: str, within: QRectF) -> None:
    """A label that reads on any colour, centred on `anchor` and moved to stay `within`."""
    metrics = painter.fontMetrics()
    text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, 240)
    box = QRectF(0, 0, metrics.horizontalAdvance(text) + 10, metrics.height() + 2)
    box.moveCenter(anchor)
    box.moveLeft(max(min(box.left(), within.right() - box.width()), within.left()))
    box.moveTop(max(min(box.top(), within.bottom() - box.height()), within.top()))
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(theme.translucent(INK, 0.9))
    painter.drawRoundedRect(box, 4, 4)
    painter.setPen(QColor(HALO))
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def draw_name(painter: QPainter, place: Placement, mark: QPointF, name: str) -> None:
    """Over its mark, or under it where it would hide the title or the reference arrow."""
    rect = QRectF(place.rect).adjusted(2, 0, -2, -2)
    if place.is_thin:
        draw_tag(painter, mark - QPointF(0, rect.height()), name, rect.adjusted(0, -26, 0, 0))
    else:
        lift = _NAME_LIFT if mark.y() - rect.top() > 1.5 * _NAME_LIFT else -_NAME_LIFT
        draw_tag(painter, mark - QPointF(0, lift), name, rect)


def draw_dot(painter: QPainter, centre: QPointF, colour: str, radius: float = 6) -> None:
    painter.setBrush(QColor(colour))
    for rim, width in ((HALO, 4.0), (INK, 1.5)):
        painter.setPen(pen(rim, width))
        painter.drawEllipse(centre, radius, radius)


def draw_diamond(painter: QPainter, centre: QPointF, radius: float = 7) -> None:
    offsets = ((radius, 0), (0, radius), (-radius, 0), (0, -radius))
    painter.setPen(pen(INK, 1.8))
    painter.setBrush(QColor(HALO))
    painter.drawPolygon(QPolygonF([centre + QPointF(*offset) for offset in offsets]))


def draw_line(painter: QPainter, line: QLineF) -> None:
    painter.setPen(pen(theme.translucent(HALO, 0.8), 4))
    painter.drawLine(line)
    painter.setPen(pen(INK, 2, Qt.PenStyle.DashLine))
    painter.drawLine(line)


def draw_section(painter: QPainter, place: Placement, section: Section) -> None:
    """A dot at its start, and an arrow the way that its discharge counts as positive."""
    line = QLineF(place.to_widget(*section.start), place.to_widget(*section.end))
    draw_line(painter, line)
    draw_dot(painter, line.p1(), HALO, 3)
    tip = line.center() + QPointF(section.normal[0], -section.normal[1]) * 26
    draw_arrow(painter, arrow(line.center(), tip, 1.6), HALO, QColor(INK))


def draw_vessel(painter: QPainter, place: Placement, tank: Tank, labels: bool) -> None:
    """The bed's contours, obstacles, and the four sides by their kind."""
    if np.ptp(tank.bed) > 0:
        _draw_bed(painter, place, tank, labels and not place.is_thin)
    if tank.solid.any():
        _draw_obstacles(painter, place, tank)
    rect = QRectF(place.rect).adjusted(-1.5, -1.5, 1.5, 1.5)
    sides = (
        QLineF(rect.topLeft(), rect.bottomLeft()),
        QLineF(rect.topRight(), rect.bottomRight()),
        QLineF(rect.bottomLeft(), rect.bottomRight()),
        QLineF(rect.topLeft(), rect.topRight()),
    )
    blocked = (tank.solid[::-1, 0], tank.solid[::-1, -1], tank.solid[0], tank.solid[-1])
    for side, boundary, solid in zip(sides, tank.boundaries, blocked, strict=True):
        is_wall = solid | (boundary.kind == "wall")
        painter.setPen(pen(theme.active().muted, 3))
        for piece in _pieces(side, is_wall):
            painter.drawLine(piece)
        painter.setPen(pen(theme.active().accent, 3, Qt.PenStyle.DotLine))
        for piece in (openings := _pieces(side, ~is_wall)):
            painter.drawLine(piece)
        if labels and openings:
            inside = QRectF(place.rect).adjusted(4, 4, -4, -4)
            draw_tag(painter, openings[0].center(), SIDE_NAMES[boundary.kind], inside)


def _runs(mask: Mask) -> list[list[int]]:
    """The first index of each stretch that is true, and the index after its last."""
    runs: list[list[int]] = (
        np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2).tolist()
    )
    return runs


def _pieces(side: QLineF, cells: Mask) -> list[QLineF]:
    ends = ((start / cells.size, end / cells.size) for start, end in _runs(cells))
    return [QLineF(side.pointAt(start), side.pointAt(end)) for start, end in ends]


def _draw_bed(painter: QPainter, place: Placement, tank: Tank, labels: bool) -> None:
    grid = tank.grid
    rows = np.r_[0, grid.y, grid.width]
    contours = contourpy.contour_generator(grid.x, rows, np.pad(tank.bed, ((1, 1), (0, 0)), "edge"))
    low, high = float(tank.bed.min() * MM), float(tank.bed.max() * MM)
    levels = [level for level in ticks(low, high, 6) if low < level < high]
    for level in levels:
        lines = [polyline(place, np.asarray(line)) for line in contours.lines(level / MM)]
        painter.setPen(pen(theme.translucent("#808890", 0.9), 1.2, Qt.PenStyle.DashLine))
        for line in lines:
            painter.drawPolyline(line)
        if labels and lines and level in (levels[0], levels[-1]):
            lowest = max(lines[0].toList(), key=lambda point: point.y())
            inside = QRectF(place.rect).adjusted(4, 4, -4, -4)
            draw_tag(painter, lowest, f"bed {number(level)} mm", inside)


def polyline(place: Placement, points: Floats) -> QPolygonF:
    return place.transform.map(QPolygonF([QPointF(x, y) for x, y in points.tolist()]))


def _draw_obstacles(painter: QPainter, place: Placement, tank: Tank) -> None:
    """The solid cells themselves, since those are what the model knows."""
    grid, cells = tank.grid, QPainterPath()
    for row, solid in enumerate(tank.solid):
        for start, end in _runs(solid):
            cells.addRect(start, row, end - start, 1)
    shape = place.transform.scale(grid.dx, grid.dy).map(cells.simplified())
    colours = theme.active()
    painter.fillPath(shape, QColor(colours.raised))
    painter.setPen(pen(colours.muted, 2))
    painter.setBrush(QBrush(QColor(colours.muted), Qt.BrushStyle.BDiagPattern))
    painter.drawPath(shape)


def draw_sides(painter: QPainter, place: Placement, lines: TankLines, labels: bool) -> None:
    """In the camera's image, each by its kind."""
    for points, kind in lines.sides.values():
        line = polyline(place, points)
        draw_edge(painter, line, SIDE_COLOURS[kind], is_dashed=kind != "wall")
        if labels:
            draw_tag(painter, line.at(line.size() // 2), SIDE_NAMES[kind], QRectF(place.rect))


def draw_edge(
    painter: QPainter, line: QPolygonF, colour: str = HALO, is_dashed: bool = False
) -> None:
    painter.setPen(pen(theme.translucent(INK, 0.7), 4.4))
    painter.drawPolyline(line)
    painter.setPen(pen(colour, 2, Qt.PenStyle.DashLine if is_dashed else Qt.PenStyle.SolidLine))
    painter.drawPolyline(line)


def draw_origin(painter: QPainter, place: Placement, corners: Floats, labels: bool = True) -> None:
    """With the axes, from the outline's corners in the image."""
    points = polyline(place, corners).toList()
    origin, centre = points[0], (points[0] + points[2]) / 2
    tags = [(origin, "0")]
    for name, end, fill in (("x", points[1], _X_COLOUR), ("y", points[3], _Y_COLOUR)):
        reach = min(0.7, 64 / max(QLineF(origin, end).length(), 1))
        tip = origin + (end - origin) * reach
        draw_arrow(painter, arrow(origin, tip, 1.8), fill, QColor(INK))
        tags.append((tip, name))
    draw_dot(painter, origin, HALO, 3)
    for point, name in tags if labels else ():
        outward = QLineF(centre, point) if name == "0" else _side_normal(points, name)
        outward.setLength(22)
        draw_tag(painter, point + QPointF(outward.dx(), outward.dy()), name, QRectF(place.rect))


def _side_normal(points: list[QPointF], axis: str) -> QLineF:
    return QLineF(points[3 if axis == "x" else 1], points[0])


def fill_over(palette: Palette) -> str:
    """The colour of the flow's marks."""
    return HALO if is_dark(palette) else INK


def draw_arrows(
    painter: QPainter, x: Floats, y: Floats, right: Floats, down: Floats, most: float, fill: str
) -> None:
    """Arrows centred on the pixels `x`, `y`, and no longer than `most`."""
    length = np.rint(np.minimum(np.hypot(right, down), min(most, _LONGEST)))
    shown = length >= _SHORTEST
    angle = np.degrees(np.arctan2(down[shown], right[shown]))
    _stamp(painter, fill, (x[shown], y[shown]), length[shown], length[shown], angle)


def draw_trails(painter: QPainter, place: Placement, trails: Floats, fill: str) -> None:
    """Each speck, with a faint tail along the way that it came."""
    origin, unit = place.to_widget(0, 0), place.to_widget(1, 1) - place.to_widget(0, 0)
    trails = trails[..., np.isfinite(trails).all(axis=(0, 1))]
    x, y = origin.x() + unit.x() * trails[:, 0], origin.y() + unit.y() * trails[:, 1]
    joined = np.arange(x.size) % len(x) < len(x) - 1
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(theme.translucent(fill, 0.55), 0))
    painter.drawPath(pg.arrayToQPath(x.T.ravel(), y.T.ravel(), joined, finiteCheck=False))
    _stamp(painter, fill, (x[0], y[0]), row=0, width=_SPECK, angle=0)


def _stamp(
    painter: QPainter,
    fill: str,
    centres: tuple[Floats, Floats],
    row: ArrayLike,
    width: ArrayLike,
    angle: ArrayLike,
) -> None:
    if not centres[0].size:
        return
    part = (0, np.multiply(row, _ROW), np.add(width, 2 * _SHEET_MARGIN), _ROW)
    source = (_OVERSAMPLING * each for each in part)
    columns = np.broadcast_arrays(*centres, *source, 1 / _OVERSAMPLING, 1 / _OVERSAMPLING, angle, 1)
    fragments = pg.Qt.internals.PrimitiveArray(QPainter.PixmapFragment, len(columns))
    fragments.resize(centres[0].size)
    fragments.ndarray()[:] = np.transpose(columns)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    first, count = fragments.drawargs()
    painter.drawPixmapFragments(first, count, sheet(fill))
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, False)


@cache
def sheet(fill: str) -> QPixmap:
    pixmap = QPixmap(
        _OVERSAMPLING * (_LONGEST + 2 * _SHEET_MARGIN), _OVERSAMPLING * _ROW * (_LONGEST + 1)
    )
    pixmap.fill(Qt.GlobalColor.transparent)
    halo = HALO if fill == INK else INK
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.scale(_OVERSAMPLING, _OVERSAMPLING)
        painter.setPen(pen(INK, 1))
        painter.setBrush(QColor(HALO))
        painter.drawEllipse(QPointF(_SHEET_MARGIN + _SPECK / 2, _ROW / 2), _SPECK / 2, _SPECK / 2)
        for length in range(_SHORTEST, _LONGEST + 1):
            tail = QPointF(_SHEET_MARGIN, (length + 0.5) * _ROW)
            outline = arrow(tail, tail + QPointF(length, 0))
            draw_arrow(painter, outline, fill, theme.translucent(halo, 0.5))
    return pixmap
