"""Find the tank in frames of still water, and write the setup."""

from __future__ import annotations

import argparse
import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli import options
from app.system.files import check_not_input, check_output
from assimilation.errors import InputError

if TYPE_CHECKING:
    from acquisition.source import DepthFrame
    from calibration.camera.model import Camera


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_source_options(parser)
    tank = parser.add_argument_group("the tank, inside its walls, in metres or with a unit")
    tank.add_argument("--length", type=options.length, required=True, metavar="L")
    tank.add_argument("--width", type=options.length, required=True, metavar="W")
    tank.add_argument("--depth", type=options.length, metavar="D", help="of the still water")
    tank.add_argument(
        "--corners",
        type=_corners,
        metavar='"C,R C,R C,R C,R"',
        help="pixels of the water's corners (0,0), (L,0), (L,W), (0,W); else the tank is found",
    )
    tank.add_argument("--empty", metavar="SOURCE", help="the dry tank: measures bed and depth")
    parser.add_argument(
        "--intrinsics", type=Path, metavar="F.yaml", help="the lens, from ROS or OpenCV"
    )
    parser.add_argument(
        "--setup", type=Path, metavar="F.toml", help="an earlier setup, whose other keys are kept"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="F.toml", help="the setup")
    options.add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from app.setup import load_setup
    from app.setup.calibrating import calibrate_frames, read_intrinsics, summary
    from calibration.locate.checks import check_stated

    check_output(args.out, args.force)
    check_not_input(args.out, args.source, args.empty, args.intrinsics)
    check_stated(args.length, args.width, args.depth)
    if args.depth is None and args.empty is None:
        raise InputError("The still depth is unknown. Give --depth, or measure it with --empty.")
    base = None if args.setup is None else load_setup(args.setup)
    empty = None if args.empty is None else _read(args.empty, args)[0]
    frames, camera = _read(args.source, args)
    if base is not None and base.calibration is not None:
        camera = base.calibration.camera
    if args.intrinsics is not None:
        rows, columns = frames[0].pixels.shape
        lens = read_intrinsics(args.intrinsics, (rows, columns))
        camera = camera.with_lens_of(lens) if camera else lens
    size = (args.length, args.width, args.depth)
    try:
        done = calibrate_frames(
            frames, *size, corners=args.corners, camera=camera, empty=empty, base=base
        )
    except InputError as error:
        raise InputError(f"{args.source}: {error}") from None
    done.setup.save(args.out, args.force)
    figures = summary(done.report)
    if args.json:
        options.print_json(figures)
        return
    corners = " ".join(f"{column:.1f},{row:.1f}" for column, row in figures["corners"])
    print(figures["verdict"])
    print(f"Camera   {figures['distance_m']:.3f} m away, tilted {figures['tilt_deg']:.1f} degrees")
    print(f"Corners  {corners}  (the first is the origin, and x runs to the second)")
    print(f"Setup    {args.out}")


def _read(name: str, args: argparse.Namespace) -> tuple[list[DepthFrame], Camera | None]:
    from app.runs.opening import open_with_setup
    from app.setup.calibrating import take_still_frames

    source, setup = open_with_setup(name, options=options.source_options_from(args))
    with closing(source):
        if source.info.kind != "depth":
            raise InputError(
                f"{name} has no depth images, so needs no calibration: [tank] is enough."
            )
        carried = setup.calibration.camera if setup and setup.calibration else None
        return take_still_frames(source.frames()), carried or source.info.camera


def _corners(text: str) -> list[tuple[float, float]]:
    try:
        numbers = [float(word) for word in re.split(r"[\s,;()\[\]]+", text) if word]
    except ValueError:
        numbers = []
    if len(numbers) != 8:
        raise argparse.ArgumentTypeError(
            f'{text[:60]!r} is not four corners such as "210,272 409,278 411,200 214,192"'
        )
    return list(zip(numbers[::2], numbers[1::2], strict=True))
