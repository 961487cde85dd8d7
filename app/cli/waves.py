"""Give a result's wave heights, periods, reflection, direction or modes."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from app.cli import options
from app.system.reporting import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="F.nc", help="a result of run or live")
    parser.add_argument(
        "--frames",
        type=options.frame_slice,
        default=slice(None),
        metavar="A:B",
        help="only these frames, as a Python slice",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="F.png|F.csv",
        help="one page for a report (also .pdf or .svg), or the tables",
    )
    options.add_probe_option(parser, "analyse")
    options.add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    from app.export.wave_report import check_report, write_report
    from app.presentation import sea_state as words
    from app.results.reading import ResultFrames
    from app.results.sea_state import sea_state

    if args.out:
        check_report(args.out, args.result, args.force)
    with (
        closing(ResultFrames(args.result, args.frames)) as result,
        progress_bar("Frames read") as progress,
    ):
        state = sea_state(result, options.probes_from(args) or None, progress)
    report = words.as_json(state)
    if args.out:
        written = write_report(args.out, state, args.result.name, args.force)
        report["out"] = written
        print(f"Wrote {', '.join(map(str, written))}.", file=sys.stderr)
    if args.json:
        options.print_json(report)
        return
    print(f"Over the water, from {words.stretch_of(state)}; ± is one standard error.")
    _print_table([[line.symbol, line.meaning, line.text] for line in words.figure_lines(state)])
    _print_table(words.point_rows(state))
    _print_table([[each] for each in words.remarks(state)])


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for number, row in enumerate(rows):
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print("\n" * (number == 0) + "".join(c if c.isprintable() else "?" for c in line).rstrip())
