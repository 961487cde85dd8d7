"""A result's frames as figures. There is no pyplot here, so any thread may draw."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from app.export.movie import Image
from app.export.options import FIELDS, ExportOptions
from app.export.plan_view import PlanView
from app.export.result import ResultFrames
from app.export.side_view import SideView
from assimilation.errors import InputError

_MOVIE_DPI, _PICTURE_DPI = 128, 200


class Drawing:
    """The tank from above, or a one-row flume from the side. The ranges hold for all `frames`."""

    def __init__(self, result: ResultFrames, options: ExportOptions, frames: Sequence[int]) -> None:
        shown = FIELDS[options.field]
        if not all(map(result.has, shown.variables)):
            raise InputError(
                f"{result.path} has no {options.field}. Run an ensemble method, such as wenkf, "
                "or choose another field."
            )
        self._times = result.times
        self.figure = Figure(dpi=_MOVIE_DPI, facecolor="white")
        self._canvas = FigureCanvasAgg(self.figure)
        probes = result.setup.probes if options.probes is None else options.probes
        self._view: PlanView | SideView
        if result.setup.tank.grid.ny == 1 and options.field == "elevation":
            self._view = SideView(self.figure, result, frames)
        else:
            self._view = PlanView(self.figure, result, frames, shown, probes)
        name = result.path.name.encode(errors="replace").decode()
        axes = self.figure.axes[0]
        self._title = axes.set_title("", loc="left", parse_math=False)
        self._name = name if len(name) <= 40 else f"{name[:39]}\N{HORIZONTAL ELLIPSIS}"
        self._background: object = None

    def save(self, path: Path, frame: int) -> None:
        self._show(frame)
        self.figure.savefig(path, format="png", dpi=_PICTURE_DPI)

    def image(self, frame: int) -> Image:
        """Only what changes is drawn again, over a copy of the axes and their labels."""
        moving = [*self._view.artists, self._title]
        if self._background is None:
            for artist in moving:
                artist.set_animated(True)
            self._canvas.draw()
            self._background = self._canvas.copy_from_bbox(self.figure.bbox)
        self._show(frame)
        self._canvas.restore_region(self._background)
        for artist in moving:
            self.figure.draw_artist(artist)
        return np.array(np.asarray(self._canvas.buffer_rgba())[..., :3])

    def _show(self, frame: int) -> None:
        self._view.show(frame)
        self._title.set_text(f"{self._name}    t = {self._times[frame]:.3f} s")
