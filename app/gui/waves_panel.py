"""The wave figures of a moving or marked stretch, beside the tank. Their plots go under it."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QComboBox, QFrame, QGridLayout, QLabel, QScrollArea, QWidget

from app.gui.tank_view import SetupView
from app.gui.widgets import Card, button, column, label, row, tipped, unfocused, wrapped, yielding
from app.presentation.sea_state import panel_lines, remarks, stretch_of, wave_maps
from app.session.session import Session
from app.session.wave_monitor import MARKED, STRETCHES, WaveMonitor
from assimilation.seastate.figures import SeaState

_MAP_LINES = 7.5


class WavesPanel(Card):
    def __init__(self, monitor: WaveMonitor, page: QAction, tables: QAction) -> None:
        super().__init__()
        self._monitor = monitor
        self._shown: tuple[SeaState | None, str] = None, ""
        self.stretches = unfocused(tipped(QComboBox(), "The stretch that the figures are of"))
        self.stretches.addItems(list(STRETCHES))
        self.stretches.textActivated.connect(self._choose)
        self.when, self.notes = yielding(label(muted=True)), wrapped(label(scale=0.9, muted=True))
        self.rows: list[tuple[QLabel, QLabel]] = []
        self._figures = QGridLayout()
        self._figures.setVerticalSpacing(2)
        self._figures.setColumnStretch(1, 1)
        self.maps = unfocused(tipped(QComboBox(), "What the map shows"))
        self.maps.activated.connect(self._draw_map)
        self.canvas = SetupView(axes=False)
        self.canvas.setFixedHeight(round(_MAP_LINES * self.fontMetrics().height()))
        self._saves = [
            unfocused(button(text, action.toolTip(), action.trigger))
            for text, action in (("Save page…", page), ("Save tables…", tables))
        ]
        layout = column(
            row(label("Waves", bold=True), self.stretches),
            self.when,
            scroll := self._scrolling(),
            self.maps,
            self.canvas,
            row(*self._saves),
            margin=8,
            spacing=4,
        )
        layout.setStretchFactor(scroll, 1)
        self.setLayout(layout)

    def refresh(self, session: Session | None) -> bool:
        """Whether it shows anything new."""
        monitor, can_mark = self._monitor, bool(session and session.replay)
        if can_mark != (self.stretches.findText(MARKED) >= 0):
            self.stretches.clear()
            self.stretches.addItems([*STRETCHES, *[MARKED] * can_mark])
        if self.stretches.currentText() != monitor.stretch:
            self.stretches.setCurrentText(monitor.stretch)
        if (monitor.state, monitor.status) == self._shown:
            return False
        state, status = self._shown = monitor.state, monitor.status
        self.when.setText(f"From {stretch_of(state)}" if state else "")
        self.notes.setText("\n\n".join(remarks(state)) if state else status)
        self._list(state)
        titles = list(wave_maps(state)) if state else []
        if titles != [self.maps.itemText(index) for index in range(self.maps.count())]:
            chosen = self.maps.currentIndex()
            self.maps.clear()
            self.maps.addItems(titles)
            self.maps.setCurrentIndex(chosen if 0 <= chosen < len(titles) else 0)
        for widget in (self.maps, *self._saves):
            widget.setEnabled(state is not None)
        self.canvas.use_setup(session.setup if session else None)
        self._draw_map()
        return True

    def _scrolling(self) -> QScrollArea:
        inside, area = QWidget(), unfocused(QScrollArea(widgetResizable=True))
        inside.setLayout(column(self._figures, self.notes, None))
        area.setWidget(inside)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for widget in (inside, area.viewport()):
            widget.setAutoFillBackground(False)
        return area

    def _list(self, state: SeaState | None) -> None:
        lines = panel_lines(state) if state else []
        for index in range(len(self.rows), len(lines)):
            self.rows.append((label(muted=True), yielding(label(bold=True))))
            for place, widget in enumerate(self.rows[-1]):
                self._figures.addWidget(widget, index, place)
        for index, (name, value) in enumerate(self.rows):
            name.setVisible(index < len(lines))
            value.setVisible(index < len(lines))
        for (name, value), line in zip(self.rows, lines, strict=False):
            name.setText(line.symbol)
            value.setText(line.text)
            tipped(name, line.meaning)
            value.setToolTip(line.meaning)

    def _draw_map(self) -> None:
        state = self._shown[0]
        self.canvas.show_picture(wave_maps(state)[self.maps.currentText()] if state else None)

    def _choose(self, stretch: str) -> None:
        self._monitor.stretch = stretch
