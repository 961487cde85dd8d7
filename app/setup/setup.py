"""A checked setup, from a file or from the text that a source carries."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, get_type_hints

import numpy as np

from acquisition.formats.text import read_text
from acquisition.preprocess.clock import assumed_in_lining_up
from acquisition.source import Assumption, Gauge, SetupText, SourceInfo
from app.setup import document
from app.setup.document import ReadFile
from app.setup.fields import read_field
from app.setup.sections import (
    TANK_KEYS,
    Probe,
    Shape,
    check_current_acts,
    check_holds_water,
    read_gauges,
    read_model,
    read_obstacles,
    read_probes,
    read_tank,
)
from app.setup.table import SetupTable, field_names
from app.system.files import atomic_output, check_output
from assimilation.errors import InputError
from assimilation.methods.catalogue import find_method
from assimilation.numerics.arrays import Floats
from assimilation.settings import Settings
from assimilation.tank import Grid, Physics, Tank
from calibration.camera.model import USUAL

if TYPE_CHECKING:
    from calibration.result import Calibration

MAX_MEMBER_CELLS = 128_000_000
CALIBRATION_SECTIONS = ("camera", "calibration")
_ARRAYS_NAME = "calibration.npz"
_KEYS = ("version", "tank", "boundary", "initial", "grid", "model", "gauge", "probe")

Overrides = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that a run needs besides its frames. `text` holds it all, overrides included."""

    tank: Tank
    physics: Physics
    scheme: str
    settings: Settings
    initial_elevation: Floats
    calibration: Calibration | None
    gauges: tuple[Gauge, ...]
    probes: tuple[Probe, ...]
    text: SetupText
    name: str
    shape: Shape
    default_grid: Grid  # the tank's when [grid] is left out
    depth_scale: float | None  # units per metre, of images that do not state theirs
    assumptions: tuple[Assumption, ...]  # about the files that it names

    @property
    def members(self) -> int:
        """The size of the ensemble, which is one for a method that has none."""
        settings = self.settings.filter
        if settings.method == "ienks":
            return self.settings.boundary_fit.members
        return settings.members if find_method(settings.method).ensemble else 1

    def assumptions_with(self, source: SourceInfo) -> tuple[Assumption, ...]:
        """All that a source and this setup's files leave unstated."""
        placed = assumed_in_lining_up(self.tank, source)
        stated = (*source.assumptions, *self.assumptions, *placed, *self.other_sensor(source))
        return tuple(dict.fromkeys(stated))

    def other_sensor(self, source: SourceInfo) -> tuple[Assumption, ...]:
        """If the calibration is another camera's. That is no error, so that a recording goes on."""
        camera = self.calibration.camera if self.calibration else None
        if camera is None or source.sensor is None or source.may_be_from(camera):
            return ()
        # Before calibrations named their sensor, only the lens told one from another.
        is_unnamed = camera.sensor == USUAL
        if is_unnamed and source.camera and camera.with_lens_of(source.camera) == camera:
            return ()
        text = (
            f"that a calibration of the {camera.sensor.label} holds for this "
            f"{source.sensor.label}, which it hardly can; calibrate again"
        )
        return (Assumption("calibration", text, source.name),)

    def with_overrides(self, overrides: Overrides) -> Setup:
        """A copy with dotted keys changed, as in `{"filter.members": 64}`. None removes a key."""
        return parse_setup(self.text, overrides, self.name) if overrides else self

    def with_calibration(self, calibration: Calibration) -> Setup:
        """A copy that holds `calibration` in place of any other."""
        from calibration.storage import dump

        tables, arrays = dump(calibration, _ARRAYS_NAME)
        if self.depth_scale:
            tables["camera"]["depth_scale"] = self.depth_scale
        text = SetupText(self.text.toml, {**self.text.files, _ARRAYS_NAME: arrays})
        return _build(text.toml, _carried_by(text), tables, self.name)

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write the setup, and beside it those of its files that are not there yet."""
        path = check_output(path, force)
        text = self.text.toml
        if "version" not in document.parse(text):
            text = f"version = {document.VERSION}\n\n{text}"
        names: dict[str, str] = {}
        with ExitStack() as outputs:
            toml = outputs.enter_context(atomic_output(path, force))  # the last to appear
            for name, data in self.text.files.items():
                if not _holds(path.parent / name, data):
                    names[name] = _companion_name(path, name, list(names.values()))
                    if not _holds(companion := path.with_name(names[name]), data):
                        outputs.enter_context(atomic_output(companion, force)).write_bytes(data)
            toml.write_text(document.with_files_renamed(text, names), encoding="utf-8")


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


def _companion_name(path: Path, name: str, taken: list[str]) -> str:
    """A plain name that starts with the setup's own, so that no other setup's file is touched."""
    plain = re.sub(r"[^\w.-]", "_", PurePosixPath(name).name)
    companion = plain if plain.startswith(f"{path.stem}.") else f"{path.stem}.{plain}"
    if companion in (*taken, path.name):
        return f"{path.stem}.{len(taken) + 1}.{plain}"
    return companion


def load_setup(path: str | Path, overrides: Overrides | None = None) -> Setup:
    """Read a setup file. The files that it names are relative to its folder."""
    path = Path(path)
    try:
        toml = read_text(document.read_limited(path, document.MAX_TEXT_BYTES), str(path))
    except InputError as error:
        raise InputError(str(error), remedy="setup") from None

    def beside(name: str) -> bytes:
        return document.read_limited(path.parent / name.replace("\\", "/"), document.MAX_FILE_BYTES)

    return _build(toml, beside, overrides or {}, str(path))


def parse_setup(
    text: SetupText | str, overrides: Overrides | None = None, name: str = "The setup"
) -> Setup:
    """Read a setup that carries its files with it, and so names none on this machine."""
    carried = SetupText(text) if isinstance(text, str) else text
    return _build(carried.toml, _carried_by(carried), overrides or {}, name)


def _carried_by(text: SetupText) -> ReadFile:
    def read(file: str) -> bytes:
        if file not in text.files:
            raise InputError(f"The file {file} is not there. Check its name, or give --setup.")
        return text.files[file]

    return read


def _build(toml: str, fetch: ReadFile, overrides: Overrides, name: str) -> Setup:
    try:
        toml = document.plain_text(toml)
        values = document.parse(toml)
        _check_version(values.get("version", document.VERSION))
        if overrides:
            toml = document.with_values(toml, overrides)
            values = document.parse(toml)
            _check_version(values.get("version", document.VERSION))
        return _read(
            values, toml, document.NamedFiles(fetch, document.typed_names(overrides)), name
        )
    except InputError as error:
        raise InputError(f"{name}: {error}", remedy="setup") from None


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"version must be a whole number. Write version = {document.VERSION}.")
    if version > document.VERSION:
        raise InputError(
            f"It has format version {version}, from a newer Tankscope; this one reads version "
            f"{document.VERSION}. Upgrade Tankscope."
        )


def _read(values: dict[str, Any], toml: str, files: document.NamedFiles, name: str) -> Setup:
    root = SetupTable("", values, (*_KEYS, *field_names(Settings), *CALIBRATION_SECTIONS))
    settings = Settings(
        **{key: root.record(key, record) for key, record in get_type_hints(Settings).items()}
    )
    find_method(settings.filter.method)
    scheme, physics = read_model(root)
    tank, shape, default_grid = read_tank(root, files, physics.gravity)
    check_current_acts(tank, scheme, physics, settings.filter)
    _check_ensemble_size(tank, settings.filter.members)
    first_guess = root.section("initial", ("elevation",))
    initial = read_field(first_guess, "elevation", tank.grid, tank.still_depth, files)
    check_holds_water(tank, initial)
    return Setup(
        tank,
        physics,
        scheme,
        settings,
        initial,
        depth_scale=_take_depth_scale(values),
        calibration=_read_calibration(values, files),
        gauges=read_gauges(root, tank.grid),
        probes=read_probes(root, tank.grid),
        text=SetupText(toml, files.used),
        name=name,
        shape=shape,
        default_grid=default_grid,
        assumptions=tuple(dict.fromkeys(chain(*files.assumptions.values()))),
    )


def _take_depth_scale(values: dict[str, Any]) -> float | None:
    """It leaves `values`, since it belongs to the images' files and needs no calibration."""
    camera = values.get("camera")
    if not isinstance(camera, dict) or "depth_scale" not in camera:
        return None
    scale: float = SetupTable("camera", camera, camera).get("depth_scale", float)
    if scale <= 0:
        raise InputError("camera.depth_scale must be above zero. Give units per metre, as 1000.")
    del camera["depth_scale"]
    if not camera and "calibration" not in values:
        del values["camera"]
    return scale


def _check_ensemble_size(tank: Tank, members: int) -> None:
    if members * tank.bed.size > MAX_MEMBER_CELLS:
        raise InputError(
            f"{members} members of {tank.grid.nx} x {tank.grid.ny} cells are over the limit of "
            f"{MAX_MEMBER_CELLS:,} cells in all. Use fewer members or a coarser grid."
        )


def _read_calibration(values: dict[str, Any], read_file: ReadFile) -> Calibration | None:
    tables = {key: values[key] for key in CALIBRATION_SECTIONS if key in values}
    if not tables:
        return None
    for key in CALIBRATION_SECTIONS:
        if not isinstance(tables.get(key), dict):
            raise InputError(f"[{key}] is missing. Run tankscope calibrate, which writes it.")
    from calibration.storage import load

    return load(tables, read_file)


def obstacles_of(setup: Setup) -> list[Floats]:
    """Each as its corners (x, y)."""
    table = SetupTable("tank", document.parse(setup.text.toml)["tank"], TANK_KEYS)
    return [np.array(polygon) for polygon in read_obstacles(table)]
