"""The tracers' line in the side panel, and the marks on the water that has none."""

from collections.abc import Callable

import cv2
import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QImage, QPainter, QPixmap
from PySide6.QtWidgets import QCheckBox

from app.gui import marks, theme
from app.gui.canvas import Placement
from app.gui.widgets import Card, label, row, set_level, tipped, unfocused, yielding
from app.presentation.seeding import Seeding
from app.setup import Setup

MEASURED = "#ffd84a"  # the tracers' arrows; the estimate's are white
_BARE = "#ff7ad9"


class TracerPanel(Card):
    """Shown only for a source with colour."""

    def __init__(self, switch: Callable[[bool], None]) -> None:
        super().__init__()
        self.headline = yielding(label(bold=True))
        tip = "Give the estimate the tracers' eddies. Off, they check the velocity from height"
        self.use = unfocused(tipped(QCheckBox("Use"), tip))
        layout = row(label("Tracers", bold=True), self.headline, self.use, spacing=10)
        layout.setContentsMargins(10, 3, 10, 3)
        layout.setStretchFactor(self.headline, 1)
        self.setLayout(layout)
        self.use.clicked.connect(switch)
        self.hide()

    def follow(self, seeding: Seeding | None, setup: Setup | None, locked: bool) -> None:
        self.setVisible(seeding is not None and setup is not None)
        if seeding is None or setup is None:
            return
        self.headline.setText(seeding.headline)
        self.headline.setToolTip(f"{seeding.verdict}\n{seeding.advice}".strip())
        set_level(self.headline, seeding.level)
        self.use.setChecked(setup.settings.tracers.use)
        self.use.setEnabled(not locked)


def bare_marks(seeding: Seeding, place: Placement, ratio: float) -> QPixmap:
    """Hatching over the bare water, and a tag where to seed, to lay over each frame's picture."""
    size = place.rect.size() * ratio
    pixmap = QPixmap(size)
    pixmap.fill(Qt.GlobalColor.transparent)
    if seeding.bare is not None:
        cells = seeding.bare[::-1].astype(np.uint8) * 255
        width, height = size.width(), size.height()
        alpha = np.asarray(cv2.resize(cells, (width, height)), np.uint8)
        mask = QImage(alpha.data, width, height, width, QImage.Format.Format_Alpha8)
        with QPainter(pixmap) as painter:
            painter.fillRect(pixmap.rect(), theme.translucent(_BARE, 0.2))
            painter.fillRect(pixmap.rect(), QBrush(QColor(_BARE), Qt.BrushStyle.FDiagPattern))
            painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_DestinationIn)
            painter.drawImage(0, 0, mask)
    pixmap.setDevicePixelRatio(ratio)
    if seeding.gap is not None:
        with QPainter(pixmap) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setFont(theme.font(0.95, bold=True))
            painter.translate(-QPointF(place.rect.topLeft()))
            marks.draw_tag(painter, place.to_widget(*seeding.gap), "Seed here", QRectF(place.rect))
    return pixmap
