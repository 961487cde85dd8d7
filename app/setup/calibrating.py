"""From a source to a setup with its calibration, for the command line and the window alike."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from numpy.typing import ArrayLike

from acquisition.formats.text import read_text
from acquisition.source import DepthFrame, Frame, SetupText
from app.setup import Setup, document, parse_setup
from app.setup.setup import CALIBRATION_SECTIONS
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from calibration.calibrate import Report, calibrate
from calibration.camera.intrinsics import parse_intrinsics
from calibration.camera.model import Camera

STILL_FRAMES = 90
_MAX_PIXELS = 40_000_000  # in all the frames together
_MAX_INTRINSICS_BYTES = 1_000_000
_BED = "bed.nc"


@dataclass(frozen=True, eq=False)
class Calibrated:
    """`setup.save(path)` writes it; `report.verdict` tells the operator how good it is."""

    setup: Setup
    report: Report


def take_still_frames(frames: Iterable[Frame], count: int = STILL_FRAMES) -> list[DepthFrame]:
    """The first frames of a source, as many as a calibration uses."""
    taken: list[DepthFrame] = []
    for frame in itertools.islice(frames, count):
        if not isinstance(frame, DepthFrame):
            raise InputError("Only depth images need a calibration. Write a setup with [tank].")
        taken.append(frame)
        if (len(taken) + 1) * frame.pixels.size > _MAX_PIXELS:
            break
    if not taken:
        raise InputError("There are no frames. Record a second or two of the still water.")
    return taken


def read_intrinsics(path: str | Path, shape: tuple[int, int] = (480, 640)) -> Camera:
    """The camera in a ROS or OpenCV file. `shape` is the image's, for a file that lacks it."""
    text = read_text(document.read_limited(Path(path), _MAX_INTRINSICS_BYTES), str(path))
    try:
        return parse_intrinsics(text, shape)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def calibrate_frames(
    frames: Sequence[DepthFrame],
    length: float,
    width: float,
    still_depth: float | None,
    *,
    corners: ArrayLike | None = None,
    camera: Camera | None = None,
    empty: Sequence[DepthFrame] | None = None,
    base: Setup | None = None,
) -> Calibrated:
    """Calibrate on frames of still water. All else in `base`, such as its filter, is kept."""
    frames = take_still_frames(frames)
    if camera is None and base is not None and base.calibration is not None:
        known = base.calibration.camera
        camera = known if known.shape == frames[0].pixels.shape else None
    lens = camera or Camera.for_image(frames[0].pixels.shape)

    def depths(images: Sequence[DepthFrame]) -> list[Floats]:
        return [lens.depth(frame.pixels, frame.units_per_metre) for frame in images]

    dry = None if empty is None else depths(empty)
    report = calibrate(
        depths(frames), length, width, still_depth, camera=lens, corners=corners, empty=dry
    )
    return Calibrated(_setup(report, base, bed_measured=empty is not None), report)


def summary(report: Report) -> dict[str, Any]:
    """The figures of `calibrate --json`."""
    calibration = report.calibration
    return {
        "corners": calibration.corners.round(2).tolist(),
        "distance_m": round(calibration.distance, 4),
        "tilt_deg": round(calibration.pose.tilt_degrees, 2),
        "noise_mm": round(report.noise * 1e3, 3),
        "coverage": round(report.coverage, 3),
        "residual_px": round(report.residual, 2),
        "walls_seen": report.walls_seen,
        "still_depth_m": round(report.still_depth, 5),
        "verdict": report.verdict,
    }


def _setup(report: Report, base: Setup | None, bed_measured: bool) -> Setup:
    calibration = report.calibration
    text = base.text if base else SetupText(f"version = {document.VERSION}\n")
    toml, files = tomlkit.parse(text.toml), dict(text.files)
    tank = toml.setdefault("tank", tomlkit.table())
    sizes = (calibration.length, calibration.width, report.still_depth)
    for key, metres in zip(("length", "width", "still_depth"), sizes, strict=True):
        tank[key] = f"{metres * 1e3:.6g} mm"
    if report.bed is not None:
        tank["bed"], files[_BED] = _BED, _bed_file(report.bed)
    elif bed_measured:
        tank.pop("bed", None)
    for section in CALIBRATION_SECTIONS:
        toml.pop(section, None)
    return parse_setup(SetupText(tomlkit.dumps(toml), files)).with_calibration(calibration)


def _bed_file(bed: Floats) -> bytes:
    """Without coordinates, a field's cells span the whole tank."""
    import netCDF4

    from acquisition.formats.files import NETCDF_LOCK

    with NETCDF_LOCK:
        file = netCDF4.Dataset(_BED, "w", memory=bed.nbytes)
        for name, cells in zip("yx", bed.shape, strict=True):
            file.createDimension(name, cells)
        variable = file.createVariable("bed", "f4", ("y", "x"))
        variable.units = "m"
        variable[:] = bed
        return bytes(file.close())
