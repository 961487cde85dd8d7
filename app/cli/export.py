"""Turn a result into a table (.csv), a picture (.png) or a movie (.mp4)."""

import argparse
import sys
from pathlib import Path

from app.cli import options
from app.system.reporting import progress_bar

_FIELDS = (
    "elevation (the default), observed, speed, u, v (depth averages), speed_surface, u_surface, "
    "v_surface, observed_speed_surface, observed_u_surface, observed_v_surface (from tracers), "
    "elevation_std or velocity_std"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="F.nc", help="a result of run or live")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="F.csv|F.png|F.mp4", help="the file to write"
    )
    parser.add_argument(
        "--frames",
        type=options.frame_slice,
        default=slice(None),
        metavar="A:B",
        help="only these frames, as a Python slice; a picture shows the last of them",
    )
    parser.add_argument("--field", default="elevation", help=f"what the colours show: {_FIELDS}")
    parser.add_argument(
        "--speed", type=options.positive, default=1.0, help="of a movie; 1 is real time"
    )
    points = parser.add_mutually_exclusive_group()
    options.add_probe_option(points, "tabulate")
    points.add_argument(
        "--cells", action="store_true", help="tabulate every cell, though the setup has probes"
    )
    options.add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from app.export import ExportOptions, export_result

    probes = options.probes_from(args)
    chosen = ExportOptions(
        args.field, args.frames, probes if probes or args.cells else None, args.speed
    )
    with progress_bar("Frames") as progress:
        export_result(args.result, args.out, chosen, args.force, progress)
    if args.json:
        options.print_json({"out": str(args.out)})
    print(f"Wrote {args.out}.", file=sys.stderr)
