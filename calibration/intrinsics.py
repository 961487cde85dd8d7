"""Intrinsics files: the YAML of ROS's calibrator and camera-info messages, and of OpenCV."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from assimilation.errors import InputError
from calibration.camera import DISTORTION_TERMS, Camera

# Keys are compared in lower case and without underscores.
_MATRIX = ("cameramatrix", "depthintrinsics", "intrinsicmatrix", "intrinsics", "k", "m", "m1")
_DISTORTION = (
    *("distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff", "depthdistortion"),
    *("distortion", "dist", "d", "d1"),
)
_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "")
_REMEDY = "Give the YAML file that ROS, OpenCV or `tankscope intrinsics` writes."
_MAX_NESTING = 16


def parse_intrinsics(text: str, shape: tuple[int, int] = (480, 640)) -> Camera:
    """The camera in a file's text. `shape` is the image's, for a file that does not state it."""
    values = _top_level(text)
    matrix, distortion = _numbers(values, _MATRIX), _numbers(values, _DISTORTION)
    if len(matrix) != 9 or not np.allclose([matrix[3], *matrix[6:]], [0, 0, 0, 1]):
        raise InputError(f"It has no 3 x 3 camera_matrix. {_REMEDY}")
    fisheye = values.get("distortionmodel", "") not in _MODELS or values.get("fisheyemodel") == "1"
    if fisheye or any(distortion[DISTORTION_TERMS:]):
        raise InputError("Its lens model cannot be used. Calibrate the lens with plumb_bob.")
    size = _numbers(values, ("imagewidth", "width")) + _numbers(values, ("imageheight", "height"))
    width, height = size if len(size) == 2 else shape[::-1]
    fx, _, cx, _, fy, cy = matrix[:6]
    camera = Camera(int(width), int(height), fx, fy, cx, cy, tuple(distortion[:DISTORTION_TERMS]))
    check_lens(camera)
    return camera


def format_intrinsics(camera: Camera) -> str:
    """The text of a file in ROS's dialect."""
    fx, fy, cx, cy = camera.fx, camera.fy, camera.cx, camera.cy

    def matrix(rows: int, *data: float) -> dict[str, Any]:
        return {"rows": rows, "cols": len(data) // rows, "data": [float(each) for each in data]}

    values = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_name": "depth",
        "camera_matrix": matrix(3, fx, 0, cx, 0, fy, cy, 0, 0, 1),
        "distortion_model": _MODELS[len(camera.distortion) > 5],
        "distortion_coefficients": matrix(1, *(camera.distortion or (0,) * 5)),
        "rectification_matrix": matrix(3, 1, 0, 0, 0, 1, 0, 0, 0, 1),
        "projection_matrix": matrix(3, fx, 0, cx, 0, 0, fy, cy, 0, 0, 0, 1, 0),
    }
    return yaml.safe_dump(values, sort_keys=False, default_flow_style=None)


def check_lens(camera: Camera) -> None:
    """Refuse a lens that looks outside its image, or whose distortion cannot be undone."""
    columns, rows = np.meshgrid(*(np.linspace(0.15, 0.85, 5) * side for side in camera.shape[::-1]))
    with np.errstate(all="ignore"):
        again = camera.pixels(camera.rays(columns, rows))
    centred = 0 < camera.cx < camera.width and 0 < camera.cy < camera.height
    plausible = all(0.1 < focal / camera.width < 20 for focal in (camera.fx, camera.fy))
    if not (centred and plausible and np.allclose(again, (columns, rows), atol=0.05)):
        raise InputError(
            f"Its values describe no lens for an image of {camera.width} x {camera.height}. "
            "Calibrate the lens again."
        )


def _top_level(text: str) -> dict[str, Any]:
    """Every value stays text and tags are ignored, so nothing in the file is ever run."""
    has_tab_indents = re.search(r"^ *\t", text, flags=re.MULTILINE)
    text = re.sub(r"^%YAML.*$", "", text, flags=re.MULTILINE).replace("\xa0", " ").expandtabs(2)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_NESTING:
                raise InputError(f"It is nested more than {_MAX_NESTING} levels deep. {_REMEDY}")
        values = next(filter(None, yaml.load_all(text, yaml.BaseLoader)), None)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        remedy = "Indent it with spaces, not tabs." if has_tab_indents else _REMEDY
        raise InputError(f"It is not YAML{place}. {remedy}") from None
    if not isinstance(values, dict):
        raise InputError(f"It is not YAML with named values. {_REMEDY}")
    return {key.lower().replace("_", ""): value for key, value in values.items()}


def _numbers(values: Mapping[str, Any], names: tuple[str, ...]) -> list[float]:
    """The first of `names` that is there: a number, a list, a list of rows, or a matrix's data."""
    value: Any = next((values[name] for name in names if name in values), [])
    value = value.get("data") if isinstance(value, dict) else value
    rows: list[Any] = value[:16] if isinstance(value, list) else [value]
    try:
        numbers = [float(each) for row in rows for each in (row if type(row) is list else [row])]
    except (TypeError, ValueError):
        numbers = [np.nan]
    if not np.isfinite(numbers).all():
        raise InputError("It has a value that is not a finite number. Calibrate the lens again.")
    return numbers
