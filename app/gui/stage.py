"""The view and the plots, one above the other or side by side, as suits the tank's shape."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QSplitter, QWidget

from app.gui.plots import PlotPanel
from app.live.preferences import Preferences
from assimilation.tank import Grid

_SQUAT = 1.5  # length over width, under which a tank is drawn larger with the plots beside it
_PARTS = 10_000


class Stage(QSplitter):
    def __init__(self, view: QWidget, plots: PlotPanel, preferences: Preferences) -> None:
        super().__init__(Qt.Orientation.Vertical, childrenCollapsible=False, handleWidth=6)
        self._plots, self._preferences = plots, preferences
        self.addWidget(view)
        self.addWidget(plots)
        self.splitterMoved.connect(self._remember)
        self.share_out()

    def suit(self, grid: Grid | None) -> None:
        beside = grid is None or grid.length < _SQUAT * grid.width
        if beside != self._is_beside():
            self.setOrientation(Qt.Orientation.Horizontal if beside else Qt.Orientation.Vertical)
            self._plots.stack(vertically=beside)
            self.share_out()

    def share_out(self) -> None:
        plots = round(_PARTS * getattr(self._preferences, self._key()))
        self.setSizes([_PARTS - plots, plots])

    def reset(self) -> None:
        setattr(self._preferences, self._key(), getattr(Preferences(), self._key()))
        self.share_out()

    def _is_beside(self) -> bool:
        return self.orientation() == Qt.Orientation.Horizontal

    def _key(self) -> str:
        return "plots_beside" if self._is_beside() else "plots_below"

    def _remember(self) -> None:
        setattr(self._preferences, self._key(), self.sizes()[1] / sum(self.sizes()))
