"""A lens's intrinsics from pictures of a checkerboard, by Zhang's method, and their file."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
import yaml
from numpy.typing import NDArray

from assimilation.errors import InputError
from assimilation.numerics.arrays import Floats
from calibration.camera.lens_files import check_lens
from calibration.camera.model import Camera

_MIN_VIEWS = 5
_MAX_RESIDUAL = 1.0  # pixels
_MIN_TURN = 10.0  # degrees between two of the boards; parallel ones leave the focal length open


@dataclass(frozen=True)
class Lens:
    """A fitted `camera`, the `views` that showed the board, and their rms `residual` in pixels."""

    camera: Camera
    views: int
    residual: float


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
        "distortion_model": "rational_polynomial" if len(camera.distortion) > 5 else "plumb_bob",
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
    check_lens(camera)
    return Lens(camera, len(views), float(residual))
