"""The pictures that the window can show of one moment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from acquisition.frames import DepthFrame, Truth
from acquisition.rejection import Rejection
from app.live.moment import Moment
from app.live.steady import SteadyLimit, peak, round_up
from app.pipeline import Step
from assimilation.arrays import Floats
from assimilation.derived import resample, vorticity, water_depth
from assimilation.estimate import Estimate
from assimilation.models.base import DRY_DEPTH
from assimilation.tank import Tank
from calibration.camera import Camera

MM = 1e3
Palette = Literal["height", "error", "speed", "spread", "range", "reasons"]
_DIVERGING = ("height", "error")
_CROP_MARGIN = 0.12  # of the tank's extent in the image


@dataclass(frozen=True)
class Extent:
    """The edges of a picture as it is drawn: metres with y up, or pixels with rows down."""

    left: float
    right: float
    bottom: float
    top: float
    in_pixels: bool = False


@dataclass(frozen=True)
class Scale:
    """What the colours mean, in the unit shown."""

    title: str
    unit: str
    palette: Palette
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Picture:
    """`values` are in the scale's unit, and NaN where there is nothing to show."""

    values: Floats
    scale: Scale
    extent: Extent
    smooth: bool = False


@dataclass(frozen=True)
class View:
    """`field` gives SI values, or None when a moment has no such thing; `factor` makes them `unit`.

    Views that share a `tab` differ in their `variant`. Those that share a `limit` share a range,
    which never gets narrower than `floor`. `needs` names what a session must have to offer it.
    """

    tab: str
    title: str
    field: Callable[[Moment], Floats | None]
    palette: Palette
    unit: str = "mm"
    factor: float = MM
    floor: float = 0.5
    needs: str = "setup"
    variant: str = ""
    limit: str = ""
    smooth: bool = True
    of_camera: bool = False


def _of_step(field: Callable[[Step, Tank], Floats | None]) -> Callable[[Moment], Floats | None]:
    def read(moment: Moment) -> Floats | None:
        return field(moment.step, moment.setup.tank) if moment.step and moment.setup else None

    return read


def _of_water(
    field: Callable[[Estimate, Tank], Floats | None],
) -> Callable[[Moment], Floats | None]:
    return _of_step(lambda step, tank: _wet(field(step.estimate, tank), step.estimate, tank))


def _of_truth(
    field: Callable[[Estimate, Truth], Floats],
) -> Callable[[Moment], Floats | None]:
    def read(moment: Moment) -> Floats | None:
        truth = true_water(moment)
        return _of_water(lambda estimate, _: field(estimate, truth))(moment) if truth else None

    return read


def _wet(values: Floats | None, estimate: Estimate, tank: Tank) -> Floats | None:
    if values is None:
        return None
    return np.where(water_depth(estimate, tank) > DRY_DEPTH, values, np.nan)


def true_water(moment: Moment) -> Truth | None:
    """A simulator's own water, on the estimate's grid."""
    truth = moment.frame.truth if isinstance(moment.frame, DepthFrame) else None
    if truth is None or moment.setup is None:
        return None
    grid = moment.setup.tank.grid
    return Truth(*(resample(field, grid) for field in (truth.elevation, truth.u, truth.v)))


def _observed(step: Step, _: Tank) -> Floats | None:
    surface = step.observed.observation.surface
    return None if surface is None else surface.elevation


def _residual(step: Step, tank: Tank) -> Floats | None:
    observed = _observed(step, tank)
    return None if observed is None else observed - step.estimate.elevation


def _velocity_spread(estimate: Estimate, _: Tank) -> Floats | None:
    if estimate.u_std is None or estimate.v_std is None:
        return None
    return np.hypot(estimate.u_std, estimate.v_std)


def _bed(moment: Moment) -> Floats | None:
    return moment.setup.tank.bed if moment.setup else None


def camera_range(moment: Moment) -> Floats | None:
    """Metres along the optical axis."""
    if not isinstance(frame := moment.frame, DepthFrame):
        return None
    calibration = moment.setup.calibration if moment.setup else None
    camera = calibration.camera if calibration else Camera()
    return camera.depth(frame.pixels, frame.units_per_metre)


def _rejection(step: Step, _: Tank) -> Floats | None:
    reasons = step.observed.rejection
    return None if reasons is None else reasons.astype(np.float32)


_VELOCITY = "mm/s"
HEIGHT = View(
    "Height", "Estimated height", _of_water(lambda e, _: e.elevation), "height", limit="height"
)
OBSERVED = View(
    "Observed",
    "Observed height",
    _of_step(_observed),
    "height",
    needs="surface",
    limit="height",
    smooth=False,
)
CAMERA = View(
    "Camera", "Raw depth", camera_range, "range", needs="camera", smooth=False, of_camera=True
)
VIEWS = (
    HEIGHT,
    OBSERVED,
    View("Speed", "Speed", _of_water(lambda e, _: np.hypot(e.u, e.v)), "speed", _VELOCITY, floor=2),
    View(
        "Vorticity",
        "Vorticity",
        _of_water(lambda e, tank: vorticity(e, tank.grid)),
        "error",
        "1/s",
        factor=1,
        floor=0.2,
    ),
    View(
        "Uncertainty",
        "Standard error of velocity",
        _of_water(_velocity_spread),
        "spread",
        _VELOCITY,
        needs="ensemble",
        variant="Velocity",
    ),
    View(
        "Uncertainty",
        "Standard error of height",
        _of_water(lambda e, _: e.elevation_std),
        "spread",
        floor=0.05,
        needs="ensemble",
        variant="Height",
    ),
    View(
        "Residual",
        "Observed minus estimated height",
        _of_step(_residual),
        "error",
        needs="surface",
        smooth=False,
    ),
    View(
        "True error",
        "True error of velocity",
        _of_truth(lambda e, truth: np.hypot(e.u - truth.u, e.v - truth.v)),
        "spread",
        _VELOCITY,
        needs="truth",
        variant="Velocity",
    ),
    View(
        "True error",
        "True error of height",
        _of_truth(lambda e, truth: e.elevation - truth.elevation),
        "error",
        floor=0.2,
        needs="truth",
        variant="Height",
    ),
    View("Bed", "Bed height", _bed, "range", needs="bed"),
    CAMERA,
    View(
        "Rejected",
        "Why pixels were rejected",
        _of_step(_rejection),
        "reasons",
        "",
        factor=1,
        needs="rejection",
        smooth=False,
        of_camera=True,
    ),
)


def available_views(moment: Moment) -> tuple[View, ...]:
    step, frame = moment.step, moment.frame
    has = {
        "setup": step is not None,
        "surface": step and step.observed.observation.surface is not None,
        "ensemble": step and step.estimate.u_std is not None,
        "truth": step and isinstance(frame, DepthFrame) and frame.truth is not None,
        "bed": step and moment.setup and np.ptp(moment.setup.tank.bed) > 0,
        "camera": isinstance(frame, DepthFrame),
        "rejection": step and step.observed.rejection is not None,
    }
    return tuple(view for view in VIEWS if has[view.needs])


class Painter:
    """Makes pictures whose colour ranges hold still from one moment to the next."""

    def __init__(self) -> None:
        self._limits: dict[str, SteadyLimit] = {}
        self._spans: dict[str, tuple[float, float]] = {}

    def picture(self, view: View, moment: Moment) -> Picture | None:
        values = view.field(moment)
        if values is None:
            return None
        if view.of_camera:
            values, extent = _in_image(values, moment, crop=view.palette == "reasons")
        else:
            assert moment.setup is not None
            grid = moment.setup.tank.grid
            extent = Extent(0, grid.length, 0, grid.width)
        values = values * np.float32(view.factor)
        scale = Scale(view.title, view.unit, view.palette, *self._range(view, values, moment))
        return Picture(values, scale, extent, view.smooth)

    def _range(self, view: View, values: Floats, moment: Moment) -> tuple[float, float]:
        if view.palette == "reasons":
            return 0, len(Rejection) - 1
        if view.palette == "range":
            return self._span(view.title, values)
        limit = self._limits.setdefault(view.limit or view.title, SteadyLimit(view.floor))
        # The estimate sets the range of the observed height too, which noise would widen.
        if view is OBSERVED and moment.step:
            values = moment.step.estimate.elevation * MM
        high = limit.update(peak(values), moment.frame.time)
        return -high if view.palette in _DIVERGING else 0, high

    def _span(self, key: str, values: Floats) -> tuple[float, float]:
        """Round ends about most values, kept until these leave them or fill little of them."""
        sample = values.ravel()[:: values.size // 4001 + 1]
        sample = sample[np.isfinite(sample)]
        low, high = map(float, np.percentile(sample, (2, 98))) if sample.size else (0.0, 1.0)
        width = max(high - low, 1.0)
        start, end = self._spans.get(key, (np.inf, np.inf))
        slack = width / 10
        if low < start - slack or high > end + slack or width < (end - start) / 4:
            step = round_up(width / 8, (1.0, 2.0, 5.0, 10.0))
            start = step * float(np.floor(low / step))
            self._spans[key] = start, step * float(np.ceil((low + width) / step))
        return self._spans[key]


def _in_image(values: Floats, moment: Moment, crop: bool) -> tuple[Floats, Extent]:
    """A pixel's centre has whole coordinates, as the calibration's corners do."""
    size = np.array(values.shape[::-1])
    (left, top), (right, bottom) = (0, 0), size
    if crop and moment.setup and moment.setup.calibration:
        corners = moment.setup.calibration.corners
        margin = _CROP_MARGIN * np.ptp(corners, axis=0).max()
        left, top = np.clip(corners.min(axis=0) - margin, 0, size - 1).astype(int)
        right, bottom = np.clip(corners.max(axis=0) + margin, 1, size).astype(int)
    extent = Extent(left - 0.5, right - 0.5, bottom - 0.5, top - 0.5, in_pixels=True)
    return values[top:bottom, left:right], extent
