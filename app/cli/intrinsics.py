"""Measure the camera's lens from infrared pictures of a checkerboard."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.cli import options
from app.system.files import atomic_output, check_not_input, check_output
from assimilation.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

_SUFFIXES = (".png", ".tif", ".tiff", ".pgm", ".bmp", ".jpg", ".jpeg")
_MAX_PICTURES = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="pictures of the board")
    parser.add_argument(
        "--board", type=_board, required=True, metavar="NxM", help="its inner corners, such as 9x6"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="F.yaml", help="for calibrate --intrinsics"
    )
    options.add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from calibration.camera.intrinsics import calibrate_lens, format_intrinsics

    check_output(args.out, args.force)
    paths = sorted(
        path
        for path in args.folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and path.is_file() and not path.name.startswith(".")
    )
    check_not_input(args.out, *paths)
    try:
        lens = calibrate_lens(_pictures(paths), args.board)
    except InputError as error:
        raise InputError(f"{args.folder}: {error}") from None
    with atomic_output(args.out, args.force) as path:
        path.write_text(format_intrinsics(lens.camera), encoding="utf-8")
    if args.json:
        figures = {key: getattr(lens.camera, key) for key in ("fx", "fy", "cx", "cy", "distortion")}
        options.print_json({**figures, "views": lens.views, "residual_px": lens.residual})
    else:
        print(
            f"Focal length {lens.camera.fx:.1f} px, residual {lens.residual:.2f} px, "
            f"from {lens.views} of {len(paths)} pictures. Wrote {args.out}."
        )


def _pictures(paths: list[Path]) -> Iterator[NDArray[Any]]:
    import numpy as np
    from PIL import Image

    from calibration.camera.model import MAX_SIDE

    if len(paths) > _MAX_PICTURES:
        raise InputError(f"It has over {_MAX_PICTURES} pictures. Keep about twenty varied ones.")
    for path in paths:
        try:
            with Image.open(path) as image:
                if max(image.size) > MAX_SIDE:
                    raise ValueError
                pixels = np.asarray(image.convert("F"))
        except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
            raise InputError(
                f"{path.name} is damaged, or over {MAX_SIDE} pixels a side. Remove it."
            ) from None
        yield pixels


def _board(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d\d?)\s*[xX\N{MULTIPLICATION SIGN}]\s*(\d\d?)", text.strip())
    if not match or min(int(match[1]), int(match[2])) < 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not a board of 3 to 99 a side, such as 9x6")
    return int(match[1]), int(match[2])
