"""A calibration as two tables of the setup file, and one file of arrays beside it."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from calibration.camera.model import USUAL, Camera, Pose
from calibration.camera.sensor import Sensor
from calibration.outline import SHAPES
from calibration.result import Calibration, ColorView, PixelNoise, Region

# Version 2 added the colour camera, and 3 the sensor. A file takes the lowest that can hold it.
VERSION = 3
_ARRAYS = {"reference": np.float32, "samples": np.uint8, "regions": np.uint8}
_SCALARS = ("length", "width", "band_spacing", "rim_height")
_NOISE = {f"noise_{field.name}": field.name for field in fields(PixelNoise)}
_KEYS = ("version", "arrays", "shape", "position", "rotation", "color", *_SCALARS, *_NOISE)
_COLOR = "calibration.color"
_COLOR_LENS = ("width", "height", "fx", "fy", "cx", "cy", "distortion", "readout", "mirrored")


def dump(calibration: Calibration, arrays_name: str) -> tuple[dict[str, dict[str, Any]], bytes]:
    """The tables `camera` and `calibration`, and the bytes to keep under `arrays_name`."""
    camera = asdict(calibration.camera) | {"distortion": list(calibration.camera.distortion)}
    # The usual sensor and its readout are left out, so that Tankscope 1.0 reads the file too.
    if calibration.camera.sensor == USUAL:
        del camera["sensor"]
    if "sensor" not in camera and camera["readout"] == USUAL.readout:
        del camera["readout"]
    if not camera["mirrored"]:
        del camera["mirrored"]
    table = {
        "version": 3 if "sensor" in camera else 1 if calibration.color is None else 2,
        "arrays": arrays_name,
        "position": calibration.pose.position.tolist(),
        "rotation": calibration.pose.rotation.tolist(),
        **{key: float(getattr(calibration, key)) for key in _SCALARS},
        **{key: float(getattr(calibration.noise, name)) for key, name in _NOISE.items()},
    }
    if calibration.shape != "rectangle":
        table["shape"] = calibration.shape
    if (color := calibration.color) is not None:
        table["color"] = {
            **{key: getattr(color.camera, key) for key in _COLOR_LENS},
            "distortion": list(color.camera.distortion),
            "position": color.pose.position.tolist(),
            "rotation": color.pose.rotation.tolist(),
            "doubt": float(color.doubt),
        }
    buffer = io.BytesIO()
    # An .npz file. numpy's own harder packing takes longer, and gains little on noise.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, kind in _ARRAYS.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.save(file, getattr(calibration, name).astype(kind))
    return {"camera": camera, "calibration": table}, buffer.getvalue()


def load(tables: Mapping[str, Mapping[str, Any]], read_file: Callable[[str], bytes]) -> Calibration:
    """The calibration that `dump` stored. `read_file` gives a file's bytes by its name."""
    table = tables.get("calibration", {})
    if _numbers(table, "version") > VERSION:
        raise InputError(
            "The calibration was made by a newer Tankscope. Upgrade, or calibrate again.",
            remedy="setup",
        )
    _check_keys("calibration", table, _KEYS)
    camera = _load_camera(dict(tables.get("camera", {})))
    name = table.get("arrays")
    if not isinstance(name, str):
        raise _unusable("[calibration] arrays must name a file.")
    arrays = _read_arrays(read_file(name), name, camera.shape)
    scalars = {key: float(_numbers(table, key)) for key in _SCALARS}
    noise = {name: float(_numbers(table, key)) for key, name in _NOISE.items()}
    if min(scalars["length"], scalars["width"], *noise.values()) <= 0:
        raise _unusable("[calibration] has a size or a noise that is not positive.")
    if (shape := table.get("shape", "rectangle")) not in SHAPES:
        raise _unusable(f"[calibration] shape must be one of {', '.join(SHAPES)}.")
    values: dict[str, Any] = {**arrays, **scalars}
    if "color" in table:
        values["color"] = _load_color(table["color"])
    return Calibration(camera, _pose(table), noise=PixelNoise(**noise), shape=shape, **values)


def _load_camera(table: dict[str, Any]) -> Camera:
    """The `[camera]` table. What it leaves out is its sensor's own."""
    _check_keys("camera", table, tuple(field.name for field in fields(Camera)))
    try:
        sensor = Sensor.from_table(table.pop("sensor")) if "sensor" in table else USUAL
    except ValueError as error:
        raise _unusable(f"[camera.sensor] {error}.") from None
    usual = Camera.for_image((sensor.height, sensor.width), sensor)
    return replace(usual, **_camera_values("camera", table))


def _load_color(table: object) -> ColorView:
    if not isinstance(table, Mapping):
        raise _unusable(f"[{_COLOR}] must be a table.")
    _check_keys(_COLOR, table, (*_COLOR_LENS, "position", "rotation", "doubt"))
    lens = _camera_values(_COLOR, {key: table.get(key) for key in _COLOR_LENS})
    doubt = float(_numbers(table, "doubt", (), _COLOR))
    if doubt < 0:
        raise _unusable(f"[{_COLOR}] doubt must not be negative.")
    try:
        camera = Camera(**lens)
    except InputError:
        raise _unusable(f"[{_COLOR}] describes no possible lens.") from None
    return ColorView(camera, _pose(table, _COLOR), doubt)


def _camera_values(section: str, table: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key == "distortion":
            terms = len(value) if isinstance(value, list | tuple) else 1
            values[key] = tuple(_numbers(table, key, (terms,), section).tolist())
        elif key == "mirrored":
            if not isinstance(value, bool):
                raise _unusable(f"[{section}] mirrored must be true or false.")
            values[key] = value
        elif key == "readout":  # typed by hand, so the camera's own message explains it
            values[key] = value if type(value) in (int, float) else math.nan
        else:
            number = float(_numbers(table, key, (), section))
            values[key] = int(number) if key in ("width", "height") else number
    return values


def _unusable(fault: str) -> InputError:
    return InputError(f"{fault} Run `tankscope calibrate` again.", remedy="setup")


def _check_keys(section: str, table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            nearest = get_close_matches(key, known, n=1, cutoff=0)[0]
            raise InputError(
                f"[{section}] has no key '{key}'. Did you mean '{nearest}'?", remedy="setup"
            )


def _numbers(
    table: Mapping[str, Any], key: str, shape: tuple[int, ...] = (), section: str = "calibration"
) -> Floats:
    try:
        values = np.array(table[key], float)
    except (KeyError, TypeError, ValueError, OverflowError):
        values = np.array(math.nan)
    if values.shape != shape or not np.isfinite(values).all():
        wanted = f"{' x '.join(map(str, shape))} finite numbers" if shape else "a finite number"
        raise _unusable(f"[{section}] {key} must be {wanted}.")
    return values


def _pose(table: Mapping[str, Any], section: str = "calibration") -> Pose:
    rotation = _numbers(table, "rotation", (3, 3), section)
    pose = Pose(rotation, _numbers(table, "position", (3,), section))
    if not pose.is_rigid or pose.height <= 0 or pose.up[2] >= 0:
        raise _unusable(f"[{section}] does not put the camera over the water.")
    return pose


def _read_arrays(data: bytes, name: str, shape: tuple[int, int]) -> dict[str, NDArray[Any]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {key: _read_array(archive, key, shape) for key in _ARRAYS}
        if not arrays["samples"][arrays["regions"] == Region.WATER].any():
            raise ValueError("no water")
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError) as error:
        raise _unusable(f"{name} is damaged, or belongs to another camera.") from error
    return arrays


def _read_array(archive: zipfile.ZipFile, key: str, shape: tuple[int, int]) -> NDArray[Any]:
    """One array, whose header is checked before any memory is given to it."""
    kind = np.dtype(_ARRAYS[key])
    with archive.open(f"{key}.npy") as member:
        np.lib.format.read_magic(member)
        if np.lib.format.read_array_header_1_0(member) != (shape, False, kind):
            raise ValueError("another shape or type")
        data = member.read(math.prod(shape) * kind.itemsize + 1)
    return np.frombuffer(data, kind).reshape(shape).copy()
