"""Arrows and tracers, drawn anew each frame by copying small ready-made pictures."""

import math
from functools import lru_cache

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPixmap

from app.gui import theme
from app.gui.axes import Placement
from app.gui.marks import arrow, draw_arrow, pen
from app.gui.theme import HALO, INK
from assimilation.arrays import Floats

# In pixels.
_SPRITE_MARGIN = 5
_SHORTEST_ARROW = 2.5
_SPECK = 4
# Arrows come in lengths 7 % apart and in 64 directions, so that the ready-made ones are few.
_LENGTH_STEP, _ANGLE_STEP = 0.07, math.tau / 64


def _blank(width: int, height: int, ratio: float) -> QPixmap:
    sprite = QPixmap(math.ceil(width * ratio), math.ceil(height * ratio))
    sprite.setDevicePixelRatio(ratio)
    sprite.fill(Qt.GlobalColor.transparent)
    return sprite


@lru_cache(maxsize=4096)
def _arrow_sprite(right: int, down: int, ratio: float, on_dark: bool) -> QPixmap:
    """An arrow about its middle. Copying these is far quicker than drawing smooth lines."""
    width, height = abs(right) + 2 * _SPRITE_MARGIN, abs(down) + 2 * _SPRITE_MARGIN
    sprite = _blank(width, height, ratio)
    middle, half = QPointF(width, height) / 2, QPointF(right, down) / 2
    fill, halo = (HALO, INK) if on_dark else (INK, HALO)
    with QPainter(sprite) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        draw_arrow(painter, arrow(middle - half, middle + half), fill, theme.translucent(halo, 0.5))
    return sprite


def draw_arrows(
    painter: QPainter, x: Floats, y: Floats, right: Floats, down: Floats, most: float, on_dark: bool
) -> None:
    """Arrows centred on the pixels `x`, `y`, and no longer than `most`."""
    length = np.hypot(right, down)
    shown = length >= _SHORTEST_ARROW
    length = np.exp(_nearest(np.log(np.minimum(length[shown], most)), _LENGTH_STEP))
    angle = _nearest(np.arctan2(down[shown], right[shown]), _ANGLE_STEP)
    right, down = np.rint(length * np.cos(angle)), np.rint(length * np.sin(angle))
    left, top = (
        x[shown] - abs(right) / 2 - _SPRITE_MARGIN,
        y[shown] - abs(down) / 2 - _SPRITE_MARGIN,
    )
    ratio = painter.device().devicePixelRatioF()
    for column, row, *tip in np.rint([left, top, right, down]).astype(int).T.tolist():
        painter.drawPixmap(column, row, _arrow_sprite(*tip, ratio, on_dark))


def _nearest(values: Floats, step: float) -> Floats:
    return np.asarray(np.rint(values / step) * step)


def draw_tracers(painter: QPainter, place: Placement, trails: Floats, on_dark: bool) -> None:
    """Each speck, with a faint tail along the way that it came."""
    origin, unit = place.to_widget(0, 0), place.to_widget(1, 1) - place.to_widget(0, 0)
    trails = trails[..., np.isfinite(trails).all(axis=(0, 1))]
    x, y = origin.x() + unit.x() * trails[:, 0], origin.y() + unit.y() * trails[:, 1]
    joined = np.arange(x.size) % len(x) < len(x) - 1
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(theme.translucent(HALO if on_dark else INK, 0.55), 0))
    painter.drawPath(pg.arrayToQPath(x.T.ravel(), y.T.ravel(), joined, finiteCheck=False))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
    speck = _speck_sprite(painter.device().devicePixelRatioF())
    for column, row in np.rint([x[0] - _SPECK, y[0] - _SPECK]).astype(int).T.tolist():
        painter.drawPixmap(column, row, speck)


@lru_cache(maxsize=4)
def _speck_sprite(ratio: float) -> QPixmap:
    sprite = _blank(2 * _SPECK, 2 * _SPECK, ratio)
    with QPainter(sprite) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(pen(INK, 1))
        painter.setBrush(QColor(HALO))
        painter.drawEllipse(QPointF(_SPECK, _SPECK), _SPECK - 1.3, _SPECK - 1.3)
    return sprite
