"""The status strip, and the notices that float over the window."""

import html
from collections.abc import Callable, Mapping
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QLabel, QProgressBar, QWidget

from app.gui.widgets import button, column, label, row, set_level, wrapped, yielding
from app.session.health import Health
from app.session.notices import Notice, Remedy
from app.session.tasks import BackgroundJob

_FIGURES = {
    "Camera": "Frames that arrive in a second",
    "Estimates": "Frames that are estimated in a second",
    "Latency": "From a frame's arrival until its estimate is drawn",
    "Skipped": "Frames that the filter left out to keep up. A recording keeps them all.",
    "Coverage": "The share of the water that is seen",
}
_NOTICE_WIDTH = 720


class RemedyButton(QWidget):
    """Shown only while there is something that a click puts right."""

    def __init__(self, apply: Callable[[Remedy], None]) -> None:
        super().__init__()
        self.button = button("", "", lambda: apply(Remedy(self.button.text())), primary=True)
        self.setLayout(row(self.button))
        self.hide()

    def offer(self, remedy: Remedy | None) -> None:
        self.button.setText(remedy.value if remedy else "")
        self.setVisible(remedy is not None)


class StatusStrip(QWidget):
    """Of one height whatever it says, so that the picture never jumps."""

    def __init__(self, apply: Callable[[Remedy], None]) -> None:
        super().__init__()
        self.headline = label(scale=1.5, bold=True)
        self.detail = yielding(wrapped(label()))
        self.remedy = RemedyButton(apply)
        self.figures: dict[str, QLabel] = {}
        layout = row(self.headline, self.detail, self.remedy, spacing=16)
        layout.setContentsMargins(12, 0, 6, 0)
        layout.setStretchFactor(self.detail, 1)
        for caption, tip in _FIGURES.items():
            figure, name = label(scale=1.4, bold=True), label(caption, 0.85, muted=True)
            figure.setFixedSize(figure.fontMetrics().size(0, "100 ms"))
            for each in (figure, name):
                each.setAlignment(Qt.AlignmentFlag.AlignCenter)
                each.setToolTip(tip)
            layout.addLayout(column(None, figure, name, None, spacing=0))
            self.figures[caption] = figure
        self.setLayout(layout)
        self.setFixedHeight(3 * self.detail.fontMetrics().height() + 2)

    def show_state(self, health: Health, figures: Mapping[str, str]) -> None:
        self.headline.setText(f"\N{BLACK CIRCLE} {health.headline}")
        set_level(self.headline, health.level)
        if (detail := health.detail.replace("\n", " ")) != self.detail.text():
            self.detail.setText(detail)
            self.detail.setToolTip(f"<p>{html.escape(detail)}</p>" if detail else "")
        self.remedy.offer(health.remedy)
        for caption, figure in self.figures.items():
            figure.setText(figures.get(caption, ""))


class _Floating(QFrame):
    """Lies over the window's bottom right corner, and takes no room from the picture."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setObjectName("banner")
        self.hide()

    def float_over(self, bottom: int) -> int:
        """Returns where the next one's bottom goes."""
        window = self.window()
        width = min(_NOTICE_WIDTH, window.width() - 40)
        height = max(self.heightForWidth(width), self.minimumSizeHint().height())
        self.setGeometry(window.width() - width - 14, bottom - height, width, height)
        if self.isHidden():
            self.show()
            self.raise_()
        return bottom - height - 6


class NoticeBanner(_Floating):
    def __init__(
        self, parent: QWidget, apply: Callable[[Remedy], None], dismiss: Callable[[], None]
    ) -> None:
        super().__init__(parent)
        self.text = yielding(wrapped(label(scale=1.1)))
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.remedy = RemedyButton(apply)
        self.dismiss = button("Dismiss", "Hide this message", dismiss)
        layout = row(self.text, self.remedy, self.dismiss, margin=10)
        layout.setStretchFactor(self.text, 1)
        self.setLayout(layout)

    def show_notice(self, notice: Notice | None, bottom: int) -> int:
        if notice is None:
            self.hide()
            return bottom
        self.text.setText(notice.text)
        self.remedy.offer(notice.remedy)
        set_level(self, notice.level)
        return self.float_over(bottom)


class JobProgress(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._job: BackgroundJob[Any] | None = None
        self.text = yielding(label(scale=1.1))
        self.bar = QProgressBar(textVisible=False)
        self.cancel = button("Cancel", "Stop, and leave nothing behind", self._cancel)
        self.setLayout(row(column(self.text, self.bar), self.cancel, spacing=14))

    def show_job(self, job: BackgroundJob[Any]) -> None:
        self._job = job
        done = "" if job.share is None else f": {100 * job.share:.0f} %"
        self.text.setText("Cancelling" if job.stop.is_set() else job.label + done)
        self.bar.setValue(round(100 * (job.share or 0)))

    def _cancel(self) -> None:
        if self._job is not None:
            self._job.stop.set()


class JobBanner(_Floating):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.progress = JobProgress()
        self.setLayout(row(self.progress, margin=10))

    def show_job(self, job: BackgroundJob[Any] | None, bottom: int) -> int:
        if job is None:
            self.hide()
            return bottom
        self.progress.show_job(job)
        return self.float_over(bottom)
