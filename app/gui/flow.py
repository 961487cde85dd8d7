"""Arrows and tracers. Stamping ready-made pictures is far quicker than drawing smooth shapes."""

from functools import cache

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPixmap

from app.gui import theme
from app.gui.axes import Placement
from app.gui.marks import arrow, draw_arrow, pen
from app.gui.theme import HALO, INK
from assimilation.numerics.arrays import Floats

# The sheet has a row for an arrow of each length, and the speck in the row of length zero.
# All are in pixels.
_ROW, _MARGIN = 14, 2
_SHORTEST, _LONGEST = 3, 160
_SPECK = 6
_OVERSAMPLING = 2


def draw_arrows(
    painter: QPainter, x: Floats, y: Floats, right: Floats, down: Floats, most: float, on_dark: bool
) -> None:
    """Arrows centred on the pixels `x`, `y`, and no longer than `most`."""
    length = np.rint(np.minimum(np.hypot(right, down), min(most, _LONGEST)))
    shown = length >= _SHORTEST
    angle = np.degrees(np.arctan2(down[shown], right[shown]))
    _stamp(painter, on_dark, (x[shown], y[shown]), length[shown], length[shown], angle)


def draw_tracers(painter: QPainter, place: Placement, trails: Floats, on_dark: bool) -> None:
    """Each speck, with a faint tail along the way that it came."""
    origin, unit = place.to_widget(0, 0), place.to_widget(1, 1) - place.to_widget(0, 0)
    trails = trails[..., np.isfinite(trails).all(axis=(0, 1))]
    x, y = origin.x() + unit.x() * trails[:, 0], origin.y() + unit.y() * trails[:, 1]
    joined = np.arange(x.size) % len(x) < len(x) - 1
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(theme.translucent(HALO if on_dark else INK, 0.55), 0))
    painter.drawPath(pg.arrayToQPath(x.T.ravel(), y.T.ravel(), joined, finiteCheck=False))
    _stamp(painter, on_dark, (x[0], y[0]), row=0, width=_SPECK, angle=0)


def _stamp(
    painter: QPainter,
    on_dark: bool,
    centres: tuple[Floats, Floats],
    row: ArrayLike,
    width: ArrayLike,
    angle: ArrayLike,
) -> None:
    if not centres[0].size:
        return
    part = (0, np.multiply(row, _ROW), np.add(width, 2 * _MARGIN), _ROW)
    source = (_OVERSAMPLING * each for each in part)
    columns = np.broadcast_arrays(*centres, *source, 1 / _OVERSAMPLING, 1 / _OVERSAMPLING, angle, 1)
    fragments = pg.Qt.internals.PrimitiveArray(QPainter.PixmapFragment, len(columns))
    fragments.resize(centres[0].size)
    fragments.ndarray()[:] = np.transpose(columns)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    first, count = fragments.drawargs()
    painter.drawPixmapFragments(first, count, sheet(on_dark))
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, False)


@cache
def sheet(on_dark: bool) -> QPixmap:
    pixmap = QPixmap(
        _OVERSAMPLING * (_LONGEST + 2 * _MARGIN), _OVERSAMPLING * _ROW * (_LONGEST + 1)
    )
    pixmap.fill(Qt.GlobalColor.transparent)
    fill, halo = (HALO, INK) if on_dark else (INK, HALO)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.scale(_OVERSAMPLING, _OVERSAMPLING)
        painter.setPen(pen(INK, 1))
        painter.setBrush(QColor(HALO))
        painter.drawEllipse(QPointF(_MARGIN + _SPECK / 2, _ROW / 2), _SPECK / 2, _SPECK / 2)
        for length in range(_SHORTEST, _LONGEST + 1):
            tail = QPointF(_MARGIN, (length + 0.5) * _ROW)
            outline = arrow(tail, tail + QPointF(length, 0))
            draw_arrow(painter, outline, fill, theme.translucent(halo, 0.5))
    return pixmap
