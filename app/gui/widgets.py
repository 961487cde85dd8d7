"""Small pieces that the panels share."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import Qt
from PySide6.QtGui import QPixmap
from PySide6.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from app.gui import theme
from app.system.files import atomic_output
from assimilation.errors import TankscopeError

Part = QWidget | QLayout | None  # None is stretch
_Widget = TypeVar("_Widget", bound=QWidget)


def label(text: str = "", scale: float = 1.0, bold: bool = False, muted: bool = False) -> QLabel:
    """Always plain text, so that no name or note is ever taken for markup."""
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setFont(theme.font(scale, bold))
    widget.setProperty("role", "caption" if muted else "")
    return widget


def yielding(widget: QLabel) -> QLabel:
    """A label that takes the room there is, so that its text never moves its neighbours."""
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def wrapped(widget: QLabel) -> QLabel:
    widget.setWordWrap(True)
    return widget


def button(
    text: str, tip: str, clicked: Callable[[], object], primary: bool = False
) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(tip)
    widget.setAutoDefault(False)
    widget.setProperty("role", "primary" if primary else "")
    widget.clicked.connect(lambda: clicked())
    return widget


def tipped(widget: _Widget, tip: str) -> _Widget:
    widget.setToolTip(tip)
    widget.setAccessibleName(tip)
    return widget


def unfocused(widget: _Widget) -> _Widget:
    """One that leaves the space bar and the arrow keys to the replay."""
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return widget


def tab_bar() -> QTabBar:
    return unfocused(QTabBar(drawBase=False, expanding=False))


def set_level(widget: QWidget, level: str) -> None:
    if widget.property("level") != level:
        widget.setProperty("level", level)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
        widget.update()


def row(*parts: Part, margin: int = 0, spacing: int = 8) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, margin, spacing)


def column(*parts: Part, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, margin, spacing)


def _filled(layout: QBoxLayout, parts: tuple[Part, ...], margin: int, spacing: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return layout


class Card(QFrame):
    def __init__(self, layout: QLayout | None = None) -> None:
        super().__init__()
        self.setObjectName("card")
        if layout is not None:
            self.setLayout(layout)


def ask_path(
    parent: QWidget, title: str, start: Path, kinds: str, then: Callable[[Path], None]
) -> None:
    """A file to open, or with no `kinds` a folder. The window carries on meanwhile."""
    dialog = QFileDialog(parent, title, str(start), kinds)
    modes = QFileDialog.FileMode
    dialog.setFileMode(modes.ExistingFile if kinds else modes.Directory)
    _open(dialog, then)


def ask_output(parent: QWidget, title: str, suggested: Path, then: Callable[[Path], None]) -> None:
    """A file to write, of the suggested one's kind. Replacing a file is asked about."""
    dialog = QFileDialog(parent, title, str(suggested.parent), f"*{suggested.suffix}")
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(suggested.suffix)
    dialog.selectFile(suggested.name)
    _open(dialog, then)


def _open(dialog: QFileDialog, then: Callable[[Path], None]) -> None:
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.resize(860, 520)
    dialog.open()


def save_picture(picture: QPixmap, path: Path, force: bool = False) -> None:
    with atomic_output(path, force) as partial:
        if not picture.save(str(partial), "PNG"):
            raise TankscopeError(f"{path} could not be written. Check its disk's free space.")
