"""The light and dark themes: their colours, and the style that the widgets take from them."""

from dataclasses import asdict, dataclass
from string import Template

from PySide6.QtGui import QColor, QFont, QPalette
from PySide6.QtWidgets import QApplication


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
