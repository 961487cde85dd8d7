"""The estimator's settings and the list of probes."""

from collections.abc import Callable
from dataclasses import replace

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QListWidget,
    QListWidgetItem,
    QSpinBox,
)

from app.gui import theme
from app.gui.theme import icon
from app.gui.widgets import Card, button, column, label, row, tipped, yielding
from app.presentation.history import History
from app.presentation.wording import water
from app.session.preferences import PRESETS, FilterChoice, preset_of
from app.session.session import live_methods
from app.setup import Setup
from assimilation.methods.catalogue import METHODS
from assimilation.settings import MAX_MEMBERS

_MOST_CELLS = 4000
_NO_VALUES = "\n\n\n"  # as tall as a probe's


def _spin_box(low: int, high: int, tip: str) -> QSpinBox:
    box = tipped(QSpinBox(minimum=low, maximum=high), tip)
    box.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
    return box


class FilterPanel(Card):
    """A preset acts at once. The other settings wait for Apply, which restarts the filter."""

    def __init__(self, choose: Callable[[FilterChoice], None]) -> None:
        super().__init__()
        self._choose = choose
        self._setup: Setup | None = None
        self.presets = tipped(QComboBox(placeholderText="Custom"), "Accuracy against speed")
        self.method = tipped(QComboBox(), "The estimator")
        for box, entries in (
            (self.presets, [(preset.name, preset.summary) for preset in PRESETS]),
            (self.method, [(name, METHODS[name].summary) for name in live_methods()]),
        ):
            for index, (name, tip) in enumerate(entries):
                box.addItem(name)
                box.setItemData(index, tip, Qt.ItemDataRole.ToolTipRole)
        self.members = _spin_box(2, MAX_MEMBERS, "Ensemble members")
        self.nx = _spin_box(2, _MOST_CELLS, "Cells along the length")
        self.ny = _spin_box(1, _MOST_CELLS, "Cells across the width")
        self.two = QCheckBox("Two observations")
        self.two.setToolTip("Use the next frame too. Estimates come a frame late.")
        self.apply = button("Apply", "Restart the filter with these settings", self._apply)
        grid = row(self.nx, label("\N{MULTIPLICATION SIGN}"), self.ny)
        for cells in (self.nx, self.ny):
            grid.setStretchFactor(cells, 1)
        form = QFormLayout(verticalSpacing=5)
        form.addRow(label("Filter", bold=True), self.presets)
        form.addRow(label("Method", muted=True), self.method)
        form.addRow(label("Members", muted=True), self.members)
        form.addRow(label("Grid", muted=True), grid)
        self.setLayout(column(form, row(self.two, None, self.apply), margin=10))
        self.presets.activated.connect(self._on_preset)
        for signal in (self.method.currentIndexChanged, self.two.toggled):
            signal.connect(self._on_edit)
        for spin_box in (self.members, self.nx, self.ny):
            spin_box.valueChanged.connect(self._on_edit)
        self.setEnabled(False)

    def follow(self, setup: Setup | None, locked: bool) -> None:
        self.setEnabled(setup is not None and not locked)
        if setup is self._setup or setup is None:
            return
        self._setup, choice = setup, FilterChoice.of(setup)
        preset = preset_of(choice, setup)
        self.presets.setCurrentIndex(PRESETS.index(preset) if preset else -1)
        self.method.setCurrentText(choice.method)
        for box, value in (
            (self.members, choice.members),
            (self.nx, choice.nx),
            (self.ny, choice.ny),
        ):
            box.setMaximum(max(box.maximum(), value))
            box.setValue(value)
        self.two.setChecked(choice.observations == 2)
        self._on_edit()

    def _typed(self) -> FilterChoice:
        values = (self.members.value(), self.nx.value(), self.ny.value(), 1 + self.two.isChecked())
        return FilterChoice(self.method.currentText(), *values)

    def _on_edit(self) -> None:
        is_ensemble = METHODS[self.method.currentText()].ensemble
        self.members.setEnabled(is_ensemble)
        self.two.setEnabled(is_ensemble)
        self.apply.setEnabled(
            self._setup is not None and self._typed() != FilterChoice.of(self._setup)
        )

    def _on_preset(self, index: int) -> None:
        if self._setup is not None:
            self.window().setFocus()
            self._choose(PRESETS[index].choice(self._setup))

    def _apply(self) -> None:
        self.window().setFocus()  # so that single keys are commands again, not typing
        self._choose(self._typed())


class ProbePanel(Card):
    """Each probe by name and place, and the chosen one's values in large type."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._history = History()
        self.list = tipped(QListWidget(), "Double-click a probe to rename it")
        self.list.setMinimumHeight(30)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.values = yielding(label(_NO_VALUES, 1.2))
        self.remove = button("Remove", "Remove the chosen probe (Delete)", self._remove)
        heading = row(label("Probes", bold=True), None, self.remove)
        self.setLayout(column(heading, self.list, self.values, margin=10))
        self.list.currentRowChanged.connect(self._select)
        self.list.itemChanged.connect(self._rename)
        QShortcut(QKeySequence.StandardKey.Delete, self, self._remove)
        self.start(self._history)

    def start(self, history: History) -> None:
        self._history = history
        self.fill()

    def fill(self) -> None:
        self.listed = self._history.probes
        with QSignalBlocker(self.list):
            self.list.clear()
            for index, probe in enumerate(self._history.probes):
                item = QListWidgetItem(probe.name, self.list)
                item.setIcon(icon("record", theme.series(index)))
                item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
                if probe == self._history.selected:
                    self.list.setCurrentItem(item)
        self.remove.setEnabled(self._history.selected is not None)
        self.refresh()

    def refresh(self) -> None:
        probe, text = self._history.selected, _NO_VALUES
        latest = self._history.traces[probe].newest() if probe else None
        if latest is not None:
            text = "\n".join(water(latest))
        self.values.setText(text)

    def _select(self, index: int) -> None:
        if index >= 0:
            self._history.selected = self._history.probes[index]
            self.changed.emit()

    def _rename(self, item: QListWidgetItem) -> None:
        probe, name = self._history.probes[self.list.row(item)], item.text().strip()
        if name and name not in (each.name for each in self._history.probes):
            self._history.change_probe(probe, replace(probe, name=name))
            self.listed = self._history.probes
            self.changed.emit()
        with QSignalBlocker(self.list):
            item.setText(self._history.probes[self.list.row(item)].name)

    def _remove(self) -> None:
        if self._history.selected is not None:
            self._history.change_probe(self._history.selected, None)
            self.fill()
            self.changed.emit()
