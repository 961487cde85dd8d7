"""Line icons on a 24-unit square, in the theme's colours and sharp at any scale."""

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer

from app.gui import theme

_OUTLINED = {
    "open": "M3 6v13h18V8h-9L10 5H3z",
    "camera": "M2 8h20v7H2zM12 15v4M8 19h8M8 11.5h.1M12 11.5h.1M17 11.5h.1",
    "calibrate": "M3 8V4h4M17 4h4v4M21 16v4h-4M7 20H3v-4M12 9v6M9 12h6",
    "note": "M6 21V4h12l-3 4 3 4H6",
    "snapshot": "M3 5h18v14H3zM3 16l5-5 5 5 3-3 5 5M16 9h.1",
    "export": "M12 15V4M8 8l4-4 4 4M4 14v6h16v-6",
    "arrows": "M4 16L14 6M8 6h6v6M13 20l7-7M16 13h4v4",
    "tracers": "M3 8c4-4 7 3 12-1M19 6h.1M3 17c4-4 7 3 12-1M19 15h.1",
    "loop": "M4 12V9a2 2 0 0 1 2-2h13M16 4l3 3-3 3M20 12v3a2 2 0 0 1-2 2H5M8 14l-3 3 3 3",
    "mark_start": "M14 4H8v16h6",
    "mark_end": "M10 4h6v16h-6",
    "reanalyse": "M20 12a8 8 0 1 1-3-6.2M18 2v5h-5M8 13c2-5 3 3 7-2",
    "logo": "M3 4v16h18V4M3 12c3-6 6-6 9-1s6 4 9 0",
}
_FILLED = {
    "record": "M5 12a7 7 0 1 0 14 0a7 7 0 1 0-14 0",
    "stop": "M6 6h12v12H6z",
    "play": "M7 5l12 7-12 7z",
    "pause": "M7 5h2v14H7zM15 5h2v14h-2z",
    "next": "M6 6l9 6-9 6zM18 6v12",
    "previous": "M18 6l-9 6 9 6zM6 6v12",
}
ICONS = {*_OUTLINED, *_FILLED}
_PIXELS = 72


def icon(name: str, colour: str | None = None) -> QIcon:
    result = QIcon(pixmap := _pixmap(name, colour or theme.active().text))
    result.addPixmap(pixmap, QIcon.Mode.Selected)
    result.addPixmap(_pixmap(name, theme.active().faint), QIcon.Mode.Disabled)
    return result


def _pixmap(name: str, colour: str) -> QPixmap:
    path, fill = (_FILLED[name], colour) if name in _FILLED else (_OUTLINED[name], "none")
    svg = (
        f'<svg viewBox="0 0 24 24"><path d="{path}" fill="{fill}" stroke="{colour}" '
        'stroke-width="2" stroke-linecap="round" stroke-linejoin="round"/></svg>'
    )
    pixmap = QPixmap(_PIXELS, _PIXELS)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        QSvgRenderer(QByteArray(svg.encode())).render(painter)
    return pixmap
