"""From a source to a setup with its calibration, for the command line and the window alike."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from acquisition.source import Assumption, DepthFrame, Frame, SetupText, SourceInfo
from app.setup import Setup, document, parse_setup
from app.setup.fields import cells_inside
from app.setup.setup import CALIBRATION_SECTIONS, obstacles_of
from app.setup.table import parse_length
from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from assimilation.tank import SIDES, Grid
from calibration.agreement import listed, walls_at_open_sides, water_on_land, water_past_walls
from calibration.calibrate import Report, calibrate
from calibration.camera.model import USUAL, Camera
from calibration.locate.checks import GeometryError, Stated, millimetres
from calibration.locate.registration import Registration
from calibration.outline import Outline

STILL_FRAMES = 90
_MAX_PIXELS = 40_000_000  # in all the frames together
_BED = "bed.nc"
_MAY_BE_COUNTS = "If the images hold raw counts, name their folder `counts`."
SHAPE_NAMES = {"rectangle": "Rectangle", "round": "Round", "flume": "Flume", "patch": "Open water"}


@dataclass(frozen=True, eq=False)
class Calibrated:
    """`setup.save(path)` writes it; `verdict` tells the operator how good it is.

    `doubts` are those about how the setup was made, beside the report's own.
    """

    setup: Setup
    report: Report
    doubts: tuple[str, ...] = ()
    assumptions: tuple[Assumption, ...] = ()
    color: Registration | None = None  # None without colour frames

    @property
    def warnings(self) -> tuple[str, ...]:
        scene = self.report.calibration, self.setup.tank
        checks = (water_past_walls, walls_at_open_sides, water_on_land)
        disagreements = filter(None, (check(*scene) for check in checks))
        return (*disagreements, *self.report.warnings, *self.doubts)

    @property
    def verdict(self) -> str:
        return replace(self.report, warnings=self.warnings).verdict


@dataclass(frozen=True)
class StatedBed:
    """The `value` of `[tank] bed`, and the file that it names, if any."""

    value: object
    files: Mapping[str, bytes]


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


def read_survey(text: str) -> StatedBed:
    """From a file's path, or from points or a height as the setup would have them."""
    value = document.parse_value(text)
    if (isinstance(value, list) or _is_length(text)) and not document.names_local_file(text):
        return StatedBed(value, {})
    path = Path(text)
    return StatedBed(path.name, {path.name: document.read_limited(path, document.MAX_FILE_BYTES)})


def choose_camera(
    frame: DepthFrame,
    source: SourceInfo,
    setups: Iterable[Setup | None],
    lens: Camera | None = None,
    mirrored: bool | None = None,
) -> Camera:
    """As in the first of `setups` that is its own, else as the source has it; then as given."""
    shape = frame.pixels.shape
    earlier = (setup.calibration.camera for setup in setups if setup and setup.calibration)
    same = (each for each in earlier if each.shape == shape and source.may_be_from(each))
    camera = next(same, source.depth_camera(shape))
    camera = camera.with_lens_of(lens) if lens else camera
    return camera if mirrored is None else replace(camera, mirrored=mirrored)


def calibrate_frames(
    frames: Sequence[DepthFrame],
    stated: Stated,
    still_depth: float | None,
    *,
    camera: Camera,
    empty: Sequence[DepthFrame] | None = None,
    survey: StatedBed | None = None,
    depth_scale: float | None = None,
    base: Setup | None = None,
    name: str = "",
) -> Calibrated:
    """Calibrate on frames of still water from the source `name`. All else in `base` is kept."""
    frames = take_still_frames(frames)
    if base and stated.corners is not None and stated.shape is None:
        stated = replace(stated, shape=base.shape)
    is_lens_assumed = camera == camera.with_lens_of(Camera.for_image(camera.shape))
    lens = (
        f"a {USUAL.name}'s lens, of focal length {camera.fx:.0f} pixels; --intrinsics changes that"
    )

    def depths(images: Sequence[DepthFrame]) -> list[Floats]:
        return [camera.depth(frame.pixels, frame.units_per_metre) for frame in images]

    try:
        report = calibrate(
            depths(frames),
            stated.length,
            stated.width,
            still_depth,
            shape=stated.shape,
            camera=camera,
            corners=stated.corners,
            camera_height=stated.camera_height,
            empty=None if empty is None else depths(empty),
        )
    except InputError as error:
        words = [f"{name}:"] * bool(name) + [str(error)]
        if isinstance(error, GeometryError):
            words += [f"This assumes {lens}."] * is_lens_assumed
            words += [_MAY_BE_COUNTS] * _may_be_counts(frames[0], camera)
        error.args = (" ".join(words),)
        raise
    setup = _setup(report, base, survey, bed_measured=empty is not None)
    if depth_scale is None or depth_scale != frames[0].depth_scale:  # raw counts have none
        depth_scale = base.depth_scale if base else None
    if depth_scale:
        setup = setup.with_overrides({"camera.depth_scale": depth_scale})
    doubts = []
    if survey and stated.corners is None and not report.calibration.outline.is_closed:
        doubts.append("The survey starts at the origin shown, which no wall fixes; see --corners.")
    if report.beach_only and not (survey or (base and "bed" in _tank_of(base))):
        doubts.append(
            "The beach is taken to go on under the water at its slope; give --bed, or measure it "
            "with --empty."
        )
    elif report.beach_only and (setup.tank.rest_depth > 0).all():
        doubts.append("A dry beach is seen, but the stated bed is all under water; check it.")
    is_raw = frames[0].units_per_metre is None
    if is_lens_assumed and not (is_raw or report.has_known_length):
        doubts.append("Nothing of known size checks the assumed lens, which sets every length.")
    assumed = (Assumption("lens", lens, name),) if is_lens_assumed else ()
    return Calibrated(setup, report, tuple(doubts), (*assumed, *setup.assumptions))


def summary(done: Calibrated) -> dict[str, Any]:
    """The figures of `calibrate --json`."""
    report, calibration = done.report, done.report.calibration
    return {
        "shape": calibration.shape,
        "length_m": calibration.length,
        "width_m": calibration.width,
        "open_sides": _open_sides(done.setup),
        "obstacles": len(obstacles_of(done.setup)),
        "corners": calibration.corners.round(2).tolist(),
        "distance_m": round(calibration.distance, 4),
        "tilt_deg": round(calibration.pose.tilt_degrees, 2),
        "noise_mm": round(report.noise * 1e3, 3),
        "coverage": round(report.coverage, 3),
        "residual_px": round(report.residual, 2),
        "walls_seen": report.walls_seen,
        "still_depth_m": round(report.still_depth, 5),
        "verdict": done.verdict,
        "assumptions": [each.line for each in done.assumptions],
    }


def describe(setup: Setup) -> str:
    """The tank in a line, such as "Flume, 800 x 300 mm, 100 mm deep, open west and east"."""
    tank, count, sides = setup.tank, len(obstacles_of(setup)), _open_sides(setup)
    facts = (
        SHAPE_NAMES[setup.shape],
        millimetres(np.array([tank.grid.length, tank.grid.width]), setup.shape),
        f"{tank.still_depth * 1e3:.4g} mm deep",
        sides and f"open {'all round' if len(sides) == len(SIDES) else listed(sides)}",
        count and f"{count} obstacle{'s' * (count > 1)}",
        (tank.rest_depth[~tank.solid] <= 0).any() and "partly dry",
    )
    return ", ".join(str(fact) for fact in facts if fact)


def polygons_as_toml(polygons: Iterable[Floats]) -> Any:
    """A line for each, to a tenth of a millimetre."""
    array = tomlkit.array()
    array.extend(polygon.round(4).tolist() for polygon in polygons)
    return array.multiline(True)


def _may_be_counts(frame: DepthFrame, camera: Camera) -> bool:
    """Counts with holes of zero look like millimetres."""
    is_read_as_millimetres = frame.units_per_metre == 1000 and frame.converted_from is None
    is_usual_size = camera.shape == Camera().shape
    return (
        is_read_as_millimetres and is_usual_size and bool(frame.pixels.max() < camera.count_offset)
    )


def _is_length(text: str) -> bool:
    try:
        parse_length(text)
    except InputError:
        return False
    return True


def _open_sides(setup: Setup) -> list[str]:
    return list(itertools.compress(SIDES, setup.tank.passable))


def _tank_of(setup: Setup) -> Mapping[str, Any]:
    return dict(document.parse(setup.text.toml)["tank"])


def _setup(
    report: Report, base: Setup | None, survey: StatedBed | None, bed_measured: bool
) -> Setup:
    calibration = report.calibration
    text = base.text if base else SetupText(f"version = {document.VERSION}\n")
    toml, files = tomlkit.parse(text.toml), dict(text.files)
    tank = toml.setdefault("tank", tomlkit.table())
    tank["shape"] = calibration.shape
    sizes = (calibration.length, calibration.width, report.still_depth)
    for key, metres in zip(("length", "width", "still_depth"), sizes, strict=True):
        tank[key] = f"{metres * 1e3:.6g} mm"
    if survey is not None:
        tank["bed"] = survey.value
        files |= survey.files
    elif bed_measured or "bed" not in tank:
        tank.pop("bed", None)
        if report.bed is not None:
            tank["bed"], files[_BED] = _BED, _bed_file(report.bed)
    if found := _new_obstacles(report, obstacles_of(base) if base else []):
        tank.setdefault("obstacles", polygons_as_toml([])).extend(polygons_as_toml(found))
    opened = _open_the_sides(toml, calibration.outline, base)
    for section in CALIBRATION_SECTIONS:
        toml.pop(section, None)
    setup = parse_setup(SetupText(tomlkit.dumps(toml), files))
    # No wave comes in over dry land.
    land = setup.tank.solid | (setup.tank.rest_depth <= 0)
    edges = dict(zip(SIDES, (land[:, 0], land[:, -1], land[0], land[-1]), strict=True))
    walls = {f"boundary.{side}.kind": "wall" for side in opened if edges[side].all()}
    return setup.with_overrides(walls).with_calibration(calibration)


def _open_the_sides(toml: tomlkit.TOMLDocument, outline: Outline, base: Setup | None) -> list[str]:
    """Open those that have no wall and no other kind, and close those that an old shape opened."""

    def unwalled(of: Outline) -> list[str]:
        return [SIDES[side] for side in of.sides if side not in of.walled]

    boundary = toml.setdefault("boundary", tomlkit.table())
    for side in unwalled(replace(outline, shape=base.shape)) if base else ():
        if boundary.get(side) in ("open", {"kind": "open"}):
            del boundary[side]
    opened = [side for side in unwalled(outline) if side not in boundary]
    for side in opened:
        boundary[side] = tomlkit.inline_table().add("kind", "open")
    if not boundary:
        del toml["boundary"]
    return opened


def _new_obstacles(report: Report, known: list[Floats]) -> list[Floats]:
    """Those found that the `known` ones do not mostly cover."""
    grid = Grid.default(report.calibration.length, report.calibration.width)
    covered = np.zeros(grid.shape, bool)
    for polygon in known:
        covered |= cells_inside(polygon.tolist(), grid)
    found = ((polygon, cells_inside(polygon.tolist(), grid)) for polygon in report.obstacles)
    return [polygon for polygon, cells in found if (cells & ~covered).sum() >= cells.sum() / 2]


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
