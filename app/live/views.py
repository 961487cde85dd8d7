"""The table of what the window can show of one moment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from acquisition.source import DepthFrame, Truth
from app.live.moment import Moment
from app.pipeline import Step
from assimilation.derived import resample, vorticity, water_depth
from assimilation.estimate import Estimate
from assimilation.models.base import DRY_DEPTH
from assimilation.numerics.arrays import Floats
from assimilation.tank import Tank
from calibration.camera.model import Camera

MM = 1e3
Palette = Literal["height", "error", "speed", "spread", "range", "reasons"]
DIVERGING = ("height", "error")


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


def _range(moment: Moment) -> Floats | None:
    """Metres along the optical axis."""
    if not isinstance(frame := moment.frame, DepthFrame):
        return None
    calibration = moment.setup.calibration if moment.setup else None
    camera = calibration.camera if calibration else Camera()
    return camera.depth(frame.pixels, frame.units_per_metre)


def _over_still(moment: Moment) -> Floats | None:
    """Each of the water's pixels against its still level, before any masking."""
    frame, calibration = moment.frame, moment.setup.calibration if moment.setup else None
    if calibration is None or not isinstance(frame, DepthFrame):
        return None
    disparity = calibration.camera.disparity(frame.pixels, frame.units_per_metre)
    height = (disparity - calibration.reference) * np.float32(calibration.count_height)
    return np.where(calibration.samples > 0, height, np.nan)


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
    "Camera",
    "Raw depth",
    _range,
    "range",
    needs="camera",
    variant="Depth",
    smooth=False,
    of_camera=True,
)
OVER_STILL = View(
    "Camera",
    "Raw height",
    _over_still,
    "height",
    floor=4,
    needs="calibration",
    variant="Height",
    smooth=False,
    of_camera=True,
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
    OVER_STILL,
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
        "calibration": _fits_calibration(moment),
        "rejection": step and step.observed.rejection is not None,
    }
    return tuple(view for view in VIEWS if has[view.needs])


def _fits_calibration(moment: Moment) -> bool:
    frame, calibration = moment.frame, moment.setup.calibration if moment.setup else None
    if calibration is None or not isinstance(frame, DepthFrame):
        return False
    return frame.pixels.shape == calibration.camera.shape
