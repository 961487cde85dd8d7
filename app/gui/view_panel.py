"""The large view with its tabs and read-out, the small one, and their room beside the plots."""

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QComboBox, QSplitter, QWidget

from app.gui.plots import PlotPanel
from app.gui.tank_view import SetupView, TankView
from app.gui.widgets import Card, column, label, row, tab_bar, tipped, unfocused, yielding
from app.presentation.history import History
from app.presentation.pictures import PictureMaker, read_out
from app.presentation.plan_view import is_deep
from app.presentation.views import (
    CAMERA,
    HEIGHT,
    MEAN_SPEED,
    OBSERVED,
    OVER_STILL,
    SURFACE_SPEED,
    TRACERS,
    ProcessedFrame,
    View,
    available_views,
)
from app.presentation.wording import current
from app.results.layout import NO_EDDIES
from app.session.preferences import Preferences
from assimilation.tank import Grid

_HINT = "Click the water to drop a probe. Drag a line for its profile and discharge."

_SQUAT = 1.5  # length over width, under which a tank is drawn larger with the plots beside it
_PARTS = 10_000


class ViewPanel(Card):
    """Offers the views that the latest frame has. The one chosen comes back when it can."""

    level_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.canvas = TankView()
        self.pictures = PictureMaker()
        self.tabs = tab_bar()
        self.variants = unfocused(tipped(QComboBox(), "The quantity to show"))
        self.variants.hide()
        tip = "The velocity that the arrows, the trails, the speed and the plots show"
        self.levels = unfocused(tipped(QComboBox(), tip))
        self.levels.addItems(["Depth average", "Surface"])
        self._wants_surface: bool | None = None  # until the operator chooses, the tank decides
        self.readout = yielding(label(muted=True))
        self.readout.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.readout.setFixedHeight(2 * self.readout.fontMetrics().height() + 4)
        self._views: tuple[View, ...] = ()
        self._chosen = HEIGHT
        self._processed: ProcessedFrame | None = None
        self.header = row(self.tabs, None, self.variants, self.levels)  # for the window to place
        layout = column(self.canvas, self.readout, margin=6)
        layout.setSpacing(0)
        layout.setStretchFactor(self.canvas, 1)
        self.setLayout(layout)
        self.tabs.currentChanged.connect(self._on_tab)
        self.variants.activated.connect(lambda index: self.choose(self._in_tab()[index]))
        self.levels.activated.connect(self._on_level)
        self.canvas.pointed.connect(self.refresh_readout)

    @property
    def view(self) -> View:
        offered = (
            view for view in (self._chosen, HEIGHT, OVER_STILL, CAMERA) if view in self._views
        )
        return next(offered, self._chosen)

    def start(self, history: History) -> None:
        self.pictures, self._processed = PictureMaker(), None
        self._wants_surface = None
        self.canvas.start(history)
        self._offer(())

    def choose(self, view: View) -> None:
        self._chosen = view
        self._show_choice()
        if self._processed is not None:
            self.show_frame(self._processed)

    def show_frame(self, processed: ProcessedFrame) -> None:
        self._processed = processed
        views, wanted = available_views(processed), self._wants_surface
        if wanted is None:
            wanted = processed.setup is not None and is_deep(processed.setup.tank)
        of_tracers = self._chosen is TRACERS and TRACERS in views
        at_surface = (wanted or of_tracers) and SURFACE_SPEED in views
        self.levels.setEnabled(SURFACE_SPEED in views and not of_tracers)
        if self.levels.currentIndex() != at_surface:
            self.levels.setCurrentIndex(int(at_surface))
        speed, other = (SURFACE_SPEED, MEAN_SPEED) if at_surface else (MEAN_SPEED, SURFACE_SPEED)
        if self._chosen is other:
            self._chosen, self._views = speed, ()
        if (views := tuple(view for view in views if view is not other)) != self._views:
            self._offer(views)
        self.canvas.show_picture(self.pictures.picture(self.view, processed))
        self.canvas.follow(processed, at_surface)

    def refresh_readout(self) -> None:
        canvas, text = self.canvas, ""
        if canvas.picture and canvas.place and self._processed:
            text = "" if canvas.place.extent.in_pixels else self._caption()
            if canvas.pointer and canvas.place.rect.contains(canvas.pointer.toPoint()):
                point = canvas.place.from_widget(canvas.pointer)
                text = read_out(canvas.picture, self._processed, *point)
        self.readout.setText(text)

    def _caption(self) -> str:
        step = self._processed.step if self._processed else None
        if step is None:
            return _HINT
        seeding = self.canvas.seeding
        if seeding and self.canvas.shows_tracers:
            return f"{seeding.verdict}\n{seeding.advice}".strip()
        caveat = "" if self.canvas.history.has_eddies else NO_EDDIES
        if seeding and seeding.level != "busy":
            caveat = seeding.verdict
        return f"{current(step.estimate.diagnostics) or _HINT}\n{caveat}".strip()

    def _on_level(self, index: int) -> None:
        self._wants_surface = bool(index)
        if self._processed is not None:
            self.show_frame(self._processed)
        self.level_changed.emit()

    def _tab_names(self) -> list[str]:
        return list(dict.fromkeys(view.tab for view in self._views))

    def _in_tab(self) -> list[View]:
        return [view for view in self._views if view.tab == self.view.tab]

    def _offer(self, views: tuple[View, ...]) -> None:
        self._views = views
        with QSignalBlocker(self.tabs):
            while self.tabs.count():
                self.tabs.removeTab(0)
            for index, name in enumerate(self._tab_names()):
                titles = " or ".join(view.title.lower() for view in views if view.tab == name)
                self.tabs.addTab(name)
                self.tabs.setTabToolTip(index, f"{titles.capitalize()} ({(index + 1) % 10})")
        self._show_choice()

    def _show_choice(self) -> None:
        siblings = self._in_tab()
        self.variants.setVisible(len(siblings) > 1)
        if siblings:
            with QSignalBlocker(self.tabs):
                self.tabs.setCurrentIndex(self._tab_names().index(self.view.tab))
            self.variants.clear()
            self.variants.addItems([view.variant for view in siblings])
            self.variants.setCurrentIndex(siblings.index(self.view))

    def _on_tab(self, index: int) -> None:
        name = self._tab_names()[index]
        self.choose(next(view for view in self._views if view.tab == name))
        self.level_changed.emit()  # the tracers' view is always of the surface


class SmallViewPanel(Card):
    """A second picture, by default of what the camera saw."""

    def __init__(self) -> None:
        super().__init__()
        self.canvas = SetupView(axes=False)
        self.choices = unfocused(tipped(QComboBox(), "What the small view shows"))
        self._views: tuple[View, ...] = ()
        self._chosen = OBSERVED
        self._last: tuple[ProcessedFrame, PictureMaker] | None = None
        layout = column(self.choices, self.canvas, margin=8, spacing=0)
        layout.setStretchFactor(self.canvas, 1)
        self.setLayout(layout)
        self.choices.activated.connect(self._choose)

    @property
    def is_costly(self) -> bool:
        """Whether it shows the camera's whole image, which is too much to do for every frame."""
        return self.canvas.picture is not None and self.canvas.picture.extent.in_pixels

    def start(self) -> None:
        self._last, self._views = None, ()
        self.choices.clear()
        self.canvas.show_picture(None)

    def show_frame(self, processed: ProcessedFrame, pictures: PictureMaker) -> None:
        self._last = processed, pictures
        views = tuple(view for view in available_views(processed) if view.palette != "reasons")
        view = next((each for each in (self._chosen, CAMERA, *views[1:]) if each in views), None)
        if views != self._views:
            self._views = views
            self.choices.clear()
            self.choices.addItems([each.title for each in views])
            self.choices.setCurrentText(view.title if view else "")
        self.canvas.use_setup(processed.setup)
        self.canvas.show_picture(pictures.picture(view, processed) if view else None)

    def _choose(self, index: int) -> None:
        self._chosen = self._views[index]
        if self._last is not None:
            self.show_frame(*self._last)


class PlotSplitter(QSplitter):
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
