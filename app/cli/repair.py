"""Write a clean, indexed copy of a recording that was cut off or damaged."""

import argparse
import sys
from dataclasses import asdict
from pathlib import Path

from app.cli import options
from app.system.files import atomic_output, check_not_input
from app.system.reporting import progress_bar
from assimilation.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="F.mcap", help="it is left as it is")
    parser.add_argument("--out", type=Path, required=True, metavar="G.mcap", help="the copy")
    options.add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from acquisition.recording.repair import repair

    if not args.recording.is_file():
        raise InputError(f"{args.recording} is not a file. Name an MCAP recording.")
    check_not_input(args.out, args.recording)
    with atomic_output(args.out, args.force) as partial, progress_bar("Chunks") as progress:
        copy = repair(args.recording, partial, progress)
    if args.json:
        options.print_json({**asdict(copy), "out": str(args.out)})
    if copy.was_damaged:
        finding = "was damaged, and the damaged parts are left out"
    else:
        finding = "was cut off" if copy.was_cut_off else "had nothing wrong with it"
    print(f"Wrote {args.out}: {copy.frames:,} frames. {args.recording} {finding}.", file=sys.stderr)
