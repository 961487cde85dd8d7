"""The plots under the tank. One is redrawn at a time, so that no frame waits for them all."""

import itertools
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QFrame, QWidget

from app.gui import theme
from app.gui.canvas import draw_text
from app.gui.marks import pen
from app.gui.widgets import Card, column, label, row, tab_bar
from app.presentation.charts import Chart, Charts, Curve, SteadyAxes
from app.presentation.scales import ticks
from app.presentation.wording import number

_MOST_CHARTS = 5
_OVERHANG = 40  # pixels that a label may reach past the end of its axis
_NO_PROBE = "Click the water to drop a probe."
_TIPS = (
    "Height, velocity and spectrum at the chosen probe. Bands are two standard errors.",
    "Along the line dragged on the tank, or else along its middle",
    "Wave heights, periods, reflection, direction or modes (W)",
    "The water's volume and energy over time",
    "How well the filter's forecasts match what is measured",
)
_Align = Qt.AlignmentFlag


class _ChartHeading(QWidget):
    """A chart's title, the names of its curves in their colours, and its figure."""

    def __init__(self) -> None:
        super().__init__()
        self._content: tuple[str, tuple[tuple[str, int | None], ...], str] = ("", (), "")
        self.setFixedHeight(self.fontMetrics().height() + 4)

    def describe(self, chart: Chart) -> None:
        names = tuple((curve.name, curve.colour) for curve in chart.curves if curve.name)
        if (content := (chart.title, names, chart.note)) != self._content:
            self._content = content
            self.setAccessibleName(f"{chart.title} {chart.note}")
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        title, names, note = self._content
        with QPainter(self) as painter:
            middle, metrics = self.height() / 2, painter.fontMetrics()
            painter.setFont(theme.font(bold=True))
            end = self.width() - 16 - painter.fontMetrics().horizontalAdvance(note)
            draw_text(painter, QPointF(end + 8, middle), _Align.AlignVCenter, note)
            painter.setFont(self.font())
            left = 10
            for text, colour in [(title, None), *((name, theme.series(n)) for name, n in names)]:
                painter.setPen(QColor(colour or theme.active().text))
                shown = metrics.elidedText(text, Qt.TextElideMode.ElideRight, end - left)
                draw_text(painter, QPointF(left, middle), _Align.AlignVCenter, shown)
                left += metrics.horizontalAdvance(text) + 12


class _Curves(pg.GraphicsObject):  # type: ignore[misc]
    """All of a chart's curves and bands in one item, which costs less than an item for each."""

    def __init__(self) -> None:
        super().__init__()
        self._curves: tuple[Curve, ...] = ()
        self._bounds = QRectF()
        self._ratio = 1.0
        self._segments = pg.Qt.internals.PrimitiveArray(pg.QtCore.QLineF, 4)

    def show_chart(self, chart: Chart, pixel_ratio: float) -> None:
        self._ratio = pixel_ratio
        (left, right), (low, high) = chart.x_range, chart.y_range
        bounds = QRectF(left, low - (high - low), right - left, 3 * (high - low))
        if bounds != self._bounds:
            self.prepareGeometryChange()
        self._curves, self._bounds = chart.curves, bounds
        self.update()

    def boundingRect(self) -> QRectF:
        return self._bounds

    def paint(self, painter: QPainter, *_: object) -> None:
        for curve in self._curves:
            if curve.band is not None:
                self._paint_band(painter, curve, curve.band)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for curve in self._curves:
            ends = np.column_stack([curve.x[:-1], curve.y[:-1], curve.x[1:], curve.y[1:]])
            ends = ends[np.isfinite(ends).all(axis=1)]
            if len(ends):
                self._segments.resize(len(ends))
                self._segments.ndarray()[:] = ends
                width = 1 if curve.colour is None else 2
                line = pg.mkPen(theme.series(curve.colour), width=width * self._ratio)
                line.setCapStyle(Qt.PenCapStyle.FlatCap)
                painter.setPen(line)
                painter.drawLines(*self._segments.drawargs())

    def _paint_band(self, painter: QPainter, curve: Curve, band: np.ndarray) -> None:
        known = np.isfinite(curve.y + band)
        x, y, band = curve.x[known], curve.y[known], band[known]
        if x.size > 1:
            outline = pg.arrayToQPath(np.r_[x, x[::-1]], np.r_[y + band, (y - band)[::-1]])
            painter.fillPath(outline, theme.translucent(theme.series(curve.colour), 0.35))


class ChartView(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self.heading = _ChartHeading()
        self._plot = pg.PlotWidget(enableMenu=False, background=theme.active().panel)
        self._plot.setFrameShape(QFrame.Shape.NoFrame)
        self._plot.setInteractive(False)
        self._plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._plot.setAcceptDrops(False)
        self._plot.hideButtons()
        self._plot.setMinimumSize(120, 64)
        self._plot.getPlotItem().setContentsMargins(0, 8, 28, 0)
        self._zero = pg.InfiniteLine(0, angle=0)
        self._curves = _Curves()
        for item in (self._zero, self._curves):
            self._plot.addItem(item, ignoreBounds=True)
        self._axes: object = None
        self.setLayout(column(self.heading, self._plot, spacing=0))

    def show_chart(self, chart: Chart) -> None:
        self.chart = chart
        self.heading.describe(chart)
        axes = (chart.x_unit, chart.x_range, chart.y_range, self.size(), theme.active())
        if axes != self._axes:
            self._axes = axes
            self._lay_out(chart)
        self._curves.show_chart(chart, self.devicePixelRatioF())

    def _lay_out(self, chart: Chart) -> None:
        colours, line = theme.active(), self.fontMetrics().height()
        self._plot.setBackground(colours.panel)
        self._zero.setPen(pen(colours.line, 0))
        self._plot.setRange(xRange=chart.x_range, yRange=chart.y_range, padding=0)
        low, high = chart.y_range
        along = [
            (x, f"{number(x)} {chart.x_unit}")
            for x in ticks(*chart.x_range, self.width() / (4.5 * line))
        ]
        up = [(y, number(y)) for y in (low, (low + high) / 2, high)]
        for side, marks in (("bottom", along), ("left", up)):
            axis = self._plot.getAxis(side)
            axis.setTicks([marks])
            axis.setPen(colours.line)
            axis.setTextPen(colours.muted)
            axis.setStyle(tickFont=theme.font(0.9), tickLength=4, hideOverlappingLabels=_OVERHANG)
        widest = max(self.fontMetrics().horizontalAdvance(text) for _, text in up)
        self._plot.getAxis("left").setWidth(max(widest + 14, 2.8 * line))
        self._plot.getAxis("bottom").setHeight(1.3 * line)


class PlotPanel(Card):
    def __init__(self, charts: Callable[[], Charts | None]) -> None:
        super().__init__()
        self.tabs = tab_bar()
        for name, tip in zip(Charts.PAGES, _TIPS, strict=True):
            self.tabs.setTabToolTip(self.tabs.addTab(name), tip)
        self.views = [ChartView() for _ in range(_MOST_CHARTS)]
        self._empty = label(muted=True)
        self._empty.setAlignment(_Align.AlignCenter)
        self._charts, self._axes = charts, SteadyAxes()
        self._turns = itertools.count()
        self._stale = 0
        self._showing = "", 0
        self._row = plots = row(self._empty, *self.views, spacing=0)
        layout = column(row(self.tabs, None), plots, margin=6, spacing=2)
        layout.setStretchFactor(plots, 1)
        self.setLayout(layout)
        self.tabs.currentChanged.connect(self.redraw)
        self.start()

    def start(self) -> None:
        self._axes = SteadyAxes()
        self.redraw()

    def stack(self, vertically: bool) -> None:
        directions = QBoxLayout.Direction
        self._row.setDirection(directions.TopToBottom if vertically else directions.LeftToRight)

    @property
    def page(self) -> str:
        return Charts.PAGES[self.tabs.currentIndex()]

    def open_page(self, name: str) -> None:
        self.tabs.setCurrentIndex(Charts.PAGES.index(name))

    def expire(self) -> None:
        """What is shown is out of date."""
        self._stale = _MOST_CHARTS

    def redraw(self) -> None:
        self.expire()
        for _ in range(_MOST_CHARTS):
            self.redraw_next()

    def redraw_next(self) -> None:
        if not self._stale:
            return
        self._stale -= 1
        page, charts = self.page, self._charts()
        makers = charts.page(page) if charts else []
        for index, view in enumerate(self.views):
            view.setVisible(index < len(makers))
        self._empty.setVisible(not makers)
        self._empty.setText(_NO_PROBE if charts and page == "Probes" else "Nothing to plot yet")
        if charts and makers:
            is_new = (page, len(makers)) != self._showing
            for index in range(len(makers)) if is_new else [next(self._turns) % len(makers)]:
                self.views[index].show_chart(self._axes.fitted(makers[index](), charts.time))
        self._showing = page, len(makers)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.expire()
