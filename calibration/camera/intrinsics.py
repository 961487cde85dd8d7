"""A lens's intrinsics: from a file, or from pictures of a checkerboard by Zhang's method.

The files are the YAML of ROS's calibrator and camera-info messages, and of OpenCV.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
import yaml
from numpy.typing import NDArray

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from calibration.camera.model import DISTORTION_TERMS, Camera

# Keys are compared in lower case and without underscores.
_MATRIX = ("cameramatrix", "depthintrinsics", "intrinsicmatrix", "intrinsics", "k", "m", "m1")
_DISTORTION = (
    *("distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff", "depthdistortion"),
    *("distortion", "dist", "d", "d1"),
)
_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "")
_REMEDY = "Give the YAML file that ROS, OpenCV or `tankscope intrinsics` writes."
_MAX_NESTING = 16
_DEFAULT_SHAPE = Camera().shape

_MIN_VIEWS = 5
_MAX_RESIDUAL = 1.0  # pixels
_MIN_TURN = 10.0  # degrees between two of the boards; parallel ones leave the focal length open


@dataclass(frozen=True)
class Lens:
    """A fitted `camera`, the `views` that showed the board, and their rms `residual` in pixels."""

    camera: Camera
    views: int
    residual: float


def parse_intrinsics(text: str, shape: tuple[int, int] = _DEFAULT_SHAPE) -> Camera:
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
    _check_lens(camera)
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


def calibrate_lens(images: Iterable[NDArray[Any]], board: tuple[int, int]) -> Lens:
    """From grey images of a board with `board` inner corners along its two sides."""
    shapes, views = set(), []
    for image in images:
        shapes.add(image.shape)
        if (corners := _find_corners(image, board)) is not None:
            views.append(corners)
    if len(shapes) > 1:
        raise InputError("The pictures differ in size. Give those of one camera and one mode.")
    if len(views) < _MIN_VIEWS:
        raise InputError(
            f"A board of {board[0]} x {board[1]} inner corners is seen in {len(views)} pictures, "
            f"and {_MIN_VIEWS} are needed. Count the corners between squares, and show it whole."
        )
    return _fit(views, board, shapes.pop())


def _check_lens(camera: Camera) -> None:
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


def _find_corners(image: NDArray[Any], board: tuple[int, int]) -> Floats | None:
    """Infrared pictures are dim and use ten of their sixteen bits, so each is stretched first."""
    dark, bright = np.percentile(image, (0.5, 99.5))
    grey = np.clip((image - dark) * 255 / max(bright - dark, 1), 0, 255).astype(np.uint8)
    found, corners = cv2.findChessboardCornersSB(grey, board)
    return np.asarray(corners, np.float32) if found else None


def _fit(views: list[Floats], board: tuple[int, int], shape: tuple[int, ...]) -> Lens:
    down, across = np.indices(board[::-1]).reshape(2, -1)
    points = np.column_stack([across, down, np.zeros_like(down)]).astype(np.float32)
    height, width = shape
    residual, matrix, distortion, turns, _ = cv2.calibrateCamera(
        [points] * len(views),
        views,
        (width, height),
        np.eye(3),
        np.zeros(5),
        flags=cv2.CALIB_FIX_K3,
    )
    normals = np.array([cv2.Rodrigues(turn)[0][:, 2] for turn in turns])
    if abs(normals @ normals.T).min() > np.cos(np.radians(_MIN_TURN)):
        raise InputError("The board faces the same way in every picture. Tilt it between them.")
    if not residual <= _MAX_RESIDUAL:
        raise InputError(
            f"The lens fits poorly, by {residual:.1f} pixels. Use a flat board, and hold it still."
        )
    fx, _, cx, _, fy, cy = matrix.ravel()[:6].tolist()
    camera = Camera(width, height, fx, fy, cx, cy, tuple(distortion.ravel().tolist()))
    _check_lens(camera)
    return Lens(camera, len(views), float(residual))
