"""A replay's controls, and its timeline with the notes and the marked stretch."""

import html
from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QAction, QColor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QComboBox, QSizePolicy, QToolButton, QWidget

from acquisition.source import Note
from app.gui import theme
from app.gui.canvas import draw_text
from app.gui.marks import pen
from app.gui.widgets import Card, label, row, tipped, unfocused
from app.presentation.wording import clock
from app.session.feeds import Replay

SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
_TIP = "Click or drag to seek. Drag with Shift held to mark a stretch."
_MARGIN = 10
_REACH = 6  # pixels within which a click goes exactly to a note


class Timeline(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.replay: Replay | None = None
        self.notes: Sequence[Note] = ()
        self._anchor: int | None = None
        self._shown: object = None
        self.setMouseTracking(True)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(self.fontMetrics().height() + 20)

    def refresh(self) -> None:
        if self.replay and (state := (self.replay.position, self.replay.stretch)) != self._shown:
            self._shown = state
            self.update()

    def x_at(self, time: float) -> float:
        assert self.replay is not None
        first, last = self.replay.times[[0, -1]]
        share = min(max((time - first) / max(last - first, 1e-9), 0), 1)
        return float(_MARGIN + share * (self.width() - 2 * _MARGIN))

    def paintEvent(self, event: QPaintEvent) -> None:
        if (replay := self.replay) is None:
            return
        colours, level = theme.active(), self.height() - 11
        head = QPointF(self.x_at(replay.times[max(replay.position, 0)]), level)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if replay.stretch != (0, len(replay.times) - 1):
                left, right = (self.x_at(replay.times[index]) for index in replay.stretch)
                shade = theme.translucent(colours.accent, 0.3)
                painter.fillRect(QRectF(left, level - 9, right - left, 18), shade)
            for colour, end in ((colours.line, self.width() - _MARGIN), (colours.accent, head.x())):
                painter.setPen(pen(colour, 5))
                painter.drawLine(QPointF(_MARGIN, level), QPointF(end, level))
            self._paint_notes(painter, level)
            painter.setPen(pen(colours.panel, 2))
            painter.setBrush(QColor(colours.text))
            painter.drawEllipse(head, 8, 8)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.replay is not None:
            marking = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
            self._anchor = self._index_at(self.replay, event.position().x()) if marking else None
            self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if (replay := self.replay) is None:
            return
        index, note = (
            self._index_at(replay, event.position().x()),
            self._note_at(event.position().x()),
        )
        tip = f"{clock(note.time, 2)} {note.text}" if note else _TIP
        self.setToolTip(f"<p>{html.escape(tip)}</p>")
        if event.buttons() or event.button() != Qt.MouseButton.NoButton:
            if self._anchor is None:
                replay.seek(index)
            elif index != self._anchor and not replay.confined:
                replay.stretch = (min(index, self._anchor), max(index, self._anchor))
            self.refresh()

    def _note_at(self, x: float) -> Note | None:
        return next((note for note in self.notes if abs(self.x_at(note.time) - x) <= _REACH), None)

    def _index_at(self, replay: Replay, x: float) -> int:
        note, (first, last) = self._note_at(x), replay.times[[0, -1]]
        share = (x - _MARGIN) / (self.width() - 2 * _MARGIN)
        return replay.index_at(note.time if note else first + share * (last - first))

    def _paint_notes(self, painter: QPainter, level: float) -> None:
        painter.setFont(theme.font(0.9))
        painter.setPen(pen(theme.active().warning, 2))
        places = [*(self.x_at(note.time) for note in self.notes), self.width()]
        for note, x, end in zip(self.notes, places, places[1:], strict=False):
            painter.drawLine(QPointF(x, 3), QPointF(x, level + 2))
            words, room = " ".join(note.text.split()), int(end - x - 10)
            text = painter.fontMetrics().elidedText(words, Qt.TextElideMode.ElideRight, room)
            draw_text(painter, QPointF(x + 5, 0), Qt.AlignmentFlag.AlignTop, text)


class ReplayBar(Card):
    def __init__(self, before: Sequence[QAction], after: Sequence[QAction]) -> None:
        super().__init__()
        self.timeline = Timeline()
        self.time = label(scale=1.1)
        self.speed = unfocused(tipped(QComboBox(), "Replay speed"))
        self.speed.addItems([f"{speed:g}\N{MULTIPLICATION SIGN}" for speed in SPEEDS])
        self.speed.currentIndexChanged.connect(self._set_speed)
        buttons = [_tool_button(action) for action in (*before, *after)]
        buttons[-1].setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        parts = [*buttons[: len(before)], self.time, self.timeline, self.speed]
        self.setLayout(row(*parts, *buttons[len(before) :], margin=3, spacing=3))
        self.hide()

    def start(self, replay: Replay | None, notes: Sequence[Note]) -> None:
        self.timeline.replay = replay
        self.timeline.notes = sorted(notes, key=lambda note: note.time)
        self.speed.setCurrentIndex(SPEEDS.index(1.0))
        self.setVisible(replay is not None)
        if replay is not None:
            longest = self.time.fontMetrics().size(0, self._clock(replay, -1) + " ")
            self.time.setFixedSize(longest)
            self.timeline.update()

    def refresh(self, can_seek: bool) -> None:
        if (replay := self.timeline.replay) is not None:
            self.time.setText(self._clock(replay, max(replay.position, 0)))
            self.timeline.setEnabled(can_seek)
            self.timeline.refresh()

    def _clock(self, replay: Replay, index: int) -> str:
        return f"{clock(replay.times[index], 2)} / {clock(replay.times[-1], 2)}"

    def _set_speed(self, index: int) -> None:
        if self.timeline.replay is not None:
            self.timeline.replay.speed = SPEEDS[index]


def _tool_button(action: QAction) -> QToolButton:
    tool = unfocused(QToolButton())
    tool.setDefaultAction(action)
    tool.setIconSize(tool.iconSize() * 1.25)
    return tool
