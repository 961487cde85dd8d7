"""The light and dark themes: their colours, the widgets' style, and line icons to match."""

from dataclasses import asdict, dataclass
from string import Template

from PySide6.QtCore import QByteArray, Qt
from PySide6.QtGui import QColor, QFont, QIcon, QPainter, QPalette, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication

_OUTLINED = {
    "open": "M3 6v13h18V8h-9L10 5H3z",
    "camera": "M2 8h20v7H2zM12 15v4M8 19h8M8 11.5h.1M12 11.5h.1M17 11.5h.1",
    "calibrate": "M3 8V4h4M17 4h4v4M21 16v4h-4M7 20H3v-4M12 9v6M9 12h6",
    "note": "M6 21V4h12l-3 4 3 4H6",
    "snapshot": "M3 5h18v14H3zM3 16l5-5 5 5 3-3 5 5M16 9h.1",
    "export": "M12 15V4M8 8l4-4 4 4M4 14v6h16v-6",
    "arrows": "M4 16L14 6M8 6h6v6M13 20l7-7M16 13h4v4",
    "trails": "M3 8c4-4 7 3 12-1M19 6h.1M3 17c4-4 7 3 12-1M19 15h.1",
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


@dataclass(frozen=True)
class Theme:
    name: str
    window: str
    panel: str
    raised: str
    line: str
    text: str
    muted: str
    faint: str
    accent: str
    on_accent: str
    good: str
    warning: str
    error: str
    unseen: str
    series: tuple[str, ...]


DARK = Theme(
    "dark",
    window="#12161c",
    panel="#1a2029",
    raised="#262f3b",
    line="#394554",
    text="#e9eef4",
    muted="#9fadbd",
    faint="#5b6878",
    accent="#4cb8f5",
    on_accent="#06202f",
    good="#4fd08b",
    warning="#f5b942",
    error="#ff7070",
    unseen="#39424e",
    series=("#4cb8f5", "#f5a742", "#5fd6a4", "#e58fd0", "#e8df6a", "#b3a4ff"),
)
LIGHT = Theme(
    "light",
    window="#e9edf2",
    panel="#ffffff",
    raised="#f1f4f8",
    line="#c6cfda",
    text="#17202b",
    muted="#566577",
    faint="#a2adbb",
    accent="#0a6cb5",
    on_accent="#ffffff",
    good="#15804a",
    warning="#a35f00",
    error="#c62f2f",
    unseen="#9aa4b0",
    series=("#0a6cb5", "#c96a00", "#0b8a62", "#b2459a", "#857a00", "#6650d8"),
)
THEMES = {theme.name: theme for theme in (DARK, LIGHT)}
# Marks on top of a colour map are the same in both themes.
INK, HALO = "#10151c", "#ffffff"

_STYLE = Template("""
QToolBar { background: $window; border: 0; padding: 4px 6px; spacing: 4px; }
QToolBar::separator { background: $line; width: 1px; margin: 6px 6px; }
QMainWindow::separator { background: $window; width: 6px; height: 6px; }
QToolTip { background: $raised; color: $text; border: 1px solid $line; padding: 5px; }
QToolButton { border: 0; border-radius: 6px; padding: 6px 8px; color: $text; }
QFileDialog QToolButton { background: #c6cfda; padding: 2px; }
QToolButton::menu-indicator { image: none; }
QToolButton:hover { background: $raised; }
QToolButton:checked, QToolButton:pressed { background: $line; }
QToolButton:disabled { color: $faint; }
QAbstractSpinBox, QLineEdit { background: $raised; border: 1px solid $line; padding: 2px; }
QAbstractSpinBox:focus, QLineEdit:focus { border-color: $accent; }
QToolButton#record:checked { background: #d63434; color: white; }
QPushButton { background: $raised; border: 1px solid $line; border-radius: 6px; padding: 6px 14px; }
QPushButton:hover, QPushButton:focus { border-color: $accent; }
QPushButton[role="primary"] { background: $accent; color: $on_accent; border-color: $accent; }
QPushButton:disabled { background: $panel; color: $faint; border-color: $raised; }
QFrame#card { background: $panel; border-radius: 8px; }
QStatusBar::item { border: 0; }
QTabBar::tab { color: $muted; padding: 7px 9px; border-bottom: 3px solid transparent; }
QTabBar::tab:hover { color: $text; }
QTabBar::tab:selected { color: $text; border-bottom-color: $accent; }
QTabBar QToolButton { background: $raised; padding: 0; border-radius: 0; }
QCheckBox::indicator:unchecked { background: $raised; border: 1px solid $faint; }
QDialogButtonBox { dialogbuttonbox-buttons-have-icons: 0; }
QSplitter::handle { background: $window; }
QListWidget { background: $panel; border: 0; outline: 0; }
QListWidget::item { padding: 3px; border-radius: 4px; }
QListWidget::item:selected { background: $raised; color: $text; }
QProgressBar { background: $line; border: 0; border-radius: 4px; max-height: 8px; }
QProgressBar::chunk { background: $accent; border-radius: 4px; }
QLabel[role="caption"] { color: $muted; }
QLabel[level="good"] { color: $good; }
QLabel[level="busy"] { color: $accent; }
QLabel[level="warning"] { color: $warning; }
QLabel[level="error"] { color: $error; }
QFrame#banner { background: $raised; border-radius: 8px; border: 2px solid $accent; }
QFrame#banner[level="good"] { border-color: $good; }
QFrame#banner[level="warning"] { border-color: $warning; }
QFrame#banner[level="error"] { border-color: $error; }
""")
_SMALLEST_POINTS = 10.5
_active = DARK


def active() -> Theme:
    return _active


def apply(theme: Theme) -> None:
    """Restyle the whole application. Widgets that paint themselves hear of it as a style change."""
    global _active
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    style = _STYLE.substitute(asdict(theme))
    if application.styleSheet() == style:
        return
    _active = theme
    if not application.styleSheet():
        application.setStyle("Fusion")
        base = application.font()
        base.setPointSizeF(max(base.pointSizeF(), _SMALLEST_POINTS))
        application.setFont(base)
    application.setPalette(_palette(theme))
    application.setStyleSheet(style)


def series(index: int | None) -> str:
    """The colour of a probe or a curve; grey for None."""
    return _active.muted if index is None else _active.series[index % len(_active.series)]


def font(scale: float = 1.0, bold: bool = False) -> QFont:
    scaled = QApplication.font()
    scaled.setPointSizeF(scaled.pointSizeF() * scale)
    scaled.setBold(bold)
    return scaled


def translucent(colour: str, opacity: float) -> QColor:
    faded = QColor(colour)
    faded.setAlphaF(opacity)
    return faded


def _palette(theme: Theme) -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(QColor(theme.raised), QColor(theme.window))
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)
    for roles, colour in (
        (texts, theme.text),
        ((role.Base, role.AlternateBase, role.ToolTipBase), theme.raised),
        ((role.Highlight, role.Link, role.Accent), theme.accent),
        ((role.HighlightedText,), theme.on_accent),
        ((role.PlaceholderText,), theme.muted),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(theme.faint))
    return palette


def icon(name: str, colour: str | None = None) -> QIcon:
    result = QIcon(pixmap := _pixmap(name, colour or active().text))
    result.addPixmap(pixmap, QIcon.Mode.Selected)
    result.addPixmap(_pixmap(name, active().faint), QIcon.Mode.Disabled)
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
