"""The large view with its tabs and read-out, and the small view beside it."""

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QComboBox

from app.gui.tank_view import SetupView, TankView
from app.gui.widgets import Card, column, label, row, tab_bar, tipped, unfocused, yielding
from app.live.history import History
from app.live.moment import Moment
from app.live.pictures import Painter
from app.live.readout import read_out
from app.live.views import CAMERA, HEIGHT, OBSERVED, OVER_STILL, View, available_views

_HINT = "Click the water to drop a probe. Drag a line for its profile and discharge."


class ViewPanel(Card):
    """Offers the views that the latest moment has. The one chosen comes back when it can."""

    def __init__(self) -> None:
        super().__init__()
        self.canvas = TankView()
        self.painter = Painter()
        self.tabs = tab_bar()
        self.variants = unfocused(tipped(QComboBox(), "The quantity to show"))
        self.variants.hide()
        self.readout = yielding(label(muted=True))
        self.readout.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.readout.setFixedHeight(self.readout.fontMetrics().height() + 4)
        self._views: tuple[View, ...] = ()
        self._chosen = HEIGHT
        self._moment: Moment | None = None
        self.header = row(self.tabs, None, self.variants)  # for the window to place
        layout = column(self.canvas, self.readout, margin=6)
        layout.setSpacing(0)
        layout.setStretchFactor(self.canvas, 1)
        self.setLayout(layout)
        self.tabs.currentChanged.connect(self._on_tab)
        self.variants.activated.connect(lambda index: self.choose(self._in_tab()[index]))
        self.canvas.pointed.connect(self.refresh_readout)

    @property
    def view(self) -> View:
        offered = (
            view for view in (self._chosen, HEIGHT, OVER_STILL, CAMERA) if view in self._views
        )
        return next(offered, self._chosen)

    def start(self, history: History) -> None:
        self.painter, self._moment = Painter(), None
        self.canvas.start(history)
        self._offer(())

    def choose(self, view: View) -> None:
        self._chosen = view
        self._show_choice()
        if self._moment is not None:
            self.show_moment(self._moment)

    def show_moment(self, moment: Moment) -> None:
        self._moment = moment
        if (views := available_views(moment)) != self._views:
            self._offer(views)
        self.canvas.follow(moment)
        self.canvas.show_picture(self.painter.picture(self.view, moment))

    def refresh_readout(self) -> None:
        canvas, text = self.canvas, ""
        if canvas.picture and canvas.place and self._moment:
            text = "" if canvas.place.extent.in_pixels else _HINT
            if canvas.pointer and canvas.place.rect.contains(canvas.pointer.toPoint()):
                point = canvas.place.from_widget(canvas.pointer)
                text = read_out(canvas.picture, self._moment, *point)
        self.readout.setText(text)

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


class SideView(Card):
    """A second picture, by default of what the camera saw."""

    def __init__(self) -> None:
        super().__init__()
        self.canvas = SetupView(axes=False)
        self.choices = unfocused(tipped(QComboBox(), "What the small view shows"))
        self._views: tuple[View, ...] = ()
        self._chosen = OBSERVED
        self._last: tuple[Moment, Painter] | None = None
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

    def show_moment(self, moment: Moment, painter: Painter) -> None:
        self._last = moment, painter
        views = tuple(view for view in available_views(moment) if view.palette != "reasons")
        view = next((each for each in (self._chosen, CAMERA, *views[1:]) if each in views), None)
        if views != self._views:
            self._views = views
            self.choices.clear()
            self.choices.addItems([each.title for each in views])
            self.choices.setCurrentText(view.title if view else "")
        self.canvas.use_setup(moment.setup)
        self.canvas.show_picture(painter.picture(view, moment) if view else None)

    def _choose(self, index: int) -> None:
        self._chosen = self._views[index]
        if self._last is not None:
            self.show_moment(*self._last)
